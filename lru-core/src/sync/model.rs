//! Shuttle's primitives, in the shape of the real ones.

use std::time::Duration;

pub(crate) use shuttle::sync::atomic::{AtomicBool, AtomicU64 as Counter};
pub(crate) use shuttle::sync::{Condvar, MutexGuard};
pub(crate) use shuttle::thread_local;

pub(crate) type TryLock<T> = Mutex<T>;
pub(crate) type TryLockGuard<'a, T> = MutexGuard<'a, T>;

pub(crate) fn lock_patiently<T>(lock: &TryLock<T>) -> TryLockGuard<'_, T> {
    lock.lock()
}

pub(crate) struct Mutex<T>(shuttle::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) const fn new(value: T) -> Self {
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
