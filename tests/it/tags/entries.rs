//! What a cache shows of its entries after an invalidation, and the bounds.

use std::sync::{Arc, Mutex};

use lru_core::{Cause, EntryOptions, LruCache, SharedCache, lru_cached, tags};

use super::{Cache, tagged};
use crate::support::eventually;

#[test]
fn no_method_shows_an_invalid_entry() {
    let checks: [fn(&Cache) -> bool; 13] = [
        |it| it.len() == 1 && it.weight() == 1,
        |it| it.remaining() == 1,
        |it| it.get(&1).is_none(),
        |it| it.peek(&1).is_none(),
        |it| !it.contains_key(&1),
        |it| it.expires_in(&1).is_none(),
        |it| it.iter().eq([(2, 2)]),
        |it| it.oldest() == Some((2, 2)),
        |it| it.pop_oldest() == Some((2, 2)),
        |it| it.remove(&1).is_none(),
        |it| it.insert(1, 9).is_none(),
        |it| it.drain().eq([(2, 2)]),
        |it| it.push(3, 3).is_none() && it.len() == 2,
    ];
    for (number, check) in checks.into_iter().enumerate() {
        for shards in [1, 4] {
            let cache = Cache::builder().limit(2).shards(shards).build();
            tagged(&cache, 1, "shown", 1);
            cache.insert(2, 2);
            tags::invalidate("shown");
            assert!(check(&cache), "check {number} with {shards} shards");
        }
    }
}

#[test]
fn invalid_entries_make_room_in_every_shard_before_a_live_one_leaves() {
    for round in 0..20 {
        let cache = Cache::builder().limit(8).shards(8).build();
        (0..8)
            .for_each(|key| _ = tagged(&cache, key, if key == 0 { "room" } else { "stays" }, key));
        tags::invalidate("room");
        cache.insert(100 + round, 0);
        assert_eq!((cache.len(), cache.stats().evictions), (8, 0));
    }
}

#[test]
fn an_entry_has_the_tags_of_its_latest_value_only() {
    let cache = Cache::new(2);
    tagged(&cache, 1, "replaced", 1);
    tagged(&cache, 2, "evicted", 2);
    cache.insert(1, 1);
    cache.insert(3, 3);
    ["replaced", "evicted"].iter().for_each(tags::invalidate);
    assert_eq!(cache.len(), 2);
}

#[test]
fn options_with_a_tag_can_be_used_again_after_an_invalidation() {
    let (cache, options) = (Cache::new(2), EntryOptions::new().tag("reused"));
    for _ in 0..2 {
        cache.insert_with(1, 1, options.clone());
        assert_eq!(cache.len(), 1);
        tags::invalidate("reused");
        assert_eq!(cache.len(), 0);
    }
}

#[test]
#[should_panic(expected = "use a `SharedCache`")]
fn an_lru_cache_refuses_a_tag() {
    LruCache::new(1).insert_with(1, 1, EntryOptions::new().tag("refused"));
}

#[test]
fn a_cache_that_nobody_calls_frees_the_entry_and_reports_it() {
    let (causes, value) = (Arc::new(Mutex::new(Vec::new())), Arc::new(()));
    let log = Arc::clone(&causes);
    let cache =
        SharedCache::builder().on_evict(move |_, _, cause| log.lock().unwrap().push(cause)).build();
    cache.insert_with(1, Arc::clone(&value), EntryOptions::new().tag("idle"));
    tags::invalidate("idle");
    eventually(|| Arc::strong_count(&value) == 1);
    assert_eq!(*causes.lock().unwrap(), [Cause::Removed]);
}

#[test]
fn on_evict_may_ask_for_the_same_key() {
    #[lru_cached(local, tags = ["refilled"], on_evict = |_, _, _| _ = row())]
    fn row() -> u8 {
        1
    }
    row();
    tags::invalidate("refilled");
    assert_eq!((row(), row_cache().stats().misses), (1, 2));
}

#[test]
fn another_thread_reaches_a_local_cache() {
    #[lru_cached(local, tags = ["local"])]
    fn row() -> u8 {
        1
    }
    row();
    std::thread::spawn(|| tags::invalidate("local")).join().unwrap();
    assert!(row_cache().is_empty());
}

#[test]
fn any_text_is_a_tag_of_its_own() {
    let long = "é".repeat(5_000);
    let texts = ["", "*", "t:", "t:*", "\0\n{}", &format!("{long}a"), &format!("{long}b"), &long];
    let cache = Cache::new(9);
    (0..).zip(texts).for_each(|(key, text)| _ = tagged(&cache, key, text, key));
    for (key, text) in (0..).zip(texts) {
        tags::invalidate(text);
        assert!(cache.keys().eq(key + 1..8));
    }
}

/// These tests count on all invalidations, and so need a sandbox.
#[cfg(feature = "testing")]
mod alone {
    use lru_core::testing::Sandbox;

    use super::*;

    #[test]
    fn past_256_tags_an_entry_falls_to_every_invalidation() {
        let (_sandbox, rows, pages) = (Sandbox::enter(), Cache::new(999), Cache::new(9));
        let page = |count| (0..count).map(|row| tagged(&rows, row, &row.to_string(), 1)).sum();
        for _ in 0..2 {
            for count in [256, 257] {
                pages.get_or_insert_with(count, || page(count));
            }
            pages.get_or_insert_with(0, || pages.get(&257).unwrap());
            assert_eq!(pages.len(), 3);
            tags::invalidate("unrelated");
            assert!(pages.keys().eq([256]));
        }
        pages.get_or_insert_with(1, || (page(9), tags::invalidate(3), page(300)).2);
        assert!(pages.is_empty());
    }

    #[test]
    fn a_computation_outlasts_many_invalidations() {
        let (_sandbox, cache) = (Sandbox::enter(), Cache::new(9));
        let flood = |count| (0..count).for_each(tags::invalidate);
        cache.get_or_insert_with(1, || (flood(4_096), tags::add("late"), 1).2);
        cache.get_or_insert_with(2, || (tags::add("early"), flood(20_000), 2).2);
        cache.get_or_insert_with(3, || {
            (tags::invalidate("forgotten"), flood(20_000), tags::add("forgotten"), 3).3
        });
        assert!(cache.keys().eq([1, 2]));
    }

    #[test]
    fn a_sandbox_has_its_own_tags() {
        #[lru_cached(tags = ["sandboxed"])]
        fn row() -> u8 {
            1
        }
        row();
        let sandbox = Sandbox::enter();
        row();
        std::thread::spawn(|| tags::invalidate("sandboxed")).join().unwrap();
        assert_eq!(row_cache().len(), 1);
        drop(sandbox);
        row();
        let sandbox = Sandbox::enter();
        row();
        tags::invalidate("sandboxed");
        assert_eq!(row_cache().len(), 0);
        drop(sandbox);
        assert_eq!(row_cache().len(), 1);
    }
}
