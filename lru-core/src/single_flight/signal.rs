//! How threads and tasks wait for a computation, for at most `max_wait`.

use std::any::Any;
use std::mem;
use std::sync::{Arc, OnceLock};
use std::task::{Poll, Waker};

use super::graph::{Id, Wait};
use super::wait_mode::WaitMode;
use crate::expiry::time::{self, NEVER, Nanos};
use crate::expiry::timer::Alarm;
use crate::sync::{self, Condvar, Mutex, MutexGuard};

/// A function's error, as its other callers get it under `error_ttl`.
pub(crate) type SharedError = Arc<dyn Any + Send + Sync>;

/// How an attempt has ended.
#[derive(Clone)]
pub(crate) enum Ending {
    /// With a value.
    Answered,
    /// A batch has found that the key has no value.
    Omitted,
    Error(SharedError),
    /// With a panic, a cancellation, or a result that stays with its caller.
    Failure,
    /// It has run no body, so it is no failure.
    Withdrawn,
}

impl Ending {
    #[inline]
    pub(super) fn is_answer(&self) -> bool {
        matches!(self, Self::Answered | Self::Omitted)
    }
}

/// Why a wait has ended.
pub(crate) enum Verdict {
    Woken(Ending),
    /// `max_wait` ran out, and this waiter is the one to try for itself.
    Overdue,
    /// The wait would never end.
    Cycle,
}

/// Is raised once, and then wakes all its waiters.
pub(crate) struct Signal {
    /// It is set only under `waiters`, so that no waiter misses it.
    ending: OnceLock<Ending>,
    waiters: Mutex<Waiters>,
    threads: Condvar,
}

struct Waiters {
    /// A task keeps its slot until it leaves, and that is then `vacant`.
    tasks: Vec<Option<Waker>>,
    vacant: Vec<usize>,
    /// It doubles each time that a waiter gives up, so a slow body is not started over and over.
    patience: Nanos,
    overdue_at: Nanos,
}

impl Waiters {
    fn take_slot(&mut self) -> usize {
        self.vacant.pop().unwrap_or_else(|| {
            self.tasks.push(None);
            self.tasks.len() - 1
        })
    }

    /// There is no waker if the signal has been raised.
    fn vacate(&mut self, slot: usize) -> Option<Waker> {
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

    fn verdict(&self) -> Option<Verdict> {
        self.ending.get().cloned().map(Verdict::Woken)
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

/// One caller's wait for `leader`. It leaves no trace when dropped.
pub(crate) struct Waiter {
    signal: Arc<Signal>,
    leader: Id,
    wait_mode: WaitMode,
    /// Its place in the graph, from the first poll on.
    wait: Option<Wait>,
    /// Its place among the signal's tasks, once it has been suspended.
    slot: Option<usize>,
    alarm: Option<Alarm>,
}

impl Waiter {
    pub(crate) fn new(signal: Arc<Signal>, leader: Id, wait_mode: WaitMode) -> Self {
        Self { signal, leader, wait_mode, wait: None, slot: None, alarm: None }
    }

    /// Makes the wait known to the search for cycles, as its first poll would.
    pub(crate) fn join_graph(&mut self) {
        if self.wait.is_none() && !self.signal.is_raised() {
            self.wait = Wait::begin(self.leader, &self.signal, self.wait_mode);
        }
    }

    /// A thread blocks here, and so is never `Pending`.
    pub(crate) fn poll(&mut self, waker: &Waker) -> Poll<Verdict> {
        self.join_graph();
        let signal = &self.signal;
        if self.wait.is_none() {
            // A leader that has finished since may well be waiting for this caller by now.
            return Poll::Ready(signal.verdict().unwrap_or(Verdict::Cycle));
        }
        let mut waiters = signal.waiters.lock();
        loop {
            if let Some(verdict) = signal.verdict() {
                return Poll::Ready(verdict);
            }
            let now = time::now();
            match (time::until(waiters.overdue_at, now), self.wait_mode) {
                (0, _) => {
                    waiters.patience = waiters.patience.saturating_mul(2);
                    waiters.overdue_at = now.saturating_add(waiters.patience);
                    return Poll::Ready(Verdict::Overdue);
                }
                (left, WaitMode::Thread) => {
                    waiters = sync::wait(&signal.threads, waiters, time::duration(left));
                }
                (_, WaitMode::Task) => {
                    let slot = *self.slot.get_or_insert_with(|| waiters.take_slot());
                    suspend(waiters, slot, waker, &mut self.alarm);
                    return Poll::Pending;
                }
            }
        }
    }
}

/// Has a task woken by the signal, or by the timer when it is overdue.
fn suspend(
    mut waiters: MutexGuard<'_, Waiters>,
    slot: usize,
    waker: &Waker,
    alarm: &mut Option<Alarm>,
) {
    let (earlier, at) = (waiters.tasks[slot].replace(waker.clone()), waiters.overdue_at);
    drop(waiters);
    let is_armed = alarm.as_ref().is_some_and(|alarm| alarm.at() == at);
    if at != NEVER && !(is_armed && earlier.is_some_and(|it| it.will_wake(waker))) {
        let waker = waker.clone();
        *alarm = Some(Alarm::set(at, move || waker.wake()));
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        if let Some(slot) = self.slot {
            let _dropped_after_the_lock = self.signal.waiters.lock().vacate(slot);
        }
    }
}

#[cfg(all(test, not(lru_model)))]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    use std::task::Wake;

    use super::*;

    #[derive(Default)]
    struct Wakes(AtomicUsize);

    impl Wake for Wakes {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, Relaxed);
        }
    }

    #[test]
    fn tasks_that_leave_give_up_their_slots_and_no_others() {
        let (signal, leader) = (Signal::new(NEVER), Id::new(WaitMode::Task));
        let suspended = |wakes: &Arc<Wakes>| {
            let mut waiter = Waiter::new(Arc::clone(&signal), leader, WaitMode::Task);
            (0..2).for_each(|_| assert!(waiter.poll(&Arc::clone(wakes).into()).is_pending()));
            waiter
        };
        let (staying, leaving) = Default::default();
        let _first = suspended(&staying);
        (0..100).for_each(|_| drop([suspended(&leaving), suspended(&leaving)]));
        let _last = suspended(&staying);
        assert_eq!(signal.waiters.lock().tasks.len(), 3);

        drop(Wakeup(Arc::clone(&signal), Ending::Answered));
        assert_eq!([staying, leaving].map(|it| it.0.load(Relaxed)), [2, 0]);
    }
}
