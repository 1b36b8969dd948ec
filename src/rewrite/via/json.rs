//! `via = "json"`, which narrows a filter in the body.

use std::collections::{BTreeMap, BTreeSet};

use crate::policy::Id;
use crate::rewrite::request::json::Json;
use crate::rewrite::via::query::express;
use crate::rewrite::{Message, Pointer, RewriteError, RewriteResult, RowFilter, Style};

#[derive(Debug)]
pub struct JsonRule {
    pub map: BTreeMap<Id, Pointer>,
    /// `repeat` is a list; the others are one string.
    pub style: Style,
    /// Dimensions whose values the service takes as numbers.
    pub numeric: BTreeSet<Id>,
    /// As configured. The route's [`AllowList`](crate::rewrite::AllowList) enforces it.
    pub allow: Option<Vec<String>>,
}

impl JsonRule {
    pub fn narrow(&self, message: &mut Message, row_filter: &RowFilter) -> RewriteResult {
        message.json()?;
        for (dimension, pointer, _) in row_filter.on(&self.map) {
            let place = pointer.place(message.json()?)?;
            let items = match &*place {
                Json::Null => &[],
                Json::List(items) => items.as_slice(),
                one => std::slice::from_ref(one),
            };
            let asked: Option<Vec<&str>> = items.iter().map(Json::as_scalar).collect();
            let asked = asked.ok_or_else(|| {
                RewriteError::Body(format!("{pointer} must be a value or a list of values."))
            })?;
            let split = asked
                .iter()
                .flat_map(|text| text.split(|c| c == ',' && self.style == Style::Comma));
            let kept = row_filter
                .narrow(dimension, &split.filter(|value| !value.is_empty()).collect::<Vec<_>>())?;

            let is_numeric =
                self.numeric.contains(dimension) || matches!(items.first(), Some(Json::Bare(_)));
            let written = express(kept.clone(), &pointer.to_string(), self.style)?;
            let mut values = written
                .iter()
                .map(|value| typed(value, is_numeric))
                .collect::<RewriteResult<Vec<_>>>()?;
            // One value that was asked for as such stays one value.
            let is_one =
                self.style != Style::Repeat || place.as_scalar().is_some_and(|it| !it.is_empty());
            *place = values.pop_if(|_| is_one).unwrap_or(Json::List(values));
            message.refuse_rivals(pointer, |value| {
                value.is_empty() || kept.iter().any(|it| it == value)
            })?;
        }
        Ok(())
    }
}

fn typed(value: &str, is_numeric: bool) -> RewriteResult<Json> {
    match is_numeric.then(|| Json::parse(value.as_bytes())) {
        None => Ok(Json::text(value)),
        Some(Ok(number @ Json::Bare(_))) => Ok(number),
        Some(_) => Err(RewriteError::Inexpressible(format!(
            "The scope value {value:?} is not a number, which this service needs."
        ))),
    }
}
