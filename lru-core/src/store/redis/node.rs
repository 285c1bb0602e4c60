//! One server: how to connect to it, its pool, and whether it is down.

use std::time::Duration;

use redis::{Client, Cmd, Connection, ConnectionInfo, FromRedisValue, RedisError, RedisResult};
use redis::{ErrorKind, ServerError, Value};

use super::clock::Clock;
use super::pool::{Pipeline, Pool, Replies, Socket};
use crate::store::backend::{Fault, FaultKind};
use crate::store::breaker::Breaker;

/// When to connect without the user and password, after the server has rejected them. One URL
/// describes both a sentinel and its master, and often only one of them has a password.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "redis-sentinel"), expect(dead_code))]
pub(super) enum Anonymous {
    Never,
    /// If the server says that it has no password.
    IfNoPassword,
    IfAccepted,
}

pub(super) struct Node {
    pub(super) info: ConnectionInfo,
    anonymous: Anonymous,
    pub(super) pool: Pool,
    breaker: Breaker,
    pub(super) clock: Clock,
}

impl Node {
    pub(super) fn new(info: ConnectionInfo, anonymous: Anonymous) -> Self {
        let (pool, breaker, clock) = Default::default();
        Self { info, anonymous, pool, breaker, clock }
    }

    /// A new connection, which is not part of the pool.
    pub(super) fn connect(&self, timeout: Duration) -> RedisResult<Connection> {
        let connect = |info: ConnectionInfo| {
            let connection = Client::open(info)?.get_connection_with_timeout(timeout)?;
            set_timeout(&connection, timeout).map(|()| connection)
        };
        connect(self.info.clone()).or_else(|cause| {
            let is_worth_trying = match self.anonymous {
                Anonymous::Never => false,
                Anonymous::IfNoPassword => cause.to_string().contains("without any password"),
                Anonymous::IfAccepted => cause.kind() == ErrorKind::AuthenticationFailed,
            };
            let settings = super::config::settings(self.info.redis_settings().db(), None, None);
            let anonymous = || {
                let mut connection = connect(self.info.clone().set_redis_settings(settings))?;
                redis::cmd("PING").exec(&mut connection).map(|()| connection)
            };
            is_worth_trying.then(anonymous).and_then(Result::ok).ok_or(cause)
        })
    }

    /// Sends commands that are safe to repeat. An error reply is a [`Value::ServerError`].
    pub(super) fn request(&self, pipeline: Pipeline, timeout: Duration) -> Replies {
        let replies = self.pool.request(pipeline, timeout, |socket, pipeline| {
            self.breaker.admit()?;
            let replies = self.exchange(socket, pipeline, timeout).map_err(|it| self.outage(&it));
            self.breaker.record(&replies);
            replies
        });
        replies.unwrap_or_else(|| Err(self.refusal("the wait for a connection timed out")))
    }

    pub(super) fn query<T: FromRedisValue>(
        &self,
        command: &Cmd,
        timeout: Duration,
    ) -> Result<T, Fault> {
        let pipeline = Pipeline { bytes: command.get_packed_command(), commands: 1 };
        self.parse(self.request(pipeline, timeout)?.remove(0))
    }

    pub(super) fn parse<T: FromRedisValue>(&self, reply: Value) -> Result<T, Fault> {
        if let Value::ServerError(error) = &reply {
            return Err(self.refusal(&describe(error)));
        }
        T::from_redis_value(reply).map_err(|_| self.refusal("its reply has an unknown form"))
    }

    fn exchange(
        &self,
        socket: &mut Option<Socket>,
        pipeline: &Pipeline,
        timeout: Duration,
    ) -> RedisResult<Vec<Value>> {
        let mut send = |(mut connection, current): Socket| {
            if current != timeout {
                set_timeout(&connection, timeout)?;
            }
            connection.send_packed_command(&pipeline.bytes)?;
            let replies = (0..pipeline.commands).map(|_| connection.recv_response());
            let replies = replies.collect::<RedisResult<Vec<Value>>>()?;
            Ok((replies, (connection, timeout)))
        };
        let reused: Option<RedisResult<_>> = socket.take().map(&mut send);
        if reused.as_ref().is_some_and(Result::is_err) {
            self.pool.close_idle();
        }
        // The server may have closed a connection while it was idle. That is worth one more try.
        let reused = reused.filter(|it| it.as_ref().err().is_none_or(RedisError::is_timeout));
        let (replies, kept) = reused.unwrap_or_else(|| send((self.connect(timeout)?, timeout)))?;
        // Hosted services fail over by pointing the host name at another server.
        let is_demoted = |reply: &Value| matches!(reply, Value::ServerError(error) if describe(error).contains("READONLY"));
        if replies.iter().any(is_demoted) {
            self.pool.close_idle();
        } else {
            *socket = Some(kept);
        }
        Ok(replies)
    }

    fn outage(&self, cause: &RedisError) -> Fault {
        let cause = if cause.is_timeout() { "timed out".to_owned() } else { cause.to_string() };
        self.fault(FaultKind::Outage, &cause)
    }

    pub(super) fn refusal(&self, cause: &str) -> Fault {
        self.fault(FaultKind::Refused, cause)
    }

    pub(super) fn fault(&self, kind: FaultKind, cause: &str) -> Fault {
        // A server repeats the arguments of a command that it does not know, `AUTH` included.
        let password = self.info.redis_settings().password().filter(|it| !it.is_empty());
        let cause = password.map_or_else(|| cause.to_owned(), |it| cause.replace(it, "***"));
        Fault::new(kind, format!("Redis at {}: {cause}", self.info.addr()))
    }
}

/// An error reply, as the server sent it.
pub(super) fn describe(error: &ServerError) -> String {
    format!("{} {}", error.code(), error.details().unwrap_or_default())
}

fn set_timeout(connection: &Connection, timeout: Duration) -> RedisResult<()> {
    connection.set_read_timeout(Some(timeout))?;
    connection.set_write_timeout(Some(timeout))
}
