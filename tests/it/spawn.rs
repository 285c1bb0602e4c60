//! `spawn`: who runs the body, who waits for it, and what happens when it fails.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::Poll::{Pending, Ready};
use std::time::Duration;

use lru_core::{ManualClock, lru_cached};
use smol::block_on;
use smol::future::yield_now;

use crate::support::{poll, ran, runs, secs};

type Job = Pin<Box<dyn Future<Output = ()>>>;

thread_local!(static JOBS: RefCell<Vec<Job>> = const { RefCell::new(Vec::new()) });

/// Keeps a job until the test runs or drops it.
pub fn queue(job: impl Future<Output = ()> + 'static) {
    JOBS.with_borrow_mut(|jobs| jobs.push(Box::pin(job)));
}

fn queue_blocking(job: impl FnOnce() + 'static) {
    queue(async { job() });
}

/// Returns how many there were.
pub fn run_jobs() -> usize {
    JOBS.take().into_iter().map(block_on).count()
}

#[test]
fn a_cancelled_caller_does_not_cancel_the_computation() {
    #[lru_cached(spawn = queue)]
    async fn length(text: &str) -> usize {
        yield_now().await;
        ran(text.len())
    }
    for _ in 0..200 {
        let text = String::from("abc");
        assert_eq!(poll(&mut Box::pin(length(&text))), Pending);
    }
    let mut patient = Box::pin(length("abc"));
    assert_eq!((poll(&mut patient), run_jobs(), runs()), (Pending, 1, 1));
    assert_eq!((poll(&mut patient), length_cache().peek("abc")), (Ready(3), Some(3)));
}

#[test]
fn impatient_callers_on_tokio_share_one_body() {
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    static OPEN: tokio::sync::Semaphore = tokio::sync::Semaphore::const_new(0);
    #[lru_cached(spawn = tokio::spawn)]
    async fn slow() -> u8 {
        RUNS.fetch_add(1, SeqCst);
        OPEN.acquire().await.map_or(0, |_| 7)
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    runtime.block_on(async {
        for _ in 0..5 {
            assert!(tokio::time::timeout(Duration::from_millis(1), slow()).await.is_err());
        }
        OPEN.add_permits(1);
        assert_eq!((slow().await, RUNS.load(SeqCst)), (7, 1));
    });
}

#[test]
fn within_stale_nobody_waits_and_one_refresh_runs() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    #[lru_cached(key(), ttl = 10, stale = 5, clock = &*CLOCK, spawn = queue)]
    async fn later(result: Result<u8, ()>) -> Result<u8, ()> {
        ran(result.map(|it| it.checked_add(1).expect("on purpose") - 1))
    }
    #[lru_cached(key(), ttl = 10, stale = 5, clock = &*CLOCK, spawn = queue_blocking)]
    fn blocking(result: Result<u8, ()>) -> Result<u8, ()> {
        ran(result.map(|it| it.checked_add(1).expect("on purpose") - 1))
    }
    let at_once: fn(_) -> _ = |result| match poll(&mut Box::pin(later(result))) {
        Ready(output) => output,
        Pending => panic!("it waits"),
    };
    for (call, cache) in [(at_once, later_cache()), (blocking, blocking_cache())] {
        cache.insert((), 1);
        CLOCK.advance(secs(10));
        assert_eq!(([Ok(2), Ok(3)].map(call), runs()), ([Ok(1); 2], 0));
        assert_eq!((run_jobs(), runs(), call(Ok(4))), (1, 1, Ok(2)));

        CLOCK.advance(secs(10));
        assert_eq!((call(Err(())), run_jobs(), runs()), (Ok(2), 1, 1));
        assert_eq!((call(Ok(u8::MAX)), run_jobs()), (Ok(2), 1), "it panics");
        assert_eq!((call(Ok(5)), JOBS.take().len()), (Ok(2), 1), "it is dropped");
        assert_eq!(cache.stats().refresh_errors, 3);
        assert_eq!((call(Ok(6)), run_jobs(), call(Ok(7)), runs()), (Ok(2), 1, Ok(6), 1));
    }
}

#[test]
fn a_blocking_function_with_no_value_runs_in_place() {
    #[lru_cached(spawn = queue_blocking)]
    fn length(text: &str) -> usize {
        ran(text.len())
    }
    assert_eq!((length("ab"), length("ab"), runs(), run_jobs()), (2, 2, 1, 0));
}

#[test]
fn an_error_or_a_panic_reaches_the_caller_that_started_the_job() {
    #[lru_cached(key(), spawn = queue)]
    async fn parse(text: &str) -> Result<u8, Box<dyn std::error::Error + Send + Sync>> {
        assert!(!text.is_empty(), "on purpose");
        Ok(text.parse()?)
    }
    let [mut panics, mut fails, mut succeeds] = ["", "x", "7"].map(|it| Box::pin(parse(it)));
    assert!(poll(&mut panics).is_pending() && poll(&mut fails).is_pending());
    assert_eq!(run_jobs(), 1);
    let payload = catch_unwind(AssertUnwindSafe(|| poll(&mut panics))).unwrap_err();
    assert_eq!(payload.downcast_ref(), Some(&"on purpose"));

    assert!(poll(&mut fails).is_pending() && poll(&mut succeeds).is_pending());
    assert!(run_jobs() == 1 && matches!(poll(&mut fails), Ready(Err(_))));
    assert!(poll(&mut succeeds).is_pending() && run_jobs() == 1);
    assert!(matches!(poll(&mut succeeds), Ready(Ok(7))));
}

#[test]
fn a_job_that_is_dropped_leaves_nobody_waiting() {
    #[lru_cached(spawn = queue)]
    async fn length(text: String) -> usize {
        yield_now().await;
        ran(text.len())
    }
    for (text, is_started) in [("a", false), ("ab", true)] {
        let mut caller = Box::pin(length(text.into()));
        assert_eq!(poll(&mut caller), Pending);
        for mut job in JOBS.take().into_iter().filter(|_| is_started) {
            assert_eq!(poll(&mut job), Pending);
        }
        assert_eq!((block_on(caller), runs()), (text.len(), 1));
    }

    let [mut gone, mut waiter] = [(); 2].map(|()| Box::pin(length("abc".into())));
    assert_eq!([poll(&mut gone), poll(&mut waiter)], [Pending; 2]);
    drop((gone, JOBS.take()));
    assert_eq!((poll(&mut waiter), run_jobs(), poll(&mut waiter)), (Pending, 1, Ready(3)));
}

#[test]
fn an_invalidation_wins_over_a_job() {
    #[lru_cached(key(), spawn = queue, refresh_if = force)]
    async fn read(value: u8, force: bool) -> u8 {
        value
    }
    let mut caller = Box::pin(read(1, false));
    assert_eq!(poll(&mut caller), Pending);
    read_cache().clear();
    assert_eq!((run_jobs(), poll(&mut caller), read_cache().len()), (1, Ready(1), 0));

    read_cache().insert((), 2);
    let mut caller = Box::pin(read(3, true));
    assert_eq!((poll(&mut caller), run_jobs(), poll(&mut caller)), (Pending, 1, Ready(3)));
    assert_eq!(read_cache().peek(()), Some(3));
}

#[test]
fn a_cycle_through_jobs_does_not_hang() {
    #[lru_cached(spawn = tokio::spawn, ignore(hops), max_wait = Duration::MAX)]
    async fn walk(node: u8, hops: u8) -> u8 {
        tokio::task::yield_now().await;
        if hops == 0 { 7 } else { walk((node + 1) % 3, hops - 1).await }
    }
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_time().build().unwrap();
    let both = async {
        tokio::time::timeout(secs(20), async { tokio::join!(walk(0, 9), walk(1, 9)) }).await
    };
    assert_eq!(runtime.block_on(both), Ok((7, 7)));
}

#[test]
fn a_failed_refresh_is_not_repeated_within_error_ttl() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    #[lru_cached(key(), ttl = 10, stale = 5, error_ttl = 2, clock = &*CLOCK, spawn = queue)]
    async fn read(result: Result<u8, u8>) -> Result<u8, u8> {
        ran(result)
    }
    read_cache().insert((), 1);
    CLOCK.advance(secs(10));
    for jobs in [1, 0, 1, 0] {
        assert_eq!((block_on(read(Err(9))), run_jobs()), (Ok(1), jobs));
        CLOCK.advance(secs(1));
    }
    CLOCK.advance(secs(1));
    let [mut first, mut second] = [8, 7].map(|it| Box::pin(read(Err(it))));
    assert_eq!((poll(&mut first), poll(&mut second), run_jobs()), (Pending, Pending, 1));
    assert_eq!([poll(&mut first), poll(&mut second)], [Ready(Err(8)); 2]);
    assert_eq!((block_on(read(Ok(2))), run_jobs(), runs()), (Err(8), 0, 3));
}

#[cfg(feature = "testing")]
#[test]
fn a_refresh_on_another_thread_stays_in_the_sandbox() {
    #[lru_cached(key(), ttl = 10, stale = 5, spawn = |job| std::thread::spawn(job).join())]
    fn outer(value: u8) -> u8 {
        inner(value)
    }
    #[lru_cached]
    fn inner(value: u8) -> u8 {
        value
    }
    let sandbox = lru_core::testing::Sandbox::enter();
    outer(1);
    sandbox.advance(secs(10));
    assert_eq!((outer(2), outer(3), inner_cache().len()), (1, 2, 2));
    assert_eq!(outer_cache().expires_in(()), Some(secs(10)));
    drop(sandbox);
    assert_eq!((outer_cache().len(), inner_cache().len()), (0, 0));
}
