//! The same trivial function, memoized by each crate with a limit of 4096. Ours comes first.

use std::cell::RefCell;
use std::convert::Infallible;
use std::hint::black_box;
use std::num::NonZeroUsize;
use std::pin::pin;
use std::sync::LazyLock;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use cached::{cached, concurrent_cached};
use lru_core::lru_cached;

use crate::race::{Contender, each};

const LIMIT: usize = 4096;

pub fn body(n: u64) -> u64 {
    black_box(n).wrapping_mul(3)
}

/// A `const` parameter would make the functions generic, so each workload gets a copy this way.
macro_rules! integers {
    ($($name:ident)*) => {$(
        pub fn $name() -> Vec<Contender<u64>> {
            #[lru_cached(limit = 4096)]
            fn ours(n: u64) -> u64 {
                body(n)
            }
            #[cached(max_size = 4096, sync_lock = "mutex")]
            fn locked(n: u64) -> u64 {
                body(n)
            }
            #[concurrent_cached(max_size = 4096)]
            fn sharded(n: u64) -> u64 {
                body(n)
            }
            static QUICK: LazyLock<quick_cache::sync::Cache<u64, u64>> = LazyLock::new(|| quick_cache::sync::Cache::new(LIMIT));
            static MOKA: LazyLock<moka::sync::Cache<u64, u64, Fast>> =
                LazyLock::new(|| moka::sync::Cache::builder().max_capacity(4096).build_with_hasher(Fast::default()));
            vec![
                ("ours", |keys| each(keys, ours)),
                ("cached", |keys| each(keys, locked)),
                ("concurrent_cached", |keys| each(keys, sharded)),
                ("quick_cache", |keys| each(keys, |n| QUICK.get_or_insert_with(&n, || Ok::<_, Infallible>(body(n))).unwrap())),
                ("moka", |keys| each(keys, |n| MOKA.get_with(n, || body(n)))),
            ]
        }
    )*};
}

integers!(hits mostly_hits trace misses crowd);

/// The peers that default to SipHash get our hasher.
pub type Fast = lru_core::DefaultHashBuilder;

pub fn strings() -> Vec<Contender<&'static str>> {
    #[lru_cached(limit = 4096)]
    fn ours(text: &str) -> u64 {
        body(text.len() as u64)
    }
    #[cached(max_size = 4096, sync_lock = "mutex", key = "String", convert = "{ text.to_owned() }")]
    fn locked(text: &str) -> u64 {
        body(text.len() as u64)
    }
    #[concurrent_cached(max_size = 4096, key = "String", convert = "{ text.to_owned() }")]
    fn sharded(text: &str) -> u64 {
        body(text.len() as u64)
    }
    static QUICK: LazyLock<quick_cache::sync::Cache<String, u64>> =
        LazyLock::new(|| quick_cache::sync::Cache::new(LIMIT));
    static MOKA: LazyLock<moka::sync::Cache<String, u64, Fast>> = LazyLock::new(|| {
        moka::sync::Cache::builder().max_capacity(4096).build_with_hasher(Fast::default())
    });
    vec![
        ("ours", |keys| each(keys, ours)),
        ("cached", |keys| each(keys, locked)),
        ("concurrent_cached", |keys| each(keys, sharded)),
        ("quick_cache", |keys| {
            each(keys, |text| {
                QUICK
                    .get_or_insert_with(text, || Ok::<_, Infallible>(body(text.len() as u64)))
                    .unwrap()
            })
        }),
        ("moka", |keys| each(keys, |text| MOKA.get_with_by_ref(text, || body(text.len() as u64)))),
    ]
}

/// `quick_cache` has no expiry.
pub fn expiring() -> Vec<Contender<u64>> {
    #[lru_cached(limit = 4096, ttl = 3600)]
    fn ours(n: u64) -> u64 {
        body(n)
    }
    #[cached(max_size = 4096, ttl_secs = 3600, sync_lock = "mutex")]
    fn locked(n: u64) -> u64 {
        body(n)
    }
    #[concurrent_cached(max_size = 4096, ttl_secs = 3600)]
    fn sharded(n: u64) -> u64 {
        body(n)
    }
    static MOKA: LazyLock<moka::sync::Cache<u64, u64, Fast>> = LazyLock::new(|| {
        moka::sync::Cache::builder()
            .max_capacity(4096)
            .time_to_live(Duration::from_secs(3600))
            .build_with_hasher(Fast::default())
    });
    vec![
        ("ours", |keys| each(keys, ours)),
        ("cached", |keys| each(keys, locked)),
        ("concurrent_cached", |keys| each(keys, sharded)),
        ("moka", |keys| each(keys, |n| MOKA.get_with(n, || body(n)))),
    ]
}

/// The cheapest executor there is, so that only the future is measured.
#[inline(always)]
fn spin<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return output;
        }
    }
}

pub fn futures() -> Vec<Contender<u64>> {
    #[lru_cached(limit = 4096)]
    async fn ours(n: u64) -> u64 {
        body(n)
    }
    #[cached(max_size = 4096, sync_lock = "mutex")]
    async fn locked(n: u64) -> u64 {
        body(n)
    }
    #[concurrent_cached(max_size = 4096)]
    async fn sharded(n: u64) -> u64 {
        body(n)
    }
    static QUICK: LazyLock<quick_cache::sync::Cache<u64, u64>> =
        LazyLock::new(|| quick_cache::sync::Cache::new(LIMIT));
    static MOKA: LazyLock<moka::future::Cache<u64, u64, Fast>> = LazyLock::new(|| {
        moka::future::Cache::builder().max_capacity(4096).build_with_hasher(Fast::default())
    });
    vec![
        ("ours", |keys| each(keys, |n| spin(ours(n)))),
        ("cached", |keys| each(keys, |n| spin(locked(n)))),
        ("concurrent_cached", |keys| each(keys, |n| spin(sharded(n)))),
        ("quick_cache", |keys| {
            each(keys, |n| {
                spin(QUICK.get_or_insert_async(&n, async { Ok::<_, Infallible>(body(n)) })).unwrap()
            })
        }),
        ("moka", |keys| each(keys, |n| spin(MOKA.get_with(n, async { body(n) })))),
    ]
}

pub fn per_thread() -> Vec<Contender<u64>> {
    #[lru_cached(limit = 4096, local)]
    fn ours(n: u64) -> u64 {
        body(n)
    }
    #[memoize::memoize(Capacity: 4096)]
    fn theirs(n: u64) -> u64 {
        body(n)
    }
    vec![("ours", |keys| each(keys, ours)), ("memoize", |keys| each(keys, theirs))]
}

/// A generic function, beside a plain one of ours.
pub fn generic() -> Vec<Contender<u64>> {
    #[lru_cached(limit = 4096)]
    fn scaled<const N: u64>(n: u64) -> u64 {
        body(n * N)
    }
    let _ = (scaled::<1>(0), scaled::<2>(0), scaled::<3>(0));
    vec![("ours", |keys| each(keys, scaled::<4>)), ("not generic", hits()[0].1)]
}

/// Caches with one owner, each called in line. Every race has new threads, and so new caches.
pub fn owned() -> Vec<Contender<u64>> {
    macro_rules! contender {
        ($name:literal, $ty:ty = $new:expr, |$cache:ident, $n:ident| $call:expr) => {
            ($name, |keys| {
                thread_local!(static CACHE: RefCell<$ty> = RefCell::new($new));
                CACHE.with_borrow_mut(|$cache| _ = black_box(keys.iter().fold(0u64, |sum, &$n| sum.wrapping_add($call))));
            })
        };
    }
    vec![
        contender!("ours", lru_core::LruCache<u64, u64> = lru_core::LruCache::new(LIMIT), |cache, n| *cache.get_or_insert_with(n, || body(n))),
        contender!("lru", lru::LruCache<u64, u64> = lru::LruCache::new(NonZeroUsize::new(LIMIT).unwrap()), |cache, n| *cache.get_or_insert(n, || body(n))),
        contender!("schnellru", schnellru::LruMap<u64, u64> = schnellru::LruMap::new(schnellru::ByLength::new(4096)), |cache, n| *cache.get_or_insert(n, || body(n)).unwrap()),
    ]
}
