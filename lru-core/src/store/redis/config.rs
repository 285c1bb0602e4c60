//! The URLs and certificates of a store, checked before anything connects.

use std::fmt::Display;

use redis::{ConnectionAddr, ConnectionInfo, IntoConnectionInfo, RedisConnectionInfo};

use super::connection::Connector;
use crate::store::error::{Error, ErrorKind};

#[derive(Clone)]
pub(super) struct Config {
    /// Never empty.
    pub(super) seeds: Vec<ConnectionInfo>,
    pub(super) mode: Mode,
    #[cfg(feature = "redis-tls")]
    pub(super) certificates: redis::TlsCertificates,
    #[cfg(feature = "redis-tls")]
    pub(super) server_name: Option<rustls::pki_types::ServerName<'static>>,
}

#[derive(Clone)]
pub(super) enum Mode {
    Single,
    #[cfg(feature = "redis-cluster")]
    Cluster,
    #[cfg(feature = "redis-sentinel")]
    Sentinel {
        master_name: String,
        /// The master's user and password, if they are not those of the first URL.
        credentials: Option<(String, String)>,
    },
}

impl Config {
    pub(super) fn new(
        urls: impl IntoIterator<Item: AsRef<str>>,
        mode: Mode,
    ) -> Result<Self, Error> {
        let seeds = urls.into_iter().map(|url| parse(url.as_ref()));
        let seeds = seeds.collect::<Result<Vec<_>, Error>>()?;
        let Some(first) = seeds.first() else { return Err(invalid("no Redis URL was given")) };
        let is_tls = |seed: &ConnectionInfo| matches!(seed.addr(), ConnectionAddr::TcpTls { .. });
        if seeds.iter().any(|seed| is_tls(seed) != is_tls(first)) {
            return Err(invalid("either all the Redis URLs use TLS, or none does"));
        }
        if seeds.iter().any(|seed| seed.redis_settings().db() != first.redis_settings().db()) {
            return Err(invalid("the Redis URLs name different databases"));
        }
        Ok(Self {
            seeds,
            mode,
            #[cfg(feature = "redis-tls")]
            certificates: redis::TlsCertificates { client_tls: None, root_cert: None },
            #[cfg(feature = "redis-tls")]
            server_name: None,
        })
    }

    pub(super) fn connector(&self) -> Connector {
        Connector {
            may_be_anonymous: false,
            #[cfg(feature = "redis-tls")]
            named_tls: (self.server_name.clone()).map(|name| {
                super::named_tls::NamedTls::new(name, self.certificates.clone()).into()
            }),
        }
    }

    pub(super) fn database(&self) -> i64 {
        self.seeds[0].redis_settings().db()
    }
}

pub(super) fn invalid(message: impl Display) -> Error {
    Error::new(ErrorKind::Configuration, message)
}

fn parse(url: &str) -> Result<ConnectionInfo, Error> {
    // The URL itself is never repeated, since it may hold a password.
    let refuse = |cause: &dyn Display| {
        let form = "redis://[user][:password@]host[:port][/database]";
        invalid(format!("cannot use the Redis URL: {cause}; its form is {form}"))
    };
    if url.starts_with("rediss:") && !cfg!(feature = "redis-tls") {
        return Err(refuse(&"TLS needs the `redis-tls` feature"));
    }
    let info = url.into_connection_info().map_err(|cause| refuse(&cause))?;
    #[cfg(feature = "redis-tls")]
    if let ConnectionAddr::TcpTls { .. } = info.addr() {
        // rustls would panic if the program had several providers and had chosen none.
        drop(rustls::crypto::aws_lc_rs::default_provider().install_default());
    }
    let given = info.redis_settings();
    let settings = settings(given.db(), given.username(), given.password());
    let tcp = info.tcp_settings().clone().set_nodelay(true);
    Ok(info.set_redis_settings(settings).set_tcp_settings(tcp))
}

/// Always RESP2, in which `SUBSCRIBE` has an ordinary reply. The library is not named to the
/// server, since that would add two replies, and so two timeouts, to each connection.
pub(super) fn settings(
    database: i64,
    user: Option<&str>,
    password: Option<&str>,
) -> RedisConnectionInfo {
    let settings = RedisConnectionInfo::default().set_db(database).set_skip_set_lib_name();
    let settings = user.into_iter().fold(settings, RedisConnectionInfo::set_username);
    password.into_iter().fold(settings, RedisConnectionInfo::set_password)
}
