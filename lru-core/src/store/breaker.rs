//! A circuit breaker, so that calls do not each wait for a server or a file that does not answer.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::backend::{Fault, FaultKind};
use crate::expiry::time::{self, MILLI, Nanos};

/// How long requests are skipped after an outage.
pub(super) const PAUSE: Nanos = 1_000 * MILLI;

/// Holds the time of the next trial, or zero while all is well.
#[derive(Default)]
pub(super) struct Breaker(AtomicU64);

impl Breaker {
    /// After the pause, it admits one caller to find out whether the outage is over.
    pub(super) fn admit(&self) -> Result<(), Fault> {
        let due = self.0.load(Relaxed);
        let takes_trial =
            |now| now >= due && self.0.compare_exchange(due, now + PAUSE, Relaxed, Relaxed).is_ok();
        if due == 0 || takes_trial(time::now()) {
            return Ok(());
        }
        Err(Fault::new(FaultKind::Skipped, "the store failed a moment ago, and was not asked"))
    }

    /// Takes note of how a request ended. A refusal is an answer, and so ends an outage.
    pub(super) fn record<T>(&self, result: &Result<T, Fault>) {
        let is_outage = result.as_ref().is_err_and(|fault| fault.kind == FaultKind::Outage);
        self.0.store(if is_outage { time::now() + PAUSE } else { 0 }, Relaxed);
    }
}
