//! Memoize any function with [`#[lru_cached]`](lru_cached), or use its LRU caches directly.
//!
//! ```
//! use lru_core::lru_cached;
//!
//! #[lru_cached(limit = 1_000, ttl = "5m")]
//! fn price(region: &str, sku: u64) -> std::io::Result<u64> {
//!     Ok(sku * 100 + region.len() as u64)
//! }
//!
//! price("eu", 7)?; // a miss, which runs the body
//! price("eu", 7)?; // a hit, which allocates nothing for the key
//! assert_eq!(price_cache().stats().hits, 1);
//! assert_eq!(price_cache().remove(("eu", &7)), Some(702));
//! # std::io::Result::Ok(())
//! ```
//!
//! | I want to | Use |
//! |---|---|
//! | memoize a function, sync or async | [`lru_cached`], which documents every option |
//! | keep a cache with one owner | [`LruCache`] |
//! | share a cache between threads and tasks | [`SharedCache`] |
//! | give either one expiry, weights or callbacks | [`Builder`], [`EntryOptions`] |
//! | miss less often than LRU does | [`Eviction`] |
//! | watch, clear or resize memoized functions | [`registry`] |
//! | find out what the limit should be | [`Profile`] |
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | `macros` (default) | the attribute |
//! | `serde` | `Serialize` for the caches and [`Stats`], and `Deserialize` for [`LruCache`] |
//! | `tags` | the module `tags` and the option `tags`: one call invalidates all that was built from a changed row |
//! | `testing` | the module `testing`, which gives each test its own caches and clock |
//! | `metrics` | the module `metrics`, which publishes the statistics through the `metrics` crate |
//! | `tracing` | a span around each run of a body, and events for signs of trouble, through the `tracing` crate |
//! | `web` | the host's clocks on `wasm32-unknown-unknown`, where nothing expires without them |
//! | `sqlite` | `store::Sqlite`, which keeps entries in a file across restarts |
//! | `redis` | `store::Redis`, which shares entries between processes |
//! | `redis-cluster` | `Redis::cluster`; implies `redis` |
//! | `redis-sentinel` | `Redis::sentinel`; implies `redis` |
//! | `redis-tls` | `rediss://` URLs, client certificates and private CAs; implies `redis` |
#![cfg_attr(not(feature = "macros"), allow(rustdoc::broken_intra_doc_links))]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod cache;
mod engine;
mod eviction;
mod expiry;
mod index;
mod inspect;
#[allow(missing_docs)]
mod macro_support;
mod read_path;
mod shared;
mod single_flight;
#[cfg(feature = "__store")]
pub mod store;
/// Without a store, it has only the error that `tags::try_invalidate` then never returns.
#[cfg(all(feature = "tags", not(feature = "__store")))]
pub mod store {
    #[allow(dead_code)]
    mod error;
    pub use error::{Error, ErrorKind};
}
mod sync;
mod table;
#[cfg(feature = "tags")]
pub mod tags;
#[cfg(not(feature = "tags"))]
#[path = "tags/off.rs"]
mod tags;
#[cfg(test)]
mod tests;
mod trace;

pub use cache::{
    Builder, EntryOptions, IntoIter, Iter, IterMut, LocalCache, LruCache, SharedCache, mode,
};
pub use engine::Stats;
pub use equivalent::Equivalent;
pub use eviction::{Cause, Eviction};
#[allow(deprecated, reason = "`WallClock` warns on a target that has no clock")]
pub use expiry::clock::{Clock, ManualClock, TickClock, WallClock, ticks};
pub use index::DefaultHashBuilder;
#[cfg(feature = "metrics")]
pub use inspect::metrics;
#[cfg(feature = "testing")]
pub use inspect::testing;
pub use inspect::{profile::Profile, registry};
pub use shared::update::Update;
pub use table::lookup::{ByRef, Lookup};
pub use table::to_key::ToKey;

#[cfg(feature = "macros")]
#[doc = include_str!("attribute.md")]
#[doc(alias = "cached", alias = "memoize", alias = "once", alias = "io_cached")]
pub use lru_macros::lru_cached;

#[doc(hidden)]
pub mod __private {
    pub use crate::macro_support::*;
}
