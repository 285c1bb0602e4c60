//! Batches, shared errors, detached bodies and futures with early code, in many interleavings.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::{Context, Waker};
use std::time::Duration;

use shuttle::future::{block_on, yield_now};
use shuttle::thread;

use super::calls;
use super::schedules::{Cache, builder, call, explore, race};
use crate::__private::TaskJob;
use crate::ManualClock;

const HOUR: Duration = Duration::from_secs(3_600);

/// A batch, as a thread if `n` is even and as a task if not.
fn batch(
    cache: &Cache,
    n: u32,
    keys: &[u32],
    load: impl Fn(u32) -> Result<u32, ()>,
) -> Result<Vec<u32>, ()> {
    let load = |keys: Vec<u32>| -> Result<Vec<_>, ()> {
        keys.into_iter().map(|key| Ok((key, load(key)?))).collect()
    };
    let keys = keys.iter().copied();
    let values = if n % 2 == 0 {
        cache.try_get_or_insert_many(keys, |keys| (thread::yield_now(), load(keys)).1)
    } else {
        let load = async |keys| (yield_now().await, load(keys)).1;
        block_on(cache.try_get_or_insert_many_async(keys, load))
    };
    Ok(values?.into_iter().map(Option::unwrap).collect())
}

/// Runs jobs, each on a thread of its own.
#[derive(Clone, Default)]
struct Jobs(Arc<Mutex<Vec<thread::JoinHandle<()>>>>);

impl Jobs {
    fn run(&self, job: impl FnOnce() + Send + 'static) {
        let thread = thread::spawn(job);
        self.0.lock().unwrap().push(thread);
    }

    fn spawn(&self) -> impl FnOnce(TaskJob) + use<> {
        let jobs = self.clone();
        move |job| jobs.run(|| block_on(job))
    }

    fn join(&self) {
        let next = || self.0.lock().unwrap().pop();
        std::iter::from_fn(next).for_each(|thread| thread.join().unwrap());
    }
}

/// Like `race`, and each thread ends only after the jobs that it has started.
fn race_with_jobs<T: Send + 'static>(
    cache: &Arc<Cache>,
    count: u32,
    action: impl Fn(&Arc<Cache>, u32, &Jobs) -> T + Send + Sync + 'static,
) -> Vec<T> {
    let shared = Arc::clone(cache);
    race(cache, count, move |_, n| {
        let jobs = Jobs::default();
        (action(&shared, n, &jobs), jobs.join()).0
    })
}

#[test]
fn batches_that_overlap_in_any_order_load_each_key_once() {
    explore(|| {
        let cache = Arc::new(builder(4).build());
        let loads = Arc::new(AtomicU32::new(0));
        let count = Arc::clone(&loads);
        race(&cache, 4, move |cache, n| {
            let load = |key| (count.fetch_add(1, SeqCst), Ok(key)).1;
            match [[0, 1, 2], [2, 1, 0], [1, 2, 1]].get(n as usize) {
                Some(keys) => assert_eq!(batch(cache, n, keys, load).unwrap(), keys),
                None => assert_eq!(call(cache, n, 1, || load(1)), Ok(1)),
            }
        });
        assert_eq!((loads.load(SeqCst), cache.stats().misses, cache.stats().hits), (3, 3, 6));
    });
}

#[test]
fn a_batch_is_answered_in_full_whatever_fails_or_is_evicted() {
    explore(|| {
        let cache = Arc::new(builder(1).build());
        race(&cache, 3, |cache, n| {
            let keys = if n == 1 { [1, 0] } else { [0, 1] };
            let values = batch(cache, n, &keys, |key| if n == 0 { Err(()) } else { Ok(key) });
            assert!(values.map_or(n == 0, |it| it == keys));
        });
    });
}

#[test]
fn a_ring_of_waits_through_batches_is_broken() {
    explore(|| {
        let cache = Arc::new(builder(4).build());
        race(&cache, 3, |cache, n| {
            let load = |key| batch(cache, n, &[(n + 1) % 3, (n + 2) % 3], Ok).map(|_| key);
            assert_eq!(batch(cache, n, &[n], load), Ok(vec![n]));
        });
    });
}

/// One thread changes a row and invalidates its key, while it and two others `read` it. The old row must not stay.
fn invalidation_wins(read: fn(&Arc<Cache>, u32, &Jobs, Arc<AtomicU32>) -> u32) {
    let cache = Arc::new(builder(2).error_ttl(HOUR).build());
    let row = Arc::new(AtomicU32::new(1));
    race_with_jobs(&cache, 3, move |cache, n, jobs| {
        if n == 2 {
            thread::yield_now();
            row.store(2, SeqCst);
            cache.remove(&0);
        }
        let value = read(cache, n, jobs, Arc::clone(&row));
        assert!(n < 2 || value == 2, "a later caller has the old row");
    });
    assert_eq!(cache.peek(&0), Some(2));
}

#[test]
fn an_invalidation_wins_over_a_batch() {
    explore(|| {
        invalidation_wins(|cache, n, _, row| {
            batch(cache, n, &[1, 0], |_| Ok(row.load(SeqCst))).unwrap()[1]
        });
    });
}

#[test]
fn an_invalidation_wins_over_code_that_ran_before_the_first_poll() {
    explore(|| {
        invalidation_wins(|cache, _, _, row| {
            let future = calls::deferred(cache, 0, false, || std::future::ready(row.load(SeqCst)));
            thread::yield_now();
            block_on(future)
        });
    });
}

#[test]
fn an_invalidation_wins_over_a_job() {
    explore(|| {
        invalidation_wins(|cache, _, jobs, row| {
            let body = move || std::future::ready(row.load(SeqCst));
            block_on(calls::detached(cache, 0, jobs.spawn(), body))
        });
    });
}

#[test]
fn an_invalidation_wins_over_a_shared_error() {
    explore(|| {
        invalidation_wins(|cache, _, _, row| {
            let body = || Some(row.load(SeqCst)).filter(|&it| it == 2).ok_or(1);
            calls::sharing_errors(cache, 0, body).unwrap_or_else(|error| error)
        });
    });
}

#[test]
fn a_future_that_is_never_polled_holds_up_nobody() {
    explore(|| {
        let cache = Arc::new(builder(2).build());
        let values = race(&cache, 3, |cache, n| {
            let _unpolled = calls::deferred(cache, 0, false, std::future::pending);
            block_on(calls::deferred(cache, 0, false, || std::future::ready(n)))
        });
        assert_eq!((values, cache.stats().misses), (vec![cache.peek(&0).unwrap(); 3], 1));
    });
}

#[test]
fn one_error_answers_all_callers() {
    explore(|| {
        let cache = Arc::new(builder(2).error_ttl(HOUR).build());
        let errors = race(&cache, 3, |cache, n| calls::sharing_errors(cache, 0, || Err(n)));
        assert!(errors[0].is_err() && errors.iter().all(|it| *it == errors[0]));
        assert_eq!((cache.stats().hits, cache.stats().misses, cache.len()), (2, 1, 0));
    });
}

#[test]
fn a_caller_that_cannot_take_an_error_computes_and_ends_it() {
    explore(|| {
        let cache = Arc::new(builder(2).error_ttl(HOUR).build());
        race(&cache, 4, |cache, n| match n {
            0 => assert_eq!(batch(cache, n, &[0], |_| Ok(7)), Ok(vec![7])),
            1 => assert_eq!(call(cache, n, 0, || Ok(7)), Ok(7)),
            _ => assert!(matches!(calls::sharing_errors(cache, 0, || Err(1)), Ok(7) | Err(1))),
        });
        assert_eq!(calls::sharing_errors(&cache, 0, || Err(2)), Ok(7));
    });
}

#[test]
fn a_job_outlives_its_caller_and_answers_the_others() {
    explore(|| {
        let cache = Arc::new(builder(2).build());
        let values = race_with_jobs(&cache, 3, |cache, n, jobs| {
            let mut call =
                Box::pin(calls::detached(cache, 0, jobs.spawn(), move || async move { n }));
            if n == 0 {
                _ = call.as_mut().poll(&mut Context::from_waker(Waker::noop()));
                return None;
            }
            Some(block_on(call))
        });
        assert_eq!((&values[1..], cache.stats().misses), (&[cache.peek(&0); 2][..], 1));
    });
}

#[test]
fn a_job_that_is_dropped_is_taken_over() {
    explore(|| {
        let cache = Arc::new(builder(2).build());
        let values = race_with_jobs(&cache, 3, |cache, n, jobs| {
            let spawn = |job| if n == 0 { jobs.spawn()(job) } else { jobs.run(|| drop(job)) };
            block_on(calls::detached(cache, 0, spawn, async || 7))
        });
        assert_eq!((values, cache.peek(&0)), (vec![7; 3], Some(7)));
    });
}

#[test]
fn a_ring_of_waits_through_jobs_is_broken() {
    explore(|| {
        let cache = Arc::new(builder(4).build());
        let values = race_with_jobs(&cache, 2, |cache, n, jobs| {
            let (shared, its_jobs) = (Arc::clone(cache), jobs.clone());
            let body = move || async move {
                calls::detached(&shared, 1 - n, its_jobs.spawn(), move || async move { 1 - n })
                    .await;
                n
            };
            block_on(calls::detached(cache, n, jobs.spawn(), body))
        });
        assert_eq!(values, [0, 1]);
    });
}

#[test]
fn within_stale_one_job_refreshes_and_its_caller_does_not_wait() {
    explore(|| {
        let clock = ManualClock::new();
        let cache = Arc::new(builder(2).ttl(HOUR).stale(HOUR).clock(clock.clone()).build());
        cache.insert(0, 1);
        clock.advance(HOUR);
        race_with_jobs(&cache, 3, |cache, n, jobs| {
            let value = if n == 0 {
                calls::detached_blocking(cache, 0, |job| jobs.run(job), || 2)
            } else {
                block_on(calls::detached(cache, 0, jobs.spawn(), async || 2))
            };
            assert!(value == 1 || jobs.0.lock().unwrap().is_empty());
        });
        assert_eq!((cache.peek(&0), cache.stats().misses), (Some(2), 1));
    });
}
