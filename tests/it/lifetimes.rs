//! `jitter` on the builder, and `WallClock`.

use std::collections::BTreeSet;
use std::panic::catch_unwind;
use std::time::{Duration, SystemTime};

use lru_core::{Clock, EntryOptions, LruCache, ManualClock, SharedCache, WallClock, lru_cached};

use crate::support::{eventually, once, secs};

#[test]
fn entries_that_were_filled_together_expire_one_after_another() {
    type Fill = fn(&SharedCache<u32, u32>);
    let fills: [Fill; 3] = [
        |cache| cache.assign((0..1_000).zip(0..)),
        |cache| (0..1_000).for_each(|key| _ = cache.get_or_insert_with(key, || 0)),
        |cache| _ = cache.get_or_insert_many(0..1_000, |keys| keys.into_iter().zip(0..)),
    ];
    for fill in fills {
        let clock = ManualClock::new();
        let cache = SharedCache::builder()
            .limit(1_000)
            .ttl(secs(100))
            .jitter(0.4)
            .clock(clock.clone())
            .build();
        fill(&cache);
        clock.advance(secs(60) - Duration::from_nanos(1));
        assert_eq!(cache.len(), 1_000);
        clock.advance(Duration::from_nanos(1));
        // Each bound is more than seven standard deviations away.
        for expected in [630..870, 380..620, 130..370, 0..1] {
            clock.advance(secs(10));
            assert!(expected.contains(&cache.len()), "{} is not in {expected:?}", cache.len());
        }
    }
}

#[test]
fn jitter_leaves_other_lifetimes_alone() {
    let ttl_by = |key: &u8, _: &()| {
        [Duration::MAX, Duration::ZERO, Duration::from_nanos(1)].get(*key as usize).copied()
    };
    let builder = || LruCache::builder().clock(ManualClock::new()).ttl_by(ttl_by);
    let mut cache = builder().jitter(1.0).build();
    cache.assign((0..4).map(|key| (key, ())));
    cache.insert_with(4, (), EntryOptions::new().ttl(secs(5)));
    assert_eq!(
        [0, 1, 2, 3, 4].map(|key| cache.expires_in(&key)),
        [
            Some(Duration::MAX),
            None,
            Some(Duration::from_nanos(1)),
            Some(Duration::MAX),
            Some(secs(5))
        ]
    );
    for mut cache in
        [builder().ttl(secs(9)).jitter(0.0).build(), builder().idle(secs(9)).jitter(1.0).build()]
    {
        cache.assign((3..99).map(|key| (key, ())));
        let lifetimes: BTreeSet<_> = cache.keys().map(|key| cache.expires_in(key)).collect();
        assert_eq!(lifetimes, [Some(secs(9))].into());
    }
}

#[test]
fn a_bad_jitter_is_refused_with_the_remedy() {
    let message = |build: &dyn Fn()| {
        let payload = catch_unwind(std::panic::AssertUnwindSafe(build)).unwrap_err();
        let literal = payload.downcast_ref::<&str>().map(ToString::to_string);
        literal.unwrap_or_else(|| *payload.downcast().unwrap())
    };
    let (plain, shared) = (LruCache::<u8, u8>::builder, SharedCache::<u8, u8>::builder);
    for fraction in [-0.1, 1.01, 10.0, f64::NAN, f64::INFINITY] {
        assert!(message(&|| _ = plain().ttl(secs(1)).jitter(fraction)).contains("write 0.1"));
    }
    assert!(message(&|| _ = plain().jitter(0.1).build()).contains("set `ttl` or `ttl_by`"));
    assert!(message(&|| _ = shared().idle(secs(1)).jitter(0.1).build()).contains("set `ttl`"));
}

#[test]
fn the_wall_clock_tells_the_time_of_day_and_ends_lifetimes() {
    let since_1970 = || SystemTime::UNIX_EPOCH.elapsed().unwrap();
    let (before, now, after) = (since_1970(), WallClock.now(), since_1970());
    assert!((before..=after).contains(&now));

    #[lru_cached(ttl_by = |millis, _| Some(Duration::from_millis(*millis)), clock = WallClock)]
    fn lasting(millis: u64) -> u64 {
        crate::support::ran(millis)
    }
    once(|| lasting(3_600_000), 3_600_000);
    assert!((secs(3_500)..=secs(3_600)).contains(&lasting_cache().expires_in(&3_600_000).unwrap()));
    lasting(5);
    eventually(|| lasting_cache().len() == 1);
}
