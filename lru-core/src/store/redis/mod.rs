//! The Redis store.

mod commands;
mod server;
mod watcher;

use std::sync::Arc;

use super::error::Error;
use super::link::{Handle, store};

/// A store that many processes share. They compute each key once between them, and an invalidation
/// in one drops the copies in the others.
///
/// ```
/// use lru_core::{lru_cached, store::Redis};
/// use std::sync::LazyLock;
///
/// static REDIS: LazyLock<Redis> = LazyLock::new(|| {
///     let url = std::env::var("REDIS_URL").expect("REDIS_URL is set");
///     Redis::open(&url).expect("a valid URL").on_error(|error| eprintln!("cache: {error}"))
/// });
///
/// #[lru_cached(limit = 1000, ttl = "5m", store = &*REDIS)]
/// fn price(sku: u64) -> u32 {
///     1_299
/// }
/// ```
///
/// Clones share a pool of connections and one background thread. It needs a single server, not a
/// cluster, and is tested with Redis 7.
#[derive(Clone)]
pub struct Redis {
    handle: Handle,
}

store!(Redis);

impl Redis {
    /// Takes `redis://[user][:password@]host[:port][/database]`, `redis+unix:///path`, or with the
    /// `redis-tls` feature `rediss://..`. It connects only at the first use.
    ///
    /// # Errors
    ///
    /// If the URL is malformed. A server that cannot be reached is no error.
    pub fn open(url: impl AsRef<str>) -> Result<Self, Error> {
        let backend = commands::Commands::new(server::Server::new(url.as_ref())?);
        Ok(Self { handle: Handle::new(Arc::new(backend)) })
    }
}
