//! The Redis store.
//!
//! `commands` turns each operation into a step of one Lua script, on the keys that `layout` names.
//! `router` sends it to the `node` that `topology` knows for its slot. A single server, and the
//! master behind sentinels, are a topology of one node.

mod clear;
mod clock;
#[cfg(feature = "redis-cluster")]
mod cluster;
mod commands;
mod config;
mod connection;
mod layout;
#[cfg(feature = "redis-tls")]
mod named_tls;
mod node;
mod pool;
mod router;
#[cfg(feature = "redis-sentinel")]
mod sentinel;
mod subscriber;
#[cfg(feature = "tags")]
mod tags;
#[cfg(feature = "redis-tls")]
mod tls;
mod topology;

use std::sync::Arc;

use self::commands::Commands;
use self::config::{Config, Mode};
use self::layout::Layout;
use self::node::Node;
use self::router::Router;
use self::topology::{Fixed, Topology};
use super::error::Error;
use super::handle::{Handle, store};

/// A store that many processes share. Only one of them computes each key, and an invalidation in
/// one drops the copies in the others.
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
/// Clones share two background threads, one subscription, and a pool of at most 16 connections to
/// each server. Nothing connects until the first use. It is tested with Redis and Valkey.
#[derive(Clone)]
#[doc(alias = "RedisCache")]
pub struct Redis {
    handle: Handle,
    #[cfg(any(feature = "redis-tls", feature = "redis-sentinel"))]
    config: Config,
}

store!(Redis, r#"Redis::open("redis://127.0.0.1")"#);

impl Redis {
    /// Uses a single server.
    ///
    /// The URL is `redis://[user][:password@]host[:port][/database]` or `redis+unix:///path`. With
    /// the `redis-tls` feature it may start with `rediss://`.
    ///
    /// # Errors
    ///
    /// If the URL is malformed. A server that cannot be reached is no error.
    pub fn open(url: impl AsRef<str>) -> Result<Self, Error> {
        Config::new([url], Mode::Single).map(Self::new)
    }

    /// Uses a Redis Cluster. It needs the `redis-cluster` feature.
    ///
    /// The URLs name some of the nodes, and one that is reachable is enough. The user and password
    /// of the first URL are used for the nodes that are found from there.
    ///
    /// ```
    /// # use lru_core::store::Redis;
    /// let store = Redis::cluster(["redis://127.0.0.1:7000", "redis://127.0.0.1:7001"])?;
    /// # Ok::<(), lru_core::store::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If there is no URL, if one is malformed or names a database other than 0, or if only some use
    /// TLS. A node that cannot be reached is no error.
    #[cfg(feature = "redis-cluster")]
    pub fn cluster(urls: impl IntoIterator<Item: AsRef<str>>) -> Result<Self, Error> {
        let config = Config::new(urls, Mode::Cluster)?;
        if config.database() != 0 {
            return Err(config::invalid("a Redis Cluster has only the database 0"));
        }
        Ok(Self::new(config))
    }

    /// Uses the master that Redis Sentinel knows by this name, and follows it through failovers. It
    /// needs the `redis-sentinel` feature.
    ///
    /// The URLs name the sentinels, and one that is reachable is enough. Their database is the
    /// master's. Their user and password go to the sentinels and the master, wherever one is needed.
    ///
    /// ```
    /// # use lru_core::store::Redis;
    /// let sentinels = ["redis://127.0.0.1:26379", "redis://127.0.0.1:26380"];
    /// let store = Redis::sentinel(sentinels, "mymaster")?;
    /// # Ok::<(), lru_core::store::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the name is empty, if there is no URL or one is malformed, or if the URLs differ in their
    /// database or their use of TLS. A sentinel that cannot be reached is no error.
    #[cfg(feature = "redis-sentinel")]
    pub fn sentinel(
        urls: impl IntoIterator<Item: AsRef<str>>,
        master_name: impl AsRef<str>,
    ) -> Result<Self, Error> {
        let master_name = master_name.as_ref().to_owned();
        if master_name.is_empty() {
            return Err(config::invalid("the name of the Redis master is empty"));
        }
        Config::new(urls, Mode::Sentinel { master_name, credentials: None }).map(Self::new)
    }

    /// Logs in to the master with another user and password than those of the sentinels. For a
    /// master with `requirepass`, the user is `default`. If the master rejects them, that is an
    /// error even if it needs no password.
    ///
    /// ```
    /// # use lru_core::store::Redis;
    /// let store = Redis::sentinel(["redis://:sentinel-password@127.0.0.1:26379"], "mymaster")?
    ///     .master_credentials("app", "app-password")?;
    /// # Ok::<(), lru_core::store::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the store was not made by [`sentinel`](Self::sentinel).
    #[cfg(feature = "redis-sentinel")]
    pub fn master_credentials(
        self,
        user: impl Into<String>,
        password: impl Into<String>,
    ) -> Result<Self, Error> {
        self.reconfigure(|config| {
            let Mode::Sentinel { credentials, .. } = &mut config.mode else {
                return Err(config::invalid("`master_credentials` is only for `Redis::sentinel`"));
            };
            *credentials = Some((user.into(), password.into()));
            Ok(())
        })
    }

    fn new(config: Config) -> Self {
        let (seeds, connector) = (&config.seeds, config.connector());
        let (topology, layout) = match &config.mode {
            Mode::Single => {
                let node = Arc::new(Node::new(seeds[0].clone(), connector));
                (Topology::new(Fixed(node)), Layout::Single)
            }
            #[cfg(feature = "redis-cluster")]
            Mode::Cluster => {
                (Topology::new(cluster::Cluster::new(seeds, &connector)), Layout::Cluster)
            }
            #[cfg(feature = "redis-sentinel")]
            Mode::Sentinel { master_name, credentials } => {
                let sentinel =
                    sentinel::Sentinel::new(seeds, master_name, credentials.as_ref(), connector);
                (Topology::new(sentinel), Layout::Single)
            }
        };
        let commands = Commands::new(Router { topology, layout }, config.database());
        Self {
            handle: Handle::new(Arc::new(commands)),
            #[cfg(any(feature = "redis-tls", feature = "redis-sentinel"))]
            config,
        }
    }

    /// The result has connections of its own. Earlier clones keep the old configuration.
    #[cfg(any(feature = "redis-tls", feature = "redis-sentinel"))]
    fn reconfigure(
        mut self,
        change: impl FnOnce(&mut Config) -> Result<(), Error>,
    ) -> Result<Self, Error> {
        change(&mut self.config)?;
        let Self { handle: Handle { backend, .. }, config } = Self::new(self.config);
        Ok(Self { handle: Handle { backend, ..self.handle }, config })
    }
}
