//! One call that found no value at once: what it asks for, and how far it has come.

use std::any::Any;
use std::task::{Poll, Waker};

use super::id::Id;
use super::signal::SharedError;
use super::tier::{Claim, Intent, Job};
use super::wait_mode::WaitMode;
use super::waiter::{Verdict, Waiter};
use crate::engine::Terms;
use crate::expiry::time::Nanos;
use crate::index::{Index, ShortHash};
use crate::tags::Scope;

/// Names a flight within its shard. No two have the same.
pub(super) type FlightId = u64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// It looks, and on a miss watches the key until it comes again to compute.
    Watch,
    /// It computes a missing value, or waits for whoever does.
    Compute,
    /// The same for one key of a batch, which decides for itself when to come again after a wait.
    Load,
}

#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) purpose: Purpose,
    pub(crate) wait_mode: WaitMode,
    /// It computes whatever is stored, and supersedes a computation under way.
    pub(crate) refreshes: bool,
    /// It can return another caller's error.
    pub(crate) shares_errors: bool,
    /// If it leads, its body is to run apart from the caller.
    pub(crate) detaches: bool,
    /// It has come before, and so is no new request.
    pub(crate) is_returning: bool,
    /// The attempts that it has waited through in vain.
    pub(crate) failures: u8,
}

impl Request {
    #[inline]
    pub(crate) const fn new(purpose: Purpose, wait_mode: WaitMode) -> Self {
        Self {
            purpose,
            wait_mode,
            refreshes: false,
            shares_errors: false,
            detaches: false,
            is_returning: false,
            failures: 0,
        }
    }
}

/// How a call holds its flight.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// The cache is not to hear of this call's result.
    None,
    /// It waits for the flight, or watches it.
    Waiter,
    /// It runs an attempt.
    Leader,
    /// A leader whose caller has left with the stale value.
    Background,
    /// A leader that has shared its error. It holds the flight only for the key, to find the stale value.
    Failed,
    /// An `update` that has its turn, or waits for it.
    Updater,
}

/// Whoever has one with a role must release it. `Ticket` sees to that.
pub struct Call {
    pub(crate) request: Request,
    /// Names its attempt. It is [`Id::LOWEST`] until the call leads, unless a batch has given it one.
    pub(crate) id: Id,
    pub(crate) role: Role,
    /// `cache_if` has refused the body's value.
    pub(crate) is_refused: bool,
    pub(crate) hash: ShortHash,
    /// Its flight, and the index that this had when the call joined it. Both are meaningless without a role.
    pub(super) flight: FlightId,
    pub(super) index: Index,
    /// Most calls have none, and so a deep recursion needs little stack.
    pub(crate) step: Option<Box<Step>>,
    /// The tags that its body gathers.
    pub(crate) scope: Scope,
}

impl Call {
    #[inline]
    pub(crate) const fn new(request: Request, hash: ShortHash) -> Self {
        Self {
            request,
            id: Id::LOWEST,
            role: Role::None,
            is_refused: false,
            hash,
            flight: 0,
            index: 0,
            step: None,
            scope: Scope::new(),
        }
    }

    #[inline]
    pub(crate) fn leads(&self) -> bool {
        matches!(self.role, Role::Leader | Role::Background)
    }

    pub(crate) fn set_step(&mut self, step: Step) {
        self.step = Some(Box::new(step));
    }

    pub(crate) fn take_step(&mut self) -> Option<Step> {
        self.step.take().map(|it| *it)
    }

    /// Returns `None` unless the call is a waiter. With a verdict it has left the signal and the graph,
    /// which must be done before the lock is taken.
    pub(crate) fn poll_wait(&mut self, waker: &Waker) -> Poll<Option<Verdict>> {
        let Some(Step::Wait(waiter)) = self.step.as_deref_mut() else { return Poll::Ready(None) };
        waiter.poll(waker).map(|verdict| {
            self.step = None;
            Some(verdict)
        })
    }
}

/// What a call must do besides running the body, or in place of that.
#[cfg_attr(not(feature = "__store"), allow(dead_code))]
pub(crate) enum Step {
    Wait(Waiter),
    /// Return another caller's error.
    Fail(SharedError),
    /// For a batch: the wait has ended with no answer.
    Retry,
    /// For a batch: another has found that the key has no value.
    Omit,
    /// Ask the store.
    Fetch(Intent),
    /// It holds the store's job, whose type only the store's code knows, and when `max_wait` ends that.
    Fetching(Box<dyn Any + Send + Sync>, Nanos),
    /// The body is to run, and its value is then to be saved.
    Claimed(Claim),
    Saving(Job<Vec<bool>>, Terms),
}
