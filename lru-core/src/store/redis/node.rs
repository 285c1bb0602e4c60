//! One server: how to connect to it, its pool, and whether it is down.

use std::time::Duration;

use parking_lot::Mutex;
use redis::{Cmd, ConnectionInfo, FromRedisValue, RedisError, RedisResult, ServerError, Value};

use super::clock::Clock;
use super::connection::{Connection, Connector};
use super::pool::{Pipeline, Pool, Replies, Socket};
use crate::expiry::time::{self, Nanos};
use crate::store::backend::{Fault, FaultKind};
use crate::store::breaker::{Breaker, PAUSE};

pub(super) struct Node {
    pub(super) info: ConnectionInfo,
    connector: Connector,
    pub(super) pool: Pool,
    breaker: Breaker,
    pub(super) clock: Clock,
    /// When the connections were last given up because the server is a replica.
    reconnected_at: Mutex<Option<Nanos>>,
}

impl Node {
    pub(super) fn new(info: ConnectionInfo, connector: Connector) -> Self {
        let (pool, breaker, clock, reconnected_at) = Default::default();
        Self { info, connector, pool, breaker, clock, reconnected_at }
    }

    pub(super) fn address(&self) -> String {
        self.info.addr().to_string()
    }

    /// A new connection, which is not part of the pool.
    pub(super) fn connect(&self, timeout: Duration) -> RedisResult<Box<dyn Connection>> {
        self.connector.connect(&self.info, timeout)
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
        let send = |mut socket: Socket| {
            if std::mem::replace(&mut socket.timeout, timeout) != timeout {
                socket.connection.set_timeout(timeout)?;
            }
            socket.connection.send(&pipeline.bytes)?;
            let replies = (0..pipeline.commands).map(|_| socket.connection.receive());
            Ok((replies.collect::<RedisResult<Vec<Value>>>()?, socket))
        };
        let reused: Option<RedisResult<_>> = socket.take().map(send);
        if reused.as_ref().is_some_and(Result::is_err) {
            self.pool.close_idle();
        }
        // The server may have closed a connection while it was idle. That is worth one more try.
        let reused = reused.filter(|it| it.as_ref().err().is_none_or(RedisError::is_timeout));
        let (replies, used) = reused.unwrap_or_else(|| {
            send(Socket { opened_at: time::now(), connection: self.connect(timeout)?, timeout })
        })?;
        if !replies.iter().any(is_from_replica) || self.keeps_replica(&used) {
            *socket = Some(used);
        }
        Ok(replies)
    }

    /// Whether to keep a connection that leads to a replica. Hosted services fail over by pointing
    /// the host name at another server, so all connections are made anew, but only once in a pause.
    fn keeps_replica(&self, socket: &Socket) -> bool {
        let (mut reconnected_at, now) = (self.reconnected_at.lock(), time::now());
        if let Some(at) = reconnected_at.filter(|&at| now < at + PAUSE) {
            return socket.opened_at >= at;
        }
        *reconnected_at = Some(now);
        self.pool.close_idle();
        false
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

fn is_from_replica(reply: &Value) -> bool {
    matches!(reply, Value::ServerError(error) if describe(error).contains("READONLY"))
}
