//! Compile errors that lead from the method names of other cache crates to ours.
//!
//! The compiler does not read the doc aliases of another crate, and its own guess misleads: for
//! `max_capacity` it offers `max_wait`. So each common name is declared here as a hidden method that
//! cannot be called, because it needs a trait that nothing implements. The error then names that trait.
//!
//! - The bound must be on the `impl`, and on `Self`. The compiler then passes over the method, and still
//!   finds one of the same name in a program's own extension trait. A bound on the method would hide that
//!   one, and so would a bound on `K` while `K` is not yet inferred.
//! - The trait's name must give the advice by itself. The compiler shows the longer message only if the
//!   receiver is the cache and no reference to it, and if all of its types are known.
#![allow(non_camel_case_types)]

use super::builder::Builder;
use super::lru::LruCache;
use super::mode::Mode;
use super::shared::SharedCache;

/// Each line gives the types that have our method, the trait, its message, and the other crates' names.
macro_rules! advice {
    ($($($owner:ident)+: $advice:ident, $message:literal, $names:tt;)*) => {$(
        #[diagnostic::on_unimplemented(message = $message, label = "this name is from another crate")]
        pub trait $advice {}

        $(advice!(@on $owner $advice $names);)+
    )*};
    (@on builder $($rest:tt)*) => { advice!(@impl [K, V, S, M] Builder<K, V, S, M>, $($rest)*); };
    (@on lru $($rest:tt)*) => { advice!(@impl [K, V, S] LruCache<K, V, S>, $($rest)*); };
    (@on shared $($rest:tt)*) => {
        advice!(@impl [K, V, S, M: Mode] SharedCache<K, V, S, M>, $($rest)*);
    };
    (@impl [$($generics:tt)*] $owner:ty, $advice:ident [$($name:ident)*]) => {
        #[doc(hidden)]
        impl<$($generics)*> $owner where Self: $advice {
            $(pub fn $name(&self) {})*
        }
    };
}

advice! {
    builder: use_limit_or_with_a_weigher_max_weight,
        "use `limit` for a number of entries, or `max_weight` if there is a `weigher`",
        [max_capacity];
    builder: use_limit, "use `limit`", [max_size capacity];
    builder: use_max_weight, "use `max_weight`", [weight_capacity];
    builder: use_ttl, "use `ttl`, which takes a `Duration`", [time_to_live ttl_secs ttl_millis];
    builder: use_idle, "use `idle`", [time_to_idle refresh_on_hit];
    builder: use_ttl_by, "use `ttl_by`, which takes a closure", [expire_after];
    builder: use_eviction, "use `eviction`", [eviction_policy];
    builder: use_on_evict, "use `on_evict`", [eviction_listener];
    builder: use_on_evict_and_a_channel,
        "use `on_evict`, and send each entry through a channel to a task",
        [async_eviction_listener];
    builder: use_hasher_then_build, "use `.hasher(..).build()`", [build_with_hasher];
    builder: use_shards, "use `shards`, on the builder of a `SharedCache`", [segments];
    builder: leave_this_call_out, "leave this call out: the cache does not need it",
        [initial_capacity estimated_items_capacity support_invalidation_closures];

    lru shared: use_insert, "use `insert`", [put set cache_set];
    lru shared: use_get, "use `get`", [cache_get];
    lru: use_get_mut, "use `get_mut`", [cache_get_mut];
    lru shared: use_contains_key, "use `contains_key`", [contains];
    lru shared: use_touch, "use `touch`", [promote];
    lru shared: use_oldest, "use `oldest`", [peek_lru peek_oldest];
    lru shared: use_newest, "use `newest`", [peek_mru peek_newest];

    lru shared: use_remove, "use `remove`", [pop invalidate cache_remove];
    lru shared: use_remove_entry, "use `remove_entry`", [pop_entry cache_remove_entry];
    lru shared: use_pop_oldest, "use `pop_oldest`", [pop_lru];
    lru shared: use_pop_newest, "use `pop_newest`", [pop_mru];
    lru shared: use_clear, "use `clear`", [invalidate_all cache_clear cache_reset];
    lru shared: use_retain_with_the_opposite_condition,
        "use `retain`, with the opposite condition: it keeps the entries that match",
        [invalidate_entries_if];
    lru shared: use_purge_expired, "use `purge_expired`", [run_pending_tasks evict];

    lru shared: use_get_or_insert_with, "use `get_or_insert_with`",
        [get_with get_or_insert cache_get_or_set_with];
    lru shared: use_get_or_insert_with_ref, "use `get_or_insert_with_ref`",
        [get_with_by_ref get_or_insert_ref];
    lru: use_get_or_insert_with_mut, "use `get_or_insert_with_mut`", [get_or_insert_mut];
    lru shared: use_try_get_or_insert_with, "use `try_get_or_insert_with`",
        [try_get_or_insert get_or_insert_fallible cache_try_get_or_set_with get_value_or_guard];
    shared: use_try_get_or_insert_with_ref_async, "use `try_get_or_insert_with_ref_async`",
        [get_or_insert_async get_value_or_guard_async];
    shared: use_try_get_or_insert_with_shared, "use `try_get_or_insert_with_shared`",
        [try_get_with try_get_with_by_ref optionally_get_with optionally_get_with_by_ref];
    shared: use_update_or_get_or_insert_with,
        "use `update` to change a value, or `get_or_insert_with` to add a missing one",
        [entry entry_by_ref];

    lru shared: use_len, "use `len`", [entry_count cache_size];
    lru shared: use_weight, "use `weight`", [weighted_size];
    lru shared: use_limit_or_max_weight, "use `limit`, or `max_weight` if there is a weigher",
        [cap capacity cache_capacity];
    lru shared: use_set_limit, "use `set_limit`, which counts entries", [resize set_capacity set_max_size];
    lru shared: use_the_getters_limit_ttl_and_idle,
        "use the cache's own getters, such as `limit`, `max_weight`, `ttl` and `idle`",
        [policy limiter];
    lru shared: use_stats, "use `stats().hits` and `stats().misses`",
        [hits misses cache_hits cache_misses metrics];
}
