//! Values as people type them. A comma may part two values or belong to one, as in `Portland, OR`,
//! and a wrong guess would open the wrong rows.

use crate::console::context::{Context, invalid};
use crate::console::fields::Fields;
use crate::web::problem::Problem;

/// A field with a value on each line. Commas part a line only into values that are all known.
pub fn several(
    sent: &Fields,
    field: &str,
    is_known: impl Fn(&str) -> bool,
) -> Result<Vec<String>, Problem> {
    let mut values = Vec::new();
    for line in sent.lines(field) {
        let parts = line.split(',').map(str::trim);
        match whole(line, &is_known) {
            Some(value) => values.push(value.into()),
            None if parts.clone().all(&is_known) => values.extend(parts.map(Into::into)),
            None => return Err(ambiguous(field, line, "Put each value on a line of its own")),
        }
    }
    Ok(values)
}

/// A field for one value.
pub fn one<'f>(
    sent: &'f Fields,
    field: &str,
    is_known: impl Fn(&str) -> bool,
) -> Result<&'f str, Problem> {
    let text = sent.get(field);
    whole(text, is_known).ok_or_else(|| ambiguous(field, text, "Give one value at a time"))
}

/// Whether a dimension that this user sees has the value among its known ones.
pub fn is_listed(cx: &Context, dimension: &str, value: &str) -> bool {
    cx.policy().dimensions.get(dimension).is_some_and(|it| {
        it.values.as_ref().is_some_and(|known| known.contains(value))
            && cx.sees(&crate::policy::Record::Dimension(it.clone()))
    })
}

fn whole(text: &str, is_known: impl Fn(&str) -> bool) -> Option<&str> {
    if !text.contains(',') || is_known(text) {
        return Some(text);
    }
    let inner = text.strip_prefix('"')?.strip_suffix('"')?;
    // `"A", "B"` is a list too.
    let is_list = inner.split(',').rev().skip(1).any(|it| it.trim_end().ends_with('"'));
    (!is_list).then_some(inner)
}

fn ambiguous(field: &str, text: &str, advice: &str) -> Problem {
    invalid(
        field,
        format!("“{text}” has a comma. {advice}; if it is one value, put it in double quotes"),
    )
}
