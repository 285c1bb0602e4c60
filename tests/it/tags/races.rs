//! An invalidation that meets a running computation.

use std::task::Poll;

use lru_core::{lru_cached, tags};
use smol::future::yield_now;

use super::{Cache, ready, tagged};
use crate::support::{poll, secs};

#[test]
fn it_wins_though_the_tag_comes_later() {
    let (outer, inner) = (Cache::new(9), Cache::new(9));
    outer.get_or_insert_with(1, || (tags::add("early"), tags::invalidate("early"), 1).2);
    outer.get_or_insert_with(2, || (tags::invalidate("late"), tags::add("late"), 2).2);
    outer.get_or_insert_with(3, || {
        (tags::invalidate("inherited"), tagged(&inner, 3, "inherited", 3)).1
    });
    outer.get_or_insert_with(4, || (tags::invalidate("unrelated"), tags::add("kept"), 4).2);
    assert_eq!([&outer, &inner].map(|it| it.keys().collect::<Vec<_>>()), [[4], [3]]);
}

#[test]
fn an_old_input_does_not_age_the_tags_of_a_new_one() {
    let (outer, inner) = (Cache::new(9), Cache::new(9));
    tagged(&inner, 1, "old input", 1);
    tags::invalidate("new input");
    outer.get_or_insert_with(0, || {
        tagged(&inner, 1, "old input", 1) + tagged(&inner, 2, "new input", 2)
    });
    assert_eq!(outer.get(&0), Some(3));
}

#[test]
fn a_later_caller_does_not_wait_for_a_computation_that_has_the_tag() {
    let cache = Cache::new(9);
    let body = async || (tags::add("known"), yield_now().await, 1).2;
    let mut calls = [(); 2].map(|()| Box::pin(cache.get_or_insert_with_async(0, body)));
    assert!(calls.iter_mut().all(|it| poll(it).is_pending()));
    tags::invalidate("known");
    assert_eq!(ready(cache.get_or_insert_with_async(0, async || 2)), 2);
    // The earlier waiter may get either value.
    assert!(matches!(calls.each_mut().map(poll), [Poll::Ready(1), Poll::Ready(1 | 2)]));
    assert_eq!(cache.get(&0), Some(2));
}

#[test]
fn a_later_caller_gets_neither_the_value_nor_the_error_of_one_that_gets_the_tag_afterwards() {
    for old in [Ok(1), Err(())] {
        let cache = Cache::builder().error_ttl(secs(60)).build();
        let call = |result| {
            let body = async move || (yield_now().await, tags::add("afterwards"), result).2;
            Box::pin(cache.try_get_or_insert_with_shared_async(0, body))
        };
        let (mut leader, mut later) = (call(old), call(Ok(2)));
        assert!(poll(&mut leader).is_pending());
        tags::invalidate("afterwards");
        assert!(poll(&mut later).is_pending() && poll(&mut leader).is_ready());
        assert_eq!((smol::block_on(later), cache.get(&0)), (Ok(2), Some(2)));
    }
}

#[test]
fn a_later_batch_does_not_take_an_outdated_omission() {
    let cache = Cache::new(9);
    let omit = async |_| (yield_now().await, tags::add("omitted"), None).2;
    let mut leader = Box::pin(cache.get_or_insert_many_async([0], omit));
    let mut later = Box::pin(cache.get_or_insert_many_async([0], async |_| Some((0, 2))));
    assert!(poll(&mut leader).is_pending());
    tags::invalidate("omitted");
    assert!(poll(&mut later).is_pending() && poll(&mut leader).is_ready());
    assert_eq!(poll(&mut later), Poll::Ready(vec![Some(2)]));
}

#[test]
fn a_body_counts_from_the_code_before_its_future() {
    #[lru_cached]
    fn row() -> impl Future<Output = u8> {
        let value = 1;
        async move { (tags::add("before the poll"), value).1 }
    }
    let future = row();
    tags::invalidate("before the poll");
    assert_eq!((ready(future), row_cache().len()), (1, 0));
    assert_eq!((ready(row()), row_cache().len()), (1, 1));
}

#[test]
fn a_refresh_that_is_invalid_still_removes_the_old_value() {
    #[lru_cached(key(), refresh_if = force)]
    fn row(force: bool) -> bool {
        if force {
            tags::add("refreshed");
            tags::invalidate("refreshed");
        }
        force
    }
    assert_eq!((row(false), row(true), row_cache().len()), (false, true, 0));
}
