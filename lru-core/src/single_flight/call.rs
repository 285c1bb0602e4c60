//! One call that found no value at once: who makes it, and how far it has come.

use std::any::Any;
use std::task::{Context, Poll};

use super::graph::Id;
use super::signal::{Verdict, Waiter};
use super::tier::{Claim, Intent, Job};
use crate::engine::Terms;
use crate::index::{Index, NIL};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// It only looks, and a miss is counted.
    Get,
    /// It only looks, and will come again to compute.
    Preview,
    /// It computes a missing value, or waits for whoever does.
    Compute,
    /// It computes whatever is stored, and supersedes a computation under way.
    Refresh,
}

#[derive(Clone, Copy)]
pub(crate) struct Caller {
    pub(crate) purpose: Purpose,
    /// The key's full hash, for an observer. It is `None` once the caller has waited.
    pub(crate) hash: Option<u64>,
    /// The attempts that it has waited through in vain.
    pub(super) failures: u32,
}

impl Caller {
    #[inline]
    pub(crate) fn new(purpose: Purpose, hash: u64) -> Self {
        Self { purpose, hash: Some(hash), failures: 0 }
    }
}

/// How a call holds its flight.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// The cache is not to hear of this call's result.
    None,
    Waiter,
    /// It runs an attempt.
    Leader,
    /// A leader that is not to fall back on a stale value.
    Refresher,
}

/// Whoever has one with a role must release it. `Ticket` sees to that.
pub struct Call {
    pub(crate) id: Id,
    pub(crate) role: Role,
    /// Meaningless without a role.
    pub(crate) flight: Index,
    /// Most calls have none, and so a deep recursion needs little stack.
    pub(crate) step: Option<Box<Step>>,
}

impl Call {
    #[inline]
    pub(crate) fn new(id: Id) -> Self {
        Self { id, role: Role::None, flight: NIL, step: None }
    }

    #[inline]
    pub(crate) fn leads(&self) -> bool {
        matches!(self.role, Role::Leader | Role::Refresher)
    }

    pub(crate) fn set_step(&mut self, step: Step) {
        self.step = Some(Box::new(step));
    }

    /// Returns `None` unless the call is a waiter. After a verdict comes [`stop_waiting`](Self::stop_waiting).
    pub(crate) fn poll_wait(&mut self, context: &Context<'_>) -> Poll<Option<Verdict>> {
        match self.step.as_deref_mut() {
            Some(Step::Wait(waiter, _)) => waiter.poll(context.waker()).map(Some),
            _ => Poll::Ready(None),
        }
    }

    /// Leaves the signal and the graph, which must be done before the lock is taken.
    pub(crate) fn stop_waiting(&mut self) -> Caller {
        let Some(Step::Wait(_, caller)) = self.take_step() else { unreachable!("the call waits") };
        caller
    }

    pub(crate) fn take_step(&mut self) -> Option<Step> {
        self.step.take().map(|it| *it)
    }
}

/// What a call must do besides running the body. All but the first are for a cache with a store.
#[cfg_attr(not(any(feature = "redis", feature = "sqlite")), allow(dead_code))]
pub(crate) enum Step {
    Wait(Waiter, Caller),
    Fetch(Intent),
    /// It holds the store's job, whose type only the store's code knows.
    Fetching(Box<dyn Any + Send + Sync>),
    /// The body is to run, and its value is then to be saved.
    Claimed(Claim),
    Saving(Job<Vec<bool>>, Terms),
}
