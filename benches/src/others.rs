//! What the matrix leaves out: other keys, values and kinds of function, `LruCache`, and memory.

use std::cell::RefCell;
use std::convert::Infallible;
use std::num::NonZeroUsize;
use std::pin::pin;
use std::sync::LazyLock;
use std::task::{Context, Poll, Waker};

use quick_cache::sync::Cache as Quick;

use crate::contenders::{LIMIT, body, cached_all, contender, moka_cache, ours, quick};
use crate::heap;
use crate::race::{self, Contender, each};
use crate::report::Row;
use crate::settings::Settings;
use crate::workloads::{HOT_KEYS, Workload};

pub fn rows(settings: &Settings) -> Vec<Row> {
    use Workload::{Hits, Misses, Trace};

    let row = |subject: &str, workload: Workload, threads, contenders: Vec<Contender<u64>>| {
        let work = format!("{subject}: {}", workload.name());
        race::row(&work, threads, &contenders, move |it| workload.keys(it), settings.effort)
    };
    let text_row = |threads| {
        race::row("26-byte &str key: hits", threads, &text_keys(), texts, settings.effort)
    };
    let mut rows = vec![
        text_row(1).must(1.0).goal(0.9),
        text_row(2).must(1.0).goal(0.3),
        row("String value", Hits, 1, string_values()).must(1.0),
        row("String value", Hits, 2, string_values()).must(1.0),
        row("String value", Misses, 1, string_values()).must(1.0),
        row("String value", Misses, 2, string_values()).must(1.0),
        row("async fn", Hits, 1, futures()).must(1.0).goal(0.5),
        row("async fn", Hits, 2, futures()).must(1.0).goal(0.2),
        row("local", Hits, 1, per_thread()).must(1.0).goal(0.8),
        row("generic fn", Hits, 1, generic()).goal(1.2),
        row("spawn, error_ttl, jitter", Hits, 1, guarded()).goal(1.1),
        row("spawn, error_ttl, jitter, async fn", Hits, 1, guarded_futures()).goal(1.1),
        row("LruCache", Hits, 1, owned()).must(1.0).goal(0.8),
        row("LruCache", Misses, 1, owned()).must(1.0).goal(1.0),
    ];
    if let Some(trace) = settings.trace.clone() {
        rows.push(row("LruCache", Trace(trace), 1, owned()).must(1.0).goal(1.0));
    }
    rows.extend(heap::rows());
    rows
}

/// Sets a function of ours against another of ours, which goes by `name`.
fn against_ours(
    subject: Vec<Contender<u64>>,
    name: &'static str,
    baseline: Vec<Contender<u64>>,
) -> Vec<Contender<u64>> {
    vec![subject[0], (name, baseline[0].1)]
}

fn texts(thread: usize) -> Vec<&'static str> {
    static TEXTS: LazyLock<Vec<String>> =
        LazyLock::new(|| (0..HOT_KEYS).map(|n| format!("/products/category/{n:07}")).collect());
    Workload::Hits.keys(thread).iter().map(|&n| TEXTS[n as usize].as_str()).collect()
}

fn text_keys() -> Vec<Contender<&'static str>> {
    fn length(text: &str) -> u64 {
        body(text.len() as u64)
    }
    [
        ours!([limit = LIMIT] { fn f(text: &str) -> u64 { length(text) } } f),
        cached_all!([max_size = 4096, key = "String", convert = { text.to_owned() }] {
            fn f(text: &str) -> u64 { length(text) }
        } f),
        quick!(Quick<String, u64> = Quick::new(LIMIT), |text: &str| text => length(text)),
        moka_cache!(sync<String, u64>, [], |cache| {
            move |text: &str| cache.get_with_by_ref(text, || length(text))
        }),
    ]
    .concat()
}

/// Every call clones 40 bytes on the heap.
fn string_values() -> Vec<Contender<u64>> {
    fn page(n: u64) -> String {
        ["even ", "odd  "][body(n) as usize % 2].repeat(8)
    }
    [
        ours!([limit = LIMIT] { fn f(n: u64) -> String { page(n) } } f),
        cached_all!([max_size = 4096] { fn f(n: u64) -> String { page(n) } } f),
        quick!(Quick<u64, String> = Quick::new(LIMIT), |n| &n => page(n)),
        moka_cache!(sync<u64, String>, [], |cache| move |n| cache.get_with(n, || page(n))),
    ]
    .concat()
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

fn futures() -> Vec<Contender<u64>> {
    static QUICK: [LazyLock<Quick<u64, u64>>; 2] =
        [const { LazyLock::new(|| Quick::new(LIMIT)) }; 2];
    async fn in_one_step(n: u64) -> u64 {
        let Ok(value) =
            QUICK[0].get_or_insert_async(&n, async { Ok::<_, Infallible>(body(n)) }).await;
        value
    }
    async fn in_two_steps(n: u64) -> u64 {
        QUICK[1].get(&n).unwrap_or_else(|| {
            let value = body(n);
            QUICK[1].insert(n, value);
            value
        })
    }
    [
        ours!([limit = LIMIT] { async fn f(n: u64) -> u64 { body(n) } } |n| spin(f(n))),
        cached_all!([max_size = 4096] { async fn f(n: u64) -> u64 { body(n) } } |n| spin(f(n))),
        vec![
            ("quick_cache", |keys| each(keys, |n| spin(in_one_step(n)))),
            ("quick_cache (get, insert)", |keys| each(keys, |n| spin(in_two_steps(n)))),
        ],
        moka_cache!(future<u64, u64>, [], |cache| {
            move |n| spin(cache.get_with(n, async move { body(n) }))
        }),
    ]
    .concat()
}

fn per_thread() -> Vec<Contender<u64>> {
    let theirs = contender!("memoize", {
        #[memoize::memoize(Capacity: 4096)]
        fn f(n: u64) -> u64 { body(n) }
    } f);
    [ours!(limit = LIMIT, local), vec![theirs]].concat()
}

/// The fourth instantiation of a generic function, beside a plain function.
fn generic() -> Vec<Contender<u64>> {
    #[lru_core::lru_cached(limit = LIMIT)]
    fn scaled<const N: u64>(n: u64) -> u64 {
        body(n * N)
    }
    let _ = (scaled::<1>(0), scaled::<2>(0), scaled::<3>(0));
    let fourth: Contender<u64> = ("ours", |keys| each(keys, scaled::<4>));
    against_ours(vec![fourth], "ours, not generic", ours!(limit = LIMIT))
}

/// The options for a slow or failing upstream, beside the same function without them.
fn guarded() -> Vec<Contender<u64>> {
    let with = ours!([limit = LIMIT, ttl = "1h", spawn = std::thread::spawn, error_ttl = 1, jitter = 0.1] {
        fn f(n: u64) -> Result<u64, u8> { Ok(body(n)) }
    } f);
    let without = ours!([limit = LIMIT, ttl = "1h"] {
        fn f(n: u64) -> Result<u64, u8> { Ok(body(n)) }
    } f);
    against_ours(with, "ours, without them", without)
}

fn guarded_futures() -> Vec<Contender<u64>> {
    let with = ours!([limit = LIMIT, ttl = "1h", spawn = spin, error_ttl = 1, jitter = 0.1] {
        async fn f(n: u64) -> Result<u64, u8> { Ok(body(n)) }
    } |n| spin(f(n)));
    let without = ours!([limit = LIMIT, ttl = "1h"] {
        async fn f(n: u64) -> Result<u64, u8> { Ok(body(n)) }
    } |n| spin(f(n)));
    against_ours(with, "ours, without them", without)
}

/// Caches with one owner, which borrows its cache once for a batch of calls.
fn owned() -> Vec<Contender<u64>> {
    macro_rules! owner {
        ($name:literal, $ty:ty = $new:expr, |$cache:ident, $n:ident| $call:expr) => {
            ($name, |keys| {
                thread_local!(static CACHE: RefCell<$ty> = RefCell::new($new));
                CACHE.with_borrow_mut(|$cache| each(keys, |$n| $call));
            })
        };
    }
    vec![
        owner!("ours", lru_core::LruCache<u64, u64> = lru_core::LruCache::new(LIMIT),
            |cache, n| *cache.get_or_insert_with(n, || body(n))),
        owner!("lru", lru::LruCache<u64, u64> = lru::LruCache::new(NonZeroUsize::new(LIMIT).unwrap()),
            |cache, n| *cache.get_or_insert(n, || body(n))),
        owner!("schnellru",
            schnellru::LruMap<u64, u64> = schnellru::LruMap::new(schnellru::ByLength::new(LIMIT as u32)),
            |cache, n| *cache.get_or_insert(n, || body(n)).unwrap()),
    ]
}
