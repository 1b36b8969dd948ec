//! The parameters of a URL and of a form body, and `via = "query"`.

use std::collections::BTreeMap;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{Limits, Rewrite, RewriteError};
use crate::policy::{Denial, Id, word_enum};
use crate::text::{could_be_read_as, is_method_override, percent_decode};

/// Common servers silently drop parameters past the thousandth.
const MAX_PARAMETERS: usize = 1000;
const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b',').remove(b'$');

word_enum! {
    /// How several values are written: `a=x&a=y`, `a=x,y`, or not at all.
    Style { Repeat = "repeat", Comma = "comma", Single = "single" }
}

#[derive(Clone, Debug)]
pub struct QueryRule {
    /// Dimension to parameter name.
    pub map: BTreeMap<Id, String>,
    pub style: Style,
}

/// Decoded parameters, in order.
#[derive(Debug, Default, PartialEq)]
pub struct Query(Vec<Parameter>);

#[derive(Debug, PartialEq)]
struct Parameter {
    name: String,
    /// A bare `flag` has none.
    value: Option<String>,
    in_form: bool,
}

impl Query {
    pub fn parse(raw: &str) -> Rewrite<Self> {
        let mut query = Self::default();
        query.add(raw, false).map(|()| query)
    }

    pub fn with_form(mut self, raw: &str) -> Rewrite<Self> {
        self.add(raw, true).map(|()| self)
    }

    fn add(&mut self, raw: &str, in_form: bool) -> Rewrite {
        let decode = |text: &str| {
            if text.contains('+') {
                percent_decode(&text.replace('+', " "))
            } else {
                percent_decode(text)
            }
            .map_err(|fault| RewriteError::Ambiguous(format!("The query holds {fault}.")))
        };
        for pair in raw.split('&').filter(|pair| !pair.is_empty()).take(MAX_PARAMETERS + 1) {
            let (name, value) = match pair.split_once('=') {
                Some((name, value)) => (decode(name)?, Some(decode(value)?)),
                None => (decode(pair)?, None),
            };
            if name.chars().any(char::is_control) {
                return Err(RewriteError::Ambiguous(
                    "A query parameter's name holds a control character.".into(),
                ));
            }
            if in_form && is_method_override(&name) {
                return Err(RewriteError::Ambiguous(
                    "This route takes no method override (_method).".into(),
                ));
            }
            self.0.push(Parameter { name, value, in_form });
        }
        self.check_limit()
    }

    /// The non-empty values of `name`. Another spelling that an upstream might read as `name` is
    /// refused, since its value would go unchecked.
    pub fn values(&self, name: &str) -> Result<Vec<&str>, RewriteError> {
        let mut values = Vec::new();
        for Parameter { name: given, value, .. } in &self.0 {
            if given == name {
                values.extend(value.as_deref().filter(|value| !value.is_empty()));
            } else if could_be_read_as(given, name) {
                return Err(RewriteError::Ambiguous(format!(
                    "The query parameter {:?} could be read as {name:?}: use that spelling.",
                    Denial::quote(given)
                )));
            }
        }
        Ok(values)
    }

    /// The value of a parameter that may stand only once.
    pub fn single(&self, name: &str) -> Result<Option<&str>, RewriteError> {
        if self.0.iter().filter(|it| it.name == name).count() > 1 {
            let message = format!("The query parameter {name:?} is given more than once.");
            return Err(RewriteError::Ambiguous(message));
        }
        Ok(self.values(name)?.first().copied())
    }

    /// Sets each limited parameter to what was asked and is allowed.
    pub fn narrow(&mut self, rule: &QueryRule, limits: &Limits) -> Rewrite {
        for (dimension, name, _) in limits.on(&rule.map) {
            let mut asked = self.values(name)?;
            if rule.style == Style::Comma {
                let split = asked.iter().flat_map(|list| list.split(',')).map(str::trim);
                asked = split.filter(|value| !value.is_empty()).collect();
            }
            let values = express(&limits.narrow(dimension, &asked)?, name, rule.style)?;
            // Never in the form: a service that reads only the URL would then see no filter.
            self.set(name, values, false);
        }
        self.check_limit()
    }

    /// Gives `name` these values, in the form if it came in the form.
    pub fn replace(&mut self, name: &str, values: Vec<String>) {
        self.set(name, values, self.0.iter().any(|it| it.name == name && it.in_form));
    }

    /// Takes out the parameters whose names `is_wanted`.
    pub fn take(&mut self, is_wanted: impl Fn(&str) -> bool) -> Vec<(String, String)> {
        let taken = self.0.extract_if(.., |it| is_wanted(&it.name));
        taken.map(|it| (it.name, it.value.unwrap_or_default())).collect()
    }

    pub fn url_query(&self) -> String {
        self.serialise(false)
    }

    pub fn form(&self) -> String {
        self.serialise(true)
    }

    /// In front, where a server that cuts a long query short still sees them.
    fn set(&mut self, name: &str, values: Vec<String>, in_form: bool) {
        self.0.retain(|it| it.name != name);
        self.0.splice(
            0..0,
            values.into_iter().map(|it| Parameter { name: name.into(), value: Some(it), in_form }),
        );
    }

    fn serialise(&self, in_form: bool) -> String {
        let mut text = String::with_capacity(128);
        for Parameter { name, value, .. } in self.0.iter().filter(|it| it.in_form == in_form) {
            if !text.is_empty() {
                text.push('&');
            }
            text.extend(utf8_percent_encode(name, ESCAPED));
            if let Some(value) = value {
                text.push('=');
                text.extend(utf8_percent_encode(value, ESCAPED));
            }
        }
        text
    }

    fn check_limit(&self) -> Rewrite {
        if self.0.len() > MAX_PARAMETERS {
            return Err(RewriteError::TooLarge(format!(
                "The query, with your scope's values, has more than {MAX_PARAMETERS} parameters."
            )));
        }
        Ok(())
    }
}

pub(super) fn express(
    values: &[&str],
    name: &str,
    style: Style,
) -> Result<Vec<String>, RewriteError> {
    match style {
        Style::Single if values.len() > 1 => Err(RewriteError::Inexpressible(format!(
            "This service takes one {name} at a time: ask for one of {}.",
            Denial::quote(&values.join(", "))
        ))),
        Style::Repeat | Style::Single => Ok(values.iter().map(|it| (*it).to_owned()).collect()),
        Style::Comma => match values.iter().find(|value| value.contains(',')) {
            Some(value) => Err(RewriteError::Inexpressible(format!(
                "The scope value {value:?} holds a comma, which this service would read as two values."
            ))),
            None => Ok(vec![values.join(",")]),
        },
    }
}
