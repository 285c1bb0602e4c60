//! What holds the entries of a `per_call` function.

use std::hash::{BuildHasher, Hash};

use super::grid_index::{self, GridIndex};
use crate::index::{Index, NIL};
use crate::mode::Exclusive;
use crate::table::lookup::Probe;
use crate::{Builder, DefaultHashBuilder, LruCache};

pub trait Memory: 'static {
    type Key;
    type Value: Clone;
    /// What a call holds from its miss until it has a value. Other calls come in between.
    type Slot;

    /// Returns the value, or else the slot for one. With `refresh` it is always the slot.
    fn find(
        &mut self,
        query: impl Probe<Self::Key>,
        refresh: bool,
    ) -> Result<Self::Value, Self::Slot>;

    fn store(&mut self, slot: Self::Slot, value: Self::Value);
}

/// Entries that never leave, and so need no order. A miss adds its key with no value yet, so that
/// storing the value takes no second look-up.
pub struct Unbounded<K, V, S = DefaultHashBuilder> {
    hasher: S,
    index: GridIndex,
    pairs: Vec<(K, Option<V>)>,
}

impl<K, V, S: Default> Default for Unbounded<K, V, S> {
    fn default() -> Self {
        Self { hasher: S::default(), index: GridIndex::new(), pairs: Vec::new() }
    }
}

impl<K: 'static, V: Clone + 'static, S: BuildHasher + 'static> Memory for Unbounded<K, V, S> {
    type Key = K;
    type Value = V;
    type Slot = Index;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn find(&mut self, query: impl Probe<K>, refresh: bool) -> Result<V, Index> {
        let hash = grid_index::hash(&self.hasher, &query);
        match self.index.find(hash, |index| query.matches(&self.pairs[index as usize].0)) {
            Ok(index) => match &self.pairs[index as usize].1 {
                Some(value) if !refresh => Ok(value.clone()),
                _ => Err(index),
            },
            Err(bucket) => {
                // Made first, so that a `Clone` that panics leaves no index without its pair.
                let key = query.into_key();
                let index = self.index.push(hash, bucket);
                if index != NIL {
                    self.pairs.push((key, None));
                }
                Err(index)
            }
        }
    }

    #[inline]
    fn store(&mut self, slot: Index, value: V) {
        if slot != NIL {
            self.pairs[slot as usize].1 = Some(value);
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
        if !refresh && let Some(value) = self.get_by_probe(&query) {
            return Ok(value.clone());
        }
        Err(query.into_key())
    }

    #[inline]
    fn store(&mut self, key: K, value: V) {
        self.insert(key, value);
    }
}
