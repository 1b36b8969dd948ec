//! Filters and attribute paths. The parser is our own because Entra goes beyond the RFC's grammar:
//! it sends `emails[type eq "work"].value eq "x"`, and has sent values without quotes.

use std::borrow::Cow;
use std::cmp::Ordering;

use serde_json::Value;

use super::ScimError;
use super::document::Document;
use super::schema::{self, Attribute, ENTERPRISE, ResourceType, Type};
use crate::util::enums::string_enum;

const MAX_LENGTH: usize = 8 << 10;
const MAX_DEPTH: usize = 16;

string_enum! {
    Operator { Eq = "eq", Ne = "ne", Co = "co", Sw = "sw", Ew = "ew", Gt = "gt", Ge = "ge", Lt = "lt", Le = "le" }
}

#[derive(Debug)]
pub enum Filter {
    All(Vec<Filter>),
    Any(Vec<Filter>),
    Not(Box<Filter>),
    Present(Path),
    /// Whatever its type, the value is kept as text; the attribute's type says how to compare.
    Compare(Path, Operator, String),
}

/// Never empty.
#[derive(Debug)]
pub struct Path(pub Vec<Step>);

#[derive(Debug)]
pub struct Step {
    pub attribute: &'static Attribute,
    pub filter: Option<Filter>,
}

impl Filter {
    pub fn parse(kind: &ResourceType, text: &str) -> Result<Self, ScimError> {
        let mut parser = Parser::new(kind, text)?;
        let filter = parser.any(kind.attributes)?;
        parser.end().map(|()| filter)
    }

    pub fn matches(&self, document: &Document) -> bool {
        match self {
            Self::All(filters) => filters.iter().all(|filter| filter.matches(document)),
            Self::Any(filters) => filters.iter().any(|filter| filter.matches(document)),
            Self::Not(filter) => !filter.matches(document),
            Self::Present(path) => path.values(document).iter().any(|value| *value != ""),
            Self::Compare(path, Operator::Ne, wanted) => {
                !path.compares(document, Operator::Eq, wanted)
            }
            Self::Compare(path, operator, wanted) => path.compares(document, *operator, wanted),
        }
    }

    /// The `name eq value` terms that every match satisfies.
    pub fn equalities(&self) -> Vec<(&'static Attribute, &str)> {
        match self {
            Self::All(filters) => filters.iter().flat_map(Self::equalities).collect(),
            Self::Compare(Path(steps), Operator::Eq, wanted) => match steps.as_slice() {
                [Step { attribute, filter: None }] => vec![(*attribute, wanted.as_str())],
                _ => Vec::new(),
            },
            _ => Vec::new(),
        }
    }

    pub fn required_value(&self, name: &str) -> Option<&str> {
        self.equalities()
            .into_iter()
            .find(|(attribute, _)| attribute.name == name)
            .map(|(_, value)| value)
    }

    pub fn mentions(&self, name: &str) -> bool {
        match self {
            Self::All(filters) | Self::Any(filters) => {
                filters.iter().any(|filter| filter.mentions(name))
            }
            Self::Not(filter) => filter.mentions(name),
            Self::Present(path) | Self::Compare(path, ..) => path.starts_at(name),
        }
    }
}

impl Path {
    /// None for an attribute that is never stored: a password, or one of an unknown extension.
    pub fn parse(kind: &ResourceType, text: &str) -> Result<Option<Self>, ScimError> {
        let is_known = [kind.urn, ENTERPRISE].iter().any(|urn| strip_prefix(text, urn).is_some());
        if text.eq_ignore_ascii_case("password")
            || strip_prefix(text, "urn:").is_some() && !is_known
        {
            return Ok(None);
        }
        let parse = || {
            let mut parser = Parser::new(kind, text)?;
            let path = parser.path(kind.attributes)?;
            parser.end().map(|()| Some(path))
        };
        parse().map_err(|error: ScimError| error.of_kind("invalidPath"))
    }

    pub fn starts_at(&self, name: &str) -> bool {
        self.0.first().is_some_and(|step| step.attribute.name == name)
    }

    fn values<'d>(&self, document: &'d Document) -> Vec<&'d Value> {
        let mut objects = vec![document];
        let mut values = Vec::new();
        for Step { attribute, filter } in &self.0 {
            let members = objects.iter().filter_map(|object| object.get(attribute.name));
            let items = members.flat_map(|member| {
                member.as_array().map_or(std::slice::from_ref(member), Vec::as_slice)
            });
            let passes = |item: &&Value| {
                filter
                    .as_ref()
                    .is_none_or(|filter| item.as_object().is_some_and(|it| filter.matches(it)))
            };
            values = items.filter(passes).collect();
            objects = values.iter().filter_map(|value| value.as_object()).collect();
        }
        values
    }

    fn compares(&self, document: &Document, operator: Operator, wanted: &str) -> bool {
        let Some(Step { attribute, .. }) = self.0.last() else { return false };
        let normal = |text: &str| match attribute.of {
            Type::DateTime => text
                .parse()
                .map_or_else(|_| text.to_owned(), |at: jiff::Timestamp| format!("{at:.3}")),
            _ if attribute.is_case_exact => text.to_owned(),
            _ => text.to_lowercase(),
        };
        let wanted = normal(wanted);
        // A complex attribute is compared by its `value`.
        self.values(document).into_iter().map(|value| value.get("value").unwrap_or(value)).any(
            |value| {
                let own = normal(
                    &value.as_str().map_or_else(|| Cow::Owned(value.to_string()), Cow::Borrowed),
                );
                match (operator, own.cmp(&wanted)) {
                    (Operator::Co, _) => own.contains(&wanted),
                    (Operator::Sw, _) => own.starts_with(&wanted),
                    (Operator::Ew, _) => own.ends_with(&wanted),
                    (_, Ordering::Equal) => {
                        matches!(operator, Operator::Eq | Operator::Ge | Operator::Le)
                    }
                    (_, Ordering::Greater) => matches!(operator, Operator::Gt | Operator::Ge),
                    (_, Ordering::Less) => matches!(operator, Operator::Lt | Operator::Le),
                }
            },
        )
    }
}

type Attributes = &'static [Attribute];
type Parsed<T> = Result<T, ScimError>;

struct Parser<'t> {
    core_urn: &'static str,
    rest: &'t str,
    depth: usize,
}

impl<'t> Parser<'t> {
    fn new(kind: &ResourceType, text: &'t str) -> Parsed<Self> {
        if text.len() > MAX_LENGTH {
            return Err(invalid(format!("is longer than {MAX_LENGTH} bytes")));
        }
        Ok(Self { core_urn: kind.urn, rest: text, depth: 0 })
    }

    fn end(&self) -> Parsed<()> {
        if self.rest.trim().is_empty() { Ok(()) } else { Err(self.expected("its end")) }
    }

    fn any(&mut self, within: Attributes) -> Parsed<Filter> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(invalid(format!("nests deeper than {MAX_DEPTH}")));
        }
        let all =
            |parser: &mut Self| parser.joined("and", Filter::All, |parser| parser.term(within));
        let filter = self.joined("or", Filter::Any, all);
        self.depth -= 1;
        filter
    }

    fn joined(
        &mut self,
        keyword: &str,
        join: fn(Vec<Filter>) -> Filter,
        part: impl Fn(&mut Self) -> Parsed<Filter>,
    ) -> Parsed<Filter> {
        let first = part(self)?;
        let mut others = Vec::new();
        while self.keyword(keyword) {
            others.push(part(self)?);
        }
        Ok(if others.is_empty() {
            first
        } else {
            join(std::iter::once(first).chain(others).collect())
        })
    }

    fn term(&mut self, within: Attributes) -> Parsed<Filter> {
        let is_negated = self.keyword("not");
        if self.symbol('(') {
            let inner = self.closed_by(')', within)?;
            return Ok(if is_negated { Filter::Not(inner.into()) } else { inner });
        } else if is_negated {
            return Err(self.expected("\"(\""));
        }
        let path = self.path(within)?;
        let ends_in_brackets = path.0.last().is_some_and(|step| step.filter.is_some());
        if ends_in_brackets || self.keyword("pr") {
            return Ok(Filter::Present(path));
        }
        let operator: Operator =
            self.word().parse().map_err(|fault| invalid(format!("lacks an operator: {fault}")))?;
        Ok(match (self.value()?, operator) {
            (Some(value), _) => Filter::Compare(path, operator, value),
            (None, Operator::Eq) => Filter::Not(Filter::Present(path).into()),
            (None, _) => Filter::Present(path),
        })
    }

    fn closed_by(&mut self, closer: char, within: Attributes) -> Parsed<Filter> {
        let inner = self.any(within)?;
        if self.symbol(closer) { Ok(inner) } else { Err(self.expected(&format!("\"{closer}\""))) }
    }

    fn path(&mut self, within: Attributes) -> Parsed<Path> {
        let word = self.word();
        let unknown = || {
            invalid(format!("names an unknown attribute, {:?}", crate::policy::Denial::quote(word)))
        };
        let extension = schema::find(within, ENTERPRISE);
        let (mut attributes, names) =
            match (strip_prefix(word, ENTERPRISE), strip_prefix(word, self.core_urn)) {
                (Some(rest), _) => {
                    (vec![extension.ok_or_else(unknown)?], rest.trim_start_matches([':', '.']))
                }
                (None, rest) => {
                    (Vec::new(), rest.map_or(word, |rest| rest.trim_start_matches(':')))
                }
            };
        for name in names.split_terminator('.') {
            let parent = attributes.last().map_or(within, |parent| parent.children());
            // Entra names `manager` without its extension.
            let by_extension =
                extension.filter(|_| attributes.is_empty() && schema::find(parent, name).is_none());
            attributes.extend(by_extension);
            attributes.push(
                schema::find(by_extension.map_or(parent, Attribute::children), name)
                    .ok_or_else(unknown)?,
            );
        }

        let last = attributes.pop().ok_or_else(|| self.expected("an attribute"))?;
        let mut steps: Vec<Step> =
            attributes.into_iter().map(|attribute| Step { attribute, filter: None }).collect();
        let filter = self.symbol('[').then(|| self.closed_by(']', last.children())).transpose()?;
        steps.push(Step { attribute: last, filter });
        if self.symbol('.') {
            let attribute = schema::find(last.children(), self.word())
                .ok_or_else(|| self.expected("a sub-attribute"))?;
            steps.push(Step { attribute, filter: None });
        }
        Ok(Path(steps))
    }

    /// None for `null`.
    fn value(&mut self) -> Parsed<Option<String>> {
        if !self.rest.trim_start().starts_with('"') {
            return match self.word() {
                "" => Err(self.expected("a value")),
                word => Ok((word != "null").then(|| word.to_owned())),
            };
        }
        let mut strings = serde_json::Deserializer::from_str(self.rest).into_iter::<String>();
        let text =
            strings.next().and_then(Result::ok).ok_or_else(|| self.expected("a JSON string"))?;
        self.rest = self.rest.get(strings.byte_offset()..).unwrap_or_default();
        Ok(Some(text))
    }

    fn word(&mut self) -> &'t str {
        let text = self.rest.trim_start();
        let end =
            text.find(|c: char| c.is_whitespace() || "()[]\"".contains(c)).unwrap_or(text.len());
        let word;
        (word, self.rest) = text.split_at(end);
        word
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        let before = self.rest;
        let is_there = self.word().eq_ignore_ascii_case(keyword);
        self.rest = if is_there { self.rest } else { before };
        is_there
    }

    fn symbol(&mut self, symbol: char) -> bool {
        self.rest.trim_start().strip_prefix(symbol).map(|rest| self.rest = rest).is_some()
    }

    fn expected(&self, what: &str) -> ScimError {
        invalid(format!(
            "needs {what} before {:?}",
            self.rest.trim().chars().take(20).collect::<String>()
        ))
    }
}

fn invalid(fault: String) -> ScimError {
    ScimError::bad("invalidFilter", format!("The filter or path {fault}."))
}

fn strip_prefix<'t>(text: &'t str, prefix: &str) -> Option<&'t str> {
    text.split_at_checked(prefix.len())
        .filter(|(start, _)| start.eq_ignore_ascii_case(prefix))
        .map(|(_, rest)| rest)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::scim::schema::USER;

    #[test]
    fn a_filter_matches_as_the_rfc_and_entra_mean_it() {
        let user = json!({
            "userName": "Ana@example.com",
            "externalId": "Ab1",
            "active": true,
            "name": { "givenName": "Ana" },
            "emails": [
                { "type": "work", "value": "ana@example.com" },
                { "type": "home", "value": "ana@example.org" },
            ],
        });
        for (text, expected) in [
            (r#"USERNAME EQ "ana@EXAMPLE.com""#, true),
            ("userName eq ana@example.com", true),
            (r#"externalId eq "Ab1""#, true),
            (r#"externalId eq "ab1""#, false),
            (r#"name.givenName sw "a" and active eq true"#, true),
            (r#"emails co ".org""#, true),
            (r#"emails[type eq "work"].value eq "ana@example.com""#, true),
            (r#"emails[type eq "work"].value eq "ana@example.org""#, false),
            ("title pr", false),
            ("not (title pr)", true),
            (r#"title ne "Manager""#, true),
            ("active eq true or title pr and title pr", true),
            ("(active eq true or title pr) and title pr", false),
        ] {
            let filter = Filter::parse(&USER, text).unwrap();
            assert_eq!(filter.matches(user.as_object().unwrap()), expected, "{text}");
        }
    }

    #[test]
    fn a_malformed_or_oversized_filter_is_refused() {
        let nested = |depth| format!("{}title pr{}", "(".repeat(depth), ")".repeat(depth));
        assert!(Filter::parse(&USER, &nested(MAX_DEPTH - 1)).is_ok());
        for text in [
            "",
            "userName",
            "userName eq",
            r#"userName is "a""#,
            r#"userName eq "a"#,
            r#"shoeSize eq "9""#,
            "(title pr",
            "title pr)",
            &nested(MAX_DEPTH + 1),
            &format!(r#"userName eq "{}""#, "a".repeat(MAX_LENGTH)),
        ] {
            assert!(Filter::parse(&USER, text).is_err(), "{text}");
        }
    }

    #[test]
    fn only_a_value_that_every_match_has_can_select_by_an_index() {
        for (text, expected) in [
            (r#"userName eq "a" and active eq true"#, Some("a")),
            (r#"userName eq "a" or active eq true"#, None),
            (r#"not (userName eq "a")"#, None),
            (r#"userName sw "a""#, None),
        ] {
            let filter = Filter::parse(&USER, text).unwrap();
            assert_eq!(filter.required_value("userName"), expected, "{text}");
        }
    }
}
