//! `via = "query"`, which narrows parameters of the URL.

use std::collections::BTreeMap;

use crate::policy::{Denial, Id};
use crate::rewrite::{Message, Places, RewriteError, RewriteResult, RowFilter, Values};
use crate::util::enums::string_enum;

string_enum! {
    /// How several values are written: `a=x&a=y`, `a=x,y`, or not at all.
    Style { Repeat = "repeat", Comma = "comma", Single = "single" }
}

#[derive(Clone, Debug)]
pub struct QueryRule {
    /// Dimension to parameter name.
    pub map: BTreeMap<Id, String>,
    pub style: Style,
    /// As configured. The route's [`AllowList`](crate::rewrite::AllowList) enforces it.
    pub allow: Option<Vec<String>>,
}

impl QueryRule {
    /// Sets each limited parameter to what was asked and is allowed.
    pub fn narrow(
        &self,
        message: &mut Message,
        row_filter: &RowFilter,
        places: Places,
    ) -> RewriteResult {
        let parameters = match places {
            Places::UrlAndForm => message.parameters()?,
            Places::Url => message.parsed_parameters()?,
        };
        for (dimension, name, _) in row_filter.on(&self.map) {
            let mut asked = parameters.all_values(name, places)?;
            if self.style == Style::Comma {
                asked = asked.iter().flat_map(|list| list.split(',')).map(str::trim).collect();
            }
            asked.retain(|value| !value.is_empty());
            let values = express(row_filter.narrow(dimension, &asked)?, name, self.style)?;
            parameters.set_filter(name, values, places);
        }
        parameters.check_limit()
    }
}

/// `values` as `style` writes them, or an error if it cannot.
pub(super) fn express(values: Values, name: &str, style: Style) -> RewriteResult<Values> {
    match style {
        Style::Single if values.len() > 1 => Err(RewriteError::Inexpressible(format!(
            "This service takes one {name} at a time: ask for one of {}.",
            Denial::quote(&values.join(", "))
        ))),
        Style::Repeat | Style::Single => Ok(values),
        Style::Comma => match values.iter().find(|value| value.contains(',')) {
            Some(value) => Err(RewriteError::Inexpressible(format!(
                "The scope value {value:?} holds a comma, which this service would read as two values."
            ))),
            None => Ok(values.joined(",")),
        },
    }
}
