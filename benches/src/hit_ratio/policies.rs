//! Each cache as a count of its hits on some keys. A miss inserts the key.

use std::collections::{BTreeSet, HashMap};

use lru_core::{Eviction, LruCache};

#[derive(Clone, Copy)]
pub struct Policy {
    pub name: &'static str,
    pub is_peer: bool,
    pub hits: fn(&[u64], usize) -> usize,
}

pub const LRU: usize = 0;
pub const ADAPTIVE: usize = 1;

/// `cached`, `lru` and `schnellru` are LRU.
pub const POLICIES: [Policy; 5] = [
    Policy { name: "LRU", is_peer: false, hits: |keys, limit| ours(keys, limit, Eviction::Lru) },
    Policy {
        name: "Adaptive",
        is_peer: false,
        hits: |keys, limit| ours(keys, limit, Eviction::Adaptive),
    },
    Policy { name: "quick_cache", is_peer: true, hits: quick },
    Policy { name: "moka", is_peer: true, hits: moka },
    Policy { name: "Optimum", is_peer: false, hits: optimum },
];

fn ours(keys: &[u64], limit: usize, eviction: Eviction) -> usize {
    let mut cache = LruCache::builder().limit(limit).eviction(eviction).build();
    keys.iter().for_each(|&key| _ = cache.get_or_insert_with(key, || ()));
    cache.stats().hits as usize
}

/// With one shard, so that the limit is exact and the count of cores does not matter.
fn quick(keys: &[u64], limit: usize) -> usize {
    let mut cache = quick_cache::unsync::Cache::new(limit);
    let mut is_hit = |key: u64| {
        let is_hit = cache.get(&key).is_some();
        if !is_hit {
            cache.insert(key, ());
        }
        is_hit
    };
    keys.iter().filter(|&&key| is_hit(key)).count()
}

/// It evicts in batches, and would hold more than the limit unless it is told to catch up.
fn moka(keys: &[u64], limit: usize) -> usize {
    let cache = moka::sync::Cache::new(limit as u64);
    let is_hit = |key: u64| {
        let is_hit = cache.get(&key).is_some();
        if !is_hit {
            cache.insert(key, ());
            cache.run_pending_tasks();
        }
        is_hit
    };
    keys.iter().filter(|&&key| is_hit(key)).count()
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
