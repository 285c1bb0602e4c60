//! Clocks that take the place of the system's.

#![allow(deprecated, reason = "`WallClock` warns on a target that has no clock")]

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::time;

/// A source of time for expiry.
///
/// If the clock goes back, a cache's time stands still until the clock has caught up. A cache can
/// count up to 584 years from the clock's origin. It may call `now` under its lock, so `now` must
/// not call that cache.
///
/// ```
/// use lru_core::{Clock, LruCache};
/// use std::time::Duration;
///
/// struct HostClock;
///
/// impl Clock for HostClock {
///     fn now(&self) -> Duration {
///         Duration::from_millis(1_000) // ask the host here
///     }
/// }
///
/// let minute = Duration::from_secs(60);
/// let mut cache = LruCache::builder().ttl(minute).clock(HostClock).build();
/// cache.insert("a", 1);
/// assert_eq!(cache.expires_in("a"), Some(minute));
/// ```
pub trait Clock: Send + Sync + 'static {
    /// Returns the time since a fixed origin of your choice.
    fn now(&self) -> Duration;
}

impl<C: Clock + ?Sized> Clock for Arc<C> {
    fn now(&self) -> Duration {
        C::now(self)
    }
}

impl<C: Clock + ?Sized> Clock for &'static C {
    fn now(&self) -> Duration {
        C::now(self)
    }
}

/// The time of day, from [`SystemTime`](std::time::SystemTime). It keeps running while the machine
/// sleeps, which the default clock does not on Linux and macOS.
///
/// ```
/// use lru_core::{WallClock, lru_cached};
///
/// #[lru_cached(ttl = "55m", clock = WallClock)]
/// fn access_token() -> String {
///     "valid for an hour, even if the laptop's lid is closed".to_owned()
/// }
/// ```
///
/// If the time is set forward, entries expire early. If it is set back, they expire late. As with any
/// clock of your own, every hit takes the cache's lock, and no background thread releases entries.
///
/// On `wasm32-unknown-unknown` it needs the feature `web`, and stands still without it.
#[cfg_attr(
    all(target_family = "wasm", target_os = "unknown", not(feature = "web")),
    deprecated(note = "it stands still on this target; turn on the feature `web` of `lru-core`")
)]
#[derive(Clone, Copy, Debug, Default)]
pub struct WallClock;

impl WallClock {
    /// The same as writing `WallClock`.
    #[must_use]
    pub const fn new() -> Self {
        Self
    }
}

impl Clock for WallClock {
    fn now(&self) -> Duration {
        time::since_epoch()
    }
}

pub(crate) fn is_wall_clock(clock: &dyn Any) -> bool {
    clock.is::<WallClock>()
}

/// A clock for tests, which moves only when you call [`advance`](Self::advance). Its clones share
/// the same time.
///
/// ```
/// use lru_core::{LruCache, ManualClock};
/// use std::time::Duration;
///
/// let (clock, hour) = (ManualClock::new(), Duration::from_secs(3600));
/// let mut cache = LruCache::builder().ttl(hour).clock(clock.clone()).build();
/// cache.insert("token", 1);
/// clock.advance(hour);
/// assert_eq!(cache.get("token"), None);
/// ```
#[doc(alias = "MockClock")]
#[derive(Clone, Debug, Default)]
pub struct ManualClock(Arc<Mutex<Duration>>);

impl ManualClock {
    /// Creates a clock that stands at zero.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Moves this clock and its clones forward.
    pub fn advance(&self, span: Duration) {
        let mut now = self.0.lock();
        *now = now.saturating_add(span);
    }
}

impl Clock for ManualClock {
    fn now(&self) -> Duration {
        *self.0.lock()
    }
}

/// A clock that counts the ticks of a game or simulation. Write its durations with [`ticks`].
///
/// ```
/// use lru_core::{LruCache, TickClock, ticks};
/// use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
///
/// static TICK: AtomicU64 = AtomicU64::new(0);
/// let clock = TickClock::new(|| TICK.load(Relaxed));
/// let mut paths = LruCache::builder().ttl(ticks(5)).clock(clock).build();
/// paths.insert("home", [1, 2]);
/// TICK.store(3, Relaxed);
/// assert_eq!(paths.expires_in("home"), Some(ticks(2)));
/// ```
#[derive(Clone)]
pub struct TickClock(Arc<dyn Fn() -> u64 + Send + Sync>);

impl TickClock {
    /// Creates a clock that calls `tick` to get the current tick.
    pub fn new(tick: impl Fn() -> u64 + Send + Sync + 'static) -> Self {
        Self(Arc::new(tick))
    }
}

impl Clock for TickClock {
    fn now(&self) -> Duration {
        ticks(self.0())
    }
}

impl fmt::Debug for TickClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TickClock").finish_non_exhaustive()
    }
}

/// Returns the duration of `count` ticks of a [`TickClock`]. One tick is represented as one nanosecond.
#[must_use]
pub const fn ticks(count: u64) -> Duration {
    Duration::from_nanos(count)
}
