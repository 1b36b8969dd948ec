//! Carries out a [`Plan`]: puts each table back with its scope, and edits the caller's conditions.

use std::ops::ControlFlow;

use sqlparser::ast::helpers::attached_token::AttachedToken;
use sqlparser::ast::*;
use sqlparser::parser::Parser;

use super::checker::{flow, read_named};
use super::column_names::ColumnNames;
use super::plan::{Edit, Form, NodeId, Plan, ReadPlan, without_brackets};
use super::schema::SAFELY_COMPARED;
use super::syntax::{OWN_ALIAS, refuse_if};
use super::value_lists::ValueLists;
use super::{SqlRule, Table, scope, unreadable, unsupported};
use crate::rewrite::{RewriteError, RewriteResult};

pub fn apply(
    statement: &mut Statement,
    rule: &SqlRule,
    plan: Plan,
    column_names: &ColumnNames,
    value_lists: &ValueLists,
) -> RewriteResult {
    let mut editor = Editor { rule, plan, column_names, value_lists, scope_bytes: 0 };
    if let ControlFlow::Break(error) = statement.visit(&mut editor) {
        return Err(error);
    }
    // An edit that found no node could be a table's scope.
    let is_done = editor.plan.edits.is_empty() && editor.plan.selects.is_empty();
    refuse_if(!is_done, "a construct that does not survive being rewritten")
}

struct Editor<'a> {
    rule: &'a SqlRule,
    plan: Plan<'a>,
    column_names: &'a ColumnNames<'a>,
    value_lists: &'a ValueLists,
    scope_bytes: usize,
}

/// Each node is edited after its children, so that what is put in its place is not walked.
impl VisitorMut for Editor<'_> {
    type Break = RewriteError;

    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<RewriteError> {
        flow(self.put_back(factor))
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<RewriteError> {
        if let Expr::CompoundIdentifier(parts) = expr {
            self.requalify(NodeId::of(parts), parts, 2);
        }
        let edits = self.plan.edits.remove(&NodeId::of(expr)).unwrap_or_default();
        flow(edits.into_iter().try_for_each(|edit| self.edit(expr, edit)))
    }

    fn post_visit_select(&mut self, select: &mut Select) -> ControlFlow<RewriteError> {
        flow(self.complete(select))
    }
}

impl Editor<'_> {
    fn read(&self, position: usize) -> RewriteResult<&ReadPlan<'_>> {
        self.plan.reads.get(position).ok_or_else(|| unsupported(format_args!("this table")))
    }

    fn put_back(&mut self, factor: &mut TableFactor) -> RewriteResult {
        let TableFactor::Table { name, alias: Some(alias), args: None, .. } = factor else {
            return Ok(());
        };
        let Some(position) = read_named(name) else { return Ok(()) };
        let read = self.read(position)?;
        alias.name = read.alias.clone();
        match read.form {
            Form::Unfiltered | Form::Bare => *name = read.table.object_name(self.rule.dialect),
            Form::Subquery | Form::Fenced => {
                let (alias, subquery) = (Some(alias.clone()), self.subquery(position)?);
                *factor = TableFactor::Derived { lateral: false, subquery, alias, sample: None };
            }
        }
        Ok(())
    }

    /// The caller's rows of a table.
    fn subquery(&mut self, position: usize) -> RewriteResult<Box<Query>> {
        let read = self.read(position)?;
        let fence =
            if read.form == Form::Fenced { self.rule.dialect.optimizer_fence() } else { "" };
        let (typed_copies, table) = (read.typed_copies.clone(), read.table);
        let checks = typed_copies.iter().map(|copy| self.type_check(copy, table));
        let Some(are_types_safe) = all_of(checks.collect::<RewriteResult<Vec<_>>>()?) else {
            return self.rows(position, Vec::new(), fence);
        };
        // PostgreSQL tests the types before it reads a row, and reads only one of the two halves. Under
        // a LIMIT, unlike a WHERE, it also knows while it plans that the second costs nothing.
        let narrowed =
            self.rows(position, [vec![are_types_safe.clone()], typed_copies].concat(), "")?;
        let mut otherwise = self.rows(position, Vec::new(), "")?;
        let limit = Some(only_when(are_types_safe, self.expression("0")?));
        otherwise.limit_clause =
            Some(LimitClause::LimitOffset { limit, offset: None, limit_by: Vec::new() });
        let mut both = self.query(&format!("SELECT 1 UNION ALL SELECT 1 {fence}"))?;
        if let SetExpr::SetOperation { left, right, .. } = &mut *both.body {
            (*left, **right) = (narrowed.body, SetExpr::Query(otherwise));
        }
        Ok(both)
    }

    /// Selects the caller's rows of a table that also meet `more`.
    fn rows(&mut self, position: usize, more: Vec<Expr>, fence: &str) -> RewriteResult<Box<Query>> {
        let scope = self.scope(position)?;
        let read = self.read(position)?;
        let table = read.table.object_name(self.rule.dialect);
        let mut query = self.query(&format!("SELECT * FROM {table} AS {OWN_ALIAS} {fence}"))?;
        if let SetExpr::Select(select) = &mut *query.body {
            select.selection = all_of([vec![scope], read.copies.clone(), more].concat());
            if let Some(columns) = &read.columns {
                select.projection = select_list(columns);
            }
        }
        Ok(query)
    }

    /// A condition that holds if both columns of a comparison have types that compare safely. It asks
    /// the type of a null, which depends on no row.
    fn type_check(&self, comparison: &Expr, table: &Table) -> RewriteResult<Expr> {
        let table = table.object_name(self.rule.dialect);
        let mut checks = Vec::new();
        for column in sides(comparison) {
            let (null, name) = match column {
                Expr::CompoundIdentifier(parts)
                    if parts.first().is_some_and(|first| first.value == OWN_ALIAS) =>
                {
                    (
                        format!("(CAST(NULL AS {table})).name"),
                        parts.last().cloned().map(Expr::Identifier),
                    )
                }
                outer => ("CASE WHEN false THEN name END".into(), Some(outer.clone())),
            };
            let mut check = self.expression(&format!(
                "pg_catalog.pg_typeof({null}) = ANY (CAST('{SAFELY_COMPARED}' AS pg_catalog.regtype[]))"
            ))?;
            _ = visit_expressions_mut(&mut check, |expr| {
                if let (Expr::Identifier(_), Some(name)) = (&*expr, &name) {
                    *expr = name.clone();
                }
                ControlFlow::<()>::Continue(())
            });
            checks.push(check);
        }
        all_of(checks).ok_or_else(|| unsupported(format_args!("this comparison")))
    }

    /// A read's scope, on the name that the table has where the scope will stand.
    fn scope(&mut self, position: usize) -> RewriteResult<Expr> {
        let read = self.read(position)?;
        let row_filter = read.row_filter.ok_or_else(|| unsupported(format_args!("this table")))?;
        let text = scope::condition(self.rule, read, row_filter, self.value_lists);
        let mut scope = self.expression(&text)?;
        if read.form == Form::Bare {
            _ = visit_expressions_mut(&mut scope, |expr| {
                if let Expr::CompoundIdentifier(parts) = expr
                    && let Some(table) = parts.first_mut().filter(|name| name.value == OWN_ALIAS)
                {
                    *table = read.alias.clone();
                }
                ControlFlow::<()>::Continue(())
            });
        }
        self.scope_bytes += text.len();
        self.value_lists.check_size(self.scope_bytes)?;
        Ok(scope)
    }

    fn scopes(&mut self, positions: &[usize]) -> RewriteResult<Vec<Expr>> {
        positions.iter().map(|position| self.scope(*position)).collect()
    }

    fn bare_among(&self, mut positions: Vec<usize>) -> Vec<usize> {
        positions.retain(|position| self.read(*position).is_ok_and(|read| read.form == Form::Bare));
        positions
    }

    fn edit(&mut self, expr: &mut Expr, edit: Edit) -> RewriteResult {
        let own = take(expr);
        let edited = match edit {
            Edit::AddScopes(reads) => all_of(self.scopes(&reads)?.into_iter().chain([own])),
            Edit::Guard(reads) => Some(match all_of(self.scopes(&self.bare_among(reads))?) {
                Some(scopes) => only_when(scopes, own),
                None => Expr::IsTrue(nested(own).into()),
            }),
            Edit::AfterGrouping => Some(only_when(self.expression("count(*) >= 0")?, own)),
            Edit::Remove => Some(self.expression("1 = 1")?),
            Edit::FenceSubquery => Some(self.with_fenced_subquery(own)?),
            Edit::HideFromStatistics => {
                let right = Expr::value(Value::Boolean(false)).into();
                Some(nested(Expr::BinaryOp {
                    left: nested(own).into(),
                    op: BinaryOperator::Gt,
                    right,
                }))
            }
        };
        if let Some(edited) = edited {
            *expr = edited;
        }
        Ok(())
    }

    fn with_fenced_subquery(&self, mut expr: Expr) -> RewriteResult<Expr> {
        let mut inner = &mut expr;
        while let Expr::Nested(next) = inner {
            inner = next;
        }
        if let Expr::In { target: InTarget::Subquery(query), .. } = inner {
            let fence = self.rule.dialect.optimizer_fence();
            query.limit_clause = self.query(&format!("SELECT 1 {fence}"))?.limit_clause;
        }
        Ok(expr)
    }

    fn complete(&mut self, select: &mut Select) -> RewriteResult {
        for item in &mut select.projection {
            if let SelectItem::QualifiedWildcard(
                SelectItemQualifiedWildcardKind::ObjectName(name),
                _,
            ) = item
            {
                let mut parts =
                    Vec::from_iter(name.0.iter().filter_map(ObjectNamePart::as_ident).cloned());
                self.requalify(NodeId::of(name), &mut parts, 1);
                *name = parts.into();
            }
        }
        self.column_names.keep(select);
        let Some(additions) = self.plan.selects.remove(&NodeId::of(select)) else { return Ok(()) };
        if !additions.scopes.is_empty() {
            let scopes = self.scopes(&additions.scopes)?;
            select.selection = all_of(scopes.into_iter().chain(select.selection.take()));
        }
        if !additions.first_values.is_empty() {
            let check = self.working_out(additions.first_values)?;
            select.selection = all_of(select.selection.take().into_iter().chain([check]));
        }
        for dependent in additions.dependent_columns {
            let read = self.read(dependent.read)?;
            if let GroupByExpr::Expressions(items, _) = &mut select.group_by {
                items.extend(dependent.columns.iter().map(|name| column(&read.alias, name)));
            }
            if let Some(key) = &dependent.unproven_key {
                let check = self.key_check(read, key, &dependent.columns)?;
                select.having = all_of([check].into_iter().chain(select.having.take()));
            }
        }
        Ok(())
    }

    /// A condition that is always true, and that PostgreSQL tests once, before it reads any row.
    fn working_out(&self, values: Vec<Expr>) -> RewriteResult<Expr> {
        let mut check = self.expression("pg_catalog.num_nulls(ARRAY[1]) >= 0")?;
        let mut tests =
            Vec::from_iter(values.into_iter().map(|value| Expr::IsNull(nested(value).into())));
        _ = visit_expressions_mut(&mut check, |expr| {
            if let Expr::Array(array) = expr {
                array.elem = std::mem::take(&mut tests);
            }
            ControlFlow::<()>::Continue(())
        });
        Ok(check)
    }

    /// A condition that is always true, and that PostgreSQL accepts only if `key` holds the table's
    /// primary key. Without it, grouping by more columns would answer a query that is wrong.
    fn key_check(&self, read: &ReadPlan, key: &[Ident], columns: &[Ident]) -> RewriteResult<Expr> {
        let table = read.table.object_name(self.rule.dialect);
        let mut subquery =
            self.query(&format!("SELECT 1 FROM {table} AS {OWN_ALIAS} WHERE 1 = 0"))?;
        if let SetExpr::Select(select) = &mut *subquery.body {
            let key = key.iter().map(|name| column(&Ident::new(OWN_ALIAS), name));
            select.group_by = GroupByExpr::Expressions(key.collect(), Vec::new());
            select.projection = select_list(columns);
        }
        Ok(Expr::Exists { subquery, negated: true })
    }

    /// Leaves the last `kept` parts of a qualified name, with the table's alias as the first.
    fn requalify(&self, id: NodeId, parts: &mut Vec<Ident>, kept: usize) {
        parts.drain(..parts.len().saturating_sub(kept));
        if let Some((table, alias)) = parts.first_mut().zip(self.plan.new_qualifiers.get(&id)) {
            *table = alias.clone();
        }
    }

    fn parser(&self, sql: &str) -> RewriteResult<Parser<'static>> {
        Parser::new(self.rule.dialect.grammar()).try_with_sql(sql).map_err(unreadable)
    }

    fn query(&self, sql: &str) -> RewriteResult<Box<Query>> {
        self.parser(sql)?.parse_query().map_err(unreadable)
    }

    fn expression(&self, sql: &str) -> RewriteResult<Expr> {
        self.parser(sql)?.parse_expr().map_err(unreadable)
    }
}

pub fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Expr::value(Value::Null))
}

pub fn column(table: &Ident, name: &Ident) -> Expr {
    Expr::CompoundIdentifier(vec![table.clone(), name.clone()])
}

/// The two sides of a comparison.
fn sides(comparison: &Expr) -> Vec<&Expr> {
    match without_brackets(comparison) {
        Expr::BinaryOp { left, right, .. } => vec![without_brackets(left), without_brackets(right)],
        _ => Vec::new(),
    }
}

fn select_list(columns: &[Ident]) -> Vec<SelectItem> {
    if columns.is_empty() {
        return vec![SelectItem::UnnamedExpr(Expr::value(Value::Number("1".into(), false)))];
    }
    let own = Ident::new(OWN_ALIAS);
    columns.iter().map(|name| SelectItem::UnnamedExpr(column(&own, name))).collect()
}

fn nested(expr: Expr) -> Expr {
    if matches!(expr, Expr::Nested(_)) { expr } else { Expr::Nested(expr.into()) }
}

/// Joined by `AND`. Each is in brackets, so that no `OR` in one reaches past it.
fn all_of(conditions: impl IntoIterator<Item = Expr>) -> Option<Expr> {
    let mut conditions = conditions.into_iter().peekable();
    let first = conditions.next()?;
    if conditions.peek().is_none() {
        return Some(first);
    }
    Some(conditions.fold(nested(first), |left, right| Expr::BinaryOp {
        left: left.into(),
        op: BinaryOperator::And,
        right: nested(right).into(),
    }))
}

fn only_when(condition: Expr, result: Expr) -> Expr {
    Expr::Case {
        case_token: AttachedToken::empty(),
        end_token: AttachedToken::empty(),
        operand: None,
        conditions: vec![CaseWhen { condition, result }],
        else_result: None,
    }
}
