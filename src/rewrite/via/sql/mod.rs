//! `via = "sql"`: one read-only statement, in which each table gives only the caller's rows.
//!
//! `checker` refuses what is not allowed, `plan` decides where each scope goes, and `apply` puts it there.

mod allowed;
mod apply;
mod checker;
mod column_names;
mod dialect;
mod plan;
mod schema;
mod scope;
mod spelling;
mod syntax;
mod tables;
mod value_lists;

use std::cell::RefCell;
use std::collections::BTreeSet;

use sqlparser::ast::Statement;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer, Whitespace};

use crate::policy::{Denial, Id};
use crate::rewrite::cache::{Key, Rewrite, cached};
use crate::rewrite::{
    Message, RewriteCache, RewriteError, RewriteResult, RowFilter, RuleId, Source, with_stack_for,
};
use column_names::ColumnNames;
pub use dialect::Dialect;
pub use schema::{ColumnType, TableSchema};
pub use tables::{ForeignKey, ScopeColumn, Table};
use value_lists::ValueLists;

const MAX_BYTES: usize = 256 << 10;
/// Words and operators. The values of a long `IN` list do not count.
const MAX_PARTS: usize = 10_000;
const MAX_BRACKET_DEPTH: usize = 32;
/// How much deeper a scope can make the syntax tree.
const PARTS_OF_A_SCOPE: usize = 32;

#[derive(Debug)]
pub struct SqlRule {
    pub id: RuleId,
    pub at: Source,
    pub dialect: Dialect,
    pub tables: Vec<Table>,
    /// Allowed beside the defaults; in lower case.
    pub functions: BTreeSet<String>,
    /// Likewise, the types that a cast may name.
    pub types: BTreeSet<String>,
}

/// The caller's row filter for a table, decided when the table is read.
pub type RowFilterOf<'a> = &'a dyn Fn(&Table) -> Result<RowFilter, Denial>;

impl SqlRule {
    pub fn dimensions(&self) -> impl Iterator<Item = &Id> {
        self.tables
            .iter()
            .filter(|table| table.kpi.is_none())
            .flat_map(|table| table.columns.keys())
    }

    /// `row_filter` is the route's. `row_filter_of` is asked once for each table that the query reads.
    pub fn apply(
        &self,
        message: &mut Message,
        row_filter: &RowFilter,
        row_filter_of: RowFilterOf,
        cache: Option<&RewriteCache>,
    ) -> RewriteResult {
        let query = message.read(&self.at)?.ok_or_else(|| self.at.missing("SQL"))?;
        let asked = RefCell::new(Vec::<(usize, RowFilter)>::new());
        let ask_once = |table: &Table| {
            let position = self.tables.iter().position(|own| std::ptr::eq(own, table));
            let position = position.unwrap_or(usize::MAX);
            if let Some((_, known)) = asked.borrow().iter().find(|(own, _)| *own == position) {
                return Ok(known.clone());
            }
            row_filter_of(table).inspect(|it| asked.borrow_mut().push((position, it.clone())))
        };
        let has_same_filters = |known: &Rewrite| {
            known.tables.iter().all(|(position, then)| {
                self.tables.get(*position).is_some_and(|table| ask_once(table).as_ref() == Ok(then))
            })
        };
        let rewrite =
            |sql: &str| Ok(Rewrite { text: self.rewrite(sql, &ask_once)?, tables: asked.take() });
        let key = Key { rule: self.id, row_filter: row_filter.clone(), query, timing: [0; 2] };
        message.replace(&self.at, cached(cache, key, has_same_filters, rewrite)?)
    }

    pub fn rewrite(&self, sql: &str, row_filter_of: RowFilterOf) -> RewriteResult<String> {
        if sql.len() > MAX_BYTES || sql.contains('\0') {
            return Err(unsupported(format_args!(
                "more than {} KiB, or a NUL character",
                MAX_BYTES >> 10
            )));
        }
        let tokens = self.tokenize(sql)?;
        let parts = measure(&tokens)?;
        let column_names = match self.dialect.names_columns_by_their_text() {
            true => ColumnNames::of(sql, &tokens),
            false => ColumnNames::default(),
        };
        let tokens = self.dialect.without_unknown_hints(spelling::respelled(tokens));
        with_stack_for(parts + PARTS_OF_A_SCOPE, || {
            let mut statement = self.parse(tokens)?;
            let checked = checker::check(&mut statement, self, row_filter_of)?;
            let plan = plan::plan(&statement, self, &checked)?;
            let value_lists = ValueLists::new();
            apply::apply(&mut statement, self, plan, &column_names, &value_lists)?;
            spelling::spell_quoted_text(&mut statement, self.dialect);
            let rewritten = statement.to_string();
            self.verify(&statement, &rewritten)?;
            value_lists.fill_in(&rewritten)
        })
    }

    /// But for the scope's values, the text that is sent must be the tree that was checked,
    /// in tokens that the database is
    /// sure to split as we do.
    fn verify(&self, statement: &Statement, text: &str) -> RewriteResult {
        let tokens = self.tokenize(text)?;
        if let Some(odd) = tokens.iter().find(|it| !self.dialect.lexes_like_sqlparser(&it.token)) {
            return Err(unsupported(format_args!("the token {}", Denial::quote(&odd.to_string()))));
        }
        syntax::refuse_if(
            self.dialect.merges_tokens(&tokens),
            "a bracket straight after a parameter",
        )?;
        let mut again = self.parse(tokens)?;
        spelling::spell_quoted_text(&mut again, self.dialect);
        if again == *statement {
            Ok(())
        } else {
            Err(unsupported(format_args!("a construct that does not survive being rewritten")))
        }
    }

    fn tokenize(&self, sql: &str) -> RewriteResult<Vec<TokenWithSpan>> {
        Tokenizer::new(self.dialect.grammar(), sql).tokenize_with_location().map_err(unreadable)
    }

    fn parse(&self, mut tokens: Vec<TokenWithSpan>) -> RewriteResult<Statement> {
        spelling::read_names(&mut tokens, self.dialect);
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

/// `tests/gateway/sql` compares what rewritten queries return on the real databases.
#[cfg(test)]
mod tests {
    use super::*;
    use crate::rewrite::outcome;

    fn rewritten(dialect: Dialect, region: &str, sql: &str) -> String {
        let columns = [("region".into(), ScopeColumn::Own("region".into()))].into();
        let rule = SqlRule {
            id: RuleId::default(),
            at: Source::Query("sql".into()),
            dialect,
            tables: vec![Table { name: "sales".into(), columns, ..Table::default() }],
            functions: BTreeSet::new(),
            types: BTreeSet::new(),
        };
        outcome(rule.rewrite(sql, &|_| Ok(RowFilter::of(&[("region", &[region])]))))
    }

    #[test]
    fn each_read_of_a_table_is_filtered() {
        for dialect in Dialect::ALL {
            for (sql, reads) in [
                ("SELECT 1", 0),
                ("SELECT * FROM sales", 1),
                ("SELECT * FROM SALES -- a comment", 1),
                ("SELECT * FROM sales a JOIN sales b ON a.id = b.id", 2),
                ("SELECT id FROM sales UNION SELECT id FROM sales", 2),
                ("SELECT (SELECT max(id) FROM sales) WHERE EXISTS (SELECT 1 FROM sales)", 2),
                ("WITH own AS (SELECT * FROM sales) SELECT * FROM own, own b", 1),
                ("WITH sales AS (SELECT 1) SELECT * FROM sales", 0),
            ] {
                let text = rewritten(dialect, "1", sql);
                assert!(!text.starts_with('<'), "{dialect:?} {sql}: {text}");
                assert_eq!(text.matches("IN ('1')").count(), reads, "{dialect:?} {text}");
            }
        }
    }

    #[test]
    fn only_a_condition_that_can_fail_is_kept_from_the_table() {
        let scope = r#"s."region" IN ('1')"#;
        let fenced = r#"(SELECT rowgate_rows.id, rowgate_rows.n FROM "public"."sales" AS rowgate_rows WHERE"#;
        for (rest, expected) in [
            ("WHERE id = 7", format!(r#""public"."sales" s WHERE ({scope}) AND (id = 7)"#)),
            (
                "WHERE id = 7 AND 1 / n > 0",
                format!("(id = 7 AND CASE WHEN {scope} THEN 1 / n > 0 END)"),
            ),
            (
                "JOIN sales t ON t.id = 1 / s.n WHERE s.id = 7",
                format!(
                    r#"{fenced} (rowgate_rows."region" IN ('1')) AND (rowgate_rows.id = 7) OFFSET 0) s"#
                ),
            ),
        ] {
            let text = rewritten(Dialect::Postgres, "1", &format!("SELECT 1 FROM sales s {rest}"));
            assert!(text.contains(&expected), "{text}");
        }
    }

    #[test]
    fn a_scope_value_stays_a_string() {
        for (dialect, region, literal) in [
            (Dialect::Postgres, "O'Hare", "IN ('O''Hare')"),
            (Dialect::Postgres, r"a\'", r"IN (E'a\\''')"),
            (Dialect::Sqlite, r"a\'", r"IN ('a\''')"),
        ] {
            let text = rewritten(dialect, region, "SELECT * FROM sales");
            assert!(text.contains(literal), "{text}");
        }
    }

    #[test]
    fn whatever_could_write_or_read_past_the_filter_is_refused() {
        let deep = format!("SELECT {}1{}", "(".repeat(33), ")".repeat(33));
        for dialect in Dialect::ALL {
            for sql in [
                "",
                "DELETE FROM sales",
                "SELECT 1; SELECT 2",
                "SELECT * INTO copy FROM sales",
                "WITH gone AS (DELETE FROM sales RETURNING *) SELECT * FROM gone",
                "SELECT * FROM salaries",
                "SELECT * FROM other.sales",
                "SELECT * FROM sales FOR UPDATE",
                "SELECT * FROM sales('x')",
                "SELECT query_to_xml('select * from sales', true, true, '')",
                &deep,
            ] {
                assert_eq!(rewritten(dialect, "NA", sql), "<unsupported>", "{dialect:?} {sql}");
            }
        }
    }

    #[test]
    fn each_dialect_refuses_its_own_risks() {
        for (sql, on_postgres, on_sqlite) in [
            ("SELECT CAST(1 AS own_type)", false, true),
            ("SELECT g.pg_read_file FROM generate_series(1, 2) g", false, true),
            ("SELECT rowid FROM sales", true, false),
            ("SELECT $$text$$", true, false),
        ] {
            let passes = |dialect| !rewritten(dialect, "NA", sql).starts_with('<');
            assert_eq!(passes(Dialect::Postgres), on_postgres, "{sql}");
            assert_eq!(passes(Dialect::Sqlite), on_sqlite, "{sql}");
        }
    }
}
