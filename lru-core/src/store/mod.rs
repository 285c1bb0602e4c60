//! A second tier behind a cache: Redis for many machines, SQLite across restarts, or your own.
//!
//! The cache in memory stays in front. A miss asks the store before it runs the body. A computed
//! value is written to both, and an invalidation reaches both. A store that is down, slow, full or
//! locked never fails a call.
//!
//! Keys and values must be `Serialize + DeserializeOwned`. A value that would not read back the same
//! stays in memory only, and is reported as an error. That check sees only what serde sees: a field
//! with `#[serde(skip)]` comes back from the store with its default value.

// From the cache down to the bytes:
// - `tier` encodes keys and values with `codec`. Nothing below it knows their types.
// - `fetch` and `claim` are the two halves of a miss. `exit` sees that no claim outlasts a command.
// - `tags` checks the values that have tags.
// - `link` reports errors, and repeats the invalidations in its `backlog`.
// - `backend` is what `redis`, `sqlite` and `custom` implement.

#[cfg(all(feature = "custom-store", target_family = "wasm", target_os = "unknown"))]
compile_error!("the feature `custom-store` needs threads, and this target has none");

mod backend;
mod backlog;
mod breaker;
mod cache;
mod claim;
mod codec;
#[cfg(feature = "custom-store")]
mod custom;
mod error;
mod exit;
mod fetch;
mod fingerprint;
mod handle;
mod link;
#[cfg(feature = "redis")]
mod redis;
#[cfg(feature = "sqlite")]
mod sqlite;
#[cfg_attr(not(feature = "tags"), path = "tags/off.rs")]
pub(crate) mod tags;
mod tier;
mod wait;
#[cfg(any(feature = "sqlite", feature = "custom-store"))]
mod wall_time;

pub use error::{Error, ErrorKind};
pub use handle::Store;

#[cfg(feature = "custom-store")]
pub use self::custom::{Custom, Storage};
#[cfg(feature = "redis")]
pub use self::redis::Redis;
#[cfg(feature = "sqlite")]
pub use self::sqlite::Sqlite;
