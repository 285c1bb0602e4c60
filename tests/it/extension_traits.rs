//! A program may add methods with the names of other crates. Our hints for those names must not hide them.

use std::hash::Hash;
use std::sync::Arc;

use lru_core::{Builder, LruCache, SharedCache};

trait Put<K, V> {
    fn put(&mut self, key: K, value: V);
}

impl<K: Hash + Eq, V> Put<K, V> for LruCache<K, V> {
    fn put(&mut self, key: K, value: V) {
        self.insert(key, value);
    }
}

trait EntryCount {
    fn entry_count(&self) -> u64;
}

impl<K, V> EntryCount for SharedCache<K, V> {
    fn entry_count(&self) -> u64 {
        self.len() as u64
    }
}

trait MaxCapacity {
    fn max_capacity(self, capacity: usize) -> Self;
}

impl<K, V, S, M> MaxCapacity for Builder<K, V, S, M> {
    fn max_capacity(self, capacity: usize) -> Self {
        self.limit(capacity)
    }
}

#[test]
fn a_programs_own_methods_are_found() {
    // The types of the keys and values are not yet inferred at the first calls.
    let mut names = LruCache::builder().max_capacity(2).build();
    names.put(1, "ann");
    names.put(2, "bob");
    LruCache::put(&mut names, 3, "cy");
    assert_eq!(names.to_string(), "2:bob < 3:cy");

    let pages = Arc::new(SharedCache::builder().max_capacity(1).build());
    assert_eq!(pages.entry_count(), 0);
    pages.assign([(1, "home"), (2, "news")]);
    assert_eq!(pages.entry_count(), 1);
}
