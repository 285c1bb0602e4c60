//! Two shards, and updates, in many interleavings.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use shuttle::future::{block_on, yield_now};
use shuttle::thread;

use super::schedules::{builder, call, explore, race};
use crate::index::ShortHash;
use crate::{ManualClock, SharedCache, Update};

/// A schedule can be replayed only if each key is in the same shard every time.
type Fixed = BuildHasherDefault<DefaultHasher>;
type Cache = SharedCache<u32, u32, Fixed>;

/// The `n`th of some keys that are in the two shards by turns.
fn key(n: u32) -> u32 {
    let is_in_shard =
        |key: &u32| ShortHash::of(Fixed::default().hash_one(key)).shard(2) == n as usize % 2;
    (0..).filter(is_in_shard).nth(n as usize / 2).unwrap()
}

fn sharded(builder: crate::Builder<u32, u32>) -> Arc<Cache> {
    Arc::new(builder.shards(2).hasher(Fixed::default()).build())
}

#[test]
fn shards_take_room_from_one_another_and_keep_the_limit() {
    explore(|| {
        let cache = sharded(builder(1));
        race(&cache, 4, |cache, n| {
            match n {
                0..3 => assert_eq!(call(cache, n, key(n), || Ok(n)), Ok(n)),
                _ => _ = cache.insert(key(n), n),
            }
            assert_eq!(cache.len(), 1);
        });
        assert_eq!(cache.stats().evictions, 3);
    });
}

#[test]
fn shards_evict_nothing_until_the_whole_is_full() {
    explore(|| {
        let cache = sharded(builder(3));
        race(&cache, 3, |cache, n| (cache.insert(key(n * 2), 0), cache.insert(key(n * 2), 1)));
        assert_eq!((cache.len(), cache.stats().evictions), (3, 0));
    });
}

#[test]
fn heavy_entries_and_a_lower_limit_race_for_the_room_of_two_shards() {
    explore(|| {
        let cache = sharded(builder(4).max_weight(4).weigher(|_, it| u64::from(*it)));
        cache.assign((0..4).map(|n| (key(n), 1)));
        race(&cache, 3, |cache, n| {
            match n {
                2 => cache.set_limit(1),
                _ => assert_eq!(call(cache, n, key(4 + n), || Ok(4)), Ok(4)),
            }
            assert!(cache.weight() <= 4);
        });
        assert_eq!((cache.len(), cache.weight()), (1, 4));
    });
}

#[test]
fn a_clear_wins_over_a_value_that_is_built_from_another_shard() {
    explore(|| {
        let (cache, row) = (sharded(builder(4)), AtomicU32::new(1));
        cache.assign([(key(1), 1)]);
        race(&cache, 3, move |cache, n| {
            if n == 0 {
                row.store(2, SeqCst);
                return cache.clear();
            }
            let inner = || cache.get_or_insert_with(key(1), || row.load(SeqCst));
            cache.get_or_insert_with(key(n * 2), inner);
        });
        assert!(cache.values().all(|it| it == 2));
    });
}

/// Adds one, as a thread if `n` is even and as a task if not.
fn increment<S: BuildHasher>(cache: &SharedCache<u32, u32, S>, n: u32, key: u32) -> Option<u32> {
    let decide = |old: Option<&u32>| Update::Put(old.map_or(1, |it| it + 1));
    if n % 2 == 0 {
        return cache.update(key, |old| (thread::yield_now(), decide(old)).1);
    }
    block_on(cache.update_async(key, async |old| (yield_now().await, decide(old)).1))
}

#[test]
fn no_update_is_lost_beside_a_computation_with_weights_and_expiry() {
    explore(|| {
        let (clock, hour) = (ManualClock::new(), Duration::from_secs(3_600));
        let cache = sharded(
            builder(4).ttl(hour).clock(clock.clone()).max_weight(9).weigher(|_, it| u64::from(*it)),
        );
        cache.assign([(key(0), 4), (key(1), 5)]);
        clock.advance(hour);
        let mut counts = race(&cache, 4, |cache, n| match n {
            3 => (call(cache, n, key(0), || Ok(0)).ok(), None).1,
            _ => increment(cache, n, key(0)),
        });
        counts.sort_unstable();
        assert_eq!(counts, [None, Some(1), Some(2), Some(3)]);
        assert_eq!((cache.peek(&key(0)), cache.weight()), (Some(3), 3));
    });
}

#[test]
fn no_update_undoes_an_insertion() {
    explore(|| {
        let cache = Arc::new(builder(2).build());
        race(
            &cache,
            3,
            |cache, n| if n == 2 { cache.insert(0, 100) } else { increment(cache, n, 0) },
        );
        assert!(matches!(cache.peek(&0), Some(100..=102)));
    });
}
