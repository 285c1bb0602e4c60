//! The primitives that `SharedCache` is built on. `--cfg lru_model` swaps in a model checker's.

#[cfg(not(all(test, lru_model)))]
mod primitives {
    use std::cell::Cell;
    use std::time::Duration;
    use std::{hint, thread};

    use crate::time::{self, Nanos};

    pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard};
    pub(crate) use std::sync::atomic::AtomicBool;
    pub(crate) use std::thread_local;
    pub(crate) use try_lock::TryLock;

    /// Hits in a row, with no write between, that make a loan of the table worth its cost.
    pub(crate) const WORTHWHILE_HITS: u32 = 16;
    /// The hits that a lease can note before they are applied.
    pub(crate) const HITS_PER_LEASE: usize = 1024;

    pub(crate) fn wait<'a, T>(
        signal: &Condvar,
        mut guard: MutexGuard<'a, T>,
        most: Duration,
    ) -> MutexGuard<'a, T> {
        signal.wait_for(&mut guard, most);
        guard
    }

    thread_local! {
        /// How often this thread has taken a lock since it last found one taken, and when that was.
        static LOCKINGS: Cell<u64> = const { Cell::new(0) };
        static CONTENDED_AT: Cell<Nanos> = const { Cell::new(0) };
    }

    #[inline]
    pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
        LOCKINGS.set(LOCKINGS.get() + 1);
        mutex.try_lock().unwrap_or_else(|| lock_contended(mutex))
    }

    /// A thread that does little else but lock stays away for some microseconds before it queues.
    /// Two cores that took turns at each call would spend it fetching one another's cache lines.
    #[cold]
    fn lock_contended<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
        const TIGHT_LOOP: Nanos = 400;
        const PAUSE: Nanos = 8_000;

        let is_tight =
            time::now().saturating_sub(CONTENDED_AT.get()) < TIGHT_LOOP * LOCKINGS.take();
        let retry = |_| {
            let until = time::now() + PAUSE;
            while time::now() < until {
                hint::spin_loop();
            }
            mutex.try_lock()
        };
        let guard =
            (0..if is_tight { 3 } else { 0 }).find_map(retry).unwrap_or_else(|| mutex.lock());
        CONTENDED_AT.set(time::now());
        guard
    }

    /// Lets the holder of a try-only lock finish, more patiently with each `round`: it may be
    /// descheduled, or cloning something large.
    pub(crate) fn back_off(round: u32) {
        match round {
            0..6 => (0..1 << round).for_each(|_| hint::spin_loop()),
            6..10 => thread::yield_now(),
            _ => thread::sleep(Duration::from_micros(u64::from(round.min(50)) * 20 - 180)),
        }
    }
}

#[cfg(all(test, lru_model))]
mod primitives {
    use std::time::Duration;

    pub(crate) use shuttle::sync::{Condvar, MutexGuard, atomic::AtomicBool};
    pub(crate) use shuttle::thread_local;

    // Small enough for a short schedule to lend, fill and recall a lease.
    pub(crate) const WORTHWHILE_HITS: u32 = 1;
    pub(crate) const HITS_PER_LEASE: usize = 2;

    pub(crate) type TryLock<T> = Mutex<T>;

    #[derive(Default)]
    pub struct Mutex<T>(shuttle::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(shuttle::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap()
        }

        pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            self.0.try_lock().ok()
        }
    }

    /// Never times out, so a wait that only `max_wait` would end is reported as a deadlock.
    pub(crate) fn wait<'a, T>(
        signal: &Condvar,
        guard: MutexGuard<'a, T>,
        _: Duration,
    ) -> MutexGuard<'a, T> {
        signal.wait(guard).unwrap()
    }

    pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
        mutex.lock()
    }

    pub(crate) fn back_off(_: u32) {
        shuttle::thread::yield_now();
    }
}

pub(crate) use primitives::*;
