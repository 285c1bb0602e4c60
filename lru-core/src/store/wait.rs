//! Waiting for a store, as a thread does or as a task does.

use std::future::poll_fn;
use std::task::Poll;
use std::thread;

use crate::expiry::time::{self, Nanos};
use crate::expiry::timer::Alarm;
use crate::single_flight::WaitMode;

/// Runs blocking work: here for a thread, and on a pool for a task.
pub(super) async fn run<T: Send + Sync + 'static>(
    wait_mode: WaitMode,
    work: impl FnOnce() -> T + Send + Sync + 'static,
) -> T {
    match wait_mode {
        WaitMode::Thread => work(),
        WaitMode::Task => blocking::unblock(work).await,
    }
}

pub(super) async fn sleep_until(wait_mode: WaitMode, at: Nanos) {
    if wait_mode == WaitMode::Thread {
        return thread::sleep(time::duration(time::until(at, time::now())));
    }
    let mut alarm = None;
    poll_fn(move |context| {
        if time::now() >= at {
            return Poll::Ready(());
        }
        let waker = context.waker().clone();
        alarm.replace(Alarm::set(at, || waker.wake()));
        Poll::Pending
    })
    .await;
}
