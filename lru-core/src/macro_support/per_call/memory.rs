//! What holds the entries of a `per_call` function.

use std::hash::{BuildHasher, Hash};

use super::positions::Positions;
use super::rows;
use crate::mode::Exclusive;
use crate::table::lookup::Probe;
use crate::tags::{self, Tags};
use crate::{Builder, DefaultHashBuilder, LruCache};

pub trait Memory: 'static {
    type Key;
    type Value: Clone;
    /// What a miss needs to store its value later: the key, and perhaps its hash.
    type Slot;

    /// Returns the value and passes its tags on, or else returns the slot for one. With `refresh` it is always the slot.
    fn find(
        &mut self,
        query: impl Probe<Self::Key>,
        refresh: bool,
    ) -> Result<Self::Value, Self::Slot>;

    fn store(&mut self, slot: Self::Slot, value: Self::Value, tags: Tags);

    fn discard(&mut self, slot: Self::Slot);
}

/// Whether an entry with these tags may be used. If so, the running computation inherits them.
#[inline]
fn take_on(tags: &Tags) -> bool {
    if tags.is_empty() {
        return true;
    }
    let is_valid = tags.is_valid();
    if is_valid {
        tags::inherit(tags);
    }
    is_valid
}

/// Entries that are never evicted, and so need no order.
pub struct Unbounded<K, V, S = DefaultHashBuilder> {
    hasher: S,
    positions: Positions,
    /// A value is `None` once it has been discarded.
    pairs: Vec<(K, Option<(V, Tags)>)>,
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
            if let (Some((value, tags)), false) = (&self.pairs[at].1, refresh) {
                if take_on(tags) {
                    return Ok(value.clone());
                }
            }
        }
        Err((hash, query.into_key()))
    }

    #[inline]
    fn store(&mut self, (hash, key): (u32, K), value: V, tags: Tags) {
        let value = (value, tags);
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
        found
            .filter(|(_, tags)| take_on(tags))
            .map(|(value, _)| value.clone())
            .ok_or_else(|| query.into_key())
    }

    #[inline]
    fn store(&mut self, key: K, value: V, tags: Tags) {
        self.insert_tagged(key, value, &tags);
    }

    fn discard(&mut self, key: K) {
        self.remove(&key);
    }
}
