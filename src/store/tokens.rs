//! The newest token that any node has seen of each user.

use std::collections::HashSet;
use std::sync::Arc;

use sqlx::Row;

use super::pool::Transaction;
use super::query_builder::insert_rows;
use crate::policy::TokenFacts;

/// Records each token's `iat`, and returns the tokens that no newer one outranks.
pub async fn keep_newest(
    connection: &mut Transaction,
    tokens: impl Iterator<Item = &Arc<TokenFacts>>,
) -> sqlx::Result<Vec<Arc<TokenFacts>>> {
    let mut tokens: Vec<_> = tokens.cloned().collect();
    let rows: Vec<_> =
        tokens.iter().map(|it| [it.key.to_string().into(), it.issued_at.into()]).collect();
    let unless_older = "ON CONFLICT (user_key) DO UPDATE SET issued_at = excluded.issued_at \
                        WHERE excluded.issued_at >= newest_tokens.issued_at RETURNING user_key";
    let columns = "INSERT INTO newest_tokens (user_key, issued_at)";
    let written = insert_rows(connection, columns, rows, unless_older).await?;
    let newest: HashSet<&str> =
        written.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?;
    tokens.retain(|token| token.is_fresh || newest.contains(token.key.to_string().as_str()));
    Ok(tokens)
}
