//! Ten times the size must take about ten times the steps.

use std::collections::VecDeque;
use std::future::{pending, poll_fn};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use parking_lot::Mutex;

use super::{STEPS, calls};
use crate::__private::TaskJob;
use crate::{Builder, Eviction, ManualClock, SharedCache, Update};

type Cache = SharedCache<u32, u32>;
type Task<'a> = Pin<Box<dyn Future<Output = u32> + 'a>>;

const HOUR: Duration = Duration::from_secs(3_600);

/// The bound leaves room for a logarithm, and is far from the hundred of a square.
#[track_caller]
fn assert_linear(work: impl Fn(u32)) {
    let [small, large] = [90, 900].map(|size| {
        STEPS.set(0);
        work(size);
        STEPS.get()
    });
    assert!(small > 0 && large < small * 20, "{small} steps, and then {large}");
}

/// No alarm is set for a wait.
fn builder() -> Builder<u32, u32> {
    Cache::builder().limit(usize::MAX).max_wait(Duration::MAX)
}

fn poll(task: &mut Task<'_>) -> Poll<u32> {
    task.as_mut().poll(&mut Context::from_waker(Waker::noop()))
}

/// A call that has been polled once, and has not ended.
fn started<'a>(future: impl Future<Output = u32> + 'a) -> Task<'a> {
    let mut task: Task<'a> = Box::pin(future);
    assert!(poll(&mut task).is_pending());
    task
}

async fn yield_now() {
    let mut has_yielded = false;
    poll_fn(|_| {
        if std::mem::replace(&mut has_yielded, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}

#[test]
fn tasks_that_wait_in_a_chain_whatever_the_order_in_which_they_join() {
    let orders: [fn(&mut [u32]); 3] =
        [|_| {}, <[u32]>::reverse, |days| fastrand::Rng::with_seed(0).shuffle(days)];
    for reorder in orders {
        assert_linear(|size| {
            let cache = &builder().build();
            let balance = |day| {
                cache.get_or_insert_with_async(day, async move || {
                    yield_now().await;
                    if day == 0 {
                        return 0;
                    }
                    cache.get_or_insert_with_async(day - 1, pending).await + 1
                })
            };
            let mut tasks: Vec<_> = (0..size).map(|day| started(balance(day))).collect();
            let mut days: Vec<u32> = (1..size).collect();
            reorder(&mut days);
            assert!(days.iter().all(|&day| poll(&mut tasks[day as usize]).is_pending()));
            assert!(tasks.iter_mut().map(poll).eq((0..size).map(Poll::Ready)));
        });
    }
}

#[test]
fn many_callers_of_one_body_that_awaits_many_keys() {
    for callers_come_first in [false, true] {
        assert_linear(|size| {
            let cache = &builder().build();
            let call = |key| started(cache.get_or_insert_with_async(key, pending));
            let _parts: Vec<_> = (0..size).map(call).collect();
            let mut total = started(cache.get_or_insert_with_async(size, async || {
                yield_now().await;
                let _waits: Vec<_> = (0..size).map(call).collect();
                pending().await
            }));
            let callers = |count| (0..count).map(|_| call(size)).collect::<Vec<_>>();
            let _early = callers(if callers_come_first { size } else { 0 });
            assert!(poll(&mut total).is_pending());
            let _late = callers(size);
            assert_eq!(cache.stats().misses, u64::from(size) + 1, "none of it is a cycle");
        });
    }
}

#[test]
fn a_recursion_with_two_calls_whose_bodies_are_jobs() {
    type Jobs = Arc<Mutex<VecDeque<TaskJob>>>;
    type Call = Pin<Box<dyn Future<Output = u32> + Send>>;
    fn call(cache: Cache, jobs: Jobs, n: u32, next: fn(u32) -> [u32; 2]) -> Call {
        let (handle, queue) = (cache.clone(), Arc::clone(&jobs));
        let body = move || async move {
            let mut calls = next(n).map(|it| call(handle.clone(), Arc::clone(&queue), it, next));
            // Nothing ends, so the graph grows to its full size.
            poll_fn(|context| {
                calls.iter_mut().filter(|_| n > 1).for_each(|it| _ = it.as_mut().poll(context));
                Poll::Pending
            })
            .await
        };
        Box::pin(
            async move { calls::detached(&cache, n, |job| jobs.lock().push_back(job), body).await },
        )
    }
    let shapes: [fn(u32) -> [u32; 2]; 3] = [
        |n| [n.max(1) - 1, n / 2],
        |n| [n.max(1) - 1, n.max(2) - 2],
        |n| [n * 2 / 3, n.max(1) - 1],
    ];
    for next in shapes {
        assert_linear(|size| {
            let (cache, jobs) = (builder().build(), Jobs::default());
            let mut tasks = vec![started(call(cache.clone(), Arc::clone(&jobs), size, next))];
            let next_job = || jobs.lock().pop_front();
            while let Some(job) = next_job() {
                super::count_step();
                tasks.push(started(async { (job.await, 0).1 }));
            }
            assert!(cache.stats().misses <= u64::from(size) + 1, "none of it is a cycle");
        });
    }
}

#[test]
fn updates_that_wait_in_line() {
    assert_linear(|size| {
        let cache = &builder().build();
        let add = async |old: Option<&u32>| {
            (yield_now().await, Update::Put(old.map_or(1, |it| it + 1))).1
        };
        let update = |_| started(async move { cache.update_async(0, add).await.unwrap() });
        for (mut task, count) in (0..size).map(update).collect::<Vec<_>>().into_iter().zip(1..) {
            assert!((0..2).any(|_| poll(&mut task) == Poll::Ready(count)));
        }
    });
}

#[test]
fn overlapping_refreshes_and_invalidations_of_one_key() {
    let invalidations: [Option<fn(&Cache)>; 5] = [
        None,
        Some(|cache| _ = cache.remove(&0)),
        Some(|cache| _ = (cache.insert(0, 0), cache.pop_oldest())),
        Some(Cache::clear),
        Some(|cache| cache.retain(|_, _| true)),
    ];
    for invalidate in invalidations {
        assert_linear(|size| {
            let cache = builder().build();
            let call = |n| {
                invalidate.inspect(|it| it(&cache));
                started(calls::deferred(&cache, 0, invalidate.is_none(), move || async move {
                    yield_now().await;
                    n
                }))
            };
            let mut tasks: Vec<_> = (0..size).map(call).collect();
            assert!(tasks.iter_mut().map(poll).eq((0..size).map(Poll::Ready)));
            assert_eq!(cache.peek(&0), Some(size - 1));
        });
    }
}

#[test]
fn futures_that_are_never_polled() {
    assert_linear(|size| {
        let cache = builder().build();
        let call = |n: u32| {
            if n % 3 == 0 {
                cache.remove(&0);
            }
            calls::deferred(&cache, 0, false, pending)
        };
        drop((0..size).map(call).collect::<Vec<_>>());
        cache.check();
    });
}

#[test]
fn a_large_batch_and_one_that_waits_for_it() {
    assert_linear(|size| {
        let cache = &builder().build();
        let batch = || async move {
            let load = async |keys: Vec<u32>| {
                yield_now().await;
                keys.into_iter().map(|key| (key, 1))
            };
            cache.get_or_insert_many_async(0..size, load).await.into_iter().flatten().sum()
        };
        let mut batches = [started(batch()), started(batch())];
        assert_eq!(batches.each_mut().map(poll), [Poll::Ready(size); 2]);
    });
}

#[test]
fn remembered_errors() {
    assert_linear(|size| {
        let cache = builder().limit(size as usize / 2).error_ttl(HOUR).build();
        assert!((0..size).all(|key| calls::sharing_errors(&cache, key, || Err(key)) == Err(key)));
        (0..size).for_each(|_| cache.clear());
    });
}

#[test]
fn questions_about_the_ends_skip_the_stale_entries() {
    for (eviction, with_live) in
        [(Eviction::Lru, false), (Eviction::Lru, true), (Eviction::Adaptive, true)]
    {
        assert_linear(|size| {
            let clock = ManualClock::new();
            let cache =
                builder().eviction(eviction).ttl(HOUR).stale(HOUR).clock(clock.clone()).build();
            cache.assign((0..size).map(|key| (key, key)));
            clock.advance(HOUR);
            for key in 0..size / 2 {
                // Some of the stale entries are replaced or removed meanwhile.
                let live = with_live.then_some((key * 2, 0));
                live.inspect(|&(key, value)| _ = cache.insert(key, value));
                assert_eq!(
                    (cache.oldest(), cache.newest(), cache.is_empty()),
                    (live, live, !with_live)
                );
                cache.remove(&(key * 2));
            }
        });
    }
}
