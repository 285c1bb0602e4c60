use std::sync::{Arc, Barrier, Mutex};
use std::task::Poll::{Pending, Ready};
use std::thread;

use lru_core::{Cause, ManualClock, SharedCache, lru_cached};
use smol::future::yield_now;

use crate::support::{poll, secs};

#[test]
fn twenty_callers_replace_an_outdated_token_once() {
    static ISSUED: Mutex<u32> = Mutex::new(0);
    #[lru_cached]
    fn token(_service: &str) -> u32 {
        thread::yield_now();
        let mut issued = ISSUED.lock().unwrap();
        *issued += 1;
        *issued
    }
    let refused_by_now = Barrier::new(20);
    let caller = || {
        let outdated = token("api");
        refused_by_now.wait();
        (token_cache().remove_if("api", |it| *it == outdated), token("api"))
    };
    let results =
        thread::scope(|scope| [(); 20].map(|()| scope.spawn(caller)).map(|it| it.join().unwrap()));
    assert_eq!(results.iter().filter_map(|it| it.0).collect::<Vec<_>>(), [1]);
    assert_eq!(results.map(|it| it.1), [2; 20]);
}

#[test]
fn without_a_match_nothing_changes() {
    let left = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&left);
    let cache = SharedCache::builder()
        .on_evict(move |&key, _, cause| log.lock().unwrap().push((key, cause)))
        .build();
    cache.assign([(1, 10), (2, 20)]);
    assert_eq!(
        [cache.remove_if(&1, |_| false), cache.remove_if(&3, |_| unreachable!())],
        [None; 2]
    );
    assert_eq!((&*cache.to_string(), cache.stats()), ("1:10 < 2:20", Default::default()));
    assert_eq!(cache.remove_if(&1, |it| *it == 10), Some(10));
    assert_eq!(*left.lock().unwrap(), [(1, Cause::Removed)]);
}

#[test]
fn only_a_match_overrules_a_computation() {
    for (old, matches, expected) in
        [(None, true, Some(2)), (Some(1), false, Some(2)), (Some(1), true, None)]
    {
        let clock = ManualClock::new();
        let cache = SharedCache::builder().ttl(secs(1)).stale(secs(1)).clock(clock.clone()).build();
        cache.assign(old.map(|value| (0, value)));
        clock.advance(secs(1));
        let mut call =
            Box::pin(cache.get_or_insert_with_async(0, async || (yield_now().await, 2).1));
        assert_eq!(poll(&mut call), Pending);
        assert_eq!(cache.remove_if(&0, |_| matches), None, "a stale value is not returned");
        assert_eq!((poll(&mut call), cache.peek(&0)), (Ready(2), expected));
    }
}

#[test]
fn a_stale_value_that_matches_is_no_fallback() {
    let clock = ManualClock::new();
    let cache = SharedCache::builder().ttl(secs(1)).stale(secs(1)).clock(clock.clone()).build();
    cache.assign([(1, 10), (2, 20)]);
    clock.advance(secs(1));
    let call = |key| {
        cache.remove_if(&key, |it| *it == 10);
        cache.try_get_or_insert_with(key, || Err(()))
    };
    assert_eq!([1, 2].map(call), [Err(()), Ok(20)]);
}
