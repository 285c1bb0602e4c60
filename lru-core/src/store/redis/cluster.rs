//! Finds the nodes of a Redis Cluster.
//!
//! The `redis` crate's blocking cluster client is not used. It pings every node at each change of
//! the map, so one node that hangs delays the keys of all. Its pipelines also fail as a whole.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use redis::{ConnectionAddr, ConnectionInfo, Value};

use super::node::{Anonymous, Node};
use super::topology::{Directory, Discovery, Map, Poll, SLOTS};
use crate::store::backend::Fault;

/// How many of the known masters are asked for the map at a time.
const ASKED: usize = 3;

pub(super) fn slot(tag: &[u8]) -> u16 {
    crc16::State::<crc16::XMODEM>::calculate(tag) % SLOTS
}

pub(super) struct Cluster {
    seeds: Vec<Arc<Node>>,
    directory: Arc<Directory>,
    poll: Poll,
    /// Rises with each question, so that the masters take turns.
    turn: AtomicUsize,
}

impl Cluster {
    pub(super) fn new(seeds: &[ConnectionInfo]) -> Self {
        let directory = Arc::new(Directory::new(seeds[0].clone(), Anonymous::Never));
        let seeds = seeds.iter().map(|seed| Arc::new(Node::new(seed.clone(), Anonymous::Never)));
        Self { seeds: seeds.collect(), directory, poll: Poll::default(), turn: AtomicUsize::new(0) }
    }

    /// The first answer of a few known masters, or else of the seeds.
    fn ask<T: Send + 'static>(
        &self,
        known: Option<&Map>,
        question: impl Fn(&Arc<Node>) -> Result<T, Fault> + Clone + Send + 'static,
    ) -> Result<T, Fault> {
        let mut masters = known.map(Map::nodes).unwrap_or_default();
        let first = self.turn.fetch_add(ASKED, Relaxed) % masters.len().max(1);
        masters.rotate_left(first);
        masters.truncate(ASKED);
        let ask = |nodes| self.poll.ask(nodes, Duration::ZERO, question.clone());
        Ok(ask(&masters).or_else(|_| ask(&self.seeds))?.swap_remove(0))
    }
}

impl Discovery for Cluster {
    fn discover(&self, known: Option<&Map>, timeout: Duration) -> Result<Map, Fault> {
        self.directory.prune();
        let directory = Arc::clone(&self.directory);
        self.ask(known, move |node| {
            let rows: Vec<Vec<Value>> = node.query(redis::cmd("CLUSTER").arg("SLOTS"), timeout)?;
            // Each row has the first slot, the last slot, the master, and then the replicas.
            let range = |row: &Vec<Value>| {
                let [Value::Int(first), Value::Int(last), Value::Array(master), ..] = &row[..]
                else {
                    return None;
                };
                let [host, Value::Int(port), ..] = &master[..] else { return None };
                let host: String = node.parse(host.clone()).unwrap_or_default();
                let master = directory.node(resolve(&host, node), (*port).try_into().ok()?);
                Some(((*first).try_into().ok()?..=(*last).try_into().ok()?, master))
            };
            match rows.iter().map(range).collect::<Option<Vec<_>>>() {
                Some(ranges) if !ranges.is_empty() => Ok(Map::new(ranges)),
                _ => Err(node.refusal("its cluster serves no slots")),
            }
        })
    }

    fn max_age(&self) -> Duration {
        Duration::from_secs(5)
    }

    fn redirect(&self, from: &Node, address: &str) -> Option<Arc<Node>> {
        let (host, port) = address.rsplit_once(':')?;
        Some(self.directory.node(resolve(host, from), port.parse().ok()?))
    }

    fn newcomers(&self, known: &Map, timeout: Duration) -> Vec<Arc<Node>> {
        let question =
            move |node: &Arc<Node>| node.query(redis::cmd("CLUSTER").arg("NODES"), timeout);
        let table: String = self.ask(Some(known), question).unwrap_or_default();
        // A line has an id, `ip:port@bus[,hostname]`, flags, five more fields, and then the slots.
        let newcomer = |line: &str| {
            let fields: Vec<&str> = line.split(' ').collect();
            let [_, address, flags, _, _, _, _, _, slots @ ..] = &fields[..] else { return None };
            let is_live = flags.contains("master") && !flags.contains("fail");
            // A slot that is moving is listed in brackets.
            let has_slots = slots.iter().any(|it| !it.starts_with('['));
            let (ip, port) = address.split('@').next()?.rsplit_once(':')?;
            let host = address.split(',').nth(1).filter(|it| !it.is_empty()).unwrap_or(ip);
            let port = port.parse().ok().filter(|_| is_live && !has_slots && !host.is_empty())?;
            Some(self.directory.node(host, port))
        };
        table.lines().filter_map(newcomer).collect()
    }
}

/// A node that names no host means the one at which it was reached.
fn resolve<'a>(host: &'a str, from: &'a Node) -> &'a str {
    match from.info.addr() {
        ConnectionAddr::Tcp(own, _) | ConnectionAddr::TcpTls { host: own, .. }
            if host.is_empty() =>
        {
            own
        }
        _ => host,
    }
}
