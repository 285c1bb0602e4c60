//! `LruCache` as a standard collection.

use std::hash::{BuildHasher, Hash};

use super::iter::{IntoIter, Iter, IterMut};
use super::lru::LruCache;
use crate::engine::DEFAULT_LIMIT;

/// Creates a cache of at most 256 entries.
impl<K, V> Default for LruCache<K, V> {
    fn default() -> Self {
        Self::new(DEFAULT_LIMIT)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Extend<(K, V)> for LruCache<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(key, value);
        }
    }
}

/// The limit is the number of distinct keys, so a cache made from no entries stores nothing until
/// [`set_limit`](LruCache::set_limit).
impl<K: Hash + Eq, V> FromIterator<(K, V)> for LruCache<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut cache = Self::new(usize::MAX);
        cache.extend(entries);
        cache.set_limit(cache.len());
        cache
    }
}

/// The limit is the number of distinct keys, as with [`FromIterator`].
impl<K: Hash + Eq, V, const N: usize> From<[(K, V); N]> for LruCache<K, V> {
    fn from(entries: [(K, V); N]) -> Self {
        Self::from_iter(entries)
    }
}

/// Returns the live entries, oldest first. It does not call `on_evict`.
impl<K, V, S> IntoIterator for LruCache<K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> IntoIter<K, V> {
        IntoIter::new(self)
    }
}

impl<'a, K, V, S> IntoIterator for &'a LruCache<K, V, S> {
    type Item = (&'a K, &'a V);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Iter<'a, K, V> {
        self.iter()
    }
}

impl<'a, K, V, S> IntoIterator for &'a mut LruCache<K, V, S> {
    type Item = (&'a K, &'a mut V);
    type IntoIter = IterMut<'a, K, V>;

    fn into_iter(self) -> IterMut<'a, K, V> {
        self.iter_mut()
    }
}
