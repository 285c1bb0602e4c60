//! TODO
#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod builder;
mod cause;
mod clock;
mod engine;
mod entry_options;
mod format;
mod hash;
mod lookup;
mod lru;
#[allow(missing_docs)]
mod memo;
#[cfg(feature = "metrics")]
pub mod metrics;
pub mod mode;
mod policy;
mod profile;
pub mod registry;
#[cfg(feature = "serde")]
mod serialize;
mod shared;
mod stats;
#[cfg(any(feature = "redis", feature = "sqlite"))]
pub mod store;
mod sync;
#[cfg(feature = "testing")]
pub mod testing;
#[cfg(test)]
mod tests;
mod time;
mod timer;

pub use builder::Builder;
pub use cause::Cause;
pub use clock::{Clock, ManualClock, TickClock, ticks};
pub use entry_options::EntryOptions;
pub use hash::DefaultHashBuilder;
pub use lookup::Lookup;
pub use lru::{IntoIter, Iter, LruCache};
pub use profile::Profile;
pub use shared::{LocalCache, SharedCache};
pub use stats::Stats;

#[cfg(feature = "macros")]
#[doc = include_str!("attribute.md")]
pub use lru_macros::lru_cached;

#[doc(hidden)]
pub mod __private {
    pub use crate::memo::*;
}
