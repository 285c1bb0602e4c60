//! A cache's central lock, which costs one atomic operation to take and a plain store to release.
//!
//! A mutex needs a second atomic operation on release, to learn whether it must wake someone. Here
//! nobody is woken. A thread that finds the lock taken spins briefly, or for a turn if it does little but
//! lock, and then joins a queue. Only the head of the queue polls, with growing sleeps, and newcomers line up
//! behind it so that it cannot starve.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{hint, thread};

use parking_lot::{Condvar, Mutex, MutexGuard};
pub(crate) use spinning_top::{Spinlock as TryLock, guard::SpinlockGuard as Guard};

use crate::expiry::time::{self, Nanos};

/// The rounds of [`back_off`] that spin, and those that at most yield.
const SPINNING_ROUNDS: u32 = 6;
const WAKEFUL_ROUNDS: u32 = 10;

/// A thread that locks more often than this may do little else. Two such threads that took turns at each
/// call would spend it fetching one another's cache lines, so each stays away for a `TURN`.
const TIGHT_LOOP: Nanos = 1_000;
const TURN: Nanos = 1_000_000;
/// The turn ends early if the lock is found free so many times in a row, at looks this far apart. The
/// other thread then has work outside the lock, and this one should get on with its own.
const IDLE_LOOKS: u32 = 8;
const LOOK_INTERVAL: Nanos = 3_000;

thread_local! {
    /// How often this thread has taken a lock since it last found one taken, and when that was.
    static LOCKINGS: Cell<u64> = const { Cell::new(0) };
    static CONTENDED_AT: Cell<Nanos> = const { Cell::new(0) };
    /// It does not stay away again before this, since the last time did not pay.
    static STAYS_UNTIL: Cell<Nanos> = const { Cell::new(0) };
}

pub(crate) struct Lock<T> {
    queue: Queue,
    value: TryLock<T>,
}

struct Queue {
    head: Mutex<()>,
    /// Raised while the head has to sleep. It is only a hint: the try-lock decides.
    is_starving: AtomicBool,
    /// Only one thread can reach the lock, so a wait for it would never end.
    is_local: bool,
}

impl Queue {
    #[inline]
    fn may_pass(&self) -> bool {
        LOCKINGS.with(|count| count.set(count.get() + 1));
        !self.is_starving.load(Relaxed)
    }

    /// Returns once `try_lock` has succeeded.
    #[cold]
    fn wait(&self, is_locked: &dyn Fn() -> bool, try_lock: &mut dyn FnMut() -> bool) {
        assert!(
            !self.is_local,
            "a cache was called from its own `Hash`, `Eq`, `Clone`, clock or predicate"
        );
        let now = time::now();
        let is_tight = now.saturating_sub(CONTENDED_AT.get()) < TIGHT_LOOP * LOCKINGS.take();
        if is_tight && now >= STAYS_UNTIL.get() && stay_away(now, is_locked) < 2 * IDLE_LOOKS {
            STAYS_UNTIL.set(now + TURN / 2);
        }
        let has_lock = (0..SPINNING_ROUNDS).any(|round| {
            back_off(round);
            !self.is_starving.load(Relaxed) && try_lock()
        });
        if !has_lock {
            let _head = self.head.lock();
            for round in (0..).take_while(|_| !try_lock()) {
                self.is_starving.store(round >= WAKEFUL_ROUNDS, Relaxed);
                back_off(round);
            }
            self.is_starving.store(false, Relaxed);
        }
        CONTENDED_AT.set(time::now());
    }
}

impl<T> Lock<T> {
    pub(crate) fn new(value: T, is_local: bool) -> Self {
        let queue = Queue { head: Mutex::new(()), is_starving: AtomicBool::new(false), is_local };
        Self { queue, value: TryLock::new(value) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn lock(&self) -> Guard<'_, T> {
        if self.queue.may_pass()
            && let Some(guard) = self.value.try_lock()
        {
            return guard;
        }
        self.lock_contended()
    }

    #[cold]
    fn lock_contended(&self) -> Guard<'_, T> {
        let mut guard = None;
        self.queue.wait(&|| self.value.is_locked(), &mut || {
            guard = self.value.try_lock();
            guard.is_some()
        });
        let Some(guard) = guard else { unreachable!("the wait ends with the lock") };
        guard
    }
}

/// Leaves the lock to another thread for up to a [`TURN`] from `start`. Returns how often it has looked.
fn stay_away(start: Nanos, is_locked: &dyn Fn() -> bool) -> u32 {
    let (mut looks, mut idle_looks, mut now) = (0, 0, start);
    while now < start + TURN && idle_looks < IDLE_LOOKS {
        let next_look = now + LOOK_INTERVAL;
        while now < next_look {
            back_off(SPINNING_ROUNDS - 2);
            now = time::now();
        }
        (looks, idle_looks) = (looks + 1, if is_locked() { 0 } else { idle_looks + 1 });
    }
    looks
}

/// Lets the holder of a try-lock finish, more patiently with each `round`: it may be descheduled, or
/// cloning something large.
pub(crate) fn back_off(round: u32) {
    match round {
        0..SPINNING_ROUNDS => (0..1 << round).for_each(|_| hint::spin_loop()),
        SPINNING_ROUNDS..WAKEFUL_ROUNDS => thread::yield_now(),
        _ => thread::sleep(Duration::from_micros(20) * (round.min(50) + 1 - WAKEFUL_ROUNDS)),
    }
}

pub(crate) fn wait<'a, T>(
    signal: &Condvar,
    mut guard: MutexGuard<'a, T>,
    most: Duration,
) -> MutexGuard<'a, T> {
    signal.wait_for(&mut guard, most);
    guard
}
