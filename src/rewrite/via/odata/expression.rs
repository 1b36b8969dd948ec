//! OData's expressions. Each is checked against the grammar and written out again token by token,
//! with the caller's own grouping, so its meaning cannot change and it cannot reach outside the
//! parentheses that it is put in.

use std::collections::BTreeSet;

use super::unsupported;
use crate::policy::Denial;
use crate::rewrite::{RewriteError, RewriteResult};
use crate::util::text::starts_with_hex_pair;

const MAX_BYTES: usize = 32 << 10;
const MAX_DEPTH: usize = 64;
const OPERATORS: &str = "and or eq ne gt ge lt le has add sub mul div divby mod";
/// Not `cast`: a server's conversion error can quote a row that is out of scope.
const FUNCTIONS: &str = "ceiling concat contains date day endswith floor fractionalseconds hour indexof length \
                         matchesPattern maxdatetime mindatetime minute month now round second startswith substring \
                         time tolower totaloffsetminutes totalseconds toupper trim year";

pub struct Parser<'t> {
    rest: &'t str,
    navigations: &'t BTreeSet<String>,
    depth: usize,
}

impl<'t> Parser<'t> {
    pub fn new(text: &'t str, navigations: &'t BTreeSet<String>) -> RewriteResult<Self> {
        if text.len() > MAX_BYTES {
            return Err(unsupported(&format!("an expression over {} KiB", MAX_BYTES >> 10)));
        }
        Ok(Self { rest: text, navigations, depth: 0 })
    }

    /// The terms that the filter ANDs, each in parentheses.
    pub fn filter(mut self) -> RewriteResult<Vec<String>> {
        let parts = self.chain()?;
        self.end()?;
        let is_grouped = |parts: &[String]| matches!(parts, [only] if only.starts_with('('));
        let grouped = |parts: &[String]| {
            if is_grouped(parts) { parts.concat() } else { format!("({})", parts.join(" ")) }
        };
        // Servers differ on how far an unbracketed `not` reaches, so it is not moved either.
        if parts.iter().any(|part| part == "or" || part.starts_with("not ")) {
            return Ok(vec![grouped(&parts)]);
        }
        Ok(parts.split(|part| part == "and").map(grouped).collect())
    }

    pub fn order_by(mut self) -> RewriteResult<String> {
        let mut keys = Vec::new();
        while keys.is_empty() || self.symbol(',') {
            let mut parts = self.chain()?;
            parts.extend(self.keyword("asc desc").map(str::to_owned));
            keys.push(parts.join(" "));
        }
        self.end().map(|()| keys.join(","))
    }

    /// A path leads into another entity, which the root's filter does not cover.
    pub fn path<'p>(&self, path: &'p str) -> RewriteResult<&'p str> {
        let parent = path.rsplit_once('/').map(|(parent, _)| parent);
        if !is_path(path) || [OPERATORS, "in not"].iter().any(|list| find(list, path).is_some()) {
            Err(unsupported(&format!("{:?} where a property should stand", Denial::quote(path))))
        } else if parent.is_some_and(|parent| !self.navigations.contains(parent)) {
            Err(unsupported(&format!("the navigation {:?}", Denial::quote(path))))
        } else {
            Ok(path)
        }
    }

    /// Operands and the operators between them.
    fn chain(&mut self) -> RewriteResult<Vec<String>> {
        let mut parts = vec![self.operand()?];
        loop {
            if let Some(operator) = self.keyword(OPERATORS) {
                parts.extend([operator.to_owned(), self.operand()?]);
            } else if self.keyword("in").is_some() {
                parts.extend(["in".to_owned(), self.list()?]);
            } else {
                return Ok(parts);
            }
        }
    }

    fn operand(&mut self) -> RewriteResult<String> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(unsupported(&format!("an expression that nests deeper than {MAX_DEPTH}")));
        }
        let operand = self.unnested_operand();
        self.depth -= 1;
        operand
    }

    fn unnested_operand(&mut self) -> RewriteResult<String> {
        if self.keyword("not").is_some() {
            return Ok(format!("not {}", self.operand()?));
        } else if self.symbol('(') {
            let inner = self.chain()?.join(" ");
            return if self.symbol(')') {
                Ok(format!("({inner})"))
            } else {
                Err(self.expected("\")\""))
            };
        }
        let word = self.word();
        match self.rest.chars().next() {
            // `duration'P1D'` and `Shop.Colour'Red'` have a type before their string.
            Some('\'') if word.is_empty() || word.split('.').all(is_name) => {
                Ok(format!("{word}{}", self.string()?))
            }
            _ if word.is_empty() => Err(self.expected("a value")),
            Some('(') if word == "-" => Ok(format!("-{}", self.operand()?)),
            Some('(') => {
                let refusal =
                    || unsupported(&format!("the function or lambda {:?}", Denial::quote(word)));
                Ok(format!("{}{}", find(FUNCTIONS, word).ok_or_else(refusal)?, self.list()?))
            }
            _ if is_unquoted_literal(word) => Ok(word.to_owned()),
            _ => self.path(word.strip_prefix('-').unwrap_or(word)).map(|_| word.to_owned()),
        }
    }

    fn list(&mut self) -> RewriteResult<String> {
        let mut items = Vec::new();
        if !self.symbol('(') {
            return Err(self.expected("\"(\""));
        }
        while !self.symbol(')') {
            if !items.is_empty() && !self.symbol(',') {
                return Err(self.expected("\",\" or \")\""));
            }
            items.push(self.chain()?.join(" "));
        }
        Ok(format!("({})", items.join(",")))
    }

    fn string(&mut self) -> RewriteResult<String> {
        let mut pieces = Vec::new();
        while let Some(inside) = self.rest.strip_prefix('\'') {
            let piece;
            (piece, self.rest) =
                inside.split_once('\'').ok_or_else(|| self.expected("a closing quote"))?;
            pieces.push(piece);
        }
        let refusal = || {
            unsupported(
                "a string with a control character, a percent-escape, or a backslash before a quote",
            )
        };
        quote(&pieces.join("'")).ok_or_else(refusal)
    }

    fn word(&mut self) -> &'t str {
        let text = self.rest.trim_start_matches([' ', '\t']);
        let word;
        (word, self.rest) =
            text.split_at(text.find([' ', '\t', '(', ')', ',', '\'']).unwrap_or(text.len()));
        word
    }

    fn keyword(&mut self, list: &'static str) -> Option<&'static str> {
        let before = self.rest;
        let found = find(list, self.word());
        self.rest = if found.is_some() { self.rest } else { before };
        found
    }

    fn symbol(&mut self, symbol: char) -> bool {
        self.rest
            .trim_start_matches([' ', '\t'])
            .strip_prefix(symbol)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    fn end(&self) -> RewriteResult {
        if self.rest.trim().is_empty() { Ok(()) } else { Err(self.expected("an operator")) }
    }

    fn expected(&self, what: &str) -> RewriteError {
        let near: String = self.rest.trim().chars().take(20).collect();
        RewriteError::Unsupported(format!(
            "The OData expression needs {what} before {:?}.",
            Denial::quote(&near)
        ))
    }
}

/// Nothing for text that a server could end early, by decoding twice or by reading `\'` as a quote.
pub fn quote(text: &str) -> Option<String> {
    let quoted = format!("'{}'", text.replace('\'', "''"));
    let is_risky = quoted.contains("\\'")
        || text.contains(char::is_control)
        || text.split('%').skip(1).any(starts_with_hex_pair);
    (!is_risky).then_some(quoted)
}

/// A number, a date, a time or a GUID. None of them can be read as a property.
pub fn is_unquoted_literal(word: &str) -> bool {
    let is_guid = word.len() == 36 && word.parse::<uuid::Uuid>().is_ok();
    let is_numeric =
        word.strip_prefix(['-', '+']).unwrap_or(word).starts_with(|c: char| c.is_ascii_digit());
    is_guid || is_numeric && word.chars().all(|c| c.is_ascii_digit() || ".:+-eETZMLdf".contains(c))
}

pub fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && text.chars().all(|c| c.is_alphanumeric() || c == '_')
}

pub fn is_path(text: &str) -> bool {
    text.split('/').all(is_name)
}

fn find(list: &'static str, word: &str) -> Option<&'static str> {
    list.split(' ').find(|known| known.eq_ignore_ascii_case(word))
}
