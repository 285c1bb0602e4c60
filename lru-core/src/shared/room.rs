//! Where the callers of a key wait for its computation. The first to wait allocates it.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Poll, Waker};

use once_cell::sync::OnceCell;

use super::graph::{Blocked, Id, Wait};
use super::style::Style;
use crate::sync::{self, Condvar, Mutex, MutexGuard};
use crate::time::{self, NEVER, Nanos};
use crate::timer::Alarm;

pub(super) enum Verdict {
    /// An attempt has ended, with an answer or without.
    Closed,
    /// `max_wait` ran out, and this waiter is the one to try for itself.
    Overdue,
    /// The wait would never end.
    Cycle,
}

pub(super) struct Room<V> {
    pub(super) answer: OnceCell<V>,
    pub(super) door: Door,
}

/// All of a room that does not depend on the value's type, and so is compiled once.
pub(super) struct Door {
    seats: Mutex<Seats>,
    closed: Condvar,
    open: Blocked,
}

struct Seats {
    tasks: BTreeMap<Id, Waker>,
    patience: Nanos,
    overdue_at: Nanos,
    /// The computation was invalidated, so a new attempt would not answer this room.
    void: bool,
}

impl Door {
    fn new(max_wait: Nanos) -> Self {
        let overdue_at = time::now().saturating_add(max_wait);
        let seats = Seats { tasks: BTreeMap::new(), patience: max_wait, overdue_at, void: false };
        Self {
            seats: Mutex::new(seats),
            closed: Condvar::new(),
            open: Arc::new(AtomicBool::new(true)),
        }
    }

    fn is_closed(&self) -> bool {
        !self.open.load(Ordering::Acquire)
    }

    fn close(&self, mut seats: MutexGuard<'_, Seats>) {
        self.open.store(false, Ordering::Release);
        let tasks = mem::take(&mut seats.tasks);
        drop(seats);
        self.closed.notify_all();
        tasks.into_values().for_each(Waker::wake);
    }

    pub(super) async fn wait(&self, leader: Id, style: Style) -> Verdict {
        let Some(wait) = Wait::begin(leader, &self.open, style) else {
            // A leader that has finished since may well be waiting for this caller by now.
            return if self.is_closed() { Verdict::Closed } else { Verdict::Cycle };
        };
        let mut seat = Seat { door: self, wait, alarm: None };
        poll_fn(|context| seat.poll(style, context.waker())).await
    }
}

/// One waiter's traces, which go when it does.
struct Seat<'a> {
    door: &'a Door,
    wait: Wait,
    alarm: Option<Alarm>,
}

impl Seat<'_> {
    fn poll(&mut self, style: Style, waker: &Waker) -> Poll<Verdict> {
        let mut seats = self.door.seats.lock();
        while !self.door.is_closed() {
            let now = time::now();
            match time::until(seats.overdue_at, now) {
                0 if seats.void => {
                    self.door.close(seats);
                    break;
                }
                0 => {
                    seats.patience = seats.patience.saturating_mul(2);
                    seats.overdue_at = now.saturating_add(seats.patience);
                    return Poll::Ready(Verdict::Overdue);
                }
                left if style == Style::Thread => {
                    seats = sync::wait(&self.door.closed, seats, time::duration(left))
                }
                _ => {
                    self.suspend(seats, waker);
                    return Poll::Pending;
                }
            }
        }
        Poll::Ready(Verdict::Closed)
    }

    fn suspend(&mut self, mut seats: MutexGuard<'_, Seats>, waker: &Waker) {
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

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        let _waker = self.door.seats.lock().tasks.remove(&self.wait.id);
    }
}

/// The computation's hold on a room. Dropped with no answer, it tells the waiters of a failure.
pub(super) struct Host<V>(Arc<Room<V>>);

impl<V> Host<V> {
    pub(super) fn new(max_wait: Nanos) -> Self {
        Self(Arc::new(Room { answer: OnceCell::new(), door: Door::new(max_wait) }))
    }

    pub(super) fn room(&self) -> Arc<Room<V>> {
        Arc::clone(&self.0)
    }

    pub(super) fn void(&self) {
        self.0.door.seats.lock().void = true;
    }

    pub(super) fn answer(self, value: V) {
        let _ = self.0.answer.set(value);
    }
}

impl<V> Drop for Host<V> {
    fn drop(&mut self) {
        self.0.door.close(self.0.door.seats.lock());
    }
}
