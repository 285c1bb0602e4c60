//! An estimate of the time spent in bodies, from a sample of them.

use std::mem;

use crate::expiry::time::{self, Nanos};

/// Bodies that start this far apart dwarf two clock readings, so each is timed.
const SLOW: Nanos = 5_000;
/// The most bodies that one sample stands for. A prime, so as not to keep step with a workload.
const LONGEST_GAP: u32 = 251;

#[derive(Clone, Copy)]
pub(super) struct Sample {
    started: Nanos,
    stands_for: u32,
}

impl Sample {
    pub(super) fn restarted(self) -> Self {
        Self { started: time::now(), ..self }
    }
}

#[derive(Default)]
pub(crate) struct Meter {
    /// One if the meter is on, and zero if it is to read no clock.
    step: u32,
    gap: u32,
    since: u32,
    sampled_at: Nanos,
    bodies: u64,
    total: Nanos,
}

impl Meter {
    pub(super) fn new(on: bool) -> Self {
        Self { step: on.into(), ..Self::default() }
    }

    /// Counts a body, and starts timing it if a sample is due.
    #[inline]
    pub(super) fn start(&mut self) -> Option<Sample> {
        self.since += self.step;
        if self.since <= self.gap {
            return None;
        }
        Some(self.sample())
    }

    #[cold]
    fn sample(&mut self) -> Sample {
        let (stands_for, started) = (mem::take(&mut self.since), time::now());
        let spacing = started.saturating_sub(mem::replace(&mut self.sampled_at, started));
        let is_slow = spacing >= SLOW * Nanos::from(stands_for);
        self.gap = if is_slow { 0 } else { (self.gap + 1 + self.gap / 8).min(LONGEST_GAP - 1) };
        Sample { started, stands_for }
    }

    #[cold]
    pub(super) fn stop(&mut self, sample: &mut Option<Sample>) {
        let Some(sample) = sample.take() else { return };
        let (elapsed, bodies) =
            (time::now().saturating_sub(sample.started), u64::from(sample.stands_for));
        self.total = self.total.saturating_add(elapsed.saturating_mul(bodies));
        self.bodies += bodies;
    }

    /// The mean time of a body, in seconds.
    pub(crate) fn mean(&self) -> f64 {
        self.total as f64 / 1e9 / self.bodies.max(1) as f64
    }
}
