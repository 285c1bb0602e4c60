//! Connections to one server.

use std::time::Duration;

use parking_lot::Mutex;
use redis::{Client, Connection, IntoConnectionInfo, RedisError, RedisResult};

use crate::store::error::{Error, ErrorKind};

const IDLE_CONNECTIONS: usize = 16;

pub(super) struct Server {
    client: Client,
    idle: Mutex<Vec<Connection>>,
}

impl Server {
    pub(super) fn new(url: &str) -> Result<Self, Error> {
        // The URL itself is never repeated, since it may hold a password.
        let refuse = |cause: &dyn std::fmt::Display| {
            let form = "redis://[user][:password@]host[:port][/database]";
            Error::new(
                ErrorKind::Configuration,
                format!("cannot use the Redis URL: {cause}; its form is {form}"),
            )
        };
        if url.starts_with("rediss:") {
            #[cfg(not(feature = "redis-tls"))]
            return Err(refuse(&"TLS needs the `redis-tls` feature"));
            // rustls would panic if the program had several providers and had chosen none.
            #[cfg(feature = "redis-tls")]
            drop(rustls::crypto::aws_lc_rs::default_provider().install_default());
        }
        // Naming the library would add two replies, and so two timeouts, to each connection.
        let client = url.into_connection_info().and_then(|server| {
            let settings = server.redis_settings().clone().set_skip_set_lib_name();
            Client::open(server.set_redis_settings(settings))
        });
        let client = client.map_err(|cause| refuse(&cause))?;
        Ok(Self { client, idle: Mutex::new(Vec::new()) })
    }

    pub(super) fn database(&self) -> i64 {
        self.client.get_connection_info().redis_settings().db()
    }

    pub(super) fn connect(&self, timeout: Duration) -> RedisResult<Connection> {
        self.client.get_connection_with_timeout(timeout)
    }

    /// Runs a request that is safe to repeat, which it is if an idle connection has been closed.
    pub(super) fn request<T>(
        &self,
        timeout: Duration,
        request: impl Fn(&mut Connection) -> RedisResult<T>,
    ) -> Result<T, Error> {
        let send = |mut connection: Connection| {
            connection.set_read_timeout(Some(timeout))?;
            connection.set_write_timeout(Some(timeout))?;
            let reply = request(&mut connection)?;
            let mut idle = self.idle.lock();
            if idle.len() < IDLE_CONNECTIONS {
                idle.push(connection);
            }
            Ok::<T, RedisError>(reply)
        };
        let idle = self.idle.lock().pop();
        let is_closed = |cause: &RedisError| cause.is_io_error() && !cause.is_timeout();
        let reply = idle.map(send).filter(|reply| !reply.as_ref().is_err_and(is_closed));
        let reply = reply.unwrap_or_else(|| self.connect(timeout).and_then(send));
        reply.map_err(|cause| self.error(&cause))
    }

    fn error(&self, cause: &RedisError) -> Error {
        let server = self.client.get_connection_info();
        let mut cause = if cause.is_timeout() { "timed out".to_owned() } else { cause.to_string() };
        // A server repeats the arguments of a command that it does not know, `AUTH` included.
        if let Some(password) = server.redis_settings().password().filter(|it| !it.is_empty()) {
            cause = cause.replace(password, "***");
        }
        Error::new(ErrorKind::Unavailable, format!("Redis at {}: {cause}", server.addr()))
    }
}
