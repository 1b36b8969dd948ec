//! A form's fields as the nested record that frameworks make of them, so that a pointer can name one.

use std::collections::BTreeMap;

use smol_str::SmolStr;

use super::json::Json;
use super::pointer::EVERY_ITEM;
use crate::policy::Denial;
use crate::rewrite::{Pointer, RewriteError, RewriteResult};
use crate::util::text::could_be_read_as;

const MAX_DEPTH: usize = 32;

/// A field, with what is left of its name. A file has no value.
type Field<'f> = (&'f [&'f str], Option<&'f str>);

/// Holds only the fields that lead to `pointer`. `order[region]`, `order.region`, and JSON in the
/// field `order` all give `{"order":{"region":…}}`.
pub(in crate::rewrite) fn record<'f>(
    fields: impl Iterator<Item = (&'f str, Option<&'f str>)>,
    pointer: &Pointer,
) -> RewriteResult<Json> {
    let first_token = pointer.tokens().first().map_or("", SmolStr::as_str);
    let mut relevant = Vec::new();
    for (name, value) in fields {
        let first_part = name.split(['[', ']', '.']).find(|part| !part.is_empty());
        let is_on_the_way = first_part.is_some_and(|part| match first_token {
            EVERY_ITEM => is_index(part),
            _ => could_be_read_as(part, first_token) || could_be_read_as(name, first_token),
        });
        if is_on_the_way {
            let path =
                if name == first_token { Some(vec![name]) } else { path_of(name, first_token) };
            relevant.push((path.ok_or_else(|| unclear(name, pointer))?, value));
        }
    }
    let fields = relevant.iter().map(|(path, value)| (path.as_slice(), *value));
    nest(fields.collect(), pointer.tokens()).ok_or_else(|| unclear(first_token, pointer))
}

/// The parts of `a[b].c[]`, of which the last is empty. None for any other way to write a name.
fn path_of<'n>(name: &'n str, first_token: &str) -> Option<Vec<&'n str>> {
    let until_next =
        |text: &'n str| text.split_at(text.find(['[', ']', '.']).unwrap_or(text.len()));
    let (first, mut rest) = until_next(name);
    // A list at the top is written `[0].region`.
    let mut path = if first.is_empty() && first_token == EVERY_ITEM { vec![] } else { vec![first] };
    while !rest.is_empty() && path.len() < MAX_DEPTH {
        let (part, after) = match rest.strip_prefix('[') {
            Some(bracketed) => bracketed.split_once(']')?,
            None => {
                Some(until_next(rest.strip_prefix('.')?)).filter(|(part, _)| !part.is_empty())?
            }
        };
        path.push(part);
        rest = after;
    }
    // Frameworks differ on where one item of `items[][region]` ends and the next begins.
    let is_clear = rest.is_empty() && path.iter().rev().skip(1).all(|part| !part.is_empty());
    is_clear.then_some(path)
}

/// `rest` is what is left of the pointer at this depth. None if a field has another shape than the
/// pointer has, since the service may then not read it at all.
fn nest(fields: Vec<Field>, rest: &[SmolStr]) -> Option<Json> {
    let expects_list = rest.first().is_some_and(|token| token == EVERY_ITEM);
    let mut values = Vec::new();
    let mut members = BTreeMap::<&str, Vec<Field>>::new();
    for (path, value) in fields {
        match path {
            [] => values.push(leaf(value, rest)),
            [""] if expects_list => values.push(leaf(value, rest)),
            [key, below @ ..] => members.entry(key).or_default().push((below, value)),
        }
    }
    match (values.as_slice(), members.is_empty()) {
        ([], _) => {}
        (_, false) => return None,
        ([one], _) if !expects_list || matches!(one, Json::List(_)) => return Some(one.clone()),
        _ => return Some(Json::List(values)),
    }

    let (token, below) = rest.split_first()?;
    let mut nested = Vec::new();
    for (key, fields) in members {
        // The others stay, without their values, so that a rival spelling is noticed.
        let value = if expects_list || key == token { nest(fields, below)? } else { Json::Null };
        nested.push((SmolStr::new(key), value));
    }
    if !expects_list {
        return Some(Json::Object(nested));
    }
    let are_items = nested.iter().all(|(key, _)| is_index(key));
    are_items.then(|| Json::List(nested.into_iter().map(|(_, item)| item).collect()))
}

fn unclear(name: &str, pointer: &Pointer) -> RewriteError {
    RewriteError::Ambiguous(format!(
        "The form's field {:?} could be read in more than one way. Name it after {pointer}, as in \
         region, order[region] or items[0][region].",
        Denial::quote(name)
    ))
}

fn leaf(value: Option<&str>, rest: &[SmolStr]) -> Json {
    let Some(text) = value else { return Json::Null };
    let may_be_json = !rest.is_empty() && text.trim_start().starts_with(['{', '[']);
    let parsed = may_be_json.then(|| Json::parse(text.as_bytes()).ok()).flatten();
    parsed.unwrap_or_else(|| Json::text(text))
}

fn is_index(part: &str) -> bool {
    !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit())
}
