//! A run that ends well replaces the old value, and a hung one holds up nobody for long.

use std::cell::Cell;
use std::future::pending;
use std::sync::LazyLock;
use std::task::Poll::{Pending, Ready};
use std::thread::sleep;
use std::time::Duration;

use lru_core::{ManualClock, SharedCache, TickClock, lru_cached, ticks};
use smol::block_on;
use smol::future::yield_now;

use crate::spawn::{queue, run_jobs};
use crate::support::{poll, ran, runs, secs};

/// `max_wait` is real time.
const MAX_WAIT: Duration = Duration::from_millis(50);

#[test]
fn a_refresh_that_cache_if_refuses_removes_the_stale_value() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    #[lru_cached(key(), ttl = 60, stale = "1d", cache_if = Option::is_some, spawn = queue, clock = CLOCK.clone())]
    async fn user(row: Option<u8>) -> Option<u8> {
        row
    }
    user_cache().insert((), Some(1));
    CLOCK.advance(secs(60));
    assert_eq!((block_on(user(None)), run_jobs()), (Some(1), 1));

    let mut later = Box::pin(user(None));
    assert_eq!((poll(&mut later), run_jobs(), poll(&mut later)), (Pending, 1, Ready(None)));
}

#[test]
fn a_forced_call_that_cache_if_refuses_removes_the_old_value() {
    #[lru_cached(key(), refresh_if = force, cache_if = Option::is_some)]
    fn user(row: Option<u8>, force: bool) -> Option<u8> {
        row
    }
    assert_eq!([user(Some(1), false), user(None, true), user(None, false)], [Some(1), None, None]);
}

#[test]
fn a_key_that_a_batch_left_out_does_not_come_back_at_an_error() {
    let clock = ManualClock::new();
    let cache = SharedCache::builder().ttl(secs(60)).stale(secs(600)).clock(clock.clone()).build();
    cache.insert(1, "old");
    clock.advance(secs(60));
    assert_eq!(cache.get_or_insert_many([1], |_| []), [None]);
    assert_eq!(cache.try_get_or_insert_with(1, || Err("offline")), Err("offline"));
}

#[test]
fn an_earlier_attempt_does_not_undo_a_refusal() {
    #[lru_cached(key(), max_wait = Duration::ZERO, cache_if = Option::is_some)]
    async fn user(row: Option<u8>) -> Option<u8> {
        yield_now().await;
        row
    }
    let mut slow = Box::pin(user(Some(1)));
    assert_eq!((poll(&mut slow), block_on(user(None))), (Pending, None));
    assert_eq!((poll(&mut slow), user_cache().peek(())), (Ready(Some(1)), None));
}

#[test]
fn a_slow_value_is_stored_after_another_attempts_error_has_expired() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    #[lru_cached(key(), max_wait = Duration::ZERO, error_ttl = 1, clock = CLOCK.clone())]
    async fn load(result: Result<u8, u8>) -> Result<u8, u8> {
        yield_now().await;
        result
    }
    let mut slow = Box::pin(load(Ok(1)));
    assert_eq!((poll(&mut slow), block_on(load(Err(2)))), (Pending, Err(2)));
    CLOCK.advance(secs(1));
    load_cache().purge_expired();
    assert_eq!((poll(&mut slow), load_cache().peek(())), (Ready(Ok(1)), Some(1)));
}

#[test]
fn of_errors_with_one_deadline_the_oldest_is_forgotten() {
    #[lru_cached(limit = 3, error_ttl = Duration::MAX)]
    fn for_good(key: u8) -> Result<(), u8> {
        ran(Err(key))
    }
    #[lru_cached(limit = 3, error_ttl = ticks(5), clock = TickClock::new(|| 0))]
    fn within_a_tick(key: u8) -> Result<(), u8> {
        ran(Err(key))
    }
    for call in [for_good, within_a_tick] {
        for key in 0..10 {
            assert!((0..100).all(|_| call(key) == Err(key)));
        }
        assert_eq!(runs(), 10);
        assert_eq!(([7, 8, 9].map(call), runs()), ([Err(7), Err(8), Err(9)], 0));
    }
}

#[test]
fn another_refresh_starts_when_one_has_hung_for_max_wait() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    thread_local!(static HANGS: Cell<bool> = const { Cell::new(true) });
    fn start(job: impl Future<Output = ()> + 'static) {
        let mut job = Box::pin(job);
        if poll(&mut job).is_pending() {
            queue(job);
        }
    }
    #[lru_cached(ttl = 60, stale = "1d", max_wait = MAX_WAIT, spawn = start, clock = CLOCK.clone())]
    async fn rate() -> u8 {
        if HANGS.replace(false) { pending().await } else { 2 }
    }
    rate_cache().insert((), 1);
    CLOCK.advance(secs(60));
    assert_eq!(block_on(rate()), 1);
    sleep(MAX_WAIT);
    assert_eq!([block_on(rate()), block_on(rate())], [1, 2]);
    assert_eq!(rate_cache().stats().wait_timeouts, 1);
}

#[test]
fn batches_in_rotated_order_wait_for_a_hung_load_only_once() {
    let cache = &SharedCache::builder().max_wait(MAX_WAIT).build();
    let mut hung = Box::pin(cache.get_or_insert_many_async(0..5, |_| pending::<Vec<(u32, u32)>>()));
    assert!(poll(&mut hung).is_pending());
    let batch = |first: u32| async move {
        let keys = Vec::from_iter((0..5).map(|it| (first + it) % 5));
        let load = async |keys: Vec<u32>| {
            yield_now().await;
            keys.into_iter().map(|key| (key, key))
        };
        let values = cache.get_or_insert_many_async(keys.clone(), load).await;
        assert!(values.into_iter().eq(keys.into_iter().map(Some)));
    };
    let mut batches = Vec::from_iter((0..5).map(|first| Box::pin(batch(first))));
    batches.retain_mut(|it| poll(it).is_pending());
    sleep(MAX_WAIT);
    // No more time has to pass.
    for _ in 0..5 {
        batches.retain_mut(|it| poll(it).is_pending());
    }
    assert_eq!((batches.len(), cache.len()), (0, 5));
}

#[test]
fn a_cycle_through_the_cache_if_of_an_async_function_is_seen() {
    fn asks_again(depth: &u8) -> bool {
        *depth > 0 || poll(&mut Box::pin(level(1))) == Ready(1)
    }
    #[lru_cached(key(), max_wait = Duration::MAX, cache_if = asks_again)]
    async fn level(depth: u8) -> u8 {
        depth
    }
    assert_eq!((block_on(level(0)), level_cache().peek(())), (0, Some(0)));
}
