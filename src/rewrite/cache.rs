//! Rewritten queries, kept because a dashboard sends the same ones again and again.
//!
//! A result depends on the rule, the query and the row filters that the rewrite read. All of them are
//! compared by value, so no change of the policy or the configuration has to clear anything.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::quality::RandomState;
use quick_cache::sync::Cache;
use quick_cache::{OptionsBuilder, Weighter};

use super::{RewriteResult, RowFilter};

const CACHE_BYTES: u64 = 32 << 20;
/// An entry must fit into one of them.
const SHARDS: usize = 8;
const BYTES_BESIDE_TEXT: usize = 600;
const BYTES_PER_VALUE: usize = 56;

/// Tells a rule from every other that this process has read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RuleId(u64);

impl Default for RuleId {
    fn default() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub rule: RuleId,
    /// The route's.
    pub row_filter: RowFilter,
    pub query: String,
    /// The bits of PromQL's `step()` and `range()`.
    pub timing: [u64; 2],
}

pub(super) struct Rewrite {
    pub text: String,
    /// The tables that a SQL query reads, by their position in the rule, each with the filter it got.
    pub tables: Vec<(usize, RowFilter)>,
}

pub struct RewriteCache {
    known: Cache<Key, Arc<Rewrite>, Size, RandomState>,
    /// Told whether each lookup was a hit.
    count: Box<dyn Fn(bool) + Send + Sync>,
}

#[derive(Clone)]
struct Size;

impl RewriteCache {
    pub fn new(count: impl Fn(bool) + Send + Sync + 'static) -> Self {
        let mut options = OptionsBuilder::new();
        options.shards(SHARDS).estimated_items_capacity(20_000).weight_capacity(CACHE_BYTES);
        #[expect(clippy::expect_used, reason = "both capacities are set")]
        let options = options.build().expect("the cache's options are whole");
        let known = Cache::with_options(options, Size, Default::default(), Default::default());
        Self { known, count: Box::new(count) }
    }
}

/// The kept result if it `still_holds`, or else a new one. Refusals are not kept.
pub(super) fn cached(
    cache: Option<&RewriteCache>,
    key: Key,
    still_holds: impl FnOnce(&Rewrite) -> bool,
    rewrite: impl FnOnce(&str) -> RewriteResult<Rewrite>,
) -> RewriteResult<String> {
    let Some(cache) = cache else { return Ok(rewrite(&key.query)?.text) };
    let known = cache.known.get(&key).filter(|known| still_holds(known));
    (cache.count)(known.is_some());
    if let Some(known) = known {
        return Ok(known.text.clone());
    }
    let made = rewrite(&key.query)?;
    let text = made.text.clone();
    cache.known.insert(key, made.into());
    Ok(text)
}

impl Weighter<Key, Arc<Rewrite>> for Size {
    fn weight(&self, key: &Key, rewrite: &Arc<Rewrite>) -> u64 {
        let filters = rewrite.tables.iter().map(|(_, row_filter)| row_filter);
        let others = filters.filter(|row_filter| row_filter.kpi != key.row_filter.kpi);
        let values: usize = others.chain([&key.row_filter]).map(RowFilter::count_values).sum();
        let text = key.query.capacity() + rewrite.text.capacity();
        let tables = rewrite.tables.capacity() * size_of::<(usize, RowFilter)>();
        (BYTES_BESIDE_TEXT + text + tables + BYTES_PER_VALUE * values) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cache_keeps_within_its_size() {
        let (cache, rule) = (RewriteCache::new(drop), RuleId::default());
        for number in 0..1000 {
            let row_filter = RowFilter::of(&[("region", &["NA"])]);
            let key = Key { rule, row_filter, query: number.to_string(), timing: [0; 2] };
            let long = |_: &str| Ok(Rewrite { text: "x".repeat(100_000), tables: Vec::new() });
            cached(Some(&cache), key, |_| true, long).unwrap();
        }
        assert!((100..=CACHE_BYTES as usize / 100_000).contains(&cache.known.len()));
    }
}
