//! `via = "digit_analytics"`: narrows each query of PGR's `analytics/_query`, whose tiles can list
//! single cases.

use std::collections::BTreeMap;

use crate::policy::Id;
use crate::rewrite::via::query::express;
use crate::rewrite::{
    Json, Message, Pointer, ResponseRule, RewriteError, RewriteResult, RowFilter, Style,
};
use crate::util::enums::string_enum;

/// As a tile's parameter, it switches the filter off.
const EVERYTHING: &str = "all";

string_enum! {
    /// Those by which every one of PGR's tables can be filtered, both in a tile and in a query.
    AnalyticsColumn { Ward = "ward_code", Service = "service_code" }
}

#[derive(Debug)]
pub struct AnalyticsRule {
    pub map: BTreeMap<Id, AnalyticsColumn>,
}

impl AnalyticsRule {
    /// Gives a rule for the response, if that needs one.
    pub fn narrow(
        &self,
        message: &mut Message,
        row_filter: &RowFilter,
    ) -> RewriteResult<Option<ResponseRule>> {
        // DIGIT's dashboard names the top tenant, which the route may have mapped to one below it.
        *Pointer::to(&["tenantId"]).place(message.json()?)? = Json::text(&row_filter.tenant);
        for (dimension, column, _) in row_filter.on(&self.map) {
            for query in queries(message.json()?)? {
                if Pointer::to(&["kpiId"]).is_absent(query)? {
                    narrow_filter(query, dimension, *column, row_filter)?;
                } else {
                    narrow_tile(query, dimension, *column, row_filter)?;
                }
            }
        }
        // A call with no query asks for a pack of tiles, which comes with a count of all cases.
        let is_limited = row_filter.on(&self.map).next().is_some();
        Ok((is_limited && queries(message.json()?)?.is_empty()).then(|| ResponseRule {
            at: Pointer::to(&["tiles"]).for_responses(),
            map: BTreeMap::new(),
            drop: vec![Pointer::to(&["recordCount"])],
            drop_headers: Vec::new(),
            format: None,
        }))
    }
}

/// The one in `query`, and each in `queries`.
fn queries(body: &mut Json) -> RewriteResult<Vec<&mut Json>> {
    let wrong_shape =
        || RewriteError::Body("Send an object in `query`, or named ones in `queries`.".into());
    // These refuse another spelling of either key.
    Pointer::to(&["query"]).find(body)?;
    Pointer::to(&["queries"]).find(body)?;
    let Json::Object(members) = body else { return Err(wrong_shape()) };
    let mut queries = Vec::new();
    for (key, value) in members {
        match (key.as_str(), value) {
            ("query", query) => queries.push(query),
            ("queries", Json::Object(named)) => {
                queries.extend(named.iter_mut().map(|(_, query)| query))
            }
            ("queries", _) => return Err(wrong_shape()),
            _ => {}
        }
    }
    if queries.iter().any(|query| !matches!(query, Json::Object(_))) {
        return Err(wrong_shape());
    }
    Ok(queries)
}

/// A stored tile ignores `filters`, and takes one value in `params`.
fn narrow_tile(
    tile: &mut Json,
    dimension: &Id,
    column: AnalyticsColumn,
    row_filter: &RowFilter,
) -> RewriteResult {
    let name = match column {
        AnalyticsColumn::Ward => "ward",
        AnalyticsColumn::Service => "serviceCode",
    };
    let place = Pointer::to(&["params", name]).place(tile)?;
    let asked = place.as_scalar().filter(|value| !["", EVERYTHING].contains(value));
    let kept = express(row_filter.narrow(dimension, asked.as_slice())?, name, Style::Single)?;
    let value = kept.first().filter(|value| *value != EVERYTHING).ok_or_else(|| {
        RewriteError::Inexpressible(format!("PGR reads the {name} {EVERYTHING:?} as no filter."))
    })?;
    *place = Json::text(value);
    Ok(())
}

fn narrow_filter(
    query: &mut Json,
    dimension: &Id,
    column: AnalyticsColumn,
    row_filter: &RowFilter,
) -> RewriteResult {
    let place = Pointer::to(&["filters", column.as_str()]).place(query)?;
    let asked = match &*place {
        Json::Null => Some(Vec::new()),
        Json::Object(operators) => match operators.as_slice() {
            [(operator, Json::List(values))] if operator == "in" && !values.is_empty() => {
                values.iter().map(Json::as_scalar).collect()
            }
            [(operator, value)] if operator == "eq" => value.as_scalar().map(|value| vec![value]),
            _ => None,
        },
        value => value.as_scalar().map(|value| vec![value]),
    };
    let asked = asked.ok_or_else(|| {
        RewriteError::Unsupported(format!(
            "Your rows are limited by {column}, so filter it with `eq` or `in`."
        ))
    })?;
    let kept = row_filter.narrow(dimension, &asked)?;
    *place =
        Json::object([("in", Json::List(kept.iter().map(|value| Json::text(value)).collect()))]);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rewrite::BodyKind;

    fn narrow(wards: &[&str], body: &str) -> Option<String> {
        let rule = AnalyticsRule { map: [("locality".into(), AnalyticsColumn::Ward)].into() };
        let mut message = Message::new("", body.as_bytes(), BodyKind::Json);
        rule.narrow(&mut message, &RowFilter::of(&[("locality", wards)])).ok()?;
        String::from_utf8(message.finish().body?).ok()
    }

    #[test]
    fn every_query_gets_the_filter_that_it_heeds() {
        for (sent, forwarded) in [
            (r#"{"kpiId":"k"}"#, r#"{"kpiId":"k","params":{"ward":"A"}}"#),
            (r#"{"kpiId":"k","params":{"ward":"all"}}"#, r#"{"kpiId":"k","params":{"ward":"A"}}"#),
            (
                r#"{"kpiId":null,"params":{"ward":["B"]}}"#,
                r#"{"kpiId":null,"params":{"ward":"A"}}"#,
            ),
            (
                r#"{"params":{"ward":"A"}}"#,
                r#"{"params":{"ward":"A"},"filters":{"ward_code":{"in":["A"]}}}"#,
            ),
            (
                r#"{"filters":{"ward_code":{"in":["A","B"]}}}"#,
                r#"{"filters":{"ward_code":{"in":["A"]}}}"#,
            ),
            (r#"{"filters":{"ward_code":"A"}}"#, r#"{"filters":{"ward_code":{"in":["A"]}}}"#),
        ] {
            let both = |tenant, query| {
                format!(
                    r#"{{"tenantId":"{tenant}","query":{query},"queries":{{"a":{query},"b":{query}}}}}"#
                )
            };
            assert_eq!(narrow(&["A"], &both("a", sent)), Some(both("acme", forwarded)));
        }
    }

    #[test]
    fn what_cannot_be_narrowed_is_refused() {
        for body in [
            r#"{"query":{"kpiId":"k","params":{"ward":"B"}}}"#,
            r#"{"query":{"kpiId":"k","params":[]}}"#,
            r#"{"query":{"KpiId":"k"}}"#,
            r#"{"query":{"filters":{"ward_code":{"ne":"A"}}}}"#,
            r#"{"query":{"filters":{"ward_code":{"eq":"B"}}}}"#,
            r#"{"query":{},"Queries":{"a":{}}}"#,
            r#"{"queries":[{}]}"#,
            r#"{"queries":{"a":null}}"#,
        ] {
            assert_eq!(narrow(&["A"], body), None, "{body}");
        }
        let tile = r#"{"query":{"kpiId":"k"}}"#;
        assert_eq!((narrow(&["A", "B"], tile), narrow(&["all"], tile)), (None, None));
    }
}
