//! A form's fields as the nested record that frameworks make of them, so that a pointer can name one.

use std::collections::BTreeMap;

use smol_str::SmolStr;

use super::json::Json;
use super::pointer::EVERY_ITEM;
use crate::policy::Denial;
use crate::rewrite::{Pointer, Rewrite, RewriteError};
use crate::util::text::could_be_read_as;

const MAX_DEPTH: usize = 32;

/// A field, with what is left of its name. A file has no value.
type Field<'f> = (&'f [&'f str], Option<&'f str>);

/// Holds only the fields that could lead to `pointer`. `order[region]`, `order.region`, and JSON in
/// the field `order` all give `{"order":{"region":…}}`.
pub(in crate::rewrite) fn record<'f>(
    fields: impl Iterator<Item = (&'f str, Option<&'f str>)>,
    pointer: &Pointer,
) -> Rewrite<Json> {
    let first_token = pointer.tokens().first().map_or("", SmolStr::as_str);
    let mut relevant = Vec::new();
    for (name, value) in fields {
        let path: Vec<&str> = if name == first_token {
            vec![name]
        } else {
            name.split(['[', ']', '.']).filter(|part| !part.is_empty()).collect()
        };
        let Some(first_part) = path.first() else { continue };
        let is_on_the_way = if first_token == EVERY_ITEM {
            is_index(first_part)
        } else {
            could_be_read_as(first_part, first_token) || could_be_read_as(name, first_token)
        };
        if !is_on_the_way {
            continue;
        }
        // Frameworks differ on where one item of `items[][region]` ends and the next begins.
        if path.len() > MAX_DEPTH || name.trim_end_matches("[]").contains("[]") {
            return Err(RewriteError::Ambiguous(format!(
                "The form's field {:?} could be read in more than one way: number its items, as in items[0][name].",
                Denial::quote(name)
            )));
        }
        relevant.push((path, value));
    }
    let fields = relevant.iter().map(|(path, value)| (path.as_slice(), *value));
    nest(fields.collect(), pointer.tokens())
}

/// `rest` is what is left of the pointer at this depth.
fn nest(fields: Vec<Field>, rest: &[SmolStr]) -> Rewrite<Json> {
    let mut values = Vec::new();
    let mut members = BTreeMap::<&str, Vec<Field>>::new();
    for (path, value) in fields {
        match path.split_first() {
            Some((key, below)) => members.entry(key).or_default().push((below, value)),
            None => values.push(leaf(value, rest)),
        }
    }
    if !values.is_empty() && !members.is_empty() {
        let message = "The form gives one field both a value and parts, as in a=1&a[b]=2.";
        return Err(RewriteError::Ambiguous(message.into()));
    }
    let expects_list = rest.first().is_some_and(|token| token == EVERY_ITEM);
    match values.as_slice() {
        [] => {}
        [one] if !expects_list || matches!(one, Json::List(_)) => return Ok(one.clone()),
        _ => return Ok(Json::List(values)),
    }

    let below = rest.get(1..).unwrap_or_default();
    let mut nested = Vec::new();
    for (key, fields) in members {
        nested.push((SmolStr::new(key), nest(fields, below)?));
    }
    if nested.is_empty() && !expects_list || !nested.iter().all(|(key, _)| is_index(key)) {
        return Ok(Json::Object(nested));
    }
    nested.sort_by_key(|(key, _)| key.parse::<u64>().ok());
    Ok(Json::List(nested.into_iter().map(|(_, item)| item).collect()))
}

fn leaf(value: Option<&str>, rest: &[SmolStr]) -> Json {
    let Some(text) = value else { return Json::Null };
    let may_be_json = !rest.is_empty() && text.trim_start().starts_with(['{', '[']);
    let parsed = may_be_json.then(|| Json::parse(text.as_bytes()).ok()).flatten();
    parsed.unwrap_or_else(|| Json::text(text))
}

fn is_index(part: &str) -> bool {
    part.bytes().all(|byte| byte.is_ascii_digit())
}
