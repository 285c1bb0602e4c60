//! Translates times of this process to the clock of a server, which need not be set right.

use std::collections::VecDeque;

use parking_lot::Mutex;

use crate::expiry::time::Nanos;

/// Two clocks drift apart by at most one part in this many.
const DRIFT: i64 = 2_000;
const RECENT: usize = 16;

/// A server's time in microseconds, which it read between two times of this process.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub(super) micros: i64,
    pub(super) sent_at: Nanos,
    pub(super) received_at: Nanos,
}

impl Reading {
    /// The least that the server's clock can have shown at a time of this process.
    fn earliest(self, at: Nanos) -> i64 {
        let elapsed = (at as i64 - self.received_at as i64).div_euclid(1000);
        self.micros + elapsed - elapsed.abs() / DRIFT
    }
}

#[derive(Default)]
pub(super) struct Clock(Mutex<Readings>);

#[derive(Default)]
struct Readings {
    /// The one that gives the closest bound for the present: a recent one whose reply came quickly.
    best: Option<Reading>,
    /// The last few. They give a closer bound for the start of a long body than the present does.
    recent: VecDeque<Reading>,
}

impl Clock {
    /// Notes a reading, and returns the least that the server's clock can have shown `at` a time.
    pub(super) fn earliest(&self, new: Reading, at: Nanos) -> i64 {
        let Readings { best, recent } = &mut *self.0.lock();
        // If two contradict each other, the server's clock was set back.
        let agrees = |old: &Reading| old.earliest(new.sent_at) <= new.micros;
        let old = best.filter(agrees).unwrap_or(new);
        *best = Some(if old.earliest(new.received_at) > new.micros { old } else { new });
        // The replies to one pipeline count as one reading.
        recent.retain(|it| agrees(it) && it.received_at != new.received_at);
        if recent.len() == RECENT {
            recent.pop_front();
        }
        recent.push_back(new);
        recent.iter().map(|it| it.earliest(at)).fold(old.earliest(at), i64::max)
    }

    pub(super) fn note(&self, reading: Reading) {
        self.earliest(reading, reading.received_at);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reading(micros: i64, sent: Nanos, received: Nanos) -> Reading {
        Reading { micros, sent_at: sent * 1000, received_at: received * 1000 }
    }

    #[test]
    fn a_slow_reply_does_not_loosen_the_bound() {
        let clock = Clock::default();
        clock.note(reading(5_010, 0, 20));
        assert_eq!(clock.earliest(reading(5_200, 190, 900), 100_000), 5_090);
    }

    #[test]
    fn a_clock_that_was_set_back_is_followed() {
        let clock = Clock::default();
        clock.note(reading(5_010, 0, 20));
        assert_eq!(clock.earliest(reading(1_200, 190, 210), 100_000), 1_090);
    }
}
