//! The methods of the two caches, where the property tests cannot reach: types, and what is copied.

use std::cell::Cell;
use std::hash::RandomState;
use std::sync::{Arc, LazyLock, Mutex};
use std::task::Poll::{Pending, Ready};
use std::time::Duration;

use lru_core::{Cause, LruCache, SharedCache};
use smol::block_on;
use smol::future::yield_now;

use crate::support::poll;

#[test]
fn constructors() {
    let (mut plain, shared) = (LruCache::unbounded(), SharedCache::unbounded());
    plain.assign((0..1_000).zip(0..));
    shared.assign((0..1_000).zip(0..));
    assert_eq!(
        [(plain.len(), plain.limit()), (shared.len(), shared.limit())],
        [(1_000, usize::MAX); 2]
    );

    let mut plain = LruCache::with_hasher(1, RandomState::new());
    let shared = SharedCache::with_hasher(1, RandomState::new());
    assert_eq!([plain.push("a", 1), shared.push("a", 1)], [None; 2]);
    assert_eq!([plain.push("b", 2), shared.push("b", 2)], [Some(("a", 1)); 2]);
}

#[test]
fn the_stored_key_comes_back() {
    let key: Arc<str> = "a".into();
    let (mut plain, shared) = (LruCache::new(1), SharedCache::new(1));
    plain.insert(Arc::clone(&key), 1);
    shared.insert(Arc::clone(&key), 1);
    assert!(Arc::ptr_eq(plain.get_key_value("a").unwrap().0, &key));
    for (stored, _) in [plain.remove_entry("a").unwrap(), shared.remove_entry("a").unwrap()] {
        assert!(Arc::ptr_eq(&stored, &key));
    }
}

#[test]
fn a_borrowed_key_is_copied_only_on_a_miss() {
    thread_local!(static COPIES: Cell<u32> = const { Cell::new(0) });
    #[derive(PartialEq, Eq, Hash)]
    struct Key(u8);
    impl Clone for Key {
        fn clone(&self) -> Self {
            COPIES.set(COPIES.get() + 1);
            Self(self.0)
        }
    }
    let (mut plain, shared) = (LruCache::<Key, u8>::new(9), SharedCache::<Key, u8>::new(9));
    for (value, copies) in [(1, 6), (2, 0)] {
        let values = [
            Ok(*plain.get_or_insert_with_ref(&Key(0), || value)),
            plain.try_get_or_insert_with_ref(&Key(1), || Ok(value)).copied(),
            Ok(shared.get_or_insert_with_ref(&Key(0), || value)),
            shared.try_get_or_insert_with_ref(&Key(1), || Ok(value)),
            Ok(block_on(shared.get_or_insert_with_ref_async(&Key(2), async || value))),
            block_on(shared.try_get_or_insert_with_ref_async(&Key(3), async || Ok(value))),
        ];
        assert_eq!((values, COPIES.take()), ([Ok::<u8, ()>(1); 6], copies));
    }
}

#[test]
fn borrowed_and_owned_keys_share_a_computation() {
    let cache = SharedCache::<(Arc<str>, Option<Vec<u8>>), u8>::new(9);
    let body = async || (yield_now().await, 1).1;
    let mut borrowed = Box::pin(cache.get_or_insert_with_ref_async(("eu", Some(&[7u8][..])), body));
    let mut owned =
        Box::pin(cache.get_or_insert_with_async(("eu".into(), Some(vec![7])), async || 2));
    assert_eq!([poll(&mut borrowed), poll(&mut owned)], [Pending; 2]);
    assert_eq!([poll(&mut borrowed), poll(&mut owned)], [Ready(1); 2]);
}

#[test]
fn values_need_not_be_clone() {
    #[derive(Debug, PartialEq)]
    struct Unique(u8);
    let mut cache = LruCache::new(3);
    for key in [1, 2, 3, 1] {
        cache.get_or_insert_with_mut(key, || Unique(0)).0 += 1;
    }
    cache.peek_mut(&2).unwrap().0 += 10;
    assert_eq!(cache.iter_mut().len(), 3);
    assert_eq!(cache.pop_newest(), Some((1, Unique(2))));
    assert!(cache.drain().rev().eq([(3, Unique(1)), (2, Unique(11))]));
}

#[test]
fn a_drain_that_is_not_read_still_empties_the_cache_and_reports_each_entry_once() {
    static LEFT: Mutex<Vec<(u8, Cause)>> = Mutex::new(Vec::new());
    let on_evict = |key: &u8, _: &u8, cause| LEFT.lock().unwrap().push((*key, cause));
    let mut plain = LruCache::builder().on_evict(on_evict).build();
    let shared = SharedCache::builder().on_evict(on_evict).build();
    plain.assign([(1, 0), (2, 0)]);
    shared.assign([(3, 0), (4, 0)]);
    std::mem::forget((plain.drain(), shared.drain()));
    assert!(plain.is_empty() && shared.is_empty());
    assert_eq!(*LEFT.lock().unwrap(), [1, 2, 3, 4].map(|key| (key, Cause::Removed)));
}

#[test]
fn a_weigher_may_call_for_its_own_key_in_a_task_that_has_moved() {
    static CACHE: LazyLock<SharedCache<u8, u64>> = LazyLock::new(|| {
        let weigh = |key: &u8, _: &u64| CACHE.get_or_insert_with(*key, || 5);
        SharedCache::builder().max_wait(Duration::from_secs(5)).weigher(weigh).build()
    });
    let mut call = Box::pin(CACHE.get_or_insert_with_async(0, async || (yield_now().await, 1).1));
    assert_eq!(poll(&mut call), Pending);
    assert_eq!(std::thread::spawn(|| block_on(call)).join().unwrap(), 1);
    assert_eq!((CACHE.peek(&0), CACHE.weight(), CACHE.stats().wait_timeouts), (Some(1), 5, 0));
}

#[test]
fn each_wait_that_max_wait_ends_is_counted() {
    let cache = SharedCache::builder().max_wait(Duration::from_millis(5)).build();
    let mut stuck =
        [1, 2].map(|key| Box::pin(cache.get_or_insert_with_async(key, std::future::pending)));
    assert_eq!(stuck.each_mut().map(poll), [Pending; 2]);
    assert_eq!(block_on(cache.get_or_insert_with_async(1, async || 10)), 10);
    std::thread::scope(|scope| _ = scope.spawn(|| cache.get_or_insert_with(2, || 20)));
    assert_eq!(cache.get_or_insert_with(3, || cache.get_or_insert_with(3, || 30)), 30, "a cycle");
    assert_eq!((cache.len(), cache.stats().wait_timeouts), (3, 2));
    assert!(cache.stats().to_string().ends_with(", 2 wait timeouts"));
    cache.reset_stats();
    assert_eq!(cache.stats().wait_timeouts, 0);
}
