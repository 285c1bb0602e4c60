//! The hits that a lease has served, until the engine records them.

use crate::engine::Engine;
use crate::expiry::Times;
use crate::expiry::time::{self, NEVER, Nanos};
use crate::index::Index;
use crate::sync::IS_MODEL;

/// The room for hits starts small, and grows to this while the lease is busy.
const MOST_HITS: usize = if IS_MODEL { 2 } else { 1024 };

pub(crate) struct HitLog {
    /// It never grows by itself. When it is full, the reader goes to the central lock.
    hits: Vec<Index>,
    timing: Timing,
    /// The time of each hit, under [`Timing::Sliding`].
    times: Vec<Nanos>,
}

#[derive(Clone, Copy)]
enum Timing {
    /// Nothing expires.
    None,
    /// Only lifetimes, which the view has.
    Fixed,
    /// Uses move deadlines, which the view therefore cannot have. None of them passes before this.
    Sliding { until: Nanos },
}

impl HitLog {
    pub(super) const fn new() -> Self {
        Self { hits: Vec::new(), timing: Timing::None, times: Vec::new() }
    }

    /// Logs a hit, unless there is no room or the entry may have expired.
    #[inline]
    pub(crate) fn try_push(&mut self, index: Index, lifetimes: &Times) -> bool {
        if !matches!(self.timing, Timing::None) && !self.check_time(lifetimes.of(index)) {
            return false;
        }
        let has_room = self.hits.len() != self.hits.capacity();
        if has_room {
            self.hits.push(index);
        }
        has_room
    }

    fn check_time(&mut self, deadline: Nanos) -> bool {
        let Timing::Sliding { until } = self.timing else {
            return deadline == NEVER || time::now_against(deadline) < deadline;
        };
        let now = time::now();
        let is_live = now < deadline.min(until);
        if is_live && self.hits.len() != self.hits.capacity() {
            self.times.push(now);
        }
        is_live
    }

    /// Records the hits, and makes ready for more.
    pub(super) fn renew(&mut self, engine: &mut Engine) {
        let room = (self.hits.len() * 4).clamp(MOST_HITS.div_ceil(16), MOST_HITS);
        engine.record_hits(&self.hits, &self.times);
        self.hits.clear();
        self.times.clear();
        self.hits.reserve_exact(room);
        self.timing = match engine.expiry() {
            None => Timing::None,
            Some(expiry) if expiry.slides() => Timing::Sliding { until: expiry.unused_at() },
            Some(_) => Timing::Fixed,
        };
    }

    /// Records the hits, and frees the room for them.
    pub(super) fn close(&mut self, engine: &mut Engine) {
        engine.record_hits(&self.hits, &self.times);
        *self = Self::new();
    }
}
