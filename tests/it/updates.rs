//! `update`, and the rest of what a user of `moka` or `quick_cache` relies on.

use std::future::pending;
use std::panic::{RefUnwindSafe, UnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::Poll::{Pending, Ready};
use std::thread;
use std::time::Duration;

use lru_core::{ByRef, LruCache, ManualClock, SharedCache, Update};
use smol::block_on;
use smol::future::yield_now;

use crate::support::{poll, ran, runs, secs};

type Cache = SharedCache<u32, u32>;

fn increment(old: Option<&u32>) -> Update<u32> {
    Update::Put(old.map_or(1, |it| it + 1))
}

async fn increment_slowly(cache: &Cache) -> Option<u32> {
    cache.update_async(0, async |old| (yield_now().await, increment(old)).1).await
}

#[test]
fn no_update_is_lost_even_if_nobody_may_wait() {
    let cache = Cache::builder().max_wait(Duration::ZERO).build();
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).build().unwrap();
    let task = |cache: Cache| runtime.spawn(async move { increment_slowly(&cache).await });
    let tasks = Vec::from_iter((0..400).map(|_| task(cache.clone())));
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..100).for_each(|_| _ = cache.update(0, increment)));
        }
    });
    tasks.into_iter().for_each(|task| _ = runtime.block_on(task).unwrap());
    assert_eq!(cache.peek(&0), Some(800));
}

#[test]
fn updates_run_in_order_and_pass_over_those_that_are_cancelled() {
    let cache = Cache::new(1);
    let [mut first, mut second, mut third, mut fourth] =
        [(); 4].map(|()| Box::pin(increment_slowly(&cache)));
    assert_eq!([&mut first, &mut second, &mut third, &mut fourth].map(poll), [Pending; 4]);
    drop(second);
    assert_eq!([poll(&mut third), poll(&mut third)], [Pending; 2], "the first still has its turn");
    drop(first);
    assert_eq!((block_on(third), block_on(fourth)), (Some(1), Some(2)));
}

#[test]
fn a_forced_call_that_began_first_overrules_an_update() {
    #[lru_core::lru_cached(cache = cache, ignore(cache), refresh_if = true)]
    async fn reload(cache: &Cache, _key: u32) -> u32 {
        (yield_now().await, 7).1
    }
    let cache = Cache::new(1);
    cache.insert(0, 1);
    let (mut forced, mut update) =
        (Box::pin(reload(&cache, 0)), Box::pin(increment_slowly(&cache)));
    assert!(poll(&mut forced).is_pending() && poll(&mut update).is_pending());
    assert_eq!((block_on(forced), block_on(update), cache.peek(&0)), (7, Some(7), Some(7)));
}

#[test]
#[cfg(feature = "tags")]
fn the_callback_of_an_invalid_entry_may_update_the_key_that_found_it() {
    static CACHE: std::sync::LazyLock<Cache> = std::sync::LazyLock::new(|| {
        let on_evict = |key: &u32, _: &u32, _| _ = (*key == 1).then(|| CACHE.update(0, increment));
        // With a clock of the test's own, no timer removes the entry first.
        Cache::builder().clock(ManualClock::new()).on_evict(on_evict).build()
    });
    CACHE.get_or_insert_with(1, || (lru_core::tags::add("updates"), 1).1);
    lru_core::tags::invalidate("updates");
    assert_eq!(CACHE.update(0, increment), Some(2));
}

#[test]
fn a_write_that_meets_an_update_wins() {
    type Write = fn(&Cache);
    let writes: [(Write, Option<u32>); 4] = [
        (|it| _ = it.insert(0, 7), Some(7)),
        (|it| _ = it.remove(&0), None),
        (Cache::clear, None),
        (|it| _ = it.insert(1, 7), Some(2)),
    ];
    for (write, expected) in writes {
        let cache = Cache::new(2);
        cache.insert(0, 1);
        let [mut running, mut next] = [(); 2].map(|()| Box::pin(increment_slowly(&cache)));
        assert_eq!([poll(&mut running), poll(&mut next)], [Pending; 2]);
        write(&cache);
        assert_eq!((poll(&mut running), cache.peek(&0)), (Ready(expected), expected));
        assert_eq!(block_on(next), Some(expected.unwrap_or(0) + 1), "it had yet to begin");
    }
    let cache = Cache::new(2);
    assert_eq!(cache.update(0, |_| (cache.insert(0, 7), Update::Remove).1), Some(7));
}

#[test]
fn an_update_and_a_computation_do_not_overwrite_each_other() {
    let cache = Cache::new(2);
    assert_eq!(cache.get_or_insert_with(0, || (cache.update(0, increment), 50).1), 50);
    let computes = |_: Option<&u32>| (cache.get_or_insert_with(1, || 50), cache.peek(&1));
    assert_eq!(
        cache.update(1, |old| (assert_eq!(computes(old), (50, None)), increment(old)).1),
        Some(1)
    );
    assert_eq!(Vec::from_iter(cache.values()), [1, 1]);
}

#[test]
fn an_update_that_would_wait_for_itself_panics() {
    let cache = Cache::new(2);
    let nested = || cache.update(0, |_| Update::Put(cache.update(0, increment).unwrap()));
    let nested_task = || {
        block_on(
            cache.update_async(0, async |_| Update::Put(increment_slowly(&cache).await.unwrap())),
        )
    };
    for payload in [catch_unwind(nested).unwrap_err(), catch_unwind(nested_task).unwrap_err()] {
        assert!(
            payload
                .downcast_ref::<&str>()
                .unwrap()
                .starts_with("an `update` would wait for itself")
        );
    }
    assert_eq!(cache.update(0, |_| Update::Put(cache.update(1, increment).unwrap())), Some(1));
}

#[test]
fn the_callback_of_an_update_may_update_the_key() {
    static CACHE: std::sync::LazyLock<Cache> = std::sync::LazyLock::new(|| {
        let again =
            |key: &u32, old: &u32, _| _ = (*old == 1).then(|| CACHE.update(*key, increment));
        Cache::builder().on_evict(again).build()
    });
    assert_eq!([CACHE.update(0, increment), CACHE.update(0, increment)], [Some(1), Some(2)]);
    assert_eq!(CACHE.peek(&0), Some(3));
}

#[test]
fn the_waiters_of_a_shared_load_get_its_error() {
    let cache = Cache::new(1);
    let load = || async { (yield_now().await, ran(Err::<u32, _>("offline"))).1 };
    let mut calls = Vec::from_iter(
        (0..200).map(|_| Box::pin(cache.try_get_or_insert_with_shared_async(0, load))),
    );
    assert!(calls.iter_mut().all(|it| poll(it).is_pending()));
    let errors = Vec::from_iter(calls.into_iter().map(|it| block_on(it).unwrap_err()));
    assert!(errors.iter().all(|it| Arc::ptr_eq(it, &errors[0])));
    assert_eq!(runs(), 1);
    assert_eq!(
        cache.try_get_or_insert_with_shared(0, || Ok::<_, &str>(1)),
        Ok(1),
        "it is not remembered"
    );
}

#[test]
fn error_ttl_gives_an_error_to_later_callers_of_its_type() {
    let clock = ManualClock::new();
    let cache = Cache::builder().error_ttl(secs(2)).clock(clock.clone()).build();
    let load = |key, result: Result<u32, u8>| cache.try_get_or_insert_with_shared(key, || result);
    assert_eq!([load(0, Err(1)), load(0, Ok(2))], [Err(Arc::new(1)), Err(Arc::new(1))]);
    clock.advance(secs(2));
    assert_eq!(load(0, Ok(2)), Ok(2));

    assert!(load(1, Err(1)).is_err());
    assert_eq!(cache.try_get_or_insert_with_shared(1, || Ok::<_, String>(3)), Ok(3));
    assert_eq!(cache.peek(&1), Some(3));
}

#[test]
fn a_cancelled_shared_load_is_taken_over() {
    let cache = Cache::new(1);
    let mut leader =
        Box::pin(cache.try_get_or_insert_with_shared_async(0, pending::<Result<u32, ()>>));
    let mut waiter =
        Box::pin(cache.try_get_or_insert_with_shared_async(0, async || Ok::<_, ()>(1)));
    assert_eq!((poll(&mut leader), poll(&mut waiter)), (Pending, Pending));
    drop(leader);
    assert_eq!(poll(&mut waiter), Ready(Ok(1)));
}

#[test]
fn by_ref_looks_up_a_key_that_has_no_other_borrowed_form() {
    #[derive(PartialEq, Eq, Hash)]
    struct Name(String);
    let (cache, name) = (SharedCache::<Arc<Name>, u32>::new(2), Name("ann".into()));
    cache.insert(Arc::new(Name("ann".into())), 1);
    assert_eq!((cache.get(ByRef(&name)), cache.get(ByRef(&Name("bob".into())))), (Some(1), None));
    assert_eq!((cache.remove(ByRef(&name)), cache.contains_key(ByRef(&name))), (Some(1), false));
}

#[test]
fn both_caches_cross_a_catch_unwind() {
    fn length<T: UnwindSafe + RefUnwindSafe>(cache: T, len: fn(&T) -> usize) -> usize {
        catch_unwind(|| len(&cache)).unwrap()
    }
    assert_eq!(length(LruCache::from([(1, 1)]), LruCache::len), 1);
    assert_eq!(length(Cache::new(1), Cache::len), 0);
}
