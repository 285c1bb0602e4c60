//! What the heap sees. One test, so that nothing else allocates meanwhile.

use std::alloc::System;
use std::borrow::Cow;
use std::hint::black_box;
use std::thread;

use lru_core::{Eviction, LruCache, SharedCache, lru_cached};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static HEAP: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// The allocations that `action` makes, and the bytes that it leaves allocated.
fn measure(action: impl FnOnce()) -> (usize, isize) {
    let region = Region::new(HEAP);
    action();
    let change = region.change();
    (
        change.allocations + change.reallocations,
        change.bytes_allocated as isize - change.bytes_deallocated as isize,
    )
}

#[lru_cached(limit = 1_000_000, ttl = "1h")]
fn borrowed(
    text: &str,
    words: &[&str],
    tag: Option<&str>,
    cow: Cow<'_, [u8]>,
    floats: &[f64],
) -> usize {
    text.len() + words.len() + tag.map_or(0, str::len) + cow.len() + floats.len()
}

#[lru_cached(limit = 64)]
fn square(n: u64) -> u64 {
    n * n
}

#[lru_cached(limit = 1_000_000)]
fn empty(n: u64) -> Result<u64, ()> {
    n.checked_sub(2).ok_or(())
}

#[test]
fn the_heap() {
    let call = || _ = black_box(borrowed("a", &["b"], Some("c"), Cow::Borrowed(&[1]), &[1.0]));
    (0..10_000).for_each(|_| call());
    assert_eq!(measure(|| (0..10_000).for_each(|_| call())).0, 0, "a hit allocates nothing");

    assert_eq!(measure(|| drop(LruCache::<u64, u64>::new(usize::MAX))).0, 0);
    let used = measure(|| _ = empty(1)).1;
    assert!((1..4096).contains(&used), "a used but empty function takes {used} bytes");

    let wave = || {
        let threads = (0..16).map(|seed| {
            thread::spawn(move || (0..2_000).map(|n| square(seed + n / 100 * 7)).sum::<u64>())
        });
        threads.collect::<Vec<_>>().into_iter().for_each(|it| _ = it.join().unwrap());
    };
    let waves = |count| {
        (0..count).for_each(|_| wave());
        square_cache().clear();
    };
    waves(20);
    let grown = measure(|| waves(100)).1;
    assert!(grown < 8 << 10, "1,600 threads came and went, and left {grown} bytes");

    let cache = SharedCache::new(100_000);
    let fill = || (0..300_000u64).for_each(|n| _ = cache.insert(n, n));
    let full = measure(fill).1;
    assert!(full <= 100_000 * 43, "an entry takes {full} / 100,000 bytes");
    assert!(
        full + measure(|| cache.set_limit(100)).1 < 16 << 10,
        "a lower limit gives memory back"
    );
    cache.clear();
    cache.set_limit(100_000);
    assert!(measure(|| (fill(), cache.clear()).1).1 <= 0);

    let adaptive = |limit| LruCache::builder().limit(limit).eviction(Eviction::Adaptive).build();
    let mut cache = adaptive(1);
    assert_eq!(measure(|| cache = adaptive(100_000)).0, 0);
    let full = measure(|| (0..300_000u64).for_each(|n| _ = cache.insert(n, n))).1;
    assert!(full <= 100_000 * 68, "an entry and its ghosts take {full} / 100,000 bytes");
    assert!(full + measure(|| cache.set_limit(100)).1 < 16 << 10, "the ghosts follow the limit");

    let cache = SharedCache::<u64, u8>::builder().limit(0).profile().build();
    let profile = measure(|| (0..500_000u64).for_each(|n| _ = cache.get(&(n % 200_000)))).1;
    assert!(profile < 1 << 20, "a profile takes {profile} bytes");
}
