//! Ways to look at caches from outside: the registry, metrics, profiles and test sandboxes.

#[cfg(feature = "metrics")]
pub mod metrics;
pub(crate) mod profile;
pub mod registry;
#[cfg(feature = "testing")]
pub mod testing;
