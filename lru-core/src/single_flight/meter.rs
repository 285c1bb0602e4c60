//! An estimate of the time spent in bodies, from a sample of them.

use std::mem;
use std::num::NonZeroU32;

use crate::expiry::time::{self, Nanos};

/// Bodies that start this far apart dwarf two clock readings, so each is timed.
const SLOW: Nanos = 5_000;
/// The most bodies that one sample stands for. A prime, so as not to keep step with a workload.
const LONGEST_GAP: u32 = 251;

#[derive(Clone, Copy)]
pub(super) struct Sample {
    started: Nanos,
    stands_for: NonZeroU32,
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

    /// Whether the next body is to be timed.
    #[inline]
    pub(super) fn is_due(&self) -> bool {
        self.since + self.step > self.gap
    }

    #[inline]
    pub(super) fn count(&mut self) {
        self.since += self.step;
    }

    /// Starts timing the body that was counted last.
    pub(super) fn sample(&mut self) -> Sample {
        let (stands_for, started) = (mem::take(&mut self.since), time::now());
        let spacing = started.saturating_sub(mem::replace(&mut self.sampled_at, started));
        let is_slow = spacing >= SLOW * Nanos::from(stands_for);
        self.gap = if is_slow { 0 } else { (self.gap + 1 + self.gap / 8).min(LONGEST_GAP - 1) };
        Sample { started, stands_for: NonZeroU32::new(stands_for).unwrap_or(NonZeroU32::MIN) }
    }

    pub(super) fn stop(&mut self, sample: &mut Option<Sample>) {
        let Some(sample) = sample.take() else { return };
        let (elapsed, bodies) =
            (time::now().saturating_sub(sample.started), u64::from(sample.stands_for.get()));
        self.total = self.total.saturating_add(elapsed.saturating_mul(bodies));
        self.bodies += bodies;
    }

    /// The mean time of a body, in seconds.
    pub(crate) fn mean(&self) -> f64 {
        self.total as f64 / 1e9 / self.bodies.max(1) as f64
    }
}
