//! A connection to a server, and how one is made.

use std::time::Duration;

use redis::{Client, Cmd, ConnectionInfo, ErrorKind, Msg, PubSub, RedisResult, Value};

use super::config::settings;

/// A connection that is logged in, and has selected its database.
pub(super) trait Connection: Send {
    /// Limits each read and each write.
    fn set_timeout(&self, timeout: Duration) -> RedisResult<()>;

    fn send(&mut self, commands: &[u8]) -> RedisResult<()>;

    /// An error reply is a [`Value::ServerError`].
    fn receive(&mut self) -> RedisResult<Value>;

    /// Call it once the server has accepted `SUBSCRIBE`.
    fn as_subscription(&mut self) -> Box<dyn Subscription + '_>;

    fn request(&mut self, command: &Cmd) -> RedisResult<Value> {
        self.send(&command.get_packed_command())?;
        self.receive()
    }
}

pub(super) trait Subscription {
    /// After a timeout it can be called again, and no message is lost.
    fn next_message(&mut self, timeout: Duration) -> RedisResult<Msg>;

    /// Waits for any reply to `PING`. The messages that come first are kept.
    fn check(&mut self, timeout: Duration) -> RedisResult<()>;
}

/// What making a connection takes beside a URL.
#[derive(Clone)]
pub(super) struct Connector {
    /// Whether to go on without the user and password if the server rejects them and needs none.
    /// One URL describes both a sentinel and its master, and often only one of them has a password.
    pub(super) may_be_anonymous: bool,
    #[cfg(feature = "redis-tls")]
    pub(super) named_tls: Option<std::sync::Arc<super::named_tls::NamedTls>>,
}

impl Connector {
    pub(super) fn connect(
        &self,
        info: &ConnectionInfo,
        timeout: Duration,
    ) -> RedisResult<Box<dyn Connection>> {
        let anonymous = || -> RedisResult<_> {
            let settings = settings(info.redis_settings().db(), None, None);
            let mut connection = self.open(info.clone().set_redis_settings(settings), timeout)?;
            connection.request(&redis::cmd("PING"))?.extract_error()?;
            Ok(connection)
        };
        self.open(info.clone(), timeout).or_else(|cause| {
            let is_worth_trying =
                self.may_be_anonymous && cause.kind() == ErrorKind::AuthenticationFailed;
            is_worth_trying.then(anonymous).and_then(Result::ok).ok_or(cause)
        })
    }

    fn open(&self, info: ConnectionInfo, timeout: Duration) -> RedisResult<Box<dyn Connection>> {
        #[cfg(feature = "redis-tls")]
        if let Some(named_tls) = &self.named_tls {
            return named_tls.connect(&info, timeout);
        }
        let connection = Client::open(info)?.get_connection_with_timeout(timeout)?;
        connection.set_timeout(timeout)?;
        Ok(Box::new(connection))
    }
}

impl Connection for redis::Connection {
    fn set_timeout(&self, timeout: Duration) -> RedisResult<()> {
        self.set_read_timeout(Some(timeout))?;
        self.set_write_timeout(Some(timeout))
    }

    fn send(&mut self, commands: &[u8]) -> RedisResult<()> {
        self.send_packed_command(commands)
    }

    fn receive(&mut self) -> RedisResult<Value> {
        self.recv_response()
    }

    fn as_subscription(&mut self) -> Box<dyn Subscription + '_> {
        Box::new(Subscribed(self.as_pubsub()))
    }
}

struct Subscribed<'a>(PubSub<'a>);

impl Subscription for Subscribed<'_> {
    fn next_message(&mut self, timeout: Duration) -> RedisResult<Msg> {
        self.0.set_read_timeout(Some(timeout))?;
        self.0.get_message()
    }

    fn check(&mut self, timeout: Duration) -> RedisResult<()> {
        self.0.set_read_timeout(Some(timeout))?;
        self.0.ping::<Value>().err().filter(|it| it.is_io_error()).map_or(Ok(()), Err)
    }
}

impl Drop for Subscribed<'_> {
    fn drop(&mut self) {
        // `PubSub` unsubscribes when it is dropped, and would wait for the reply.
        let _ = self.0.set_read_timeout(Some(Duration::from_millis(1)));
    }
}
