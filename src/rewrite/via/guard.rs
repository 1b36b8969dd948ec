//! `via = "guard"`, which checks the record that a write would store.

use std::collections::BTreeMap;

use crate::policy::Id;
use crate::rewrite::request::json::Json;
use crate::rewrite::{Message, Pointer, RewriteError, RewriteResult, RowFilter, Values};

#[derive(Debug)]
pub struct GuardRule {
    pub map: BTreeMap<Id, Pointer>,
    /// A partial update may leave a field out, and so leave it as it is.
    pub optional: bool,
}

impl GuardRule {
    /// For every write. One without a body can still name a new value in its query.
    pub fn check(&self, message: &mut Message, row_filter: &RowFilter) -> RewriteResult {
        for (dimension, pointer, allowed) in row_filter.on(&self.map) {
            let mut given = Vec::new();
            if message.has_body() {
                given = self.values(&*message.record(pointer)?, dimension, pointer)?;
            }
            refuse_outside(&given, dimension, allowed, row_filter)?;
            message.refuse_rivals(pointer, |value| {
                if given.is_empty() {
                    allowed.contains(value)
                } else {
                    given.iter().any(|it| it == value)
                }
            })?;
        }
        Ok(())
    }

    fn values(
        &self,
        record: &Json,
        dimension: &Id,
        pointer: &Pointer,
    ) -> RewriteResult<Vec<String>> {
        if !matches!(record, Json::Object(_) | Json::List(_)) {
            return Err(RewriteError::Body("The body must be a JSON object or list.".into()));
        }
        let values = if self.optional {
            pointer.present_scalars(record)?
        } else {
            pointer.scalars(record)?
        };
        let values = values.ok_or_else(|| {
            RewriteError::Missing(format!("Give the {dimension} in the body, at {pointer}."))
        })?;
        Ok(values.into_iter().map(str::to_owned).collect())
    }
}

fn refuse_outside(
    given: &[String],
    dimension: &Id,
    allowed: &Values,
    row_filter: &RowFilter,
) -> RewriteResult {
    let outside: Vec<&str> =
        given.iter().map(String::as_str).filter(|value| !allowed.contains(value)).collect();
    if outside.is_empty() { Ok(()) } else { Err(row_filter.outside(dimension, &outside).into()) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rewrite::BodyKind;

    /// For a caller who may write NA and APAC. A body that does not look like JSON is a form.
    fn verdict(pointer: &str, optional: bool, query: &str, body: &str) -> &'static str {
        let rule =
            GuardRule { map: [("region".into(), pointer.parse().unwrap())].into(), optional };
        let kind = if body.starts_with(['{', '[']) { BodyKind::Json } else { BodyKind::Form };
        let mut message = Message::new(query, body.as_bytes(), kind);
        match rule.check(&mut message, &RowFilter::of(&[("region", &["APAC", "NA"])])) {
            Ok(()) => "passes",
            Err(RewriteError::Denied(_)) => "outside",
            Err(RewriteError::Missing(_)) => "missing",
            Err(RewriteError::Ambiguous(_)) => "ambiguous",
            Err(_) => "unreadable",
        }
    }

    #[test]
    fn each_item_of_a_partial_update_is_checked() {
        for (body, expected) in [
            (r#"[{"region":"NA"},{"note":1}]"#, "passes"),
            (r#"[{"note":1},{"region":"EMEA"}]"#, "outside"),
            (r#"[{"note":1},{"region":null}]"#, "missing"),
            (r#"[{"region":"NA"},{"Region":"EMEA"}]"#, "ambiguous"),
            (r#"[{"note":1},null]"#, "missing"),
            ("[]", "passes"),
        ] {
            assert_eq!(verdict("/*/region", true, "", body), expected, "{body}");
        }
        assert_eq!(verdict("/*/region", false, "", r#"[{"region":"NA"},{}]"#), "missing");
    }

    #[test]
    fn the_query_cannot_set_what_the_body_may_not() {
        for (query, body, expected) in [
            ("region=EMEA", "", "ambiguous"),
            ("region=EMEA", "{}", "ambiguous"),
            ("Region=EMEA", "", "ambiguous"),
            ("region=", "", "ambiguous"),
            ("region", "{}", "ambiguous"),
            ("region=NA", "", "passes"),
            ("region=NA", "{}", "passes"),
            ("region=NA", r#"{"region":"NA"}"#, "passes"),
            ("region=APAC", r#"{"region":"NA"}"#, "ambiguous"),
            ("region=EMEA", "region=NA", "ambiguous"),
        ] {
            assert_eq!(verdict("/region", true, query, body), expected, "{query} {body}");
        }
    }

    #[test]
    fn a_form_is_read_as_frameworks_nest_it() {
        for (pointer, form, expected) in [
            ("/region", "region=NA&note[a]=1&note=2", "passes"),
            ("/region", "region=NA&region=EMEA", "outside"),
            ("/region", "region[]=NA", "ambiguous"),
            ("/region", "region[0]=NA", "ambiguous"),
            ("/region", "region.=NA", "ambiguous"),
            ("/region", "n=1&[region]=NA", "ambiguous"),
            ("/region/*", "region[]=NA&region[]=EMEA", "outside"),
            ("/*/region", "n=1&[0].region=NA&[1].region=EMEA", "outside"),
            ("/region", "region=", "outside"),
            ("/region", "note=1", "missing"),
            ("/region", "region=NA&REGION=EMEA", "ambiguous"),
            ("/region", "region=NA&region[code]=EMEA", "ambiguous"),
            ("/order.region", "order.region=NA", "passes"),
            ("/order/region", "order[region]=NA&order[lines][0][n]=1", "passes"),
            ("/order/region", "order[region]=NA&order.region=EMEA", "outside"),
            ("/order/region", "order[region]=NA&region=EMEA", "ambiguous"),
            ("/order/region", r#"order={"region":"NA"}"#, "passes"),
            ("/order/region", r#"order={"region":"EMEA"}"#, "outside"),
            ("/order/region", r#"order={"region":"NA","region":"EMEA"}"#, "unreadable"),
            ("/items/*/region", "items[0][region]=NA&items[1].region=APAC", "passes"),
            ("/items/*/region", "items[0][region]=NA&items[7][region]=EMEA", "outside"),
            ("/items/*/region", "items[0][region]=NA&items[1][note]=1", "missing"),
            ("/items/*/region", "items[][region]=NA", "ambiguous"),
            ("/regions/*", "regions=NA", "passes"),
        ] {
            assert_eq!(verdict(pointer, false, "", form), expected, "{pointer} in {form}");
        }
    }
}
