//! An estimate of the time spent in bodies, from a sample of them.

use std::mem;
use std::num::NonZeroU32;

use crate::expiry::time::{self, Nanos};

/// Bodies that start this far apart dwarf two clock readings, so each is timed.
const SLOW: Nanos = 5_000;
/// The most bodies that one sample stands for. It is a prime, so as not to keep step with a workload.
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
    /// [`SLOW`] for one shard, which sees only its part of the bodies.
    slow: Nanos,
    /// The bodies to leave out after a sample, and those that have started since the last one.
    gap: u32,
    since: u32,
    sampled_at: Nanos,
    /// The bodies that the samples stand for, and their estimated time.
    pub(crate) bodies: u64,
    pub(crate) total: Nanos,
}

impl Meter {
    pub(super) fn new(shards: usize) -> Self {
        Self { slow: SLOW * shards as Nanos, ..Self::default() }
    }

    /// Counts a body that starts, and begins to time it if it is one of the sample.
    #[inline]
    pub(super) fn start(&mut self) -> Option<Sample> {
        self.since += 1;
        if self.since <= self.gap { None } else { self.sample() }
    }

    #[cold]
    fn sample(&mut self) -> Option<Sample> {
        let (stands_for, started) = (mem::take(&mut self.since), time::now());
        let spacing = started.saturating_sub(mem::replace(&mut self.sampled_at, started));
        let is_slow = spacing >= self.slow * Nanos::from(stands_for);
        self.gap = if is_slow { 0 } else { (self.gap + 1 + self.gap / 8).min(LONGEST_GAP - 1) };
        Some(Sample { started, stands_for: NonZeroU32::new(stands_for)? })
    }

    #[cold]
    pub(super) fn stop(&mut self, sample: Sample) {
        let elapsed = time::now().saturating_sub(sample.started);
        let bodies = u64::from(sample.stands_for.get());
        self.total = self.total.saturating_add(elapsed.saturating_mul(bodies));
        self.bodies += bodies;
    }
}
