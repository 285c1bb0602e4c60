//! `get_or_insert_many` and its twins.

use std::cell::RefCell;
use std::future::pending;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::{Arc, Barrier, Mutex};
use std::task::Poll::{Pending, Ready};
use std::thread;
use std::time::Duration;

use lru_core::{ManualClock, SharedCache, lru_cached};
use smol::block_on;
use smol::future::yield_now;

use crate::support::{poll, ran, runs, secs};

type Cache = SharedCache<u32, u32>;

fn tenfold(keys: Vec<u32>) -> Vec<(u32, u32)> {
    keys.into_iter().map(|key| (key, key * 10)).collect()
}

/// A database whose queries take two polls, and which notes them.
#[derive(Default)]
struct Database(RefCell<Vec<Vec<u32>>>);

impl Database {
    async fn query(&self, keys: Vec<u32>) -> Vec<(u32, u32)> {
        self.0.borrow_mut().push(keys.clone());
        yield_now().await;
        tenfold(keys.into_iter().filter(|&key| key < 100).collect())
    }

    async fn load<const N: usize>(&self, cache: &Cache, keys: [u32; N]) -> Vec<Option<u32>> {
        cache.get_or_insert_many_async(keys, |keys| self.query(keys)).await
    }
}

#[test]
fn load_gets_each_missing_key_once_and_the_answers_are_in_order() {
    let (cache, database) = (Cache::new(10), Database::default());
    cache.insert(2, 7);
    let values = block_on(database.load(&cache, [3, 2, 100, 1, 3, 100]));
    assert_eq!(values, [Some(30), Some(7), None, Some(10), Some(30), None]);
    assert_eq!(cache.to_string(), "2:7 < 3:30 < 1:10");
    assert_eq!((cache.stats().hits, cache.stats().misses), (1, 3));

    assert_eq!(block_on(database.load(&cache, [])), []);
    assert_eq!(block_on(database.load(&cache, [1, 2])), [Some(10), Some(7)]);
    assert_eq!(block_on(database.load(&cache, [1, 100])), [Some(10), None]);
    assert_eq!(database.0.take(), [vec![3, 100, 1], vec![100]]);
}

#[test]
fn keys_that_were_not_asked_for_are_ignored() {
    let cache = Cache::new(10);
    cache.insert(1, 7);
    assert_eq!(
        cache.get_or_insert_many([1, 2], |_| [(1, 0), (2, 20), (3, 0)]),
        [Some(7), Some(20)]
    );
    assert_eq!(cache.to_string(), "1:7 < 2:20");
}

#[test]
fn a_batch_larger_than_the_limit_is_answered_in_full_and_so_are_its_waiters() {
    for limit in [0, 2] {
        let (cache, database) = (Cache::new(limit), Database::default());
        let mut batches = [(); 2].map(|()| Box::pin(database.load(&cache, [1, 2, 3, 4, 5])));
        assert_eq!(batches.each_mut().map(poll), [Pending, Pending]);
        for batch in &mut batches {
            assert_eq!(poll(batch), Ready([10, 20, 30, 40, 50].map(Some).to_vec()));
        }
        assert_eq!((database.0.take().len(), cache.len()), (1, limit));
    }
}

#[test]
fn ten_threads_with_overlapping_lists_load_each_key_once() {
    let (cache, loaded, start) = (Cache::new(100), Mutex::new(Vec::new()), Barrier::new(10));
    let caller = |n: u32| {
        let mut keys: Vec<u32> = (n * 5..n * 5 + 30).collect();
        fastrand::Rng::with_seed(n.into()).shuffle(&mut keys);
        start.wait();
        let values = cache.get_or_insert_many(keys.clone(), |keys| {
            loaded.lock().unwrap().extend(keys.clone());
            thread::yield_now();
            tenfold(keys)
        });
        assert!(values.into_iter().eq(keys.iter().map(|key| Some(key * 10))));
    };
    thread::scope(|scope| (0..10).for_each(|n| _ = scope.spawn(move || caller(n))));
    let mut loaded = loaded.into_inner().unwrap();
    loaded.sort_unstable();
    assert_eq!((loaded, cache.stats().wait_timeouts), ((0..75).collect(), 0));
}

#[test]
fn batches_and_single_calls_wait_for_one_another() {
    let (cache, database) = (Cache::new(10), Database::default());
    let mut leader = Box::pin(cache.get_or_insert_with_async(1, async || (yield_now().await, 7).1));
    let mut batch = Box::pin(database.load(&cache, [1, 2]));
    let mut waiter = Box::pin(cache.get_or_insert_with_async(2, pending));
    assert_eq!(
        (poll(&mut leader), poll(&mut batch), poll(&mut waiter)),
        (Pending, Pending, Pending)
    );
    assert_eq!(
        (poll(&mut batch), poll(&mut waiter)),
        (Pending, Ready(20)),
        "it stores, then waits"
    );
    assert_eq!((poll(&mut leader), poll(&mut batch)), (Ready(7), Ready(vec![Some(7), Some(20)])));
    assert_eq!(database.0.take(), [[2]]);
}

#[test]
fn a_key_that_is_left_out_answers_another_batch_but_no_single_call() {
    let (cache, database) = (Cache::new(10), Database::default());
    let mut batches = [(); 2].map(|()| Box::pin(database.load(&cache, [100])));
    let mut single = Box::pin(cache.get_or_insert_with_async(100, async || 7));
    assert_eq!((batches.each_mut().map(poll), poll(&mut single)), ([Pending, Pending], Pending));
    assert_eq!(batches.each_mut().map(poll), [Ready(vec![None]), Ready(vec![None])]);
    assert_eq!((poll(&mut single), database.0.take().len()), (Ready(7), 1));
}

#[test]
fn it_loads_again_only_the_keys_whose_leader_has_failed() {
    for failure in ["error", "panic", "cancellation"] {
        let (cache, database) = (Cache::new(10), Database::default());
        let mut doomed = Box::pin(cache.try_get_or_insert_many_async([3, 1], async |_| {
            yield_now().await;
            assert!(failure != "panic", "on purpose");
            Err::<[(u32, u32); 0], _>("down")
        }));
        let mut batch = Box::pin(database.load(&cache, [1, 2, 3]));
        assert_eq!(
            (poll(&mut doomed), poll(&mut batch), poll(&mut batch)),
            (Pending, Pending, Pending)
        );
        match failure {
            "error" => assert_eq!(poll(&mut doomed), Ready(Err("down"))),
            "panic" => assert!(catch_unwind(AssertUnwindSafe(|| poll(&mut doomed))).is_err()),
            _ => drop(doomed),
        }
        assert_eq!(block_on(batch), [10, 20, 30].map(Some));
        assert_eq!(database.0.take(), [vec![2], vec![1, 3]], "after a {failure}");
    }
}

#[test]
fn an_invalidation_during_the_load_wins() {
    type Invalidate = fn(&Cache);
    let cases: [(Invalidate, &str); 6] = [
        (|it| _ = it.remove(&1), "2:20"),
        (|it| _ = it.insert(1, 7), "1:7 < 2:20"),
        (|it| it.clear(), ""),
        (|it| it.retain(|_, _| true), ""),
        (|it| _ = it.drain(), ""),
        (|it| it.assign([(2, 7)]), "2:7"),
    ];
    for (invalidate, expected) in cases {
        let cache = Cache::new(10);
        let values = cache.get_or_insert_many([1, 2], |keys| (invalidate(&cache), tenfold(keys)).1);
        assert_eq!((values, &*cache.to_string()), (vec![Some(10), Some(20)], expected));
    }
}

#[test]
fn a_failed_load_falls_back_only_if_every_key_is_stale() {
    let clock = ManualClock::new();
    let cache = Cache::builder().ttl(secs(10)).stale(secs(10)).clock(clock.clone()).build();
    cache.assign([(1, 1), (2, 2)]);
    clock.advance(secs(10));
    let fail = |keys: &[u32]| cache.try_get_or_insert_many(keys.to_vec(), |_| Err::<Vec<_>, _>(()));
    assert_eq!([fail(&[1, 2]), fail(&[1, 3])], [Ok(vec![Some(1), Some(2)]), Err(())]);

    let database = Database::default();
    let mut refresh = Box::pin(database.load(&cache, [1, 2]));
    assert_eq!(poll(&mut refresh), Pending);
    assert_eq!(poll(&mut Box::pin(database.load(&cache, [2]))), Ready(vec![Some(2)]));
    assert_eq!(poll(&mut refresh), Ready(vec![Some(10), Some(20)]));
}

#[test]
fn a_value_that_cache_if_refuses_stays_with_its_caller() {
    let (cache, database) =
        (Cache::builder().cache_if(|it| *it != 10).build(), Database::default());
    let mut batches = [(); 2].map(|()| Box::pin(database.load(&cache, [1, 2])));
    assert_eq!(batches.each_mut().map(poll), [Pending, Pending]);
    assert!(batches.map(block_on).iter().all(|it| *it == [Some(10), Some(20)]));
    assert_eq!((database.0.take(), &*cache.to_string()), (vec![vec![1, 2], vec![1]], "2:20"));
}

#[test]
fn load_may_call_the_cache_for_its_own_keys() {
    let cache = Cache::new(10);
    let values = cache.get_or_insert_many([1, 2], |keys| {
        assert_eq!(cache.get_or_insert_many([2, 3], |keys| keys.into_iter().zip(0..)).len(), 2);
        keys.into_iter().map(|key| (key, cache.get_or_insert_with(key, || key) * 10))
    });
    assert_eq!((values, cache.peek(&2)), (vec![Some(10), Some(20)], Some(20)));
    assert_eq!(cache.stats().wait_timeouts, 0);
}

/// They run after `load` has returned, and in a task that may have moved to another thread.
#[test]
fn lazy_results_and_callbacks_may_call_for_a_key_of_an_async_batch() {
    #[lru_cached(limit = 1, max_wait = "50ms", on_evict = |key, _, _| _ = (*key == 0).then(|| price(2)))]
    fn price(key: u32) -> u32 {
        key
    }
    let load = async |keys: Vec<u32>| {
        yield_now().await;
        keys.into_iter().map(|key| (key, if key == 1 { price(key) } else { key }))
    };
    price(0);
    let mut batch = Box::pin(price_cache().get_or_insert_many_async([1, 2], load));
    assert_eq!(poll(&mut batch), Pending);
    let values = thread::scope(|scope| scope.spawn(|| block_on(batch)).join().unwrap());
    assert_eq!((values, price_cache().stats().wait_timeouts), (vec![Some(1), Some(2)], 0));
}

#[test]
fn max_wait_ends_the_wait_for_a_stuck_leader() {
    let cache = Cache::builder().max_wait(Duration::from_millis(5)).build();
    let mut stuck = Box::pin(cache.get_or_insert_many_async([1, 2], |_| pending::<Vec<_>>()));
    assert_eq!(poll(&mut stuck), Pending);
    let database = Database::default();
    assert_eq!(block_on(database.load(&cache, [1, 2, 3])), [10, 20, 30].map(Some));
    assert_eq!((database.0.take(), cache.stats().wait_timeouts), (vec![vec![3], vec![1, 2]], 2));
}

#[test]
fn a_batch_fills_the_cache_of_a_function_and_overrules_its_errors() {
    #[lru_cached(error_ttl = "1h")]
    fn user(id: u32) -> Result<u32, ()> {
        ran(id.checked_sub(10).ok_or(()))
    }
    assert_eq!((user(1), user_cache().get_or_insert_many([1, 2], tenfold).len()), (Err(()), 2));
    assert_eq!(([1, 2].map(user), runs()), ([Ok(10), Ok(20)], 1));
}

#[tokio::test]
async fn the_future_is_send_even_if_the_error_is_not() {
    let cache = Arc::new(SharedCache::<String, usize>::new(10));
    let task = tokio::spawn(async move {
        let load = |keys: Vec<String>| async { Ok::<_, Rc<()>>(keys.into_iter().zip(1..)) };
        cache.try_get_or_insert_many_async(["a".to_owned()], load).await.ok()
    });
    assert_eq!(task.await.unwrap(), Some(vec![Some(1)]));
}
