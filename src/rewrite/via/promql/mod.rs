//! `via = "promql"`: adds matchers to every selector of Prometheus's HTTP API.

mod durations;
mod syntax;

use std::collections::{BTreeMap, BTreeSet};

use promql_parser::label::{METRIC_NAME, MatchOp, Matcher};
use promql_parser::parser::{Expr, VectorSelector};
use regex::Regex;
use smol_str::SmolStr;

use crate::policy::{Denial, Id};
use crate::rewrite::cache::{Key, Rewrite, cached};
use crate::rewrite::{
    Asked, Message, Parameters, RewriteCache, RewriteError, RewriteResult, RowFilter, RuleId,
    Source, Values, with_stack_for,
};
use durations::{Timing, worked_out};
use syntax::{count_parts, each_selector, parse, plain};

const MAX_BYTES: usize = 256 << 10;
/// Operators, brackets and matchers, in all of a request's expressions.
const MAX_PARTS: usize = 1000;

#[derive(Debug)]
pub struct PromQlRule {
    pub id: RuleId,
    /// Maps each dimension to a label's name.
    pub map: BTreeMap<Id, String>,
    /// Matches the whole of each metric name that may be read.
    pub metrics: Option<Regex>,
    /// Where the expression is, for a service that does not have Prometheus's API.
    pub at: Option<Source>,
}

/// What to do with a request that was not refused.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    Forward,
    /// An endpoint that Grafana calls and that cannot be scoped gets this empty answer.
    Answer(&'static str),
}

impl PromQlRule {
    pub fn apply_at(
        &self,
        at: &Source,
        message: &mut Message,
        row_filter: &RowFilter,
        cache: Option<&RewriteCache>,
    ) -> RewriteResult {
        let text = message.read(at)?.ok_or_else(|| at.missing("PromQL"))?;
        message.replace(at, self.rewrite_query(text, Timing::UNKNOWN, row_filter, cache)?)
    }

    fn rewrite_query(
        &self,
        query: String,
        timing: Timing,
        row_filter: &RowFilter,
        cache: Option<&RewriteCache>,
    ) -> RewriteResult<String> {
        let rewrite = |query: &str| {
            let scoped =
                Scope::new(self, row_filter.clone())?.rewrite_all(&[query], timing, false)?;
            Ok(Rewrite { text: scoped.concat(), tables: Vec::new() })
        };
        let key =
            Key { rule: self.id, row_filter: row_filter.clone(), query, timing: timing.bits() };
        cached(cache, key, |_| true, rewrite)
    }

    /// The first `fixed` segments are the route's own; the endpoint must follow them directly.
    pub fn apply(
        &self,
        segments: &[&str],
        fixed: usize,
        parameters: &mut Parameters,
        row_filter: &RowFilter,
        cache: Option<&RewriteCache>,
    ) -> RewriteResult<Verdict> {
        let endpoint =
            (0..=fixed).find_map(|start| segments.get(start..)?.strip_prefix(&["api", "v1"]));
        match endpoint.unwrap_or_default() {
            // Grafana asks this to learn whether there are exemplars.
            ["query_exemplars"]
                if parameters.single("query")? == Some("test")
                    && self.metrics.as_ref().is_some_and(|metrics| !metrics.is_match("test")) =>
            {
                return Ok(Verdict::Answer(r#"{"status":"success","data":[]}"#));
            }
            [name @ ("query" | "query_range" | "query_exemplars")] => {
                let timing = if *name == "query_range" {
                    Timing::of_range_query(parameters)
                } else {
                    Timing::default()
                };
                let missing =
                    || RewriteError::Missing("Give the expression in the parameter query.".into());
                let query = parameters.single("query")?.ok_or_else(missing)?.to_owned();
                let scoped = self.rewrite_query(query, timing, row_filter, cache)?;
                parameters.replace("query", vec![scoped]);
            }
            ["series" | "labels"] | ["label", _, "values"] => {
                let mut selectors = parameters.values("match[]")?;
                if selectors.is_empty() {
                    selectors.push(r#"{__name__=~".+"}"#);
                }
                // Prometheus gives what any of them matches, so each combination can have its own.
                let mut scoped = Vec::new();
                for combination in row_filter.each_alone() {
                    scoped.extend(Scope::new(self, combination)?.rewrite_all(
                        &selectors,
                        Timing::default(),
                        true,
                    )?);
                    if scoped.len() > MAX_PARTS {
                        row_filter.require_one()?;
                    }
                }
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
    rule: &'a PromQlRule,
    row_filter: RowFilter,
    /// Those of the only combination. With several, each selector gets its own.
    matchers: Vec<(Matcher, Values)>,
}

impl<'a> Scope<'a> {
    fn new(rule: &'a PromQlRule, row_filter: RowFilter) -> RewriteResult<Self> {
        let only = row_filter.bounds().on(&rule.map).filter(|_| !row_filter.has_several());
        let matchers = only.map(|(_, label, values)| {
            // No value is empty, so a series without the label never matches.
            let pattern =
                values.iter().map(|value| regex::escape(value)).collect::<Vec<_>>().join("|");
            let compiled = Regex::new(&pattern).map_err(|_| {
                RewriteError::Inexpressible(
                    "Your scope has too many values for one matcher.".into(),
                )
            })?;
            Ok((Matcher::new(MatchOp::Re(compiled), label, &pattern), values.clone()))
        });
        Ok(Self { rule, matchers: matchers.collect::<RewriteResult<_>>()?, row_filter })
    }

    /// The one combination that is left by a selector's own matchers.
    fn chosen_by(&self, own: &[Matcher]) -> RewriteResult<Self> {
        let mut asked = Asked::new();
        for dimension in self.row_filter.varying_dimensions() {
            let named = own.iter().filter(|it| self.rule.map.get(dimension) == Some(&it.name));
            asked.extend(named.filter_map(listed_values).map(|all| (dimension.clone(), all)));
        }
        // A selector outside all of them is outside the first, and so finds no series.
        let first = || self.row_filter.each_alone().next();
        let chosen = self.row_filter.intersected(&asked).or_else(|denial| first().ok_or(denial))?;
        chosen.require_one()?;
        Self::new(self.rule, chosen)
    }

    fn rewrite_all(
        &self,
        texts: &[&str],
        timing: Timing,
        are_selectors: bool,
    ) -> RewriteResult<Vec<String>> {
        if texts.iter().map(|text| text.len()).sum::<usize>() > MAX_BYTES {
            return Err(unsupported(&format!("The PromQL is over {} KiB", MAX_BYTES >> 10)));
        }
        let texts = texts.iter().map(|text| worked_out(&plain(text), timing));
        let texts = texts.collect::<RewriteResult<Vec<_>>>()?;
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
        if let Some(metrics) = &self.rule.metrics {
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
        let chosen = self.row_filter.has_several().then(|| self.chosen_by(own)).transpose()?;
        for (matcher, allowed) in &chosen.as_ref().unwrap_or(self).matchers {
            // A second matcher on the label would change what `absent` returns.
            if equal_to(own, &matcher.name).is_none_or(|value| !allowed.contains(value.as_str())) {
                own.push(matcher.clone());
            }
        }
        Ok(())
    }
}

/// The values of `="a"`, or of `=~"(a|b)"` as Grafana writes it. Any other matcher lists none.
fn listed_values(matcher: &Matcher) -> Option<BTreeSet<SmolStr>> {
    let pattern = match matcher.op {
        MatchOp::Equal => return Some([matcher.value.as_str().into()].into()),
        MatchOp::Re(_) => matcher.value.as_str(),
        MatchOp::NotEqual | MatchOp::NotRe(_) => return None,
    };
    let inner = pattern.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let mut signs = inner.unwrap_or(pattern).chars();
    let mut values = vec![String::new()];
    while let Some(sign) = signs.next() {
        match sign {
            '|' => values.push(String::new()),
            '\\' => values.last_mut()?.push(signs.next().filter(char::is_ascii_punctuation)?),
            _ if ".+*?()[]{}^$".contains(sign) => return None,
            _ => values.last_mut()?.push(sign),
        }
    }
    Some(values.into_iter().map(Into::into).collect())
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
            id: RuleId::default(),
            map: [("region".into(), "region".into())].into(),
            metrics: Some(Regex::new("^(?:sales|costs)$").unwrap()),
            at: None,
        };
        let mut parameters = Parameters::default();
        parameters.replace(name, vec![text.to_owned()]);
        let segments: Vec<&str> = ["api", "v1"].into_iter().chain(endpoint.split('/')).collect();
        let row_filter = RowFilter::of(&[("region", &["APAC", "NA"])]);
        let result = rule.apply(&segments, 0, &mut parameters, &row_filter, None);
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
    fn each_selector_must_choose_one_combination() {
        let map = [("r".into(), "r".into()), ("p".into(), "p".into())];
        let rule = PromQlRule { id: RuleId::default(), map: map.into(), metrics: None, at: None };
        let forwarded = |endpoint: &str, name: &str, text: &str| {
            let mut parameters = Parameters::default();
            parameters.replace(name, vec![text.to_owned()]);
            let row_filter = RowFilter::any_of("r=NA | r=EU p=A");
            let result =
                rule.apply(&["api", "v1", endpoint], 0, &mut parameters, &row_filter, None);
            outcome(result.map(|_| parameters.values(name).unwrap().join(" ")))
        };
        for (query, expected) in [
            (r#"m{r="NA"} + m{r="EU"}"#, r#"m{r="NA"} + m{p=~"A",r="EU"}"#),
            (r#"m{p=~"(A)"}"#, r#"m{p=~"(A)",p=~"A",r=~"EU|NA"}"#),
            (r#"m{r="X"}"#, r#"m{r="X",r=~"NA"}"#),
            (r#"m{r=~"N.*"}"#, "<several combinations>"),
            ("m", "<several combinations>"),
        ] {
            assert_eq!(forwarded("query", "query", query), expected, "{query}");
        }
        assert_eq!(forwarded("series", "match[]", "m"), r#"m{r=~"NA"} m{p=~"A",r=~"EU"}"#);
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
