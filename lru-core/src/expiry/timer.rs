//! The process's one background thread, started by the first alarm. Nothing joins it.

use std::collections::BTreeMap;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::time::{self, Nanos};
use crate::sync::CAN_BLOCK;

type Job = Box<dyn FnOnce() + Send>;

struct Schedule {
    jobs: BTreeMap<(Nanos, u64), Job>,
    serial: u64,
    running: bool,
}

impl Schedule {
    fn start(&mut self) {
        if !self.running && CAN_BLOCK {
            self.running = thread::Builder::new().name("lru-timer".into()).spawn(run).is_ok();
            if self.running {
                Anchor::hold();
            }
        }
    }
}

static SCHEDULE: Mutex<Schedule> =
    Mutex::new(Schedule { jobs: BTreeMap::new(), serial: 0, running: false });
static CHANGED: Condvar = Condvar::new();

/// A job that runs at a time of the system clock, unless this is dropped first.
///
/// Where no thread can be started it does not run, so nothing may depend on it for a right result.
pub(crate) struct Alarm((Nanos, u64));

impl Alarm {
    pub(crate) fn set(at: Nanos, job: impl FnOnce() + Send + 'static) -> Self {
        let mut schedule = SCHEDULE.lock();
        schedule.serial += 1;
        let key = (at, schedule.serial);
        if schedule.jobs.first_key_value().is_none_or(|(first, _)| key < *first) {
            CHANGED.notify_one();
        }
        schedule.jobs.insert(key, Box::new(job));
        schedule.start();
        Self(key)
    }

    pub(crate) fn at(&self) -> Nanos {
        self.0.0
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        // Bound to a name so that the job, which may own a task, is dropped after the lock.
        let _job = SCHEDULE.lock().jobs.remove(&self.0);
    }
}

/// Starts the thread with no alarm. It then keeps a dynamic library in memory for a store's threads too.
#[cfg(feature = "__store")]
pub(crate) fn start() {
    SCHEDULE.lock().start();
}

/// Keeps a dynamic library in memory, since unloading it would take away the timer thread's code.
///
/// glibc does not unload a library while some thread has one of its thread-local destructors still to run.
/// The timer thread holds an anchor for good. Until it does, the thread that started it holds one. That thread
/// waits when it exits and no sooner, because it may have the loader's lock, which the timer thread needs.
struct Anchor;

static IS_ANCHORED: AtomicBool = AtomicBool::new(false);

impl Anchor {
    fn hold() {
        thread_local!(static ANCHOR: Anchor = const { Anchor });
        if cfg!(all(target_os = "linux", target_env = "gnu")) {
            let _ = ANCHOR.try_with(|_| ());
        }
    }
}

impl Drop for Anchor {
    fn drop(&mut self) {
        // The wait is bounded, at about a second, because the child of a `fork` has no timer thread.
        for _ in (0..10_000).take_while(|_| !IS_ANCHORED.load(Ordering::Acquire)) {
            thread::sleep(Duration::from_micros(100));
        }
    }
}

fn run() {
    Anchor::hold();
    IS_ANCHORED.store(true, Ordering::Release);
    let mut schedule = SCHEDULE.lock();
    loop {
        let Some(next) = schedule.jobs.first_entry() else {
            CHANGED.wait(&mut schedule);
            continue;
        };
        match time::until(next.key().0, time::now()) {
            0 => {
                let job = AssertUnwindSafe(next.remove());
                // The panic hook has reported it, and the other caches still need their thread.
                MutexGuard::unlocked(&mut schedule, || drop(panic::catch_unwind(job)));
            }
            left => drop(CHANGED.wait_for(&mut schedule, time::duration(left))),
        }
    }
}
