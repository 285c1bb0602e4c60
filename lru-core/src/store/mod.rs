//! A second tier behind a cache: Redis for many machines, SQLite across restarts.
//!
//! The cache in memory stays in front. A miss asks the store before it computes, a computed value
//! is written to both, and an invalidation reaches both. A store that is down, slow, full or locked
//! never fails a call. Keys and values must be `Serialize + DeserializeOwned`.

mod backend;
mod cache;
mod codec;
mod error;
mod faithful;
mod lease;
mod link;
#[cfg(feature = "redis")]
mod redis;
#[cfg(feature = "sqlite")]
mod sqlite;
mod tier;
mod wait;

pub use error::{Error, ErrorKind};
pub use link::Store;

#[cfg(feature = "redis")]
pub use self::redis::Redis;
#[cfg(feature = "sqlite")]
pub use self::sqlite::Sqlite;
