//! `error_ttl`: one failure answers the callers that wait for it, and those that come soon after.

use std::io;
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, LazyLock};
use std::task::Poll::{Pending, Ready};
use std::thread;

use lru_core::{ManualClock, lru_cached};
use smol::block_on;
use smol::future::yield_now;

use crate::support::{poll, ran, runs, secs};

type Outcome = Result<u8, u8>;

#[test]
fn every_kind_of_function_remembers_an_error_for_that_long() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    #[lru_cached(key(), error_ttl = 2, clock = &*CLOCK)]
    fn blocking(outcome: Outcome) -> Result<u8, u8> {
        ran(outcome)
    }
    #[lru_cached(key(), error_ttl = 2, clock = &*CLOCK, local, fallible)]
    fn alias(outcome: Outcome) -> Outcome {
        ran(outcome)
    }
    #[lru_cached(key(), error_ttl = secs(2), clock = &*CLOCK)]
    async fn later<E: Clone + Send + Sync + 'static>(outcome: Result<u8, E>) -> Result<u8, E> {
        ran(outcome)
    }
    #[lru_cached(key(), error_ttl = 2, clock = &*CLOCK)]
    fn boxed(outcome: Outcome) -> Pin<Box<dyn Future<Output = Result<u8, u8>> + Send>> {
        Box::pin(async move { ran(outcome) })
    }
    #[lru_cached(key(), error_ttl = 2, clock = &*CLOCK)]
    fn eager(outcome: Outcome) -> impl Future<Output = Result<u8, u8>> {
        let outcome = std::convert::identity(outcome);
        async move { ran(outcome) }
    }
    #[lru_cached(key(), error_ttl = 2, clock = &*CLOCK)]
    fn opaque(outcome: Outcome) -> Result<u8, impl Into<u8> + Clone> {
        ran(outcome)
    }
    let all: [fn(Outcome) -> Outcome; 6] = [
        blocking,
        alias,
        |it| block_on(later(it)),
        |it| block_on(boxed(it)),
        |it| block_on(eager(it)),
        |it| opaque(it).map_err(Into::into),
    ];
    for call in all {
        assert_eq!(([Err(1), Err(2)].map(call), runs()), ([Err(1); 2], 1));
        CLOCK.advance(secs(1));
        assert_eq!((call(Ok(3)), runs()), (Err(1), 0));
        CLOCK.advance(secs(1));
        assert_eq!(([Ok(4), Err(5)].map(call), runs()), ([Ok(4); 2], 1));
    }
}

#[test]
fn zero_shares_with_the_waiters_and_keeps_nothing() {
    #[lru_cached(key(), error_ttl = 0)]
    async fn read(outcome: Outcome) -> Result<u8, u8> {
        yield_now().await;
        ran(outcome)
    }
    let mut callers: Vec<_> = (0..100).map(|it| Box::pin(read(Err(it)))).collect();
    assert!(callers.iter_mut().all(|it| poll(it) == Pending));
    assert!(callers.iter_mut().all(|it| poll(it) == Ready(Err(0))));
    assert_eq!((runs(), block_on(read(Ok(1)))), (1, Ok(1)));
}

#[test]
fn threads_share_an_error_in_an_arc() {
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    static CALLING: Barrier = Barrier::new(8);
    #[lru_cached(error_ttl = "1h")]
    fn load(name: &str) -> Result<String, Arc<io::Error>> {
        RUNS.fetch_add(1, SeqCst);
        Ok(Err(io::Error::other(name))?)
    }
    let call = || {
        CALLING.wait();
        load("down").unwrap_err()
    };
    let errors = [(); 8].map(|()| thread::spawn(call)).map(|it| it.join().unwrap());
    assert!(errors.iter().all(|it| Arc::ptr_eq(it, &errors[0])));
    assert_eq!(RUNS.load(SeqCst), 1);
}

#[test]
fn under_stale_the_upstream_is_tried_once_for_each_span() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    #[lru_cached(key(), ttl = 10, stale = 7, error_ttl = 2, clock = &*CLOCK)]
    fn read(outcome: Outcome) -> Result<u8, u8> {
        ran(outcome)
    }
    read_cache().insert((), 1);
    CLOCK.advance(secs(10));
    for _ in 0..7 {
        assert_eq!([Err(2); 9].map(read), [Ok(1); 9]);
        CLOCK.advance(secs(1));
    }
    assert_eq!((read(Ok(3)), runs()), (Err(2), 4), "the old value is gone, and the error is not");
}

#[test]
fn errors_are_no_entries_and_are_bounded() {
    #[lru_cached(limit = 2, error_ttl = "1h")]
    fn half(n: u32) -> Result<u32, u32> {
        ran(if n % 2 == 0 { Ok(n / 2) } else { Err(n) })
    }
    assert_eq!([2, 4, 1, 3, 5].map(half), [Ok(1), Ok(2), Err(1), Err(3), Err(5)]);
    assert_eq!((half_cache().to_string(), half_cache().get(&5)), ("2:1 < 4:2".into(), None));
    assert_eq!((runs(), [5, 3].map(half), runs()), (5, [Err(5), Err(3)], 0));
    assert_eq!((half(1), runs()), (Err(1), 1));
}

#[test]
fn an_invalidation_forgets_the_error() {
    #[lru_cached(key(), error_ttl = "1h", refresh_if = how == 1, bypass_if = how == 2)]
    fn read(outcome: Outcome, how: u8) -> Result<u8, u8> {
        if how == 3 {
            read_cache().remove(());
        }
        outcome
    }
    let invalidations: [fn(); 4] = [
        || _ = read_cache().remove(()),
        || read_cache().clear(),
        || read_cache().retain(|_, _| true),
        || _ = (read_cache().insert((), 0), read_cache().pop_oldest()),
    ];
    assert_eq!(read(Err(0), 0), Err(0));
    for (invalidate, error) in invalidations.into_iter().zip(1..) {
        invalidate();
        assert_eq!([read(Err(error), 0), read(Ok(0), 0)], [Err(error); 2]);
    }
    assert_eq!(
        [read(Err(7), 2), read(Ok(0), 0)],
        [Err(7), Err(4)],
        "a bypass neither reads nor writes"
    );
    assert_eq!([read(Ok(8), 1), read(Err(0), 0)], [Ok(8); 2], "a refresh runs the body");
    read_cache().clear();
    assert_eq!([read(Err(9), 3), read(Ok(1), 0)], [Err(9), Ok(1)], "invalidated while it ran");
}
