//! `via = "promql"`: adds matchers to every selector of Prometheus's HTTP API.

mod syntax;

use std::collections::BTreeMap;

use promql_parser::label::{METRIC_NAME, MatchOp, Matcher};
use promql_parser::parser::{Expr, VectorSelector};
use regex::Regex;

use crate::policy::{Denial, Id};
use crate::rewrite::{Parameters, RewriteError, RewriteResult, RowFilter, Values, with_stack_for};
use syntax::{count_parts, each_selector, parse, plain};

const MAX_BYTES: usize = 256 << 10;
/// Operators, brackets and matchers, in all of a request's expressions.
const MAX_PARTS: usize = 1000;

#[derive(Debug)]
pub struct PromQlRule {
    /// Maps each dimension to a label's name.
    pub map: BTreeMap<Id, String>,
    /// Matches the whole of each metric name that may be read.
    pub metrics: Option<Regex>,
}

/// What to do with a request that was not refused.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    Forward,
    /// An endpoint that Grafana calls and that cannot be scoped gets this empty answer.
    Answer(&'static str),
}

impl PromQlRule {
    /// The first `fixed` segments are the route's own; the endpoint must follow them directly.
    pub fn apply(
        &self,
        segments: &[&str],
        fixed: usize,
        parameters: &mut Parameters,
        row_filter: &RowFilter,
    ) -> RewriteResult<Verdict> {
        let endpoint =
            (0..=fixed).find_map(|start| segments.get(start..)?.strip_prefix(&["api", "v1"]));
        let scope = Scope::new(self, row_filter)?;
        match endpoint.unwrap_or_default() {
            ["query" | "query_range" | "query_exemplars"] => {
                let missing =
                    || RewriteError::Missing("Give the expression in the parameter query.".into());
                let scoped = scope
                    .rewrite_all(&[parameters.single("query")?.ok_or_else(missing)?], false)?;
                parameters.replace("query", scoped);
            }
            ["series" | "labels"] | ["label", _, "values"] => {
                let mut selectors = parameters.values("match[]")?;
                if selectors.is_empty() {
                    selectors.push(r#"{__name__=~".+"}"#);
                }
                let scoped = scope.rewrite_all(&selectors, true)?;
                parameters.replace("match[]", scoped);
            }
            ["status", "buildinfo"] => {}
            ["metadata"] => return Ok(Verdict::Answer(r#"{"status":"success","data":{}}"#)),
            ["rules"] => {
                return Ok(Verdict::Answer(r#"{"status":"success","data":{"groups":[]}}"#));
            }
            _ => {
                return Err(unsupported(
                    "This endpoint cannot be scoped. Use query, query_range, query_exemplars, series, labels or label values",
                ));
            }
        }
        Ok(Verdict::Forward)
    }
}

struct Scope<'a> {
    matchers: Vec<(Matcher, &'a Values)>,
    metrics: Option<&'a Regex>,
}

impl<'a> Scope<'a> {
    fn new(rule: &'a PromQlRule, row_filter: &'a RowFilter) -> RewriteResult<Self> {
        let matchers = row_filter.on(&rule.map).map(|(_, label, values)| {
            // No value is empty, so a series without the label never matches.
            let pattern =
                values.iter().map(|value| regex::escape(value)).collect::<Vec<_>>().join("|");
            let compiled = Regex::new(&pattern).map_err(|_| {
                RewriteError::Inexpressible(
                    "Your scope has too many values for one matcher.".into(),
                )
            })?;
            Ok((Matcher::new(MatchOp::Re(compiled), label, &pattern), values))
        });
        Ok(Self {
            matchers: matchers.collect::<RewriteResult<_>>()?,
            metrics: rule.metrics.as_ref(),
        })
    }

    fn rewrite_all(&self, texts: &[&str], are_selectors: bool) -> RewriteResult<Vec<String>> {
        if texts.iter().map(|text| text.len()).sum::<usize>() > MAX_BYTES {
            return Err(unsupported(&format!("The PromQL is over {} KiB", MAX_BYTES >> 10)));
        }
        let texts: Vec<String> = texts.iter().map(|text| plain(text)).collect();
        let parts = texts.iter().map(|text| count_parts(text)).sum();
        if parts > MAX_PARTS {
            return Err(unsupported(&format!(
                "The PromQL has over {MAX_PARTS} operators, brackets and matchers"
            )));
        }
        with_stack_for(parts, || {
            texts.iter().map(|text| self.rewrite(text, are_selectors)).collect()
        })
    }

    fn rewrite(&self, text: &str, is_selector: bool) -> RewriteResult<String> {
        let mut tree = parse(text)?;
        if is_selector && !matches!(tree, Expr::VectorSelector(_)) {
            return Err(unsupported("match[] takes only a series selector"));
        }
        each_selector(&mut tree, &mut |selector| self.limit(selector))?;
        let scoped = tree.to_string();
        // What was printed must read back as itself, or printing changed its meaning.
        match parse(&scoped) {
            Ok(again) if again.to_string() == scoped => Ok(scoped),
            _ => Err(unsupported("This PromQL does not survive being rewritten")),
        }
    }

    fn limit(&self, selector: &mut VectorSelector) -> RewriteResult {
        if !selector.matchers.or_matchers.is_empty() {
            return Err(unsupported("\"or\" between matchers is not PromQL"));
        }
        let own = &mut selector.matchers.matchers;
        let equal_to = |own: &[Matcher], label: &str| {
            own.iter()
                .find(|it| it.name == label && it.op == MatchOp::Equal)
                .map(|it| it.value.clone())
        };
        if let Some(metrics) = self.metrics {
            match selector.name.clone().or_else(|| equal_to(own, METRIC_NAME)) {
                Some(name) if metrics.is_match(&name) => {}
                Some(name) => {
                    return Err(unsupported(&format!(
                        "The metric {:?} is not among this route's",
                        Denial::quote(&name)
                    )));
                }
                None => own.push(Matcher::new(
                    MatchOp::Re(metrics.clone()),
                    METRIC_NAME,
                    metrics.as_str(),
                )),
            }
        }
        for (matcher, allowed) in &self.matchers {
            // A second matcher on the label would change what `absent` returns.
            if equal_to(own, &matcher.name).is_none_or(|value| !allowed.contains(value.as_str())) {
                own.push(matcher.clone());
            }
        }
        Ok(())
    }
}

fn unsupported(fault: &str) -> RewriteError {
    RewriteError::Unsupported(format!("{fault}."))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rewrite::outcome;

    /// What is forwarded for the parameter `name`, which is sent as `text`.
    fn scoped(endpoint: &str, name: &str, text: &str) -> String {
        let rule = PromQlRule {
            map: [("region".into(), "region".into())].into(),
            metrics: Some(Regex::new("^(?:sales|costs)$").unwrap()),
        };
        let mut parameters = Parameters::default();
        parameters.replace(name, vec![text.to_owned()]);
        let segments: Vec<&str> = ["api", "v1"].into_iter().chain(endpoint.split('/')).collect();
        let row_filter = RowFilter::of(&[("region", &["APAC", "NA"])]);
        let result = rule.apply(&segments, 0, &mut parameters, &row_filter);
        outcome(result.map(|_| parameters.values(name).unwrap().join(" ")))
    }

    #[test]
    fn every_selector_gets_the_scope() {
        for (query, expected) in [
            ("1 + 1", "1 + 1"),
            ("sales", r#"sales{region=~"APAC|NA"}"#),
            (r#"sales{region="NA"}"#, r#"sales{region="NA"}"#),
            (r#"sales{region="EMEA"}"#, r#"sales{region="EMEA",region=~"APAC|NA"}"#),
            (
                "sum(rate(sales[5m])) / costs",
                r#"sum(rate(sales{region=~"APAC|NA"}[5m])) / costs{region=~"APAC|NA"}"#,
            ),
            ("max_over_time(sales[1h:5m])", r#"max_over_time(sales{region=~"APAC|NA"}[1h:5m])"#),
            ("salaries", "<unsupported>"),
            (r#"{__name__="salaries"}"#, "<unsupported>"),
            (r#"sales{a="1" or region="EMEA"}"#, "<unsupported>"),
            ("sales{", "<unsupported>"),
            ("", "<missing>"),
        ] {
            assert_eq!(scoped("query", "query", query), expected, "{query}");
        }
    }

    #[test]
    fn label_values_are_scoped_even_if_no_selector_is_sent() {
        let selector = scoped("label/region/values", "match[]", "");
        assert!(selector.contains(r#"region=~"APAC|NA""#), "{selector}");
        assert!(selector.contains("sales|costs"), "{selector}");
        assert_eq!(scoped("series", "match[]", "sum(sales)"), "<unsupported>");
    }

    #[test]
    fn an_endpoint_that_cannot_be_scoped_is_refused() {
        for endpoint in ["targets", "read", "status/tsdb", "admin/tsdb/delete_series"] {
            assert_eq!(scoped(endpoint, "query", "sales"), "<unsupported>", "{endpoint}");
        }
    }
}
