//! How a thread or a task waits for a computation, for at most `max_wait`.

use std::sync::Arc;
use std::task::{Poll, Waker};

use super::graph::Wait;
use super::id::Id;
use super::signal::{Ending, Signal, Waiters};
use super::wait_mode::WaitMode;
use crate::expiry::time::{self, NEVER};
use crate::expiry::timer::Alarm;
use crate::sync::{self, MutexGuard};

/// Why a wait has ended.
pub(crate) enum Verdict {
    Woken(Ending),
    /// `max_wait` ran out, and this waiter is the one to try for itself.
    Overdue,
    /// The wait would never end.
    Cycle,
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
    /// It takes a verdict that is ready, and otherwise withdraws.
    pub(crate) is_leaving: bool,
}

impl Waiter {
    pub(crate) fn new(signal: Arc<Signal>, leader: Id, wait_mode: WaitMode) -> Self {
        Self { signal, leader, wait_mode, wait: None, slot: None, alarm: None, is_leaving: false }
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
            return Poll::Ready(signal.ending().map_or(Verdict::Cycle, Verdict::Woken));
        }
        let mut waiters = signal.waiters.lock();
        loop {
            if let Some(ending) = signal.ending() {
                return Poll::Ready(Verdict::Woken(ending));
            }
            let now = time::now();
            if waiters.take_overdue(now) {
                return Poll::Ready(Verdict::Overdue);
            }
            match self.wait_mode {
                _ if self.is_leaving => return Poll::Ready(Verdict::Woken(Ending::Withdrawn)),
                WaitMode::Thread => {
                    let left = time::duration(time::until(waiters.overdue_at, now));
                    waiters = sync::wait(&signal.threads, waiters, left);
                }
                WaitMode::Task => {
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
    use crate::single_flight::Wakeup;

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
