//! What the attribute makes of the expressions in its options, and of the body.

use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use lru_core::lru_cached;
use rayon::prelude::*;

use crate::support::secs;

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
