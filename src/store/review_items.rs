//! What each person held when a review opened. It decides nothing and can take hundreds of
//! megabytes, so it stays out of the change log and of every node's memory.

use std::collections::BTreeMap;

use sqlx::Row;

use super::query_builder::{Statement, insert_rows};
use super::{DEADLINE, Store, StoreError, within};
use crate::policy::{HeldAccess, Review};
use crate::util::clock;

/// Few enough that SQLite's one writer is never held for long.
const BYTES_PER_TRANSACTION: usize = 2_000_000;
const ITEMS_PER_QUERY: usize = 200;

impl Store {
    /// Takes each item's `held` out of a review that is about to open, and stores it. If the review
    /// then does not open, that is pruned. It belongs on a thread that may block.
    pub async fn store_review_items(&self, review: &mut Review) -> Result<(), StoreError> {
        let (id, at) = (review.id.to_string(), clock::now());
        let mut items = (0_i64..).zip(&mut review.items).peekable();
        while items.peek().is_some() {
            let (mut rows, mut bytes) = (Vec::new(), 0);
            while let Some((position, item)) = items.next_if(|_| bytes < BYTES_PER_TRANSACTION) {
                let body = serde_json::to_string(&item.held.take()).map_err(unreadable)?;
                bytes += body.len();
                rows.push([id.as_str().into(), position.into(), at.into(), body.into()]);
            }
            within(DEADLINE, async {
                let mut transaction = self.pool.begin().await?;
                let insert = "INSERT INTO review_items (review_id, position, at, body)";
                insert_rows(&mut transaction, insert, rows, "").await?;
                Ok(transaction.commit().await?)
            })
            .await?;
        }
        Ok(())
    }

    /// What was held by the items at these positions, in the same order.
    pub async fn held_in_review(
        &self,
        review: &Review,
        positions: &[usize],
    ) -> Result<Vec<HeldAccess>, StoreError> {
        let mut all = Vec::new();
        for positions in positions.chunks(ITEMS_PER_QUERY) {
            let query =
                Statement::new("SELECT position, body FROM review_items WHERE review_id = ")
                    .bind(review.id.to_string())
                    .push(" AND position IN ")
                    .list(positions.iter().map(|&position| position as i64));
            let mut stored = BTreeMap::<i64, HeldAccess>::new();
            for row in self.read(async { Ok(query.fetch(&self.pool).await?) }).await? {
                let held = serde_json::from_str(row.try_get(1)?).map_err(unreadable)?;
                stored.insert(row.try_get(0)?, held);
            }
            for &position in positions {
                let in_record = || review.items.get(position)?.held.as_deref().cloned();
                let held = stored.remove(&(position as i64)).or_else(in_record);
                all.push(held.ok_or_else(|| unreadable("it is missing"))?);
            }
        }
        Ok(all)
    }
}

fn unreadable(cause: impl std::fmt::Display) -> StoreError {
    // Nothing else reports it, since the database itself answers.
    tracing::error!(%cause, "an item in the table review_items cannot be read");
    StoreError::Unavailable(format!("an item of a review cannot be read: {cause}"))
}
