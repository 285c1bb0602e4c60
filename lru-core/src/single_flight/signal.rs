//! What wakes the callers that wait for a computation.

use std::any::Any;
use std::mem;
use std::sync::{Arc, OnceLock};
use std::task::Waker;

use crate::expiry::time::{self, Nanos};
use crate::sync::{Condvar, Mutex};

/// A function's error, as its other callers get it under `error_ttl`.
pub(crate) type SharedError = Arc<dyn Any + Send + Sync>;

/// How an attempt has ended.
#[derive(Clone)]
pub(crate) enum Ending {
    /// With a value.
    Answered,
    /// A batch has found that the key has no value.
    Omitted,
    /// With a result that is not to be stored, and that stays with its caller.
    Refused,
    Error(SharedError),
    /// With a panic, a cancellation, or an error that stays with its caller.
    Failure,
    /// It has run no body, so it is no failure.
    Withdrawn,
}

impl Ending {
    /// Whether the run has ended well. The flight then ends, so that no earlier attempt can undo it.
    #[inline]
    pub(super) fn is_final(&self) -> bool {
        matches!(self, Self::Answered | Self::Omitted | Self::Refused)
    }
}

/// Is raised once, and then wakes all its waiters.
pub(crate) struct Signal {
    /// It is set only under `waiters`, so that no waiter misses it.
    ending: OnceLock<Ending>,
    pub(super) waiters: Mutex<Waiters>,
    pub(super) threads: Condvar,
}

pub(super) struct Waiters {
    /// A task keeps its slot until it leaves, and that is then `vacant`.
    pub(super) tasks: Vec<Option<Waker>>,
    vacant: Vec<usize>,
    /// It doubles each time that a waiter gives up, so a slow body is not started over and over.
    patience: Nanos,
    pub(super) overdue_at: Nanos,
}

impl Waiters {
    /// Returns whether the computation is overdue. If so, the caller is the one to start another.
    pub(super) fn take_overdue(&mut self, now: Nanos) -> bool {
        let is_overdue = self.overdue_at <= now;
        if is_overdue {
            self.patience = self.patience.saturating_mul(2);
            self.overdue_at = now.saturating_add(self.patience);
        }
        is_overdue
    }

    pub(super) fn take_slot(&mut self) -> usize {
        self.vacant.pop().unwrap_or_else(|| {
            self.tasks.push(None);
            self.tasks.len() - 1
        })
    }

    /// There is no waker if the signal has been raised.
    pub(super) fn vacate(&mut self, slot: usize) -> Option<Waker> {
        let waker = self.tasks.get_mut(slot)?.take();
        self.vacant.push(slot);
        waker
    }
}

impl Signal {
    pub(crate) fn new(max_wait: Nanos) -> Arc<Self> {
        let overdue_at = time::now().saturating_add(max_wait);
        let waiters = Mutex::new(Waiters {
            tasks: Vec::new(),
            vacant: Vec::new(),
            patience: max_wait,
            overdue_at,
        });
        Arc::new(Self { ending: OnceLock::new(), waiters, threads: Condvar::new() })
    }

    pub(super) fn is_raised(&self) -> bool {
        self.ending.get().is_some()
    }

    pub(super) fn ending(&self) -> Option<Ending> {
        self.ending.get().cloned()
    }
}

/// Raises a signal when dropped, which must be with no lock held: a waker may run anything.
pub(crate) struct Wakeup(pub(crate) Arc<Signal>, pub(crate) Ending);

impl Drop for Wakeup {
    fn drop(&mut self) {
        let mut waiters = self.0.waiters.lock();
        self.0.ending.get_or_init(|| self.1.clone());
        let tasks = mem::take(&mut waiters.tasks);
        drop(waiters);
        self.0.threads.notify_all();
        tasks.into_iter().flatten().for_each(Waker::wake);
    }
}
