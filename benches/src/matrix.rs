//! Each option, on each workload, on one and two threads, beside every peer that has the option.

use std::convert::Infallible;
use std::hint::black_box;
use std::time::{Duration, Instant};

use quick_cache::UnitWeighter;
use quick_cache::sync::Cache as Quick;

use crate::contenders::{
    Fast, LIMIT, body, cached_all, cached_locked, cached_sharded, moka_cache, ours, quick,
};
use crate::race::{self, Contender};
use crate::report::{Cell, Row};
use crate::settings::Settings;
use crate::workloads::Workload;

/// For one thread and then two: hits, 99% hits, the trace, all misses.
type Goals = [[f64; 4]; 2];

type Contenders = Vec<Contender<u64>>;

/// No row may lose to a peer.
const MUST: f64 = 1.0;

/// Nothing expires during a run.
const HOUR: Duration = Duration::from_secs(3600);

pub fn rows(settings: &Settings) -> Vec<Row> {
    let options: Vec<(&str, Contenders, Goals)> = vec![
        ("limit", limit(), [[0.7, 0.7, 0.7, 1.0], [0.3, 0.7, 0.8, 1.0]]),
        ("ttl", ttl(), [[0.4, 1.0, 0.6, 0.6], [0.15, 0.8, 0.8, 0.8]]),
        ("idle", idle(), [[0.7, 1.0, 0.7, 0.7], [1.0, 0.8, 0.8, 0.8]]),
        ("max_weight", max_weight(), [[0.8, 1.0, 0.8, 0.8], [1.0, 0.8, 0.8, 0.8]]),
        ("stale", stale(), [[MUST; 4]; 2]),
        ("ttl_by", ttl_by(), [[MUST; 4]; 2]),
        ("on_evict", on_evict(), [[MUST; 4]; 2]),
    ];
    let trace = settings.trace.clone().map(Workload::Trace);
    let workloads =
        [Some(Workload::Hits), Some(Workload::MostlyHits), trace, Some(Workload::Misses)];
    let mut rows = Vec::new();
    for (option, contenders, goals) in options {
        for (threads, goals) in (1..).zip(goals) {
            for (workload, goal) in workloads.clone().into_iter().zip(goals) {
                let Some(workload) = workload else { continue };
                let cell = Cell { option, workload: workload.name(), threads };
                let work = format!("{option}: {}", cell.workload);
                let keys = move |thread| workload.keys(thread);
                let row = race::row(&work, threads, &contenders, keys, settings.effort);
                rows.push(row.must(MUST).goal(goal).cell(cell));
            }
        }
    }
    rows
}

pub fn limit() -> Contenders {
    [
        ours!(limit = LIMIT),
        cached_all!(max_size = 4096),
        quick!(Quick<u64, u64> = Quick::new(LIMIT)),
        moka_cache!(),
    ]
    .concat()
}

/// `quick_cache` has no expiry.
pub fn ttl() -> Contenders {
    [
        ours!(limit = LIMIT, ttl = HOUR),
        cached_all!(max_size = 4096, ttl_secs = 3600),
        moka_cache!(.time_to_live(HOUR)),
    ]
    .concat()
}

fn idle() -> Contenders {
    [
        ours!(limit = LIMIT, idle = HOUR),
        cached_all!(max_size = 4096, ttl_secs = 3600, refresh = true),
        moka_cache!(.time_to_idle(HOUR)),
    ]
    .concat()
}

/// Entries weigh 1 to 4, and about `LIMIT` of them fit. `cached` has no weights.
fn max_weight() -> Contenders {
    const MAX: u64 = LIMIT as u64 * 5 / 2;
    #[derive(Clone)]
    struct Weigher;
    impl quick_cache::Weighter<u64, u64> for Weigher {
        fn weight(&self, _: &u64, value: &u64) -> u64 {
            weight(*value)
        }
    }
    fn weight(value: u64) -> u64 {
        1 + value % 4
    }
    [
        ours!(max_weight = MAX, weigher = |_, value| weight(*value)),
        quick!(Quick<u64, u64, Weigher> = Quick::with_weighter(LIMIT, MAX, Weigher)),
        moka_cache!(.max_capacity(MAX).weigher(|_, value| weight(*value) as u32)),
    ]
    .concat()
}

/// Only `cached` can return an expired value when the body fails, so the body returns a `Result`.
fn stale() -> Contenders {
    [
        ours!([limit = LIMIT, ttl = HOUR, stale = HOUR] {
            fn f(n: u64) -> Result<u64, ()> { Ok(body(n)) }
        } f),
        cached_all!([max_size = 4096, ttl_secs = 3600, result_fallback = true] {
            fn f(n: u64) -> Result<u64, ()> { Ok(body(n)) }
        } f),
    ]
    .concat()
}

/// Lifetimes differ, so entries do not expire in the order they came. `cached` has the deadline in
/// the value.
fn ttl_by() -> Contenders {
    fn lifetime(value: u64) -> Duration {
        HOUR + Duration::from_secs(value % 1024)
    }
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
        ours!(limit = LIMIT, ttl_by = |_, value| Some(lifetime(*value))),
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
fn on_evict() -> Contenders {
    fn evicted(key: &u64, value: &u64) {
        black_box((*key, *value));
    }
    #[derive(Clone)]
    struct Listener;
    impl quick_cache::Lifecycle<u64, u64> for Listener {
        type RequestState = ();

        fn on_evict(&self, (): &mut (), key: u64, value: u64) {
            evicted(&key, &value);
        }
    }
    [
        ours!(limit = LIMIT, on_evict = |key, value, _| evicted(key, value)),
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
