//! Functions with code before their future, which runs at the call and not at the first poll.

use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll::{Pending, Ready};

use lru_core::{SharedCache, lru_cached};
use smol::block_on;
use smol::future::yield_now;

use crate::support::{poll, ran, runs};

type Cache = SharedCache<u32, u32>;

/// `row` stands for what the database has at the time of the call. From 100 on it forces a refresh.
#[lru_cached(cache = cache, ignore(cache, row), refresh_if = row >= 100)]
fn price(cache: &Cache, _id: u32, row: u32) -> impl Future<Output = u32> + use<> {
    let row = ran(row);
    async move {
        yield_now().await;
        row
    }
}

#[test]
fn every_invalidation_counts_from_the_call() {
    type Invalidate = fn(&Cache);
    let cases: [(Invalidate, Option<u32>); 10] = [
        (|it| _ = it.remove(&0), None),
        (|it| it.clear(), None),
        (|it| it.retain(|_, _| true), None),
        (|it| it.assign([]), None),
        (|it| _ = it.drain(), None),
        (|it| _ = (it.insert(0, 7), it.pop_oldest()), None),
        (|it| _ = (block_on(price(it, 0, 100)), it.pop_oldest()), None),
        (|it| _ = (block_on(price(it, 0, 7)), it.remove_if(&0, |_| true)), None),
        (|it| _ = it.remove(&1), Some(1)),
        (|it| _ = it.remove_if(&0, |_| true), Some(1)),
    ];
    for (case, (invalidate, expected)) in cases.into_iter().enumerate() {
        let cache = Cache::new(10);
        let future = price(&cache, 0, 1);
        invalidate(&cache);
        assert_eq!((block_on(future), cache.peek(&0)), (1, expected), "case {case}");
        assert_eq!(block_on(price(&cache, 0, 2)), expected.unwrap_or(2));
        assert_eq!(cache.peek(&0), expected.or(Some(2)));
    }
}

#[test]
fn it_holds_for_every_kind_of_cache_and_future() {
    #[lru_cached(key())]
    fn global(row: u32) -> impl Future<Output = u32> {
        std::future::ready(row)
    }
    #[lru_cached(key(), local)]
    fn local(row: u32) -> Pin<Box<dyn Future<Output = u32>>> {
        Box::pin(std::future::ready(row))
    }
    #[lru_cached(key(), error_ttl = "1h")]
    fn fallible(row: u32) -> impl Future<Output = Result<u32, u32>> {
        std::future::ready(if row == 1 { Err(row) } else { Ok(row) })
    }
    let old = (global(1), local(1), fallible(1));
    (_, _, _) = (global_cache().remove(()), local_cache().remove(()), fallible_cache().remove(()));
    assert_eq!((block_on(old.0), block_on(old.1), block_on(old.2)), (1, 1, Err(1)));
    assert_eq!((block_on(global(2)), block_on(local(2)), block_on(fallible(2))), (2, 2, Ok(2)));
}

#[test]
fn a_later_caller_neither_waits_for_an_outdated_future_nor_gets_its_value() {
    let cache = Cache::new(10);
    let mut old = Box::pin(price(&cache, 0, 1));
    cache.remove(&0);
    let mut new = Box::pin(price(&cache, 0, 2));
    assert_eq!([poll(&mut old), poll(&mut new)], [Pending; 2]);
    assert_eq!([poll(&mut new), poll(&mut old)], [Ready(2), Ready(1)]);
    assert_eq!(cache.peek(&0), Some(2));
}

#[test]
fn an_outdated_future_does_not_take_over_from_a_failure() {
    let cache = Cache::new(10);
    let mut old = Box::pin(price(&cache, 0, 1));
    cache.remove(&0);
    let mut cancelled = Box::pin(price(&cache, 0, 2));
    assert_eq!([poll(&mut cancelled), poll(&mut old)], [Pending; 2]);
    drop(cancelled);
    assert_eq!((block_on(old), cache.peek(&0)), (1, None));
}

#[test]
fn the_later_of_two_refreshes_wins_whichever_is_polled_first() {
    for order in [[0, 1], [1, 0]] {
        let cache = Cache::new(10);
        let mut refreshes = [100, 101].map(|row| Box::pin(price(&cache, 0, row)));
        assert_eq!(order.map(|it| block_on(&mut refreshes[it])), order.map(|it| 100 + it as u32));
        assert_eq!(cache.peek(&0), Some(101));
    }
}

#[test]
fn a_future_that_is_never_polled_holds_up_nobody() {
    let cache = Cache::new(10);
    let _unpolled = [price(&cache, 0, 1), price(&cache, 0, 100)];
    let [mut leader, mut waiter] = [2, 3].map(|row| Box::pin(price(&cache, 0, row)));
    assert_eq!([poll(&mut leader), poll(&mut waiter)], [Pending; 2]);
    assert_eq!([poll(&mut leader), poll(&mut waiter)], [Ready(2); 2]);
    assert_eq!((runs(), block_on(price(&cache, 0, 4)), runs()), (4, 2, 0));
}

#[test]
fn a_future_that_is_dropped_lets_go_of_its_key() {
    #[lru_cached]
    fn length(text: Arc<str>) -> impl Future<Output = usize> {
        std::future::ready(text.len())
    }
    let text: Arc<str> = "abc".into();
    drop([length(Arc::clone(&text)), length(Arc::clone(&text))]);
    assert_eq!(Arc::strong_count(&text), 1);
}
