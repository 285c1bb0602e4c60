//! The peers as counts of their hits on some keys. A miss inserts the key.

/// With one shard, so that the limit is exact and the count of cores does not matter.
pub fn quick(keys: &[u64], limit: usize) -> usize {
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
pub fn moka(keys: &[u64], limit: usize) -> usize {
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
