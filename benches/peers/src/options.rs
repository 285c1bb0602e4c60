//! For each of our options, every peer that has it.

use std::convert::Infallible;
use std::hint::black_box;
use std::time::{Duration, Instant};

use quick_cache::UnitWeighter;
use quick_cache::sync::Cache as Quick;

use crate::work::body;
use crate::{Contenders, Fast, LIMIT};

/// A lifetime so long that nothing expires during a run.
pub const HOUR: Duration = Duration::from_secs(3600);

pub const MAX_WEIGHT: u64 = LIMIT as u64 * 5 / 2;

#[inline]
pub fn weight(value: u64) -> u64 {
    1 + value % 4
}

#[inline]
pub fn lifetime(value: u64) -> Duration {
    HOUR + Duration::from_secs(value % 1024)
}

#[inline]
pub fn evicted(key: &u64, value: &u64) {
    black_box((*key, *value));
}

pub fn limit() -> Contenders {
    [cached_all!(max_size = 4096), quick!(Quick<u64, u64> = Quick::new(LIMIT)), moka_cache!()]
        .concat()
}

/// `quick_cache` has no expiry.
pub fn ttl() -> Contenders {
    [cached_all!(max_size = 4096, ttl_secs = 3600), moka_cache!(.time_to_live(HOUR))].concat()
}

pub fn idle() -> Contenders {
    [
        cached_all!(max_size = 4096, ttl_secs = 3600, refresh = true),
        moka_cache!(.time_to_idle(HOUR)),
    ]
    .concat()
}

/// Entries weigh 1 to 4, and about `LIMIT` of them fit. `cached` has no weights.
pub fn max_weight() -> Contenders {
    #[derive(Clone)]
    struct Weigher;
    impl quick_cache::Weighter<u64, u64> for Weigher {
        fn weight(&self, _: &u64, value: &u64) -> u64 {
            weight(*value)
        }
    }
    [
        quick!(Quick<u64, u64, Weigher> = Quick::with_weighter(LIMIT, MAX_WEIGHT, Weigher)),
        moka_cache!(.max_capacity(MAX_WEIGHT).weigher(|_, value| weight(*value) as u32)),
    ]
    .concat()
}

/// Only `cached` can return an expired value when the body fails, so the body returns a `Result`.
pub fn stale() -> Contenders {
    cached_all!([max_size = 4096, ttl_secs = 3600, result_fallback = true] {
        fn f(n: u64) -> Result<u64, ()> { Ok(body(n)) }
    } f)
}

/// Lifetimes differ, so entries do not expire in the order they came. `cached` has the deadline in
/// the value.
pub fn ttl_by() -> Contenders {
    #[derive(Clone)]
    struct Dated(u64, Instant);
    impl cached::Expires for Dated {
        fn is_expired(&self) -> bool {
            self.1 <= Instant::now()
        }
    }
    struct Expiry;
    impl moka::Expiry<u64, u64> for Expiry {
        fn expire_after_create(&self, _: &u64, value: &u64, _: Instant) -> Option<Duration> {
            Some(lifetime(*value))
        }
    }
    [
        cached_all!([max_size = 4096, expires = true] {
            fn f(n: u64) -> Dated {
                let value = body(n);
                Dated(value, Instant::now() + lifetime(value))
            }
        } |n| f(n).0),
        moka_cache!(.expire_after(Expiry)),
    ]
    .concat()
}

/// `cached` takes a callback only through a store's builder.
pub fn on_evict() -> Contenders {
    #[derive(Clone)]
    struct Listener;
    impl quick_cache::Lifecycle<u64, u64> for Listener {
        type RequestState = ();

        fn on_evict(&self, (): &mut (), key: u64, value: u64) {
            evicted(&key, &value);
        }
    }
    [
        cached_locked!(
            ty = "cached::LruCache<u64, u64>",
            create = "{ cached::LruCache::builder().max_size(LIMIT).on_evict(evicted).build().unwrap() }"
        ),
        cached_sharded!([
            ty = "cached::ShardedLruCache<u64, u64>",
            create = "{ cached::ShardedLruCache::builder().max_size(LIMIT).on_evict(evicted).build().unwrap() }"
        ] {
            fn f(n: u64) -> Result<u64, Infallible> { Ok(body(n)) }
        } f),
        quick!(Quick<u64, u64, UnitWeighter, Fast, Listener> =
            Quick::with(LIMIT, LIMIT as u64, UnitWeighter, Fast::default(), Listener)),
        moka_cache!(.eviction_listener(|key, value, _| evicted(&key, &value))),
    ]
    .concat()
}

/// Like the adaptive policy, `quick_cache` resists scans.
pub fn adaptive() -> Contenders {
    quick!(Quick<u64, u64> = Quick::new(LIMIT))
}
