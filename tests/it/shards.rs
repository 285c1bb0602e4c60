//! A cache with shards has the bounds of the whole, and every method.

use std::collections::BTreeSet;
use std::sync::{Arc, Barrier, Mutex, OnceLock};
use std::thread;

use lru_core::{Builder, Cause, EntryOptions, ManualClock, SharedCache};

use crate::support::{eventually, secs};

type Cache = SharedCache<u32, u32>;

/// With 64, most shards of a small cache are empty.
const COUNTS: [usize; 3] = [2, 7, 64];

fn builder(shards: usize) -> Builder<u32, u32> {
    Cache::builder().shards(shards)
}

#[test]
fn the_cache_chooses_few_shards_for_a_small_limit() {
    let chosen = |limit| builder(0).limit(limit).build().shards();
    assert_eq!([chosen(0), chosen(100), chosen(1024)], [1, 1, 4]);
    assert!((16..=256).contains(&chosen(usize::MAX)));
    assert_eq!(builder(0).max_weight(512).build().shards(), 2);
    assert_eq!(builder(8).clear_after(secs(1)).build().shards(), 1);
    assert_eq!(Cache::new(1 << 20).shards(), 1);
}

#[test]
#[should_panic = "`shards` is at most 4096, and not 100000"]
fn a_senseless_count_is_refused() {
    _ = builder(100_000);
}

#[test]
fn any_limit_keys_fit_and_a_new_entry_is_always_admitted() {
    for (shards, limit) in COUNTS.into_iter().flat_map(|it| [(it, 1), (it, 5), (it, 300)]) {
        let cache = builder(shards).limit(limit as usize).build();
        assert!((0..limit).all(|key| cache.push(key, key).is_none()));
        assert!((0..limit).all(|key| cache.insert(key, key) == Some(key)));
        assert_eq!((cache.remaining(), cache.stats().evictions), (0, 0));
        for key in limit..limit + 500 {
            let (evicted, _) = cache.push(key, key).expect("the cache is full");
            assert_eq!((cache.peek(&key), cache.peek(&evicted)), (Some(key), None));
            assert_eq!(cache.len(), limit as usize);
        }
        // The room of a removed entry is free for any shard.
        for key in 1_000..1_050 {
            assert!(cache.pop_oldest().is_some());
            assert_eq!(cache.get_or_insert_with(key, || key), key);
        }
        assert_eq!((cache.len(), cache.stats().evictions), (limit as usize, 500));
    }
}

#[test]
fn one_entry_may_weigh_all_that_there_is() {
    for shards in COUNTS {
        let cache = builder(shards).max_weight(100).weigher(|_, it| u64::from(*it)).build();
        cache.assign((0..50).map(|key| (key, 2)));
        assert_eq!((cache.weight(), cache.stats().evictions), (100, 0));
        assert_eq!((cache.insert(50, 101), cache.len()), (None, 50), "it is too heavy");
        assert_eq!(cache.get_or_insert_with(50, || 100), 100);
        assert_eq!(Vec::from_iter(&cache), [(50, 100)]);
    }
}

#[test]
fn no_live_entry_leaves_while_another_shard_has_expired_ones() {
    for shards in COUNTS {
        let clock = ManualClock::new();
        let cache = builder(shards).limit(8).ttl(secs(1)).clock(clock.clone()).build();
        for round in 0..50 {
            (0..8).for_each(|n| _ = cache.insert(round * 8 + n, n));
            clock.advance(secs(1));
        }
        assert_eq!(cache.stats().evictions, 0);
    }
}

#[test]
fn the_methods_on_the_whole_cache_see_every_shard() {
    let keys = |cache: &Cache| BTreeSet::from_iter(cache.keys());
    for shards in COUNTS {
        let left = Arc::new(Mutex::new(Vec::new()));
        let log = Arc::clone(&left);
        let on_evict = move |_: &u32, _: &u32, cause| log.lock().unwrap().push(cause);
        let cache = builder(shards).limit(100).on_evict(on_evict).profile().build();
        let causes = || left.lock().unwrap().split_off(0);

        let mut loads = 0;
        cache.get_or_insert_many(0..100, |keys| (loads += 1, keys.into_iter().zip(0..)).1);
        assert_eq!((loads, keys(&cache)), (1, BTreeSet::from_iter(0..100)));
        assert_eq!((cache.stats().misses, cache.profile().unwrap().requests()), (100, 100));
        assert!((0..100).all(|key| cache.find(|it, _| *it == key) == Some((key, key))));
        assert!(cache.oldest().is_some() && cache.newest().is_some() && !cache.is_empty());

        cache.retain(|key, _| key % 2 == 0);
        assert_eq!((cache.len(), causes()), (50, vec![Cause::Removed; 50]));
        cache.set_limit(20);
        assert_eq!((cache.limit(), cache.len(), causes()), (20, 20, vec![Cause::Capacity; 30]));
        let before = keys(&cache);
        assert_eq!(BTreeSet::from_iter(cache.drain().map(|it| it.0)), before);
        assert_eq!((cache.pop_newest(), causes()), (None, vec![Cause::Removed; 20]));

        cache.set_limit(200);
        (0..200).for_each(|key| _ = cache.insert(key, key));
        cache.clear();
        assert_eq!((cache.is_empty(), causes()), (true, vec![Cause::Cleared; 200]));
        cache.set_limit(0);
        assert_eq!((cache.get_or_insert_with(1, || 1), cache.len()), (1, 0));
    }
}

#[test]
fn a_callback_for_another_shards_entry_may_call_the_cache() {
    static CACHE: OnceLock<Cache> = OnceLock::new();
    let again = |key: &u32, _: &u32, _| {
        if *key < 100 {
            CACHE.get().unwrap().insert(key + 100, 0);
        }
    };
    let cache = CACHE.get_or_init(|| builder(64).limit(1).on_evict(again).build());
    cache.assign([(0, 0), (1, 0)]);
    assert_eq!(Vec::from_iter(cache.keys()), [101]);
}

#[test]
fn the_bounds_hold_while_threads_take_room_from_one_another() {
    let cache = builder(16).limit(12).max_weight(40).weigher(|_, it| u64::from(*it)).build();
    let work = |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..2_000 {
            let (key, weight) = (random.u32(..60), [1, 2, 5, 40][random.usize(..4)]);
            match random.u8(..20) {
                0 => assert!(cache.len() <= 12 && cache.weight() <= 40),
                1 => assert!(cache.values().sum::<u32>() <= 40),
                2 => _ = cache.remove(&key),
                3..10 => _ = cache.insert(key, weight),
                _ => _ = cache.get_or_insert_with(key, || weight),
            }
        }
    };
    thread::scope(|scope| (0..6).for_each(|seed| _ = scope.spawn(move || work(seed))));
    // No room has been lost.
    cache.assign((0..10).map(|key| (key, 4)));
    assert_eq!(cache.weight(), 40);
}

#[test]
fn a_wait_for_the_lock_is_counted() {
    let (cache, inside) = (Cache::new(1), Barrier::new(2));
    cache.insert(1, 1);
    assert_eq!(cache.lock_waits(), 0);
    // The other thread cannot be seen to wait, so the lock is held until that has happened once.
    eventually(|| {
        thread::scope(|scope| {
            scope.spawn(|| (inside.wait(), cache.peek(&1)));
            cache.find(|_, _| (inside.wait(), thread::sleep(secs(1) / 100), false).2);
        });
        cache.lock_waits() > 0
    });
    cache.reset_stats();
    assert_eq!(cache.lock_waits(), 0);
}

#[test]
fn a_shard_that_has_seen_no_lifetime_takes_the_room_of_an_expired_entry() {
    for key in 2..40 {
        let cache = builder(2).limit(2).build();
        cache.insert(0, 0);
        cache.insert_with(1, 1, EntryOptions::new().ttl(secs(1) / 500));
        // With a manual clock, every shard keeps the time from the start.
        thread::sleep(secs(1) / 100);
        cache.insert(key, key);
        assert_eq!([cache.peek(&0), cache.peek(&key)], [Some(0), Some(key)]);
    }
}
