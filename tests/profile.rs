//! How close a profile comes to a true replay. The slow tests need only this small crate optimized.

use std::collections::HashMap;

use lru_core::{LruCache, SharedCache};

/// Requests over `keys` keys, whose popularity falls as one over their rank.
fn zipf(requests: usize, keys: u32) -> Vec<u32> {
    let mut random = fastrand::Rng::with_seed(7);
    (0..requests).map(|_| f64::from(keys).powf(random.f64()) as u32).collect()
}

/// The greatest gap between the profile and a true replay, in percentage points.
fn worst_error(trace: &[u32], limits: impl IntoIterator<Item = usize>) -> f64 {
    let hasher = std::hash::BuildHasherDefault::<std::hash::DefaultHasher>::new();
    let cache = SharedCache::<u32, ()>::builder().limit(0).hasher(hasher).profile().build();
    trace.iter().for_each(|key| _ = cache.get(key));
    let profile = cache.profile().unwrap();
    let error = |limit| {
        let mut replay = LruCache::new(limit);
        trace.iter().for_each(|&key| _ = replay.get_or_insert_with(key, || ()));
        (profile.hit_ratio_at(limit) - replay.stats().hit_ratio()).abs() * 100.0
    };
    // Unlike `f64::max`, this order does not pass over a NaN.
    let worst = limits.into_iter().map(error).max_by(f64::total_cmp).expect("there is a limit");
    println!(
        "{} requests, exact: {}, worst error: {worst:.3} points",
        profile.requests(),
        profile.is_exact()
    );
    worst
}

#[test]
fn a_profile_is_exact_while_the_keys_fit() {
    assert_eq!(
        worst_error(&zipf(150_000, 20_000), [0, 1, 2, 7, 100, 3_333, 19_000, usize::MAX]),
        0.0
    );
}

#[test]
fn a_sampled_profile_is_close() {
    assert!(worst_error(&zipf(600_000, 1_000_000), [10_000, 50_000, 200_000]) < 2.0);
}

#[test]
#[ignore = "slow without --release"]
fn a_profile_of_ten_million_requests_is_close() {
    assert!(
        worst_error(
            &zipf(10_000_000, 1_000_000),
            [10_000, 20_000, 50_000, 100_000, 200_000, 500_000, 1_000_000]
        ) < 2.0
    );
}

#[test]
#[ignore = "needs LRU_TRACES, a list of trace files, and is slow without --release"]
fn profiles_of_real_traces_are_close() {
    let paths = std::env::var("LRU_TRACES").unwrap();
    assert!(!paths.trim().is_empty(), "LRU_TRACES names no file");
    for path in paths.split_whitespace() {
        let (text, mut ids) = (std::fs::read_to_string(path).unwrap(), HashMap::new());
        let id = |line| {
            let next = ids.len() as u32;
            *ids.entry(line).or_insert(next)
        };
        let trace: Vec<u32> = text.lines().map(id).collect();
        assert!(worst_error(&trace, (100..ids.len() + 100).step_by(50)) < 1.0, "{path}");
    }
}
