//! The peers as full caches from `u64` to `u64`, whose heap is measured.

use std::any::Any;
use std::num::NonZeroUsize;

use cached::Cached;

/// Makes a cache with this limit, and [`fill`]s it.
pub type Fill = fn(usize) -> Box<dyn Any>;

/// Fills a cache, and then puts twice its limit in new keys through it.
pub fn fill<C: 'static>(mut cache: C, limit: usize, insert: fn(&mut C, u64)) -> Box<dyn Any> {
    (0..3 * limit as u64).for_each(|n| insert(&mut cache, n));
    Box::new(cache)
}

pub const QUICK: (&str, Fill) = ("quick_cache", |limit| {
    fill(quick_cache::sync::Cache::new(limit), limit, |it, n| it.insert(n, n))
});

pub const ALL: [(&str, Fill); 5] = [
    QUICK,
    ("cached", |limit| fill(cached::LruCache::new(limit), limit, |it, n| _ = it.cache_set(n, n))),
    ("moka", |limit| fill(moka::sync::Cache::new(limit as u64), limit, |it, n| it.insert(n, n))),
    ("lru", |limit| {
        let cache = lru::LruCache::new(NonZeroUsize::new(limit).expect("a limit is above 0"));
        fill(cache, limit, |it, n| _ = it.put(n, n))
    }),
    ("schnellru", |limit| {
        let cache = schnellru::LruMap::new(schnellru::ByLength::new(limit as u32));
        fill(cache, limit, |it, n| _ = it.insert(n, n))
    }),
];
