//! Threads and tasks share one state machine, written as `async`. Only its waits differ.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WaitMode {
    /// A wait blocks the thread, so the future is ready at its first poll.
    Thread,
    /// A wait returns to the executor.
    Task,
}

/// Runs a future that waits in [`WaitMode::Thread`].
pub(crate) fn block<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => unreachable!("a thread's waits block"),
    }
}
