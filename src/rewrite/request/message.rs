//! A request's query and body. Each is parsed when first needed, and once parsed is forwarded only
//! as re-serialised.

use std::borrow::Cow;

use super::form;
use super::json::Json;
use super::multipart::Multipart;
use super::pointer::EVERY_ITEM;
use crate::rewrite::{ParameterSources, Parameters, Pointer, RewriteError, RewriteResult, Style};

/// A place in a request.
#[derive(Clone, Debug)]
pub enum Source {
    /// The index of a segment.
    Path(usize),
    /// In the URL or in a form body.
    Query(String),
    /// In lower case.
    Header(String),
    Json(Pointer),
}

impl Source {
    pub fn missing(&self, what: &str) -> RewriteError {
        RewriteError::Missing(match self {
            Self::Path(_) => format!("Give the {what} in the path."),
            Self::Query(name) => format!("Give the {what} in the parameter {name}."),
            Self::Header(name) => format!("Give the {what} in the header {name}."),
            Self::Json(pointer) => format!("Give the {what} in the body, at {pointer}."),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BodyKind<'a> {
    Json,
    Form,
    Multipart {
        boundary: &'a str,
    },
    /// One that the upstream might read in a way that we cannot; the text says what it is.
    Unreadable(&'static str),
}

pub struct Message<'a> {
    raw_query: &'a str,
    raw_body: &'a [u8],
    kind: BodyKind<'a>,
    parameters: Option<Parameters>,
    json: Option<Json>,
    multipart: Option<Multipart<'a>>,
}

pub struct Rewritten {
    pub query: String,
    /// None if the body was not parsed.
    pub body: Option<Vec<u8>>,
    /// Replaces the request's `Content-Type`.
    pub content_type: Option<String>,
}

impl<'a> Message<'a> {
    /// An empty body counts as an empty object, unless `kind` is unreadable.
    pub fn new(raw_query: &'a str, raw_body: &'a [u8], kind: BodyKind<'a>) -> Self {
        Self { raw_query, raw_body, kind, parameters: None, json: None, multipart: None }
    }

    pub fn has_body(&self) -> bool {
        !self.raw_body.is_empty()
    }

    pub fn has_json_body(&self) -> bool {
        self.has_body() && self.kind == BodyKind::Json
    }

    pub fn is_multipart(&self) -> bool {
        self.has_body() && matches!(self.kind, BodyKind::Multipart { .. })
    }

    /// Those of the URL and of a form body, as one set: servers differ on which of them wins.
    pub fn parameters(&mut self) -> RewriteResult<&mut Parameters> {
        // Its fields can be read, but a change to them would not be forwarded.
        if self.is_multipart() {
            return Err(unreadable("a multipart body", "JSON or a URL-encoded form"));
        }
        self.parsed_parameters()
    }

    /// The same, with the fields of a multipart body, which must not be changed.
    pub(in crate::rewrite) fn parsed_parameters(&mut self) -> RewriteResult<&mut Parameters> {
        let parsed = match (self.parameters.take(), self.kind) {
            (Some(parsed), _) => parsed,
            (None, BodyKind::Unreadable(what)) if self.has_body() => {
                return Err(unreadable(what, "JSON or a form"));
            }
            (None, BodyKind::Form) => {
                let form = str::from_utf8(self.raw_body)
                    .map_err(|_| unreadable("a body that is not UTF-8", "UTF-8"))?;
                Parameters::parse(self.raw_query)?.with_form(form)?
            }
            (None, BodyKind::Multipart { boundary }) if self.has_body() => {
                let multipart = self.multipart.insert(Multipart::parse(self.raw_body, boundary)?);
                Parameters::parse(self.raw_query)?.with_fields(multipart.fields())?
            }
            (None, _) => Parameters::parse(self.raw_query)?,
        };
        Ok(self.parameters.insert(parsed))
    }

    /// What a write would store, as far as `pointer` leads into it: the JSON body, or a form's fields.
    pub fn record(&mut self, pointer: &Pointer) -> RewriteResult<Cow<'_, Json>> {
        match self.kind {
            BodyKind::Form | BodyKind::Multipart { .. } => {
                form::record(self.parsed_parameters()?.form_fields(), pointer).map(Cow::Owned)
            }
            BodyKind::Json => Ok(Cow::Borrowed(self.json()?)),
            BodyKind::Unreadable(what) => Err(unreadable(what, "JSON or a form")),
        }
    }

    pub fn json(&mut self) -> RewriteResult<&mut Json> {
        let parsed = match (self.json.take(), self.kind) {
            (Some(parsed), _) => parsed,
            (None, BodyKind::Unreadable(what)) => return Err(unreadable(what, "JSON")),
            (None, _) if !self.has_body() => Json::Object(Vec::new()),
            (None, BodyKind::Form | BodyKind::Multipart { .. }) => {
                return Err(unreadable("a form", "JSON, with Content-Type: application/json"));
            }
            (None, BodyKind::Json) => Json::parse(self.raw_body)
                .map_err(|fault| RewriteError::Body(format!("The body {fault}.")))?,
        };
        Ok(self.json.insert(parsed))
    }

    /// Frameworks that merge the query into the body also take the first and the last key of
    /// `pointer` as a parameter. Such a one is refused unless its value `is_checked`, as when DIGIT's
    /// clients repeat `tenantId`.
    pub fn refuse_rivals(
        &mut self,
        pointer: &Pointer,
        is_checked: impl Fn(&str) -> bool,
    ) -> RewriteResult {
        let parameters = self.parsed_parameters()?;
        // In a form, the first key is the record's own field.
        let first = pointer.tokens().first().map(|key| (key, ParameterSources::Url));
        let last = pointer
            .tokens()
            .iter()
            .skip(1)
            .next_back()
            .map(|key| (key, ParameterSources::UrlAndForm));
        for (key, places) in first.into_iter().chain(last).filter(|(key, _)| *key != EVERY_ITEM) {
            if !parameters.all_values(key, places)?.into_iter().all(&is_checked) {
                return Err(RewriteError::Ambiguous(format!(
                    "The query's {key:?} is outside your scope, or differs from the one in the body."
                )));
            }
        }
        Ok(())
    }

    /// The one value at a source in the query or the body.
    pub fn read(&mut self, source: &Source) -> RewriteResult<Option<String>> {
        match source {
            Source::Query(name) => Ok(self.parsed_parameters()?.single(name)?.map(str::to_owned)),
            Source::Json(pointer) => {
                let value = match pointer.find_one(self.json()?)?.map(Json::as_scalar) {
                    Some(None) => {
                        return Err(RewriteError::Body(format!("{pointer} must be one value.")));
                    }
                    value => value.flatten().filter(|it| !it.is_empty()).map(str::to_owned),
                };
                self.refuse_rivals(pointer, |given| {
                    given.is_empty() || value.as_deref() == Some(given)
                })?;
                Ok(value)
            }
            Source::Path(_) | Source::Header(_) => Ok(None),
        }
    }

    /// Every value at a source that may name several: a pointer with `*`, or a parameter that lists
    /// them in `style`. Nothing if any of them is missing or empty.
    pub fn read_all(&mut self, source: &Source, style: Style) -> RewriteResult<Vec<String>> {
        if let Source::Json(pointer) = source {
            // In a path, `1e1` can be read as 1, and in JSON it is 10.
            let is_integer =
                |text: &str| text.trim_start_matches('-').bytes().all(|it| it.is_ascii_digit());
            let is_unclear = |value: &Json| matches!(value, Json::Bare(text) if !is_integer(text));
            if pointer.find(self.json()?)?.into_iter().flatten().any(is_unclear) {
                return Err(RewriteError::Body(format!(
                    "{pointer} must be a text or a whole number."
                )));
            }
        }
        let values: Vec<String> = match source {
            Source::Json(pointer) if !pointer.names_one_place() => {
                let places = pointer.find(self.json()?)?.into_iter();
                let values =
                    places.map(|place| place.and_then(Json::as_scalar).unwrap_or_default());
                let values: Vec<String> = values.map(Into::into).collect();
                self.refuse_rivals(pointer, |given| values.iter().any(|value| value == given))?;
                values
            }
            Source::Query(name) if style != Style::Single => {
                let lists =
                    self.parsed_parameters()?.all_values(name, ParameterSources::UrlAndForm)?;
                let is_separator = |c| c == ',' && style == Style::Comma;
                lists.iter().flat_map(|list| list.split(is_separator)).map(Into::into).collect()
            }
            _ => Vec::from_iter(self.read(source)?),
        };
        Ok(if values.iter().any(String::is_empty) { Vec::new() } else { values })
    }

    /// Replaces the value that [`Message::read`] gave.
    pub fn replace(&mut self, source: &Source, value: String) -> RewriteResult {
        match source {
            Source::Query(name) => self.parameters()?.replace(name, vec![value]),
            Source::Json(pointer) => {
                self.refuse_rivals(pointer, str::is_empty)?;
                *pointer.place(self.json()?)? = Json::text(&value);
            }
            Source::Path(_) | Source::Header(_) => {}
        }
        Ok(())
    }

    pub fn finish(self) -> Rewritten {
        let query =
            self.parameters.as_ref().map_or_else(|| self.raw_query.into(), Parameters::url_query);
        let (body, content_type) = match (&self.json, &self.multipart, &self.parameters) {
            (Some(json), ..) => {
                let content_type = (!self.has_body()).then(|| "application/json".into());
                (Some(json.to_text().into()), content_type)
            }
            (_, Some(multipart), _) => (Some(multipart.to_bytes()), Some(multipart.content_type())),
            (.., Some(parameters)) if self.kind == BodyKind::Form && self.has_body() => {
                (Some(parameters.form().into()), None)
            }
            _ => (None, None),
        };
        Rewritten { query, body, content_type }
    }
}

fn unreadable(what: &str, wanted: &str) -> RewriteError {
    RewriteError::Body(format!(
        "This route checks what the request holds, so it cannot take {what}. Send {wanted}."
    ))
}
