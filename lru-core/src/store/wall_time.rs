//! The wall clock, for stores that have no clock of their own.

use std::ops::RangeInclusive;

use super::backend::MARK_LIFETIME;
use crate::expiry::time::{self, Nanos};

pub(super) fn unix_micros() -> i64 {
    time::since_epoch().as_micros() as i64
}

/// The marks, in Unix microseconds, that revoke a body which `began` at a time on the system clock.
pub(super) fn marks_since(began: Nanos) -> RangeInclusive<i64> {
    let now = unix_micros();
    let elapsed = time::until(time::now(), began);
    // A mark from further ahead was made before the wall clock was set back.
    now - (elapsed / 1000) as i64..=now + (MARK_LIFETIME / 1000) as i64
}
