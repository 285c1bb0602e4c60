//! Threads for calls that may never return.
//!
//! The pool of `blocking` cannot serve here. A task's request already waits on one of its threads,
//! and calls that hang would use up the threads that all other stores need.

use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::Mutex;

/// The most threads that are kept for later calls.
const MAX_IDLE: usize = 16;
/// While this many calls have timed out and not returned, no more are made.
const MAX_STUCK: usize = 256;

/// Its thread ends when `jobs` is dropped.
struct Worker {
    jobs: Sender<Box<dyn FnOnce() + Send>>,
    thread: JoinHandle<()>,
}

#[derive(Default)]
pub(super) struct Workers {
    idle: Mutex<Vec<Worker>>,
    stuck: Mutex<Vec<JoinHandle<()>>>,
}

impl Workers {
    /// Runs `work` on another thread, and waits for it. An error says why there is no result.
    pub(super) fn run<T: Send + 'static>(
        &self,
        timeout: Duration,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, String> {
        let worker = self.take()?;
        let (sender, receiver) = mpsc::sync_channel(1);
        let job = move || _ = sender.send(panic::catch_unwind(AssertUnwindSafe(work)).ok());
        // If this fails, the job's sender is dropped, which ends the wait below.
        let _ = worker.jobs.send(Box::new(job));
        let Ok(output) = receiver.recv_timeout(timeout) else {
            self.stuck.lock().push(worker.thread);
            return Err(format!("it did not answer in {timeout:?}"));
        };
        let mut idle = self.idle.lock();
        if idle.len() < MAX_IDLE {
            idle.push(worker);
        }
        output.ok_or_else(|| "it panicked".to_owned())
    }

    fn take(&self) -> Result<Worker, String> {
        let mut stuck = self.stuck.lock();
        stuck.retain(|thread| !thread.is_finished());
        if stuck.len() >= MAX_STUCK {
            return Err(format!("{} earlier calls have not returned", stuck.len()));
        }
        drop(stuck);
        let idle = self.idle.lock().pop();
        idle.map_or_else(spawn, Ok)
    }
}

fn spawn() -> Result<Worker, String> {
    let (jobs, queue) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
    let thread = thread::Builder::new()
        .name("lru-storage".into())
        .spawn(move || queue.into_iter().for_each(|job| job()))
        .map_err(|cause| format!("no thread could be started for it ({cause})"))?;
    Ok(Worker { jobs, thread })
}
