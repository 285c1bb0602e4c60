//! A circuit breaker, so that calls do not each wait for a server or a file that does not answer.

use parking_lot::Mutex;

use super::backend::{Fault, FaultKind};
use crate::expiry::time::{self, MILLI, Nanos};

/// How long requests are skipped after an outage.
pub(super) const PAUSE: Nanos = 1_000 * MILLI;

/// During an outage, holds its fault and the time of the next trial.
#[derive(Default)]
pub(super) struct Breaker(Mutex<Option<(Fault, Nanos)>>);

impl Breaker {
    /// After the pause, it admits one caller to find out whether the outage is over.
    pub(super) fn admit(&self) -> Result<(), Fault> {
        if let Some((fault, trial_at)) = &mut *self.0.lock() {
            if time::now() < *trial_at {
                return Err(fault.clone().with_kind(FaultKind::Skipped));
            }
            *trial_at = time::now() + PAUSE;
        }
        Ok(())
    }

    /// Takes note of how a request ended. A refusal is an answer, and so ends an outage.
    pub(super) fn record<T>(&self, result: &Result<T, Fault>) {
        let outage = result.as_ref().err().filter(|fault| fault.kind == FaultKind::Outage);
        *self.0.lock() = outage.map(|fault| (fault.clone(), time::now() + PAUSE));
    }
}
