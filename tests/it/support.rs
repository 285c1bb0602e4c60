use std::cell::Cell;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

thread_local!(static RUNS: Cell<usize> = const { Cell::new(0) });

/// Notes that a body ran on this thread, and passes its value on.
pub fn ran<T>(value: T) -> T {
    RUNS.set(RUNS.get() + 1);
    value
}

/// The bodies that ran on this thread since the last call.
pub fn runs() -> usize {
    RUNS.take()
}

/// Asserts that a call gives `expected` twice, and runs a body only the first time.
#[track_caller]
pub fn once<T: PartialEq + std::fmt::Debug>(mut call: impl FnMut() -> T, expected: T) {
    runs();
    assert_eq!((&call(), runs()), (&expected, 1), "the first call");
    assert_eq!((&call(), runs()), (&expected, 0), "the second call");
}

pub const fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub fn poll<F: Future + ?Sized>(future: &mut Pin<Box<F>>) -> Poll<F::Output> {
    future.as_mut().poll(&mut Context::from_waker(Waker::noop()))
}

/// Waits for what another thread is bound to do.
#[track_caller]
pub fn eventually(mut done: impl FnMut() -> bool) {
    let started = Instant::now();
    while !done() {
        assert!(started.elapsed() < secs(20), "it never happened");
        std::thread::sleep(Duration::from_millis(1));
    }
}
