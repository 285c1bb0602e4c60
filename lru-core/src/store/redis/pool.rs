//! A bounded pool of connections to one server.
//!
//! When all are in use, requests queue. The first in the queue gets the next free connection, and
//! sends the requests behind it along with its own. So a long queue costs few round trips.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

use parking_lot::Mutex;
use redis::Value;

use super::connection::Connection;
use crate::expiry::time::Nanos;
use crate::store::backend::Fault;

const MAX_CONNECTIONS: usize = 16;
/// The most bytes of queued requests that are sent together.
const MAX_COMBINED: usize = 256 << 10;

/// Commands that are sent in one piece.
#[derive(Clone, Default)]
pub(super) struct Pipeline {
    pub(super) bytes: Vec<u8>,
    pub(super) commands: usize,
}

impl Pipeline {
    pub(super) fn push(&mut self, command: &[u8]) {
        self.bytes.extend_from_slice(command);
        self.commands += 1;
    }
}

/// One reply for each command of a pipeline.
pub(super) type Replies = Result<Vec<Value>, Fault>;

pub(super) struct Socket {
    pub(super) connection: Box<dyn Connection>,
    /// The timeout that the connection has now.
    pub(super) timeout: Duration,
    pub(super) opened_at: Nanos,
}

#[derive(Default)]
pub(super) struct Pool(Mutex<State>);

/// `idle.len() + in_use` is at most [`MAX_CONNECTIONS`], and only then is `queue` not empty.
#[derive(Default)]
struct State {
    idle: Vec<Socket>,
    in_use: usize,
    queue: VecDeque<Waiter>,
}

/// Whoever takes a waiter from the queue must send it a [`Turn`].
struct Waiter {
    pipeline: Arc<Pipeline>,
    timeout: Duration,
    turn: SyncSender<Turn>,
}

enum Turn {
    /// Send your request and those of these waiters. Without a socket, connect first.
    Send(Option<Socket>, Vec<Waiter>),
    Done(Replies),
}

impl Pool {
    /// Returns `None` if no connection was free in time. `exchange` sends a pipeline, and leaves in
    /// its first argument the socket that is worth keeping.
    pub(super) fn request(
        &self,
        pipeline: Pipeline,
        timeout: Duration,
        exchange: impl FnOnce(&mut Option<Socket>, &Pipeline) -> Replies,
    ) -> Option<Replies> {
        let mut pipeline = Arc::new(pipeline);
        let (mut socket, others) = match self.acquire(&pipeline, timeout)? {
            Turn::Send(socket, others) => (socket, others),
            Turn::Done(replies) => return Some(replies),
        };
        let combined = Arc::make_mut(&mut pipeline);
        for other in &others {
            combined.bytes.extend_from_slice(&other.pipeline.bytes);
            combined.commands += other.pipeline.commands;
        }
        let mut replies = exchange(&mut socket, combined);
        self.release(socket);
        for other in others.into_iter().rev() {
            let theirs = match &mut replies {
                Ok(values) => Ok(values.split_off(values.len() - other.pipeline.commands)),
                Err(fault) => Err(fault.clone()),
            };
            let _ = other.turn.send(Turn::Done(theirs));
        }
        Some(replies)
    }

    /// What broke one connection has probably broken the others.
    pub(super) fn close_idle(&self) {
        let _closed = std::mem::take(&mut self.0.lock().idle);
    }

    fn acquire(&self, pipeline: &Arc<Pipeline>, timeout: Duration) -> Option<Turn> {
        let mut state = self.0.lock();
        if state.in_use < MAX_CONNECTIONS {
            state.in_use += 1;
            return Some(Turn::Send(state.idle.pop(), Vec::new()));
        }
        let (turn, receiver) = mpsc::sync_channel(1);
        state.queue.push_back(Waiter { pipeline: Arc::clone(pipeline), timeout, turn });
        drop(state);
        receiver.recv_timeout(timeout).ok().or_else(|| {
            // If the waiter is still queued, this drops its sender, and `recv` fails at once.
            self.0.lock().queue.retain(|waiter| !Arc::ptr_eq(&waiter.pipeline, pipeline));
            receiver.recv().ok()
        })
    }

    fn release(&self, socket: Option<Socket>) {
        let mut state = self.0.lock();
        let Some(first) = state.queue.pop_front() else {
            state.in_use -= 1;
            state.idle.extend(socket);
            return;
        };
        let mut size = first.pipeline.bytes.len();
        let fits = |waiter: &&Waiter| {
            size += waiter.pipeline.bytes.len();
            size <= MAX_COMBINED && waiter.timeout == first.timeout
        };
        let count = state.queue.iter().take_while(fits).count();
        let others = state.queue.drain(..count).collect();
        drop(state);
        let _ = first.turn.send(Turn::Send(socket, others));
    }
}
