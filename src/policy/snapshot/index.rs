//! Records by a key that several can share.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use foldhash::HashMap;
use foldhash::quality::RandomState;

/// With a million keys, a change copies a thousand of them.
const SHARDS: usize = 1024;

/// Nearly all lists are short, so plain vectors are the smallest and quickest form.
type Shard<K, V> = HashMap<K, Arc<Vec<Arc<V>>>>;

/// Cheap to clone, since a change copies only its shard. A persistent hash trie would do the same,
/// but each of its levels is a cache miss, and every request looks here several times.
#[derive(Clone, Debug)]
pub(in crate::policy) struct Index<K, V> {
    /// None until the first record, so that an unused index costs nothing.
    shards: Arc<Vec<Arc<Shard<K, V>>>>,
    hasher: RandomState,
}

impl<K, V> Default for Index<K, V> {
    fn default() -> Self {
        Self { shards: Arc::default(), hasher: RandomState::default() }
    }
}

impl<K: Hash + Eq + Clone, V: PartialEq> Index<K, V> {
    pub fn get<'a>(&'a self, key: &K) -> impl Iterator<Item = &'a V> + use<'a, K, V> {
        self.shared(key).iter().map(Borrow::borrow)
    }

    pub fn shared(&self, key: &K) -> &[Arc<V>] {
        let list = self.shards.get(self.position(key)).and_then(|shard| shard.get(key));
        list.map_or(&[][..], |list| list.as_slice())
    }

    pub fn add(&mut self, key: K, value: Arc<V>) {
        self.add_in_order(key, value, |_| &());
    }

    pub fn remove(&mut self, key: &K, value: &Arc<V>) {
        self.remove_in_order(key, value, |_| &());
    }

    /// For an index whose lists can be long. Every call on it must give the same `order`.
    pub fn add_in_order<O: Ord>(&mut self, key: K, value: Arc<V>, order: fn(&V) -> &O) {
        if let Some(shard) = self.shard_mut(&key) {
            let list = Arc::make_mut(shard.entry(key).or_default());
            list.insert(list.partition_point(|kept| order(kept) <= order(&value)), value);
        }
    }

    pub fn remove_in_order<O: Ord>(&mut self, key: &K, value: &Arc<V>, order: fn(&V) -> &O) {
        let Some(shard) = self.shard_mut(key) else { return };
        let Some(list) = shard.get_mut(key).map(Arc::make_mut) else { return };
        let (start, alike) = alike(list, value, order);
        let same = alike.iter().position(|kept| Arc::ptr_eq(kept, value));
        if let Some(position) = same.or_else(|| alike.iter().position(|kept| kept == value)) {
            list.remove(start + position);
        }
        if list.is_empty() {
            shard.remove(key);
        }
    }

    /// Those under `key` that have the same place in the order as `value`.
    pub fn alike<O: Ord>(&self, key: &K, value: &V, order: fn(&V) -> &O) -> &[Arc<V>] {
        alike(self.shared(key), value, order).1
    }

    fn position(&self, key: &K) -> usize {
        self.hasher.hash_one(key) as usize % SHARDS
    }

    fn shard_mut(&mut self, key: &K) -> Option<&mut Shard<K, V>> {
        let position = self.position(key);
        let shards = Arc::make_mut(&mut self.shards);
        if shards.is_empty() {
            shards.resize(SHARDS, Arc::default());
        }
        shards.get_mut(position).map(Arc::make_mut)
    }
}

/// With the position of the first.
fn alike<'l, V, O: Ord>(
    list: &'l [Arc<V>],
    value: &V,
    order: fn(&V) -> &O,
) -> (usize, &'l [Arc<V>]) {
    let start = list.partition_point(|kept| order(kept) < order(value));
    let end = list.partition_point(|kept| order(kept) <= order(value));
    (start, list.get(start..end).unwrap_or_default())
}
