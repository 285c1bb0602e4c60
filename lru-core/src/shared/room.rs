//! Where the callers of a key wait for its computation. The first to wait allocates it.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Poll, Waker};

use super::graph::{Blocked, Id, Wait};
use super::style::Style;
use crate::sync::{self, Condvar, Mutex, MutexGuard};
use crate::time::{self, NEVER, Nanos};
use crate::timer::Alarm;

pub(super) enum Verdict<V> {
    Answered(V),
    /// An attempt ended with nothing to share.
    Failed,
    /// `max_wait` ran out, and this waiter is the one to try for itself.
    Overdue,
    /// The wait would never end.
    Cycle,
}

pub(super) struct Room<V> {
    seats: Mutex<Seats<V>>,
    closed: Condvar,
    open: Blocked,
}

struct Seats<V> {
    answer: Option<V>,
    tasks: BTreeMap<Id, Waker>,
    patience: Nanos,
    overdue_at: Nanos,
    /// The computation was invalidated, so a new attempt would not answer this room.
    void: bool,
}

impl<V> Room<V> {
    fn close(&self, mut seats: MutexGuard<'_, Seats<V>>) {
        self.open.store(false, Ordering::Release);
        let tasks = mem::take(&mut seats.tasks);
        drop(seats);
        self.closed.notify_all();
        tasks.into_values().for_each(Waker::wake);
    }
}

impl<V: Clone> Room<V> {
    pub(super) async fn wait(&self, leader: Id, style: Style) -> Verdict<V> {
        let Some(wait) = Wait::begin(leader, &self.open, style) else {
            // A leader that has finished since may well be waiting for this caller by now.
            return self.outcome(&self.seats.lock()).unwrap_or(Verdict::Cycle);
        };
        let mut seat = Seat { room: self, wait, alarm: None };
        poll_fn(|context| {
            let mut seats = self.seats.lock();
            loop {
                if let Some(verdict) = self.outcome(&seats) {
                    return Poll::Ready(verdict);
                }
                let now = time::now();
                match time::until(seats.overdue_at, now) {
                    0 if seats.void => {
                        self.close(seats);
                        return Poll::Ready(Verdict::Failed);
                    }
                    0 => {
                        seats.patience = seats.patience.saturating_mul(2);
                        seats.overdue_at = now.saturating_add(seats.patience);
                        return Poll::Ready(Verdict::Overdue);
                    }
                    left if style == Style::Thread => {
                        seats = sync::wait(&self.closed, seats, time::duration(left));
                    }
                    _ => {
                        seat.suspend(seats, context.waker());
                        return Poll::Pending;
                    }
                }
            }
        })
        .await
    }

    fn outcome(&self, seats: &Seats<V>) -> Option<Verdict<V>> {
        let closed = !self.open.load(Ordering::Acquire);
        closed.then(|| seats.answer.clone().map_or(Verdict::Failed, Verdict::Answered))
    }
}

/// One waiter's traces, which go when it does.
struct Seat<'a, V> {
    room: &'a Room<V>,
    wait: Wait,
    alarm: Option<Alarm>,
}

impl<V> Seat<'_, V> {
    fn suspend(&mut self, mut seats: MutexGuard<'_, Seats<V>>, waker: &Waker) {
        let earlier = seats.tasks.insert(self.wait.id, waker.clone());
        let at = seats.overdue_at;
        drop(seats);
        let armed = self.alarm.as_ref().is_some_and(|alarm| alarm.at() == at);
        if at != NEVER && !(armed && earlier.is_some_and(|it| it.will_wake(waker))) {
            let waker = waker.clone();
            self.alarm = Some(Alarm::set(at, move || waker.wake()));
        }
    }
}

impl<V> Drop for Seat<'_, V> {
    fn drop(&mut self) {
        let _waker = self.room.seats.lock().tasks.remove(&self.wait.id);
    }
}

/// The computation's hold on a room. Dropped with no answer, it tells the waiters of a failure.
pub(super) struct Host<V>(Arc<Room<V>>);

impl<V> Host<V> {
    pub(super) fn new(max_wait: Nanos) -> Self {
        let overdue_at = time::now().saturating_add(max_wait);
        let seats = Seats {
            answer: None,
            tasks: BTreeMap::new(),
            patience: max_wait,
            overdue_at,
            void: false,
        };
        let open = Arc::new(AtomicBool::new(true));
        Self(Arc::new(Room { seats: Mutex::new(seats), closed: Condvar::new(), open }))
    }

    pub(super) fn room(&self) -> Arc<Room<V>> {
        Arc::clone(&self.0)
    }

    pub(super) fn void(&self) {
        self.0.seats.lock().void = true;
    }

    pub(super) fn answer(self, value: V) {
        self.0.seats.lock().answer = Some(value);
    }
}

impl<V> Drop for Host<V> {
    fn drop(&mut self) {
        self.0.close(self.0.seats.lock());
    }
}
