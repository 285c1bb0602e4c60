use std::fmt;

/// Counts of what a cache has done since it was built, or since `reset_stats`.
///
/// A request is a call of a memoized function, of `get`, `get_mut` or `get_key_value`, or of a
/// `get_or_insert_*` method. It is a miss if it runs the body, or if it is a `get` that finds
/// nothing. Any other request is a hit, even one that waits for another caller. The counts are
/// exact, even with many threads.
///
/// ```
/// let mut cache = lru_core::LruCache::from([("a", 1)]);
/// cache.get("a");
/// cache.get("b");
/// let stats = cache.stats();
/// assert_eq!((stats.hits, stats.misses, stats.hit_ratio()), (1, 1, 0.5));
/// ```
#[doc(alias = "CacheMetrics")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Stats {
    /// Requests answered without running a body.
    pub hits: u64,
    /// Requests that ran a body, or found nothing.
    pub misses: u64,
    /// Live entries that left to make room.
    pub evictions: u64,
    /// Entries that left after their lifetime ended.
    pub expirations: u64,
    /// The part of `hits` that a store answered.
    pub store_hits: u64,
    /// Store operations that failed, and stored entries that could not be used.
    pub store_errors: u64,
    /// Waits for another caller that `max_wait` ended, and refreshes that were started again because
    /// the last one took that long. They point to a very slow body, or to a cycle that the cache cannot see.
    pub wait_timeouts: u64,
    /// Background refreshes under `spawn` that returned an error, panicked or were dropped.
    pub refresh_errors: u64,
}

impl Stats {
    /// Adds the counts of another shard.
    pub(crate) fn add(&mut self, other: &Self) {
        *self = Self {
            hits: self.hits + other.hits,
            misses: self.misses + other.misses,
            evictions: self.evictions + other.evictions,
            expirations: self.expirations + other.expirations,
            store_hits: self.store_hits + other.store_hits,
            store_errors: self.store_errors + other.store_errors,
            wait_timeouts: self.wait_timeouts + other.wait_timeouts,
            refresh_errors: self.refresh_errors + other.refresh_errors,
        };
    }

    /// Returns the share of requests that were hits, from 0 to 1. It is 0 before the first request.
    #[doc(alias = "hit_rate")]
    #[must_use]
    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / (self.hits as f64 + self.misses as f64).max(1.0)
    }
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} hits, {} misses ({:.1}% hit), {} evictions, {} expirations",
            self.hits,
            self.misses,
            self.hit_ratio() * 100.0,
            self.evictions,
            self.expirations
        )?;
        if self.store_hits > 0 || self.store_errors > 0 {
            write!(f, ", {} store hits, {} store errors", self.store_hits, self.store_errors)?;
        }
        if self.wait_timeouts > 0 {
            write!(f, ", {} wait timeouts", self.wait_timeouts)?;
        }
        if self.refresh_errors > 0 {
            write!(f, ", {} refresh errors", self.refresh_errors)?;
        }
        Ok(())
    }
}
