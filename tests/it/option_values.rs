//! What the attribute makes of the expressions in its options, and of the body.

use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use lru_core::{Eviction, ManualClock, lru_cached};
use rayon::prelude::*;

use crate::support::{eventually, ran, runs, secs};

#[test]
fn a_duration_may_infer_its_type() {
    fn setting<T: From<std::time::Duration>>() -> T {
        secs(7).into()
    }
    #[lru_cached(ttl = setting(), idle = Default::default())]
    fn one() -> u8 {
        1
    }
    assert_eq!((one(), one_cache().ttl()), (1, Some(secs(7))));
}

#[cfg(target_arch = "x86_64")]
#[rustversion::since(1.87)]
#[test]
fn a_body_keeps_its_target_features() {
    use std::arch::x86_64::{_mm_cvtsi128_si32, _mm_set1_epi32};

    #[lru_cached]
    #[target_feature(enable = "sse2")]
    fn lane(n: i32) -> i32 {
        _mm_cvtsi128_si32(_mm_set1_epi32(n))
    }
    // SAFETY: every x86-64 processor has SSE2.
    assert_eq!(unsafe { [lane(7), lane(7)] }, [7, 7]);
    assert_eq!(lane_cache().stats().hits, 1);
}

#[test]
fn plain_threads_share_a_body_that_uses_rayon() {
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    static CALLING: Barrier = Barrier::new(4);
    #[lru_cached]
    fn sum(n: u64) -> u64 {
        RUNS.fetch_add(1, SeqCst);
        // Time for the others to arrive. If they are late they hit, and the test still holds.
        std::thread::sleep(std::time::Duration::from_millis(50));
        (0..n).into_par_iter().sum()
    }
    let call = || {
        CALLING.wait();
        sum(100)
    };
    let sums = [(); 4].map(|()| std::thread::spawn(call)).map(|it| it.join().unwrap());
    assert_eq!((sums, RUNS.load(SeqCst)), ([4950; 4], 1));
}

#[test]
fn nested_rayon_does_not_stall() {
    #[lru_cached]
    fn table(k: u64) -> u64 {
        // The pause lets other workers take some of the cells.
        let cell = |it: u64| {
            std::thread::sleep(std::time::Duration::from_micros(100));
            it * k
        };
        (0..100).into_par_iter().map(cell).sum()
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(16).build().unwrap();
    for _ in 0..10 {
        table_cache().clear();
        pool.install(|| {
            (0..200).into_par_iter().for_each(|it| assert_eq!(table(it % 16), it % 16 * 4_950));
        });
    }
    assert_eq!(table_cache().stats().wait_timeouts, 0);
}

#[test]
fn a_worker_that_holds_part_of_a_body_does_not_wait_for_it() {
    static BOTH: Barrier = Barrier::new(2);
    #[lru_cached(key())]
    fn table(is_first: bool) -> u8 {
        if !is_first {
            return 7;
        }
        // On the other worker, as if it had stolen an outer job in the middle of this part.
        let part = || (BOTH.wait(), table(false)).1;
        rayon::join(|| BOTH.wait(), part).1
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
    assert_eq!((pool.install(|| table(true)), table_cache().stats().wait_timeouts), (7, 0));
}

#[test]
fn workers_share_a_slow_body_that_does_not_use_rayon() {
    static CALLING: AtomicUsize = AtomicUsize::new(0);
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    #[lru_cached]
    fn slow() -> usize {
        eventually(|| CALLING.load(SeqCst) == 8);
        // Time for the others to arrive. If they are late they hit, and the test still holds.
        std::thread::sleep(std::time::Duration::from_millis(50));
        RUNS.fetch_add(1, SeqCst)
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(8).build().unwrap();
    let values = pool.broadcast(|_| {
        CALLING.fetch_add(1, SeqCst);
        slow()
    });
    assert_eq!((values, RUNS.load(SeqCst)), (vec![0; 8], 1));
}

#[test]
fn jitter_spreads_lifetimes_and_never_lengthens_them() {
    const HALF: f64 = 0.5;
    #[lru_cached(ttl = 100, jitter = 0.1, clock = ManualClock::new())]
    fn literal(n: u8) -> u8 {
        n
    }
    #[lru_cached(jitter = HALF, ttl_by = |_, _| Some(secs(100)), clock = ManualClock::new())]
    fn constant(n: u8) -> u8 {
        n
    }
    let literal: fn(u8) -> u8 = literal;
    let all = [(literal, literal_cache(), 90), (constant, constant_cache(), 50)];
    for (call, cache, least) in all {
        let mut lifetimes: Vec<_> =
            (0..=255).map(|it| cache.expires_in(&call(it)).unwrap()).collect();
        lifetimes.sort();
        let quarter = secs(100 - least) / 4;
        assert!((secs(least)..secs(least) + quarter).contains(&lifetimes[0]));
        assert!((secs(100) - quarter..=secs(100)).contains(&lifetimes[255]));
    }
}

#[test]
fn eviction_reaches_every_kind_of_cache() {
    macro_rules! misses {
        ($($option:tt)*) => {{
            #[lru_cached(limit = 100, $($option)*)]
            fn page(n: usize) -> usize {
                if n == 0 { (1..=120).cycle().take(1_200).map(page).sum() } else { ran(1) }
            }
            assert_eq!(page(0), 1_200);
            runs()
        }};
    }
    assert_eq!([misses!(), misses!(eviction = Eviction::Lru)], [1_200; 2]);
    let adaptive = [
        misses!(eviction = Eviction::Adaptive),
        misses!(eviction = Eviction::Adaptive, local),
        misses!(eviction = Eviction::Adaptive, per_call),
    ];
    assert!(adaptive.iter().all(|it| (120..600).contains(it)), "{adaptive:?}");
}
