//! Reads PromQL with promql-parser, around the places where that differs from Prometheus.

use std::sync::LazyLock;

use lrpar::{Lexeme, Lexer};
use promql_parser::label::MatchOp;
use promql_parser::parser::{self, Expr, LabelModifier, VectorSelector};
use promql_parser::util::{escape_string, unquote_string};
use regex::{Captures, Regex};

use super::unsupported;
use crate::policy::Denial;
use crate::rewrite::RewriteResult;

/// Functions that read series which no selector names.
const FETCHING_FUNCTIONS: [&str; 1] = ["info"];

/// A quoted string, with the regex operator before it; a raw string; or a comment.
#[expect(clippy::expect_used, reason = "the pattern is a constant")]
static LITERAL: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"([=!]~\s*)?("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`|#[^\r\n]*"#)
        .expect("it is valid")
});

/// What Prometheus 3 has and the parser lacks: the operators that trim histograms, and two modifiers.
#[expect(clippy::expect_used, reason = "the pattern is a constant")]
static UNKNOWN_TO_PARSER: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"[<>]/|\b(?:anchored|smoothed)\b").expect("it is valid"));

/// Without comments, and with raw strings quoted, since the lexer takes their backslashes for escapes.
pub fn plain(text: &str) -> String {
    let respell = |found: &Captures| match (found.get(2), found.get(3)) {
        (Some(_), _) => found[0].to_owned(),
        (_, Some(raw)) => format!("\"{}\"", escape_string(raw.as_str())),
        _ => " ".into(),
    };
    LITERAL.replace_all(text, respell).into_owned()
}

/// The parser would compile each regular expression, which can take long and is in another dialect
/// than Prometheus's. So it is shown a number in each one's place.
pub fn parse(text: &str) -> RewriteResult<Expr> {
    let unreadable =
        |fault: &str| unsupported(&format!("The PromQL cannot be read: {}", Denial::quote(fault)));
    let mut patterns = Vec::new();
    let masked =
        LITERAL.replace_all(text, |found: &Captures| match found.get(1).zip(found.get(2)) {
            Some((operator, quoted)) => {
                // It cuts an escape by bytes, and so panics on a wider character in one.
                let unquoted = std::panic::catch_unwind(|| unquote_string(quoted.as_str()).ok());
                patterns.push(unquoted.ok().flatten());
                format!("{}\"{}\"", operator.as_str(), patterns.len() - 1)
            }
            None => found[0].to_owned(),
        });
    // The parser's arithmetic on durations and times can overflow.
    let parsed = std::panic::catch_unwind(|| parser::parse(&masked))
        .unwrap_or_else(|_| Err("a number is out of range".into()));
    let mut tree =
        parsed.map_err(|fault| match UNKNOWN_TO_PARSER.find(&LITERAL.replace_all(text, "")) {
            Some(found) => {
                unsupported(&format!("The PromQL has {:?}, which is not supported", found.as_str()))
            }
            None => unreadable(&fault),
        })?;
    each_selector(&mut tree, &mut |selector| {
        let matchers = selector.matchers.matchers.iter_mut();
        for matcher in matchers.filter(|it| matches!(it.op, MatchOp::Re(_) | MatchOp::NotRe(_))) {
            let pattern =
                matcher.value.parse().ok().and_then(|number: usize| patterns.get(number)?.clone());
            matcher.value =
                pattern.ok_or_else(|| unreadable("a regular expression has a bad escape"))?;
        }
        Ok(())
    })?;
    Ok(tree)
}

/// Every field is named, so that one added by a newer parser fails to compile.
pub fn each_selector(
    tree: &mut Expr,
    act: &mut dyn FnMut(&mut VectorSelector) -> RewriteResult,
) -> RewriteResult {
    use parser::{
        AggregateExpr, BinaryExpr, Call, MatrixSelector, ParenExpr, SubqueryExpr, UnaryExpr,
    };
    match tree {
        Expr::VectorSelector(selector)
        | Expr::MatrixSelector(MatrixSelector { vs: selector, range: _ }) => act(selector),
        Expr::Aggregate(AggregateExpr { expr, param, op: _, modifier: _ }) => {
            param.iter_mut().chain([expr]).try_for_each(|child| each_selector(child, act))
        }
        Expr::Binary(BinaryExpr { lhs, rhs, op: _, modifier }) => {
            // The printer drops `ignoring ()`, which `group_left` needs; a label that nothing has does the same.
            if let Some(LabelModifier::Exclude(ignored)) =
                modifier.as_mut().and_then(|it| it.matching.as_mut())
                && ignored.labels.is_empty()
            {
                ignored.labels.push("__none__".into());
            }
            each_selector(lhs, act).and_then(|()| each_selector(rhs, act))
        }
        Expr::Unary(UnaryExpr { expr })
        | Expr::Paren(ParenExpr { expr })
        | Expr::Subquery(SubqueryExpr { expr, offset: _, at: _, range: _, step: _ }) => {
            each_selector(expr, act)
        }
        Expr::Call(Call { func, args: _ }) if FETCHING_FUNCTIONS.contains(&func.name) => Err(
            unsupported(&format!("The function {} reads series that no selector names", func.name)),
        ),
        Expr::Call(Call { args, func: _ }) => {
            args.args.iter_mut().try_for_each(|argument| each_selector(argument, act))
        }
        Expr::NumberLiteral(_) | Expr::StringLiteral(_) => Ok(()),
        Expr::Extension(_) => Err(unsupported("The PromQL holds an extension")),
    }
}

/// At least the number of nodes that the parser would make, from its own lexer.
pub fn count_parts(text: &str) -> usize {
    use promql_parser::parser::token::{T_LEFT_BRACKET, T_LEFT_PAREN, TokenType};
    let is_part =
        |id| TokenType::new(id).is_operator() || [T_LEFT_PAREN, T_LEFT_BRACKET].contains(&id);
    let Ok(lexer) = parser::lexer(text) else { return 1 };
    1 + lexer.iter().flatten().filter(|lexeme| is_part(lexeme.tok_id())).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_escape_with_a_wide_character_is_refused() {
        for escape in ["\\東", "\\x東", "\\u0東", "\\0東"] {
            for operator in ["=~", "="] {
                let text = format!("sales{{region{operator}\"{escape}\"}}");
                assert!(count_parts(&text) > 0 && parse(&text).is_err(), "{text}");
            }
        }
    }
}
