//! PATCH, in the RFC's form and both of Entra's dialects.

use std::collections::HashSet;

use serde_json::Value;

use super::ScimError;
use super::document::{self, Document, read_one, read_value};
use super::filter::{Filter, Path, Step};
use super::schema::{Attribute, ResourceType};
use crate::util::enums::string_enum;

const MAX_OPERATIONS: usize = 1000;

string_enum! {
    Verb { Add = "add", Replace = "replace", Remove = "remove" }
}

struct Operation {
    verb: Verb,
    path: Path,
    value: Value,
}

pub struct Patch(Vec<Operation>);

impl Patch {
    pub fn parse(kind: &ResourceType, body: &Value) -> Result<Self, ScimError> {
        let syntax = |detail: String| ScimError::bad("invalidSyntax", detail);
        let listed = member(body, "Operations")
            .and_then(Value::as_array)
            .filter(|it| it.len() <= MAX_OPERATIONS);
        let listed = listed.ok_or_else(|| {
            syntax(format!("Operations must be a list of up to {MAX_OPERATIONS}."))
        })?;
        let mut operations = Vec::new();
        for sent in listed {
            let verb = member(sent, "op").and_then(Value::as_str).unwrap_or_default().parse();
            let verb = verb.map_err(|fault| syntax(format!("op: {fault}.")))?;
            let value = member(sent, "value").cloned().unwrap_or_default();
            match (
                member(sent, "path").and_then(Value::as_str).filter(|path| !path.is_empty()),
                value,
            ) {
                (Some(path), value) => {
                    let Some(path) = Path::parse(kind, path)? else { continue };
                    if is_read_only(&path) {
                        return Err(ScimError::bad("mutability", "This attribute is read-only."));
                    }
                    operations.push(Operation { verb, path, value });
                }
                (None, _) if verb == Verb::Remove => {
                    return Err(ScimError::bad("noTarget", "remove needs a path."));
                }
                // Each key is a path, as in `name.givenName`. Clients repeat `id` and `schemas` here.
                (None, Value::Object(values)) => {
                    for (path, value) in values.into_iter().filter(|(key, _)| key != "schemas") {
                        let path = Path::parse(kind, &path)?.filter(|path| !is_read_only(path));
                        operations.extend(path.map(|path| Operation { verb, path, value }));
                    }
                }
                (None, _) => {
                    return Err(ScimError::bad(
                        "invalidValue",
                        "Without a path, value must be an object.",
                    ));
                }
            }
        }
        Ok(Self(operations))
    }

    pub fn apply(&self, kind: &ResourceType, document: &mut Document) -> Result<(), ScimError> {
        self.0.iter().try_for_each(|operation| operation.apply(document, &operation.path.0))?;
        match document::missing(kind, document) {
            Some(name) => Err(ScimError::bad("mutability", format!("{name} is required."))),
            None => Ok(()),
        }
    }

    /// The only `value`s of the list `name` that this patch can touch, if it names them all. That
    /// spares reading every member of a large group.
    pub fn touched_values(&self, name: &str) -> Option<Vec<String>> {
        let mut touched = Vec::new();
        for Operation { verb, path, value } in self.0.iter().filter(|it| it.path.starts_at(name)) {
            match (verb, path.0.as_slice()) {
                (Verb::Remove, [Step { filter: Some(filter), .. }]) => {
                    touched.push(filter.required_value("value")?.into())
                }
                (Verb::Add | Verb::Remove, [Step { filter: None, attribute }])
                    if !value.is_null() =>
                {
                    let items = read_value(attribute, value.clone())
                        .ok()?
                        .map(into_items)
                        .unwrap_or_default();
                    touched.extend(
                        items
                            .iter()
                            .filter_map(|item| Some(item.get("value")?.as_str()?.to_owned())),
                    );
                }
                _ => return None,
            }
        }
        Some(touched)
    }
}

impl Operation {
    fn apply(&self, object: &mut Document, steps: &[Step]) -> Result<(), ScimError> {
        let Some((Step { attribute, filter }, below)) = steps.split_first() else { return Ok(()) };
        let current = object.remove(attribute.name);
        let next = match (filter, below) {
            (None, []) => self.whole(attribute, current)?,
            _ => self.within(
                attribute,
                current.map(into_items).unwrap_or_default(),
                filter.as_ref(),
                below,
            )?,
        };
        object.extend(next.map(|value| (attribute.name.to_owned(), value)));
        Ok(())
    }

    fn whole(
        &self,
        attribute: &Attribute,
        current: Option<Value>,
    ) -> Result<Option<Value>, ScimError> {
        if self.verb == Verb::Remove && (self.value.is_null() || !attribute.is_list) {
            return Ok(None);
        }
        Ok(match (self.verb, current, read_value(attribute, self.value.clone())?) {
            (Verb::Add | Verb::Remove, current, None) if attribute.is_list => current,
            // Entra's default dialect names the members to remove in the value.
            (Verb::Remove, Some(Value::Array(mut items)), Some(Value::Array(named))) => {
                let id =
                    |item: &Value| item.get("value").unwrap_or(item).to_string().to_lowercase();
                let named: HashSet<String> = named.iter().map(id).collect();
                items.retain(|item| !named.contains(&id(item)));
                (!items.is_empty()).then_some(items.into())
            }
            (Verb::Remove, ..) => None,
            (Verb::Add, Some(Value::Array(mut items)), Some(Value::Array(added))) => {
                let known: HashSet<String> = items.iter().map(Value::to_string).collect();
                items.extend(added.into_iter().filter(|item| !known.contains(&item.to_string())));
                Some(items.into())
            }
            // Sub-attributes that are not named stay, unless they describe a `value` that goes.
            (_, Some(Value::Object(mut kept)), Some(Value::Object(given)))
                if !given.contains_key("value") =>
            {
                kept.extend(given);
                Some(kept.into())
            }
            (_, _, given) => given,
        })
    }

    /// For a path that goes on below `attribute`, or picks among its `items`.
    fn within(
        &self,
        attribute: &Attribute,
        items: Vec<Value>,
        filter: Option<&Filter>,
        below: &[Step],
    ) -> Result<Option<Value>, ScimError> {
        let mut items: Vec<Document> = items.into_iter().filter_map(into_object).collect();
        let is_picked = |item: &Document| filter.is_none_or(|filter| filter.matches(item));
        // Entra adds to `emails[type eq "work"].value` whether or not there is such an address.
        if self.verb != Verb::Remove && !items.iter().any(is_picked) {
            let terms = filter
                .iter()
                .flat_map(|filter| filter.equalities())
                .map(|(term, value)| (term.name, value));
            let made = read_one(attribute, Value::from_iter(terms))?
                .and_then(into_object)
                .unwrap_or_default();
            if !is_picked(&made) || !attribute.is_list && !items.is_empty() {
                return Err(ScimError::bad("noTarget", "The path's filter matches nothing."));
            }
            items.push(made);
        }
        for item in items.iter_mut().filter(|item| is_picked(item)) {
            match self.verb {
                _ if !below.is_empty() => self.apply(item, below)?,
                Verb::Remove => item.clear(),
                Verb::Add | Verb::Replace => item.extend(
                    read_one(attribute, self.value.clone())?
                        .and_then(into_object)
                        .unwrap_or_default(),
                ),
            }
        }
        let mut kept: Vec<Value> =
            items.into_iter().filter(|item| !item.is_empty()).map(Value::Object).collect();
        Ok(if attribute.is_list && !kept.is_empty() { Some(kept.into()) } else { kept.pop() })
    }
}

fn is_read_only(path: &Path) -> bool {
    path.0.iter().any(|step| step.attribute.is_read_only)
}

/// SCIM's own keys ignore case too.
pub fn member<'v>(object: &'v Value, name: &str) -> Option<&'v Value> {
    object
        .as_object()?
        .iter()
        .find(|(key, _)| key.eq_ignore_ascii_case(name))
        .map(|(_, value)| value)
}

fn into_items(value: Value) -> Vec<Value> {
    match value {
        Value::Array(items) => items,
        one => vec![one],
    }
}

fn into_object(value: Value) -> Option<Document> {
    match value {
        Value::Object(members) => Some(members),
        _ => None,
    }
}
