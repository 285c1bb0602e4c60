//! Finds the nodes of a Redis Cluster.
//!
//! The `redis` crate's blocking cluster client is not used. It pings every node at each change of
//! the map, so one node that hangs delays the keys of all. Its pipelines also fail as a whole.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use redis::{ConnectionAddr, ConnectionInfo, Value};

use super::connection::Connector;
use super::node::Node;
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
    pub(super) fn new(seeds: &[ConnectionInfo], connector: &Connector) -> Self {
        let directory = Arc::new(Directory::new(seeds[0].clone(), connector.clone()));
        let seeds = seeds.iter().map(|seed| Arc::new(Node::new(seed.clone(), connector.clone())));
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

    /// Only the two nodes of a move know of it, so the node itself is asked.
    fn departures(
        &self,
        from: &Node,
        slots: &BTreeSet<u16>,
        timeout: Duration,
    ) -> Result<Vec<(u16, Arc<Node>)>, Fault> {
        let table: String = from.query(redis::cmd("CLUSTER").arg("NODES"), timeout)?;
        let unknown = || from.refusal("its list of nodes has an unknown form");
        let members: Vec<Member> =
            table.lines().map(Member::parse).collect::<Option<_>>().ok_or_else(unknown)?;
        let myself = members.iter().find(|it| it.is_myself).ok_or_else(unknown)?;
        // The table does not say whether clients should use names, so do as with this node.
        let uses_names = resolve("", from).parse::<IpAddr>().is_err();
        let mut departures = Vec::new();
        for other in members.iter().filter(|it| !it.is_myself) {
            let owned = other.owned.iter().flat_map(|range| slots.range(range.clone()));
            let given = owned.filter(|slot| !myself.importing.contains(slot));
            let leaving = myself.migrating.iter().filter(|(_, to)| *to == other.id);
            let leaving = leaving.map(|(slot, _)| slot).filter(|slot| slots.contains(slot));
            let host = other.hostname.filter(|_| uses_names).unwrap_or(other.ip);
            let node = || self.directory.node(resolve(host, from), other.port);
            departures.extend(given.chain(leaving).map(|&slot| (slot, node())));
        }
        Ok(departures)
    }
}

/// A line of the reply to `CLUSTER NODES`.
#[derive(Default)]
struct Member<'a> {
    id: &'a str,
    ip: &'a str,
    port: u16,
    hostname: Option<&'a str>,
    is_myself: bool,
    owned: Vec<RangeInclusive<u16>>,
    importing: Vec<u16>,
    /// Each slot comes with the id of the node that takes it.
    migrating: Vec<(u16, &'a str)>,
}

impl<'a> Member<'a> {
    /// A line has an id, `ip:port@bus[,hostname]`, flags, five more fields, and then the slots.
    fn parse(line: &'a str) -> Option<Self> {
        let fields: Vec<&str> = line.split_whitespace().collect();
        let [id, address, flags, _, _, _, _, _, ref slots @ ..] = fields[..] else { return None };
        let (ip, port) = address.split('@').next()?.rsplit_once(':')?;
        let hostname = address.split(',').nth(1).filter(|it| !it.is_empty());
        let (port, is_myself) = (port.parse().ok()?, flags.contains("myself"));
        let mut member = Self { id, ip, port, hostname, is_myself, ..Self::default() };
        for field in slots.iter().map(|it| it.trim_matches(['[', ']'])) {
            if let Some((slot, to)) = field.split_once("->-") {
                member.migrating.push((slot.parse().ok()?, to));
            } else if let Some((slot, _from)) = field.split_once("-<-") {
                member.importing.push(slot.parse().ok()?);
            } else {
                let (first, last) = field.split_once('-').unwrap_or((field, field));
                let range = first.parse().ok()?..=last.parse().ok()?;
                member.owned.push(Some(range).filter(|it| !it.is_empty())?);
            }
        }
        Some(member)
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
