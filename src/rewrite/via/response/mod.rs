//! `via = "response"`: drops rows from the response of a service that takes no filter.

pub mod export;

use std::collections::BTreeMap;

use crate::policy::Id;
use crate::rewrite::request::json::{Json, ListReader};
use crate::rewrite::{ExportFormat, Pointer, RowFilter};

#[derive(Debug)]
pub struct ResponseRule {
    /// The list of rows, or the one record.
    pub at: Pointer,
    /// To pointers within a row.
    pub map: BTreeMap<Id, Pointer>,
    /// Totals and the like, which the upstream worked out over all rows.
    pub drop: Vec<Pointer>,
    pub drop_headers: Vec<String>,
    /// Of a response whose `Content-Type` does not tell, in place of JSON.
    pub format: Option<ExportFormat>,
}

/// Why a response cannot be passed on.
#[derive(Debug, PartialEq)]
pub enum ResponseError {
    /// The response is one record, which the caller may not see.
    OutsideScope,
    /// The text completes "The response …".
    Unfilterable(String),
}

impl From<String> for ResponseError {
    fn from(cause: String) -> Self {
        Self::Unfilterable(cause)
    }
}

impl ResponseRule {
    /// The same as [`filter`](Self::filter) between reading and writing, with one row in memory at a
    /// time. Unless it loses a field, a row is copied as the service wrote it.
    ///
    /// None if the bytes are not JSON, or `drop` names a row by its position.
    pub fn filter_text(
        &self,
        bytes: &[u8],
        row_filter: &RowFilter,
    ) -> Option<Result<String, ResponseError>> {
        let dropped_fields = Vec::from_iter(self.dropped_fields());
        let elsewhere = self.drop.iter().filter(|pointer| pointer.is_apart_from(&self.at)).count();
        if dropped_fields.len() + elsewhere < self.drop.len() {
            return None;
        }
        let mapped = Vec::from_iter(self.map.values().map(Pointer::tokens));
        let are_copied = dropped_fields.is_empty() && mapped.iter().all(|keys| !keys.is_empty());
        let mut kept = String::with_capacity(bytes.len().min(64 << 10));
        let take = &mut |mut row: Json, text: &str| {
            if !row_filter.contains_row(&self.map, &row) {
                return;
            }
            kept.extend((!kept.is_empty()).then_some(','));
            if are_copied {
                kept.push_str(text);
            } else {
                dropped_fields.iter().for_each(|field| field.remove(&mut row));
                row.write(&mut kept);
            }
        };
        let fields = are_copied.then_some(mapped.as_slice());
        let list = ListReader { keys: self.at.tokens(), fields, take };
        let mut response = Json::parse_around(bytes, list).ok()?;
        Some(self.filter(&mut response, row_filter).map(|()| {
            if !kept.is_empty()
                && let Ok(Json::List(rows)) = self.at.place(&mut response)
            {
                rows.push(Json::Bare(kept.into()));
            }
            response.to_text()
        }))
    }

    pub fn filter(&self, response: &mut Json, row_filter: &RowFilter) -> Result<(), ResponseError> {
        let no_rows = || format!("has no list or record at '{}'", self.at);
        let is_there = self.at.is_absent(response) == Ok(false);
        let rows = self.at.place(response).ok().filter(|_| is_there).ok_or_else(no_rows)?;
        match rows {
            Json::List(rows) => rows.retain(|row| row_filter.contains_row(&self.map, row)),
            // Left as null, it would tell "there are none" from "there are only hidden ones".
            Json::Null => *rows = Json::List(Vec::new()),
            Json::Object(_) if row_filter.contains_row(&self.map, rows) => {
                // A service that repeats its filter makes an envelope look like a record in scope.
                if self.holds_hidden_row(rows, row_filter) {
                    let cause = format!("has an object at '{}' with other rows inside it", self.at);
                    return Err(cause.into());
                }
                for field in self.dropped_fields() {
                    field.remove(rows);
                }
            }
            Json::Object(_) => return Err(ResponseError::OutsideScope),
            Json::Bare(_) | Json::Text(_) => return Err(no_rows().into()),
        }
        for pointer in &self.drop {
            pointer.remove(response);
        }
        // A key that differs only in case passes while its value is equal. If it no longer is, that
        // key still has what was just removed.
        self.at.find(response).map(drop).map_err(|_| no_rows().into())
    }

    /// Whether `value`, or anything below it, has a mapped field that is out of scope.
    fn holds_hidden_row(&self, value: &Json, row_filter: &RowFilter) -> bool {
        let is_hidden = row_filter.combinations().iter().all(|combination| {
            combination.on(&self.map).any(|(_, pointer, allowed)| {
                let values = pointer.scalars(value).ok().flatten().unwrap_or_default();
                values.iter().any(|value| !allowed.contains(value))
            })
        });
        match value {
            Json::Object(members) => {
                is_hidden
                    || members.iter().any(|(_, child)| self.holds_hidden_row(child, row_filter))
            }
            Json::List(items) => items.iter().any(|item| self.holds_hidden_row(item, row_filter)),
            Json::Null | Json::Bare(_) | Json::Text(_) => false,
        }
    }

    /// What `drop` takes out of every row, as pointers within a row.
    pub(in crate::rewrite) fn dropped_fields(&self) -> impl Iterator<Item = Pointer> {
        self.drop.iter().filter_map(|pointer| pointer.within_items_of(&self.at))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filter(at: &str, response: &str) -> Result<String, ResponseError> {
        let pointer = |text: &str| text.parse::<Pointer>().unwrap().for_responses();
        let rule = ResponseRule {
            at: pointer(at),
            map: [("region".into(), pointer("/region"))].into(),
            drop: vec![pointer(&format!("{at}/*/cost"))],
            drop_headers: Vec::new(),
            format: None,
        };
        let row_filter = RowFilter::of(&[("region", &["NA"])]);
        let mut tree = Json::parse(response.as_bytes()).unwrap();
        let filtered = rule.filter(&mut tree, &row_filter).map(|()| tree.to_string());
        assert_eq!(rule.filter_text(response.as_bytes(), &row_filter).as_ref(), Some(&filtered));
        filtered
    }

    #[test]
    fn a_row_is_judged_by_the_key_that_is_named() {
        for (row, is_kept) in [
            (r#"{"region":"NA","region.name":"North America"}"#, true),
            (r#"{"_region":1,"region[]":2,"region_":3,"region":"NA"}"#, true),
            (r#"{"region":"NA","Region":"NA"}"#, true),
            (r#"{"region":"NA","Region":"EMEA"}"#, false),
            (r#"{"region":"EMEA","region.name":"NA"}"#, false),
            (r#"{"Region":"NA"}"#, false),
        ] {
            let kept = if is_kept { row } else { "" };
            assert_eq!(filter("", &format!("[{row}]")), Ok(format!("[{kept}]")));
        }
    }

    #[test]
    fn rows_that_are_copied_are_judged_and_checked_as_whole_rows_are() {
        let rule = |field: &str| ResponseRule {
            at: "".parse().unwrap(),
            map: [("region".into(), field.parse::<Pointer>().unwrap().for_responses())].into(),
            drop: Vec::new(),
            drop_headers: Vec::new(),
            format: None,
        };
        let row_filter = RowFilter::of(&[("region", &["NA"])]);
        let filter = |field, row: &str| {
            rule(field).filter_text(format!("[ {row} ]").as_bytes(), &row_filter)
        };
        for (field, row, is_kept) in [
            ("/a/b", r#"{"b":"EMEA", "a":{"n":[1,{"b":"\u00e9"}],"b":"NA"}}"#, true),
            ("/a/b", r#"{"b":"NA","a":{"b":"EMEA"}}"#, false),
            ("/a/b", r#"{"\u0061":{"b":["NA","NA"]}}"#, true),
            ("/a/b", r#"{"a":{"b":"NA","B":"EMEA"}}"#, false),
            ("/a/b", r#"{"a":{"b":"NA","n":1},"A":{"b":"NA","n":1}}"#, true),
            ("/a/b", r#"{"a":{"b":"NA","n":1},"A":{"b":"NA","n":2}}"#, false),
            ("/k", r#"{"k":"NA","\u212a":"EMEA"}"#, false),
            ("/a/*/b", r#"{"a":[{"b":"NA"},{"b":"NA"}]}"#, true),
            ("/a/*/b", r#"{"a":[{"b":"NA"},{"b":"EMEA"}]}"#, false),
            ("/a/*/b", r#"{"a":{"*":{"b":"NA"}}}"#, false),
            ("/1", r#"["EMEA","NA"]"#, true),
            ("", r#""NA""#, true),
        ] {
            let kept = if is_kept { row } else { "" };
            assert_eq!(filter(field, row), Some(Ok(format!("[{kept}]"))), "{row}");
        }
        let too_deep = "[".repeat(127) + &"]".repeat(127);
        for other in [r#"{"n":1,"n":2}"#, "[1,]", "01", r#""\ud800""#, &too_deep] {
            assert_eq!(filter("/a", &format!(r#"{{"a":"NA","other":{other}}}"#)), None, "{other}");
        }
    }

    #[test]
    fn rows_are_filtered_wherever_their_list_is() {
        let rows = r#"[{"region":"NA","cost":1},{"region":"EMEA"},7,{"region":["NA"]}]"#;
        let kept = r#"[{"region":"NA"},{"region":["NA"]}]"#;
        for (at, around) in
            [("", "_"), ("/a/b", r#"{"b":[1],"a":{"b":_}}"#), ("/1/a", r#"[[],{"a":_}]"#)]
        {
            assert_eq!(filter(at, &around.replace('_', rows)), Ok(around.replace('_', kept)));
        }
        let rival = format!(r#"{{"a":{rows},"A":[{{"region":"EMEA"}}]}}"#);
        assert!(matches!(filter("/a", &rival), Err(ResponseError::Unfilterable(_))));
        let twin = format!(r#"{{"a":{rows},"A":{rows}}}"#);
        assert!(matches!(filter("/a", &twin), Err(ResponseError::Unfilterable(_))));
    }

    #[test]
    fn null_is_an_empty_list_and_a_missing_list_is_an_error() {
        assert_eq!(filter("/data", r#"{"data":null}"#).unwrap(), r#"{"data":[]}"#);
        assert_eq!(filter("", "null").unwrap(), "[]");
        for response in ["{}", r#"{"data":"EMEA"}"#, "[]"] {
            assert!(
                matches!(filter("/data", response), Err(ResponseError::Unfilterable(_))),
                "{response}"
            );
        }
    }

    #[test]
    fn one_record_is_treated_as_a_row() {
        assert_eq!(filter("", r#"{"region":"NA","cost":1}"#).unwrap(), r#"{"region":"NA"}"#);
        let wrapped = r#"{"data":{"region":"NA"}}"#;
        assert_eq!(filter("/data", wrapped).unwrap(), wrapped);
        for record in [r#"{"region":"EMEA"}"#, r#"{"rows":[{"region":"NA"}]}"#] {
            assert_eq!(filter("", record), Err(ResponseError::OutsideScope));
        }
        let with_lines = r#"{"region":"NA","lines":[{"n":1},{"region":"NA"}]}"#;
        assert_eq!(filter("", with_lines).unwrap(), with_lines);
        let envelope = r#"{"region":"NA","page":{"rows":[{"region":"NA"},{"region":"EMEA"}]}}"#;
        assert!(matches!(filter("", envelope), Err(ResponseError::Unfilterable(_))));
    }
}
