//! A resource's attributes as JSON: reading them by the schema, and choosing which to return.

use serde_json::{Map, Value};

use super::ScimError;
use super::filter::Path;
use super::schema::{self, Attribute, ResourceType, Type};

pub type Document = Map<String, Value>;

/// The writable attributes of a resource, under their proper names. Nulls and attributes that the
/// schema lacks, a password among them, are dropped.
pub fn read(kind: &ResourceType, sent: Value) -> Result<Document, ScimError> {
    let Value::Object(members) = sent else {
        return Err(ScimError::bad("invalidSyntax", "The body must be a JSON object."));
    };
    let document = read_members(kind.attributes, members)?;
    match missing(kind, &document) {
        Some(name) => Err(ScimError::bad("invalidValue", format!("{name} is required."))),
        None => Ok(document),
    }
}

pub fn missing(kind: &ResourceType, document: &Document) -> Option<&'static str> {
    let is_blank = |name: &&str| text(document, name).is_none_or(|text| text.trim().is_empty());
    kind.attributes.iter().filter(|it| it.is_required).map(|it| it.name).find(is_blank)
}

/// None for a value that is null or empty.
pub fn read_value(attribute: &Attribute, sent: Value) -> Result<Option<Value>, ScimError> {
    let items = match sent {
        Value::Array(items) => items,
        one => vec![one],
    };
    let mut values = Vec::new();
    for item in items {
        values.extend(read_one(attribute, item)?);
    }
    match values.len() {
        0 => Ok(None),
        _ if attribute.is_list => Ok(Some(values.into())),
        // Entra sends a manager as a list of one.
        1 => Ok(values.pop()),
        _ => Err(ScimError::bad("invalidValue", format!("{} takes one value.", attribute.name))),
    }
}

pub fn read_one(attribute: &Attribute, sent: Value) -> Result<Option<Value>, ScimError> {
    Ok(match (attribute.of, sent) {
        (_, Value::Null) => None,
        (Type::Complex(children), Value::Object(members)) => {
            Some(read_members(children, members)?).filter(|it| !it.is_empty()).map(Value::Object)
        }
        // Or as a bare id.
        (Type::Complex(children), Value::String(id))
            if schema::find(children, "value").is_some() =>
        {
            (!id.is_empty()).then(|| Value::from_iter([("value", id)]))
        }
        (Type::Boolean, Value::Bool(truth)) => Some(truth.into()),
        // Its default dialect sends "False".
        (Type::Boolean, Value::String(word))
            if ["true", "false"].iter().any(|it| word.eq_ignore_ascii_case(it)) =>
        {
            Some(word.eq_ignore_ascii_case("true").into())
        }
        (Type::Text | Type::Reference(_) | Type::DateTime, text @ Value::String(_)) => Some(text),
        _ => {
            return Err(ScimError::bad(
                "invalidValue",
                format!("The value of {} is of the wrong type.", attribute.name),
            ));
        }
    })
}

fn read_members(
    attributes: &'static [Attribute],
    members: Document,
) -> Result<Document, ScimError> {
    let mut document = Document::new();
    for (name, value) in members {
        let Some(attribute) = schema::find(attributes, &name).filter(|it| !it.is_read_only) else {
            continue;
        };
        if let Some(value) = read_value(attribute, value)?
            && document.insert(attribute.name.into(), value).is_some()
        {
            return Err(ScimError::bad(
                "invalidSyntax",
                format!("{} is given twice.", attribute.name),
            ));
        }
    }
    Ok(document)
}

pub fn text<'d>(document: &'d Document, name: &str) -> Option<&'d str> {
    document.get(name)?.as_str()
}

/// `attributes` and `excludedAttributes`.
pub struct Projection {
    only: Option<Vec<Vec<&'static str>>>,
    without: Vec<Vec<&'static str>>,
}

impl Projection {
    pub fn new(kind: &ResourceType, only: &[String], without: &[String]) -> Self {
        let paths = |lists: &[String]| {
            let names = lists.iter().flat_map(|list| list.split(','));
            let known = names.filter_map(|name| Path::parse(kind, name.trim()).ok().flatten());
            known.map(|path| path.0.iter().map(|step| step.attribute.name).collect()).collect()
        };
        Self { only: (!only.is_empty()).then(|| paths(only)), without: paths(without) }
    }

    pub fn wants(&self, name: &str) -> bool {
        let starts_with_it = |path: &Vec<&str>| path.first() == Some(&name);
        self.only.as_ref().is_none_or(|only| only.iter().any(starts_with_it))
            && !self.without.contains(&vec![name])
    }

    pub fn apply(&self, mut document: Document) -> Value {
        let always = ["id", "schemas"].map(|name| document.remove_entry(name));
        let mut resource = Value::Object(document);
        if let Some(only) = &self.only {
            select(&mut resource, &only.iter().map(Vec::as_slice).collect::<Vec<_>>(), true);
        }
        select(&mut resource, &self.without.iter().map(Vec::as_slice).collect::<Vec<_>>(), false);
        if let Some(members) = resource.as_object_mut() {
            members.extend(always.into_iter().flatten());
        }
        resource
    }
}

/// Keeps what `paths` name and drops the rest, or the other way round.
fn select(value: &mut Value, paths: &[&[&str]], keeps_named: bool) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| select(item, paths, keeps_named)),
        Value::Object(members) => members.retain(|name, member| {
            let below: Vec<&[&str]> =
                paths.iter().filter_map(|path| path.strip_prefix(&[name.as_str()])).collect();
            if below.is_empty() || below.iter().any(|rest| rest.is_empty()) {
                return below.is_empty() != keeps_named;
            }
            select(member, &below, keeps_named);
            true
        }),
        _ => {}
    }
}
