//! Time as the caches count it, and the system's clocks.

#[cfg(not(all(target_family = "wasm", target_os = "unknown", feature = "web")))]
use std::time as host;
use std::time::Duration;

#[cfg(all(target_family = "wasm", target_os = "unknown", feature = "web"))]
use web_time as host;

/// The standard clocks panic on `wasm32-unknown-unknown`. Without the feature `web`, time stands still there.
const HAS_CLOCK: bool =
    !cfg!(all(target_family = "wasm", target_os = "unknown", not(feature = "web")));

/// A span, or a moment on some clock, in nanoseconds.
pub(crate) type Nanos = u64;

/// Later than any clock reading. Spans and deadlines saturate to it.
pub(crate) const NEVER: Nanos = Nanos::MAX;

pub(crate) const MILLI: Nanos = 1_000_000;

/// How far the coarse clock may trail the precise one: five ticks of the slowest kernel timer.
const COARSE_LAG: Nanos = 50 * MILLI;

pub(crate) fn nanos(span: Duration) -> Nanos {
    span.as_nanos().try_into().unwrap_or(NEVER)
}

pub(crate) fn duration(span: Nanos) -> Duration {
    match span {
        NEVER => Duration::MAX,
        span => Duration::from_nanos(span),
    }
}

/// What is left of the time before `deadline`.
pub(crate) fn until(deadline: Nanos, now: Nanos) -> Nanos {
    match deadline {
        NEVER => NEVER,
        deadline => deadline.saturating_sub(now),
    }
}

/// A reading that is exact only near `deadline`, and always on the right side of it.
#[inline]
pub(crate) fn now_against(deadline: Nanos) -> Nanos {
    match system::coarse() {
        Some(coarse) if coarse + COARSE_LAG < deadline => coarse,
        _ => now(),
    }
}

pub(crate) use system::now;

/// The time of day. A system clock that is set before 1970 reads zero.
pub(crate) fn since_epoch() -> Duration {
    if !HAS_CLOCK {
        return Duration::ZERO;
    }
    host::SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

// The model checker's build takes the portable clock, so that a build on Linux tests that too.
#[cfg(all(any(target_os = "linux", target_os = "android"), not(lru_model)))]
mod system {
    use rustix::time::{ClockId, clock_gettime};

    #[inline]
    fn read(clock: ClockId) -> u64 {
        let time = clock_gettime(clock);
        time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
    }

    pub(crate) fn now() -> u64 {
        read(ClockId::Monotonic)
    }

    #[inline]
    pub(super) fn coarse() -> Option<u64> {
        Some(read(ClockId::MonotonicCoarse))
    }
}

#[cfg(any(not(any(target_os = "linux", target_os = "android")), lru_model))]
mod system {
    use std::sync::LazyLock;

    use super::{HAS_CLOCK, host::Instant};

    pub(crate) fn now() -> u64 {
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        if HAS_CLOCK { super::nanos(ORIGIN.elapsed()) } else { 0 }
    }

    pub(super) fn coarse() -> Option<u64> {
        None
    }
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;

    #[test]
    fn it_keeps_pace_with_the_standard_clock() {
        let (outer, started, inner) = (Instant::now(), now(), Instant::now());
        while inner.elapsed() < Duration::from_millis(2) {}
        let (least, elapsed, most) = (inner.elapsed(), duration(now() - started), outer.elapsed());
        assert!(least <= elapsed && elapsed <= most, "{least:?} {elapsed:?} {most:?}");
    }

    #[test]
    fn a_distant_deadline_has_not_passed() {
        let deadline = now() + 3_600_000 * MILLI;
        assert!(now_against(deadline) <= now());
    }

    #[test]
    fn a_deadline_that_has_just_passed_is_seen_to_have() {
        for _ in 0..10_000 {
            let deadline = now();
            assert!(now_against(deadline) >= deadline);
        }
    }
}
