//! Sends a batch of requests, as one pipeline to each server, and follows redirections.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use redis::{FromRedisValue, Value};

use super::layout::{Layout, Request};
use super::node::Node;
use super::pool::{Pipeline, Replies};
use super::topology::Topology;
use crate::expiry::time::{self, Nanos};
use crate::store::backend::{Fault, FaultKind, Results, fail_all};

/// Enough to follow a moved slot and a moving one, and to load the script at each stop.
const MAX_ATTEMPTS: usize = 6;

pub(super) struct Router {
    pub(super) topology: Topology,
    pub(super) layout: Layout,
}

pub(super) struct Response<T> {
    pub(super) reply: T,
    pub(super) node: Arc<Node>,
    pub(super) sent_at: Nanos,
    pub(super) received_at: Nanos,
}

/// One try to send the request at a position in the batch.
struct Attempt {
    position: usize,
    node: Arc<Node>,
    /// The node is importing the slot, and serves the request only after `ASKING`.
    asking: bool,
    loads_script: bool,
}

impl Router {
    /// Returns one result for each request, in order.
    pub(super) fn send<T: FromRedisValue>(
        &self,
        requests: &[Request],
        timeout: Duration,
    ) -> Results<Response<T>> {
        let map = match self.topology.map(timeout) {
            Ok(map) => map,
            Err(fault) => return fail_all(&fault, requests.len()),
        };
        let mut results: Vec<Option<Result<_, Fault>>> = requests.iter().map(|_| None).collect();
        let first_attempt = |(position, request): (usize, &Request)| {
            let node = Arc::clone(map.owner(request.slot)?);
            Some(Attempt { position, node, asking: false, loads_script: false })
        };
        let mut attempts: Vec<Attempt> =
            requests.iter().enumerate().filter_map(first_attempt).collect();
        for _ in 0..MAX_ATTEMPTS {
            let mut round = std::mem::take(&mut attempts);
            round.sort_by_key(|attempt| Arc::as_ptr(&attempt.node));
            let groups: Vec<&[Attempt]> =
                round.chunk_by(|one, other| Arc::ptr_eq(&one.node, &other.node)).collect();
            let outcomes = in_parallel(&groups, |group| {
                (time::now(), self.send_group(group, requests, timeout), time::now())
            });
            for (group, (sent_at, replies, received_at)) in groups.iter().zip(outcomes) {
                let replies = match replies {
                    Ok(replies) => replies,
                    Err(fault) => {
                        group.iter().for_each(|it| results[it.position] = Some(Err(fault.clone())));
                        continue;
                    }
                };
                for (attempt, reply) in group.iter().zip(replies) {
                    if let Some(next) = self.next_attempt(attempt, &reply) {
                        attempts.push(next);
                        continue;
                    }
                    let node = Arc::clone(&attempt.node);
                    let reply = parse(&node, reply);
                    results[attempt.position] =
                        Some(reply.map(|reply| Response { reply, node, sent_at, received_at }));
                }
            }
            if attempts.is_empty() {
                break;
            }
        }
        let unserved = || Fault::new(FaultKind::Refused, "no Redis node serves the key's slot");
        let results: Results<_> =
            results.into_iter().map(|it| it.unwrap_or_else(|| Err(unserved()))).collect();
        if results.iter().any(Result::is_err) {
            self.topology.doubt();
        }
        results
    }

    /// Makes attempts on one node, and returns one reply for each.
    fn send_group(&self, group: &[Attempt], requests: &[Request], timeout: Duration) -> Replies {
        let (node, mut pipeline) = (&group[0].node, Pipeline::default());
        let loads_script = group.iter().any(|attempt| attempt.loads_script);
        if loads_script {
            let source = self.layout.source();
            pipeline.push(&redis::cmd("SCRIPT").arg("LOAD").arg(source).get_packed_command());
        }
        for attempt in group {
            if attempt.asking {
                pipeline.push(&redis::cmd("ASKING").get_packed_command());
            }
            pipeline.push(&requests[attempt.position].command);
        }
        let mut replies = node.request(pipeline, timeout)?.into_iter();
        if loads_script {
            node.parse::<Value>(replies.next().unwrap_or_default())?;
        }
        Ok(group.iter().filter_map(|attempt| replies.nth(attempt.asking.into())).collect())
    }

    fn next_attempt(&self, last: &Attempt, reply: &Value) -> Option<Attempt> {
        let Value::ServerError(error) = reply else { return None };
        match error.code() {
            "NOSCRIPT" => {
                Some(Attempt { node: Arc::clone(&last.node), loads_script: true, ..*last })
            }
            code @ ("MOVED" | "ASK") => {
                self.topology.doubt();
                let (_slot, address) = error.details()?.split_once(' ')?;
                let node = self.topology.discovery.redirect(&last.node, address)?;
                Some(Attempt { node, asking: code == "ASK", loads_script: false, ..*last })
            }
            _ => None,
        }
    }
}

fn parse<T: FromRedisValue>(node: &Node, reply: Value) -> Result<T, Fault> {
    match &reply {
        Value::ServerError(error) if matches!(error.code(), "MOVED" | "CROSSSLOT") => {
            Err(node.refusal("it is a node of a cluster, so open it with `Redis::cluster`"))
        }
        _ => node.parse(reply),
    }
}

/// Works on the first item in this thread, and on each other item in a thread of its own.
fn in_parallel<I: Sync, T: Send>(items: &[I], work: impl Fn(&I) -> T + Sync) -> Vec<T> {
    let [first, rest @ ..] = items else { return Vec::new() };
    if rest.is_empty() {
        return vec![work(first)];
    }
    thread::scope(|scope| {
        let work = &work;
        let spawn = |item| thread::Builder::new().spawn_scoped(scope, move || work(item)).ok();
        let threads: Vec<_> = rest.iter().map(spawn).collect();
        let mut outputs = vec![work(first)];
        for (item, thread) in rest.iter().zip(threads) {
            outputs.push(thread.and_then(|it| it.join().ok()).unwrap_or_else(|| work(item)));
        }
        outputs
    })
}
