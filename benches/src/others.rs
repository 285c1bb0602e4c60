//! Tight loops with other keys, values and kinds of function, and with `LruCache`.

use std::sync::LazyLock;

use lru_core::LruCache;
use peers::work::{HOT_KEYS, body, spin, text};
use peers::{LIMIT, each, others as theirs, owner};

use crate::benchmark::{Benchmark, OURS, Row};
use crate::loops::{Loop, tight_loop};
use crate::options;
use crate::race::{Effort, thread_count};
use crate::settings::Settings;
use crate::workloads::Workload::{Hits, Misses};

pub fn benchmarks(settings: &Settings) -> Vec<Benchmark> {
    let effort = settings.effort;
    let tight = |workload, threads| Loop { workload, threads, effort };
    let string = ours!([limit = LIMIT] { fn f(n: u64) -> String { text(n) } } f);
    let future = ours!([limit = LIMIT] { async fn f(n: u64) -> u64 { body(n) } } |n| spin(f(n)));
    let owned = owner!(OURS, LruCache<u64, u64> = LruCache::new(LIMIT),
        |cache, n| *cache.get_or_insert_with(n, || body(n)));
    vec![
        text_keys(1, effort),
        text_keys(2, effort),
        tight(Hits, 1).against_peers("`String` value", string, theirs::string_values()),
        tight(Hits, 2).against_peers("`String` value", string, theirs::string_values()),
        tight(Misses, 1).against_peers("`String` value", string, theirs::string_values()),
        tight(Misses, 2).against_peers("`String` value", string, theirs::string_values()),
        tight(Hits, 1).against_peers("`async fn`", future, theirs::futures()),
        tight(Hits, 2).against_peers("`async fn`", future, theirs::futures()),
        tight(Hits, 1).against_peers("`local`", ours!(limit = LIMIT, local), theirs::per_thread()),
        generic(tight(Hits, 1)),
        tight(Hits, 1).against_peers("`LruCache`", owned, theirs::owned()),
        tight(settings.trace.clone(), 1).against_peers("`LruCache`", owned, theirs::owned()),
        tight(Misses, 1).against_peers("`LruCache`", owned, theirs::owned()),
    ]
}

fn text_keys(threads: usize, effort: Effort) -> Benchmark {
    static TEXTS: LazyLock<Vec<String>> =
        LazyLock::new(|| (0..HOT_KEYS).map(|n| format!("/products/category/{n:07}")).collect());
    let name = format!("26-byte `&str` key: hits, {}", thread_count(threads));
    Benchmark::new(Row::new(name, "ns").at_most(Hits.bound(threads)), move || {
        let ours = ours!([limit = LIMIT] { fn f(key: &str) -> u64 { body(key.len() as u64) } } f);
        let mut keys = Vec::new();
        for thread in 0..threads {
            keys.push(Hits.keys(thread, effort)?.iter().map(|&n| &*TEXTS[n as usize]).collect());
        }
        Ok(tight_loop(&[vec![ours], theirs::text_keys()].concat(), &keys, effort))
    })
}

/// The fourth instantiation of a generic function, beside a plain function.
fn generic(tight: Loop) -> Benchmark {
    const PLAIN: &str = "ours, not generic";
    #[lru_core::lru_cached(limit = LIMIT)]
    fn scaled<const N: u64>(n: u64) -> u64 {
        body(n * N)
    }
    let _ = (scaled::<1>(0), scaled::<2>(0), scaled::<3>(0));
    let row = tight.row("generic function").against(PLAIN);
    tight.benchmark(row, vec![(OURS, |keys| each(keys, scaled::<4>)), (PLAIN, options::limit().1)])
}
