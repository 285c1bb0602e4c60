//! The real `SharedCache` under shuttle, which runs each test in many interleavings.
//!
//! A wait never times out here, so one that only `max_wait` would end is reported as a deadlock.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::{Context, Waker};
use std::time::Duration;

use shuttle::future::{block_on, yield_now};
use shuttle::rand::{Rng, thread_rng};
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Config, Runner, thread};

use crate::SharedCache;

pub type Cache<S = crate::DefaultHashBuilder> = SharedCache<u32, u32, S>;

pub fn explore(test: fn()) {
    let setting = |name, default| std::env::var(name).map_or(default, |it| it.parse().unwrap());
    let (seed, count) = (setting("LRU_SEED", 0) as u64, setting("LRU_SCHEDULES", 500));
    let config = || {
        let mut config = Config::new();
        (config.silence_warnings, config.stack_size) = (true, 1 << 18);
        config.failure_persistence = shuttle::FailurePersistence::Print;
        config
    };
    Runner::new(RandomScheduler::new_from_seed(seed, count), config()).run(test);
    Runner::new(PctScheduler::new_from_seed(seed, 4, count), config()).run(test);
}

/// Runs `action` on `count` threads, with a new cache.
pub fn race<T: Send + 'static, S: Send + Sync + 'static>(
    cache: &Arc<Cache<S>>,
    count: u32,
    action: impl Fn(&Cache<S>, u32) -> T + Send + Sync + 'static,
) -> Vec<T> {
    let action = Arc::new(action);
    let spawn = |n| {
        let (cache, action) = (Arc::clone(cache), Arc::clone(&action));
        thread::spawn(move || action(&cache, n))
    };
    let threads: Vec<_> = (0..count).map(spawn).collect();
    let results = threads.into_iter().map(|it| it.join().unwrap()).collect();
    cache.check();
    results
}

pub fn builder(limit: usize) -> crate::Builder<u32, u32> {
    Cache::builder().limit(limit).max_wait(Duration::MAX)
}

/// A computation, as a thread if `n` is even and as a task if not.
pub fn call<S: std::hash::BuildHasher>(
    cache: &Cache<S>,
    n: u32,
    key: u32,
    body: impl FnOnce() -> Result<u32, ()>,
) -> Result<u32, ()> {
    if n % 2 == 0 {
        return cache.try_get_or_insert_with(key, || (thread::yield_now(), body()).1);
    }
    block_on(cache.try_get_or_insert_with_async(key, async || (yield_now().await, body()).1))
}

#[test]
fn the_limit_and_the_counts_are_exact_under_leases() {
    explore(|| {
        let cache = Arc::new(builder(2).build());
        cache.assign([(0, 0), (1, 1)]);
        race(&cache, 3, |cache, n| {
            (0..4).for_each(|step| assert!(cache.get(&(step % 2)).is_none_or(|it| it == step % 2)));
            cache.insert(n + 2, n + 2);
            assert_eq!(cache.len(), 2);
        });
        let stats = cache.stats();
        assert_eq!((stats.hits + stats.misses, stats.evictions), (12, 3));
    });
}

#[test]
fn threads_and_tasks_compute_a_key_once() {
    explore(|| {
        let cache = Arc::new(builder(2).build());
        let values = race(&cache, 4, |cache, n| call(cache, n, 0, || Ok(n)));
        assert!(values.iter().all(|it| *it == values[0]));
        assert_eq!((cache.stats().hits, cache.stats().misses), (3, 1));
    });
}

#[test]
fn a_ring_of_waits_is_broken() {
    explore(|| {
        let cache = Arc::new(builder(4).build());
        let values = race(&cache, 3, |cache, n| {
            let next = (n + 1) % 3;
            call(cache, n, n, || call(cache, n, next, || Ok(next)).map(|_| n))
        });
        assert_eq!(values, [Ok(0), Ok(1), Ok(2)]);
    });
}

#[test]
fn a_chain_of_waits_is_not_taken_for_a_ring() {
    fn descend(cache: &Cache, key: u32) -> u32 {
        cache.get_or_insert_with(key, || if key == 0 { 0 } else { descend(cache, key - 1) + 1 })
    }
    explore(|| {
        let cache = Arc::new(builder(4).build());
        race(&cache, 3, |cache, n| assert_eq!([descend(cache, n), descend(cache, 2)], [n, 2]));
        assert_eq!(cache.stats().misses, 3);
    });
}

#[test]
fn failures_and_cancellations_are_taken_over() {
    explore(|| {
        let cache = Arc::new(builder(2).build());
        let values = race(&cache, 4, |cache, n| match n {
            0 => call(cache, n, 0, || Err(())).ok(),
            1 => {
                let mut cancelled =
                    Box::pin(cache.get_or_insert_with_async(0, std::future::pending));
                for _ in 0..2 {
                    if cancelled.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready() {
                        break;
                    }
                    thread::yield_now();
                }
                None
            }
            _ => Some(call(cache, n, 0, || Ok(n)).expect("a failure stays with its caller")),
        });
        assert!(values[2..].contains(&cache.peek(&0)));
    });
}

#[test]
fn callbacks_run_with_no_lock_held() {
    explore(|| {
        let cache = Arc::new_cyclic(|cache: &std::sync::Weak<Cache>| {
            let cache = cache.clone();
            let again = move |key: &u32, _: &u32, _| {
                if *key == 0 {
                    assert_eq!(cache.upgrade().unwrap().get_or_insert_with(1, || 1), 1);
                }
            };
            builder(1).on_evict(again).build()
        });
        assert_eq!(race(&cache, 3, |cache, n| call(cache, n, n, || Ok(n))), [Ok(0), Ok(1), Ok(2)]);
    });
}

/// One step of a key's history, which takes effect at some moment between two ticks.
#[derive(Clone, Copy, Debug)]
struct Step {
    effect: Effect,
    from: u32,
    to: u32,
}

#[derive(Clone, Copy, Debug)]
enum Effect {
    Read(Option<u32>),
    Write {
        new: Option<u32>,
        old: Option<Option<u32>>,
    },
    /// A call that is about to run its body found nothing.
    Begin(u32),
    /// Its value is stored, unless the key was written since.
    Finish(u32),
    /// A call that ran no body got the stored value, or that of a computation under way.
    Share(u32),
}

/// Whether some order of the steps is a run of the sequential model.
fn is_linearizable(steps: &[Step], value: Option<u32>, computing: Option<u32>) -> bool {
    let first_end = steps.iter().map(|it| it.to).min();
    first_end.is_none_or(|first_end| {
        (0..steps.len()).filter(|&it| steps[it].from <= first_end).any(|position| {
            let next = match steps[position].effect {
                Effect::Read(seen) => (seen == value).then_some((value, computing)),
                Effect::Write { new, old } => {
                    old.is_none_or(|it| it == value).then_some((new, None))
                }
                Effect::Begin(id) => {
                    (value.is_none() && computing.is_none()).then_some((None, Some(id)))
                }
                Effect::Finish(id) if computing == Some(id) => Some((Some(id), None)),
                Effect::Finish(_) => Some((value, computing)),
                Effect::Share(id) => {
                    (value.or(computing) == Some(id)).then_some((value, computing))
                }
            };
            let rest = [&steps[..position], &steps[position + 1..]].concat();
            next.is_some_and(|(value, computing)| is_linearizable(&rest, value, computing))
        })
    })
}

#[test]
fn each_keys_history_is_linearizable() {
    explore(|| {
        let cache = Arc::new(builder(2).build());
        let (clock, history) = (AtomicU32::new(0), Arc::new(Mutex::new([vec![], vec![]])));
        let log = Arc::clone(&history);
        race(&cache, 3, move |cache, n| {
            let tick = || clock.fetch_add(1, SeqCst);
            for _ in 0..4 {
                let (key, id) = (u32::from(thread_rng().gen_ratio(1, 5)), tick());
                let note = |key: u32, effect, from| {
                    log.lock().unwrap()[key as usize].push(Step { effect, from, to: tick() })
                };
                match thread_rng().gen_range(0..11) {
                    0..3 => note(key, Effect::Read(cache.get(&key)), id),
                    3 => note(
                        key,
                        Effect::Write { new: Some(id), old: Some(cache.insert(key, id)) },
                        id,
                    ),
                    4 => note(key, Effect::Write { new: None, old: Some(cache.remove(&key)) }, id),
                    6 => {
                        // A value that is left alone has still been read.
                        let mut seen = None;
                        let old = cache.remove_if(&key, |&it| *seen.insert(it) % 2 == 0);
                        let write = Effect::Write { new: None, old: Some(old) };
                        note(key, if old.is_some() { write } else { Effect::Read(seen) }, id);
                    }
                    5 => {
                        cache.clear();
                        (0..2)
                            .for_each(|key| note(key, Effect::Write { new: None, old: None }, id));
                    }
                    _ => {
                        let mut began = None;
                        let value = call(cache, n, key, || {
                            note(key, Effect::Begin(id), id);
                            began = Some(tick());
                            Ok(id)
                        });
                        match began {
                            Some(began) => note(key, Effect::Finish(value.unwrap()), began),
                            None => note(key, Effect::Share(value.unwrap()), id),
                        }
                    }
                }
            }
        });
        for (key, steps) in history.lock().unwrap().iter_mut().enumerate() {
            steps.push(Step {
                effect: Effect::Read(cache.peek(&(key as u32))),
                from: u32::MAX,
                to: u32::MAX,
            });
            assert!(is_linearizable(steps, None, None), "{steps:#?}");
        }
    });
}
