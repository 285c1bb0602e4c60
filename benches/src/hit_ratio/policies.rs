//! Each cache as a count of its hits on some keys. A miss inserts the key.

use std::collections::{BTreeSet, HashMap};

use lru_core::{Eviction, LruCache, SharedCache};
use peers::hit_ratio::{moka, quick};

#[derive(Clone, Copy)]
pub struct Policy {
    pub name: &'static str,
    pub hits: fn(&[u64], usize) -> usize,
}

// Indices into `POLICIES`.
pub const LRU: usize = 0;
pub const SHARDED: usize = 1;
pub const ADAPTIVE: usize = 2;
pub const QUICK: usize = 3;
pub const MOKA: usize = 4;
pub const OPTIMUM: usize = 5;

/// `cached`, `lru` and `schnellru` are LRU.
pub const POLICIES: [Policy; 6] = [
    Policy { name: "LRU", hits: |keys, limit| ours(keys, limit, Eviction::Lru) },
    Policy { name: "LRU with shards", hits: sharded },
    Policy { name: "Adaptive", hits: |keys, limit| ours(keys, limit, Eviction::Adaptive) },
    Policy { name: "quick_cache", hits: quick },
    Policy { name: "moka", hits: moka },
    Policy { name: "Optimum", hits: optimum },
];

fn ours(keys: &[u64], limit: usize, eviction: Eviction) -> usize {
    let mut cache = LruCache::builder().limit(limit).eviction(eviction).build();
    keys.iter().for_each(|&key| _ = cache.get_or_insert_with(key, || ()));
    cache.stats().hits as usize
}

/// An LRU cache at its own choice of shards, which depends on the limit and the number of cores.
fn sharded(keys: &[u64], limit: usize) -> usize {
    let cache = SharedCache::builder().limit(limit).shards(0).build();
    keys.iter().for_each(|&key| cache.get_or_insert_with(key, || ()));
    cache.stats().hits as usize
}

/// Belady's rule: of the stored keys and the new one, drop the one whose next request is furthest.
fn optimum(keys: &[u64], limit: usize) -> usize {
    let (mut next_request, mut later) = (vec![None; keys.len()], HashMap::new());
    for (time, key) in keys.iter().enumerate().rev() {
        next_request[time] = later.insert(key, time);
    }
    // A stored key is known by the time of its next request.
    let (mut stored, mut hits) = (BTreeSet::new(), 0);
    for (time, next) in next_request.into_iter().enumerate() {
        hits += usize::from(stored.remove(&time));
        stored.extend(next);
        if stored.len() > limit {
            stored.pop_last();
        }
    }
    hits
}
