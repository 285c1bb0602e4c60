//! What holds the entries of a `per_call` function.

use std::hash::{BuildHasher, Hash};

use super::positions::Positions;
use super::rows;
use crate::mode::Exclusive;
use crate::table::lookup::Probe;
use crate::{Builder, DefaultHashBuilder, LruCache};

pub trait Memory: 'static {
    type Key;
    type Value: Clone;
    /// What a miss needs to store its value later: the key, and perhaps its hash.
    type Slot;

    /// Returns the value, or else the slot for one. With `refresh` it is always the slot.
    fn find(
        &mut self,
        query: impl Probe<Self::Key>,
        refresh: bool,
    ) -> Result<Self::Value, Self::Slot>;

    fn store(&mut self, slot: Self::Slot, value: Self::Value);

    fn discard(&mut self, slot: Self::Slot);
}

/// Entries that are never evicted, and so need no order.
pub struct Unbounded<K, V, S = DefaultHashBuilder> {
    hasher: S,
    positions: Positions,
    /// A value is `None` once it has been discarded.
    pairs: Vec<(K, Option<V>)>,
}

impl<K, V, S: Default> Default for Unbounded<K, V, S> {
    fn default() -> Self {
        Self { hasher: S::default(), positions: Positions::new(), pairs: Vec::new() }
    }
}

impl<K, V, S> Memory for Unbounded<K, V, S>
where
    K: Hash + Eq + 'static,
    V: Clone + 'static,
    S: BuildHasher + 'static,
{
    type Key = K;
    type Value = V;
    type Slot = (u32, K);

    #[inline]
    fn find(&mut self, query: impl Probe<K>, refresh: bool) -> Result<V, (u32, K)> {
        let hash = rows::hash(&self.hasher, &query);
        if let Ok(at) = self.positions.find(hash, |at| query.matches(&self.pairs[at].0)) {
            if let (Some(value), false) = (&self.pairs[at].1, refresh) {
                return Ok(value.clone());
            }
        }
        Err((hash, query.into_key()))
    }

    #[inline]
    fn store(&mut self, (hash, key): (u32, K), value: V) {
        match self.positions.find(hash, |at| self.pairs[at].0 == key) {
            Ok(at) => self.pairs[at].1 = Some(value),
            Err(bucket) if self.positions.push(hash, bucket) => self.pairs.push((key, Some(value))),
            Err(_) => {}
        }
    }

    fn discard(&mut self, (hash, key): (u32, K)) {
        if let Ok(at) = self.positions.find(hash, |at| self.pairs[at].0 == key) {
            self.pairs[at].1 = None;
        }
    }
}

/// The builder for a function whose options bound its cache or watch it.
pub fn per_call_builder<K, V>() -> Builder<K, V, DefaultHashBuilder, Exclusive> {
    Builder::new().limit(usize::MAX)
}

impl<K, V, S> Memory for LruCache<K, V, S>
where
    K: Hash + Eq + 'static,
    V: Clone + 'static,
    S: BuildHasher + 'static,
{
    type Key = K;
    type Value = V;
    type Slot = K;

    #[inline]
    fn find(&mut self, query: impl Probe<K>, refresh: bool) -> Result<V, K> {
        let found = if refresh { None } else { self.get_by_probe(&query) };
        found.cloned().ok_or_else(|| query.into_key())
    }

    #[inline]
    fn store(&mut self, key: K, value: V) {
        self.insert(key, value);
    }

    fn discard(&mut self, key: K) {
        self.remove(&key);
    }
}
