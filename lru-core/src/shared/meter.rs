//! An estimate of the time spent in bodies, from a sample of them.

use crate::time::{self, Nanos};

/// A body this slow dwarfs two clock readings, so the next is timed too.
const SLOW: Nanos = 5_000;
/// The most bodies that one sample stands for. A prime, so as not to keep step with a workload.
const LONGEST_GAP: u32 = 251;

#[derive(Clone, Copy)]
pub(super) struct Sample {
    started: Nanos,
    stands_for: u32,
}

#[derive(Default)]
pub(super) struct Meter {
    gap: u32,
    since: u32,
    bodies: u64,
    total: Nanos,
}

impl Meter {
    #[inline]
    pub(super) fn start(&mut self) -> Option<Sample> {
        self.since += 1;
        (self.since >= self.gap)
            .then(|| Sample { started: time::now(), stands_for: std::mem::take(&mut self.since) })
    }

    pub(super) fn stop(&mut self, sample: Sample) {
        let elapsed = time::now().saturating_sub(sample.started);
        self.total = self.total.saturating_add(elapsed.saturating_mul(sample.stands_for.into()));
        self.bodies += u64::from(sample.stands_for);
        self.gap = if elapsed < SLOW { (self.gap + 1 + self.gap / 8).min(LONGEST_GAP) } else { 0 };
    }

    /// The mean time of a body, in seconds.
    pub(super) fn mean(&self) -> f64 {
        self.total as f64 / 1e9 / self.bodies.max(1) as f64
    }
}
