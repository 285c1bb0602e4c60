//! The process's one background thread, started by the first alarm. Nothing joins it.

use std::collections::BTreeMap;
use std::panic::{self, AssertUnwindSafe};
use std::thread;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::time::{self, Nanos};

type Job = Box<dyn FnOnce() + Send>;

struct Schedule {
    jobs: BTreeMap<(Nanos, u64), Job>,
    serial: u64,
    running: bool,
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
        if !schedule.running {
            schedule.running = thread::Builder::new().name("lru-timer".into()).spawn(run).is_ok();
        }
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

fn run() {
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
