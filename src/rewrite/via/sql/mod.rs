//! `via = "sql"`: one read-only statement, with each table read replaced by a filtered one.

mod allowed;
mod dialect;
mod rewriter;
mod syntax;
mod tables;

use std::collections::{BTreeMap, BTreeSet};

use sqlparser::ast::{Statement, VisitMut};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer, Whitespace};

use crate::policy::{Denial, Id};
use crate::rewrite::{Message, RewriteError, RewriteResult, RowFilter, Source, with_stack_for};
pub use dialect::Dialect;
use rewriter::Rewriter;

const MAX_BYTES: usize = 256 << 10;
/// Words and operators. The values of a long `IN` list do not count.
const MAX_PARTS: usize = 10_000;
const MAX_BRACKET_DEPTH: usize = 32;

#[derive(Debug)]
pub struct SqlRule {
    pub at: Source,
    pub dialect: Dialect,
    pub tables: Vec<Table>,
    /// Allowed beside the defaults; in lower case.
    pub functions: BTreeSet<String>,
}

#[derive(Debug)]
pub struct Table {
    pub schema: Option<String>,
    pub name: String,
    /// Dimension to column. A table with none is shared by everyone who may use the route.
    pub columns: BTreeMap<Id, String>,
    /// If it belongs to another KPI than the route's.
    pub kpi: Option<Id>,
}

/// The caller's limits on a table, decided when the table is read.
pub type RowFilterOf<'a> = &'a dyn Fn(&Table) -> Result<RowFilter, Denial>;

impl SqlRule {
    pub fn dimensions(&self) -> impl Iterator<Item = &Id> {
        self.tables
            .iter()
            .filter(|table| table.kpi.is_none())
            .flat_map(|table| table.columns.keys())
    }

    pub fn apply(&self, message: &mut Message, row_filter_of: RowFilterOf) -> RewriteResult {
        let sql = message.read(&self.at)?.ok_or_else(|| self.at.missing("SQL"))?;
        message.replace(&self.at, self.rewrite(&sql, row_filter_of)?)
    }

    pub fn rewrite(&self, sql: &str, row_filter_of: RowFilterOf) -> RewriteResult<String> {
        if sql.len() > MAX_BYTES || sql.contains('\0') {
            return Err(unsupported(format_args!(
                "more than {} KiB, or a NUL character",
                MAX_BYTES >> 10
            )));
        }
        let tokens = self.dialect.without_unknown_hints(dialect::respelled(self.tokenize(sql)?));
        with_stack_for(measure(&tokens)?, || {
            let mut statement = self.parse(tokens)?;
            let mut rewriter = Rewriter::new(self, row_filter_of);
            if let std::ops::ControlFlow::Break(error) = statement.visit(&mut rewriter) {
                return Err(error);
            }
            rewriter.finish()?;
            let rewritten = statement.to_string();
            self.verify(&statement, &rewritten).map(|()| rewritten)
        })
    }

    /// The text that is sent must be the tree that was checked, in tokens that the database is
    /// sure to split as we do.
    fn verify(&self, statement: &Statement, text: &str) -> RewriteResult {
        let tokens = self.tokenize(text)?;
        if let Some(odd) = tokens.iter().find(|it| !self.dialect.reads_alike(&it.token)) {
            return Err(unsupported(format_args!("the token {}", Denial::quote(&odd.to_string()))));
        }
        syntax::refuse_if(self.dialect.fuses(&tokens), "a bracket straight after a parameter")?;
        let mut again = self.parse(tokens)?;
        syntax::spell_strings(&mut again, self.dialect);
        if again == *statement {
            Ok(())
        } else {
            Err(unsupported(format_args!("a construct that does not survive being rewritten")))
        }
    }

    fn tokenize(&self, sql: &str) -> RewriteResult<Vec<TokenWithSpan>> {
        Tokenizer::new(self.dialect.grammar(), sql).tokenize_with_location().map_err(unreadable)
    }

    fn parse(&self, tokens: Vec<TokenWithSpan>) -> RewriteResult<Statement> {
        let first = tokens.iter().find(|it| {
            !matches!(it.token, Token::Whitespace(_) | Token::LParen | Token::SemiColon)
        });
        let first =
            first.map(|it| Denial::quote(&it.to_string().to_uppercase())).unwrap_or_default();
        if !["SELECT", "WITH", "VALUES"].contains(&first.as_str()) {
            return Err(unsupported(format_args!(
                "a statement that starts with {first:?}; only SELECT, WITH and VALUES read"
            )));
        }
        let parser =
            Parser::new(self.dialect.grammar()).with_recursion_limit(4 * MAX_BRACKET_DEPTH);
        let mut statements =
            parser.with_tokens_with_locations(tokens).parse_statements().map_err(unreadable)?;
        match (statements.pop(), statements.len()) {
            (Some(query @ Statement::Query(_)), 0) => Ok(query),
            _ => Err(unsupported(format_args!("anything but one read-only statement"))),
        }
    }
}

/// The number of parts, if that and the nesting are within the limits.
fn measure(tokens: &[TokenWithSpan]) -> RewriteResult<usize> {
    let mut parts = 0;
    let mut depth = 0_usize;
    for TokenWithSpan { token, .. } in tokens {
        match token {
            Token::Whitespace(Whitespace::Space | Whitespace::Newline | Whitespace::Tab) => {
                continue;
            }
            Token::Comma | Token::Number(..) | Token::SingleQuotedString(_) => continue,
            Token::LParen | Token::LBracket => depth += 1,
            Token::RParen | Token::RBracket => depth = depth.saturating_sub(1),
            _ => {}
        }
        parts += 1;
        if depth > MAX_BRACKET_DEPTH || parts > MAX_PARTS {
            return Err(unsupported(format_args!(
                "brackets over {MAX_BRACKET_DEPTH} deep, or over {MAX_PARTS} words and operators"
            )));
        }
    }
    Ok(parts)
}

fn unsupported(construct: std::fmt::Arguments) -> RewriteError {
    RewriteError::Unsupported(format!("This SQL route cannot take {construct}."))
}

fn unreadable(error: impl ToString) -> RewriteError {
    let fault = error.to_string();
    RewriteError::Unsupported(format!(
        "The SQL cannot be read: {}.",
        Denial::quote(fault.trim_start_matches("sql parser error: "))
    ))
}
