//! How many entries may be protected: the lower of two bounds.
//!
//! One leaves room for the window that seems best. The other is a multiple of the lead over plain
//! LRU, so the policy risks only hits that it has won, and is LRU while it is behind.

use super::ghosts::{Departure, Returned};

/// One hit or one entry, in the fixed point of this file.
const ONE: i64 = 128;

/// The entries that may be protected for each hit of lead.
const LEVERAGE: i64 = 4;

/// What the lead grows by when a key returns that LRU would have missed too. Without it a quota of
/// zero would stay zero. It is also the most that trying again can cost for each request.
const ALLOWANCE: i64 = 1;

/// A key that left within this fraction of the cache's length was a near miss for the window. It
/// grows the window by one entry, and this many gains shrink it by one.
const MARGIN: i64 = 8;

/// The window is at least this fraction of the cache, and at most a half.
const LEAST_WINDOW_SHARE: i64 = 128;

/// A smaller window would lose the last few results of a recursion such as Fibonacci's, and with
/// them its linear time. A cache of this length or less is therefore LRU.
const LEAST_WINDOW: i64 = 4 * ONE;

#[derive(Clone, Default)]
pub(super) struct Quota {
    /// The cache's length at the last eviction. Under a weight bound the limit would say nothing.
    len: i64,
    window: i64,
    /// Gains less losses. It stays within `len` of zero, so that the distant past does not count.
    lead: i64,
}

impl Quota {
    #[inline]
    pub(super) fn set_len(&mut self, len: usize) {
        if self.len != len as i64 * ONE {
            self.len = len as i64 * ONE;
            self.resize_window(0);
        }
    }

    /// It is less than the length.
    #[inline]
    pub(super) fn get(&self) -> usize {
        ((self.len - self.window).min(self.lead * LEVERAGE).max(0) / ONE) as usize
    }

    /// Grants the lead that it takes to protect all but the window.
    pub(super) fn give_credit(&mut self) {
        self.lead = self.lead.max(self.len / LEVERAGE);
    }

    /// Records a hit that LRU would have missed.
    #[inline]
    pub(super) fn record_gain(&mut self) {
        self.add_to_lead(ONE);
        self.resize_window(-ONE / MARGIN);
    }

    /// Records a miss on a key that has a ghost.
    #[inline]
    pub(super) fn record_return(&mut self, ghost: &Returned) {
        if ghost.departure != Departure::Removed {
            self.add_to_lead(if ghost.is_held_by_lru { -ONE } else { ALLOWANCE });
        }
        if ghost.departure == Departure::Early && i64::from(ghost.age) * ONE * MARGIN <= self.len {
            self.resize_window(ONE);
        }
    }

    fn add_to_lead(&mut self, change: i64) {
        self.lead = (self.lead + change).min(self.len).max(-self.len);
    }

    fn resize_window(&mut self, change: i64) {
        let least = LEAST_WINDOW.max(self.len / LEAST_WINDOW_SHARE);
        self.window = (self.window + change).min(self.len / 2).max(least);
    }
}
