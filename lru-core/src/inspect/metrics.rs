//! Publishes the statistics of every memoized function through the `metrics` crate.
//!
//! Nothing is recorded as calls happen. Call [`publish`] before each scrape, or on a timer.
//!
//! | Name | Kind |
//! |---|---|
//! | `lru_cache_hits_total`, `lru_cache_misses_total` | counter |
//! | `lru_cache_evictions_total`, `lru_cache_expirations_total` | counter |
//! | `lru_cache_store_hits_total`, `lru_cache_store_errors_total` | counter |
//! | `lru_cache_wait_timeouts_total`, `lru_cache_refresh_errors_total` | counter |
//! | `lru_cache_lock_waits_total` | counter |
//! | `lru_cache_entries`, `lru_cache_limit` | gauge |
//! | `lru_cache_computing_seconds`, `lru_cache_saved_seconds` | gauge, since an estimate can fall |
//!
//! Each has the label `function`, which is the cache's [name](crate::registry::Cache::name).

use metrics::{counter, describe_counter, describe_gauge, gauge};

use crate::registry;

/// Sends the figures of every memoized function to the current recorder. It leaves out `local`
/// functions.
///
/// Counters are set to their absolute values. Most recorders never lower a counter, so after
/// `reset_stats` it stays the same until the count has caught up.
///
/// ```
/// #[lru_core::lru_cached]
/// fn square(n: u64) -> u64 {
///     n * n
/// }
///
/// square(3);
/// lru_core::metrics::publish(); // in the handler for `/metrics`, before it renders
/// ```
pub fn publish() {
    for cache in registry::caches().iter().filter(|cache| !cache.is_local()) {
        let labels = [("function", cache.name().to_owned())];
        let stats = cache.stats();
        for (name, help, count) in [
            ("lru_cache_hits_total", "Calls answered without running the body", stats.hits),
            ("lru_cache_misses_total", "Calls that ran the body", stats.misses),
            ("lru_cache_evictions_total", "Live entries that left to make room", stats.evictions),
            ("lru_cache_expirations_total", "Entries that left after expiring", stats.expirations),
            ("lru_cache_store_hits_total", "Hits that the store answered", stats.store_hits),
            ("lru_cache_store_errors_total", "Failed store operations", stats.store_errors),
            ("lru_cache_wait_timeouts_total", "Waits that max_wait ended", stats.wait_timeouts),
            ("lru_cache_refresh_errors_total", "Failed background refreshes", stats.refresh_errors),
            ("lru_cache_lock_waits_total", "Waits for the cache's lock", cache.lock_waits()),
        ] {
            describe_counter!(name, help);
            counter!(name, &labels).absolute(count);
        }
        for (name, help, value) in [
            ("lru_cache_entries", "Live entries", cache.len() as f64),
            ("lru_cache_limit", "Most entries", cache.limit() as f64),
            (
                "lru_cache_computing_seconds",
                "Estimated time in the body",
                cache.time_computing().as_secs_f64(),
            ),
            (
                "lru_cache_saved_seconds",
                "Estimated time saved by hits",
                cache.time_saved().as_secs_f64(),
            ),
        ] {
            describe_gauge!(name, help);
            gauge!(name, &labels).set(value);
        }
    }
}
