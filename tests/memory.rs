//! What the heap sees. One test, so that nothing else allocates meanwhile.

use std::alloc::System;
use std::borrow::Cow;
use std::hint::black_box;
use std::task::{Context, Waker};
use std::thread;
use std::time::Duration;

use lru_core::{Eviction, LruCache, ManualClock, SharedCache, lru_cached};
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
    what_hits_and_entries_take();
    memory_follows_the_entries_down();
    nothing_is_copied_over_and_over();
    what_a_call_needed_is_given_back();
    one_error_or_open_load_keeps_no_memory_of_a_burst();
    errors_are_bounded_and_expire();
    #[cfg(feature = "tags")]
    memory_follows_the_tags_in_use();
}

#[cfg(feature = "tags")]
fn memory_follows_the_tags_in_use() {
    use lru_core::tags;

    #[lru_cached(limit = 64, tags = [n, "rows"])]
    fn row(n: u64) -> u64 {
        n
    }
    let come_and_go =
        |from: u64| (from..from + 20_000).for_each(|n| _ = (row(n), tags::invalidate(n + 1)));
    come_and_go(0);
    // The history of invalidations is full by now. Not even a computation that keeps running holds on to more.
    let running = SharedCache::new(1);
    running.get_or_insert_with(0, || {
        let (_, bytes) = measure(|| thread::spawn(move || come_and_go(20_000)).join().unwrap());
        assert!(bytes < 10_000, "{bytes} bytes");
    });
    (0..10_000).for_each(|_| _ = row(1));
    assert_eq!(
        measure(|| (0..10_000).for_each(|_| _ = row(1))).0,
        0,
        "a tagged hit allocates nothing"
    );

    #[lru_cached(limit = usize::MAX, tags = [format!("level {}", if is_new { n } else { 0 })])]
    fn descend(n: u64, is_new: bool) -> u64 {
        if n == 0 { 0 } else { descend(n - 1, is_new) + 1 }
    }
    let recursions = || {
        for is_new in [false, true] {
            let [shallow, deep] = [500, 5_000].map(|depth| {
                descend_cache().clear();
                measure(|| _ = descend(depth, is_new)).1
            });
            assert!(deep < 15 * shallow, "{shallow} and {deep} bytes");
        }
    };
    thread::Builder::new().stack_size(64 << 20).spawn(recursions).unwrap().join().unwrap();
}

fn what_hits_and_entries_take() {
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
    assert!(full <= 100_000 * 72, "an entry and its ghosts take {full} / 100,000 bytes");
    assert!(full + measure(|| cache.set_limit(100)).1 < 16 << 10, "the ghosts follow the limit");

    let cache = SharedCache::<u64, u8>::builder().limit(0).profile().build();
    let profile = measure(|| (0..500_000u64).for_each(|n| _ = cache.get(&(n % 200_000)))).1;
    assert!(profile < 1 << 20, "a profile takes {profile} bytes");
}

const HOUR: Duration = Duration::from_secs(3_600);

fn memory_follows_the_entries_down() {
    const FULL: u64 = 4_000;
    type Cache = SharedCache<u64, u64>;
    type Leave = fn(&Cache, &ManualClock);
    let ways: [(&str, Leave); 7] = [
        ("retain", |it, _| it.retain(|key, _| *key < 10)),
        ("remove", |it, _| (10..FULL).for_each(|key| _ = it.remove(&key))),
        ("remove_if", |it, _| (10..FULL).for_each(|key| _ = it.remove_if(&key, |_| true))),
        ("pop_oldest", |it, _| (10..it.len()).for_each(|_| _ = it.pop_oldest())),
        ("drain", |it, _| it.assign(it.drain().take(10))),
        ("weight", |it, _| _ = it.insert(FULL, FULL - 9)),
        ("expiry", |it, clock| {
            clock.advance(HOUR * 9);
            (0..FULL / 100).for_each(|_| _ = it.get(&0));
        }),
    ];
    for eviction in [Eviction::Lru, Eviction::Adaptive] {
        for (way, leave) in ways {
            let clock = ManualClock::new();
            let ttl_by = |key: &u64, _: &u64| (*key >= 10).then(|| HOUR * (1 + *key as u32 % 7));
            let builder = Cache::builder().eviction(eviction).clock(clock.clone()).ttl_by(ttl_by);
            let cache = builder.idle(HOUR * 99).max_weight(FULL).weigher(|_, it| *it).build();
            let (_, held) = measure(|| {
                // More than fit, so that the adaptive policy has ghosts.
                (0..FULL * 3 / 2).rev().for_each(|key| _ = cache.insert(key, 1));
                (FULL..FULL * 3 / 2).for_each(|key| _ = cache.remove(&key));
                leave(&cache, &clock);
            });
            assert!((1..=10).contains(&cache.len()), "{} are left after {way}", cache.len());
            assert!(held < 16 << 10, "{held} bytes are held after {way} under {eviction:?}");
        }
    }
}

/// A change of capacity costs time in proportion to what it allocates.
fn nothing_is_copied_over_and_over() {
    type Step = fn(&mut LruCache<u64, u64>, u64);
    let patterns: [(&str, Step); 4] = [
        ("a limit that creeps up", |it, n| {
            it.set_limit(it.limit() + 1);
            it.insert(u64::MAX - n, n);
        }),
        ("a limit that creeps down", |it, _| it.set_limit(it.limit() - 1)),
        ("a limit that is lifted for a moment", |it, n| {
            let limit = it.limit();
            it.set_limit(usize::MAX);
            it.insert(u64::MAX - n, n);
            it.set_limit(limit);
        }),
        ("entries that come and go at every size", |it, _| {
            for _ in 0..3 {
                let popped = [it.pop_oldest(), it.pop_oldest()];
                popped.into_iter().flatten().for_each(|(key, value)| _ = it.insert(key, value));
            }
            it.pop_oldest();
        }),
    ];
    for eviction in [Eviction::Lru, Eviction::Adaptive] {
        for (pattern, step) in patterns {
            let [small, large] = [200, 2_000].map(|size| {
                let mut cache = LruCache::builder().limit(size as usize).eviction(eviction).build();
                cache.assign((0..size).zip(0..));
                let region = Region::new(HEAP);
                (0..size).for_each(|n| step(&mut cache, n));
                region.change().bytes_allocated
            });
            assert!(
                large < small * 20,
                "{pattern}: {small} bytes, then {large}, under {eviction:?}"
            );
        }
    }
}

fn what_a_call_needed_is_given_back() {
    #[lru_cached(limit = 0)]
    fn sum(numbers: &[f64]) -> f64 {
        numbers.iter().sum()
    }
    let (numbers, _) = (vec![1.0; 100_000], sum(&[1.0]));
    let held = measure(|| _ = sum(&numbers)).1;
    assert!(held < 32 << 10, "hashing a long slice left {held} bytes");

    let cache = SharedCache::<u32, u32>::new(10);
    let held =
        measure(|| _ = cache.get_or_insert_many(0..10_000, |keys| keys.into_iter().zip(0..))).1;
    assert!(held < 16 << 10, "a large batch left {held} bytes");

    #[lru_cached(limit = 10_000, error_ttl = "1h")]
    fn failing(n: u32) -> Result<(), u32> {
        Err(n)
    }
    let fail = || assert!((0..10_000).all(|n| failing(n).is_err()));
    let ways: [(&str, fn()); 2] =
        [("clear", || failing_cache().clear()), ("set_limit", || failing_cache().set_limit(0))];
    for (way, forget) in ways {
        let held = measure(|| (fail(), forget()).1).1;
        assert!(held < 16 << 10, "errors left {held} bytes after {way}");
    }
}

fn one_error_or_open_load_keeps_no_memory_of_a_burst() {
    let cache = &SharedCache::<u32, u32>::builder().limit(10).error_ttl(HOUR).build();
    let mut open = Box::pin(cache.get_or_insert_with_async(u32::MAX, std::future::pending));
    let (_, held) = measure(|| {
        // Both begin during the batch, and so come after all its keys.
        cache.get_or_insert_many(0..20_000, |keys| {
            assert!(open.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
            assert!(cache.try_get_or_insert_with_shared(u32::MAX - 1, || Err(())).is_err());
            keys.into_iter().zip(0..)
        });
    });
    assert!(held < 32 << 10, "a large batch left {held} bytes");
}

fn errors_are_bounded_and_expire() {
    let fail = |cache: &SharedCache<u32, u32>| {
        assert!(
            (1..20_000).all(|key| cache.try_get_or_insert_with_shared(key, || Err(())).is_err())
        );
    };
    let clock = ManualClock::new();
    let builder = || SharedCache::builder().error_ttl(HOUR).clock(clock.clone());
    let cache = builder().limit(usize::MAX).build();
    cache.insert(0, 0);
    let (_, held) = measure(|| {
        fail(&cache);
        clock.advance(HOUR);
        assert_eq!(cache.get(&0), Some(0));
    });
    assert!(held < 32 << 10, "expired errors hold {held} bytes after a hit");

    let cache = builder().max_weight(1 << 30).build();
    let held = measure(|| fail(&cache)).1;
    assert!(held < 128 << 10, "errors hold {held} bytes under `max_weight` alone");
}
