//! Which server holds which keys, and how that is kept up to date.
//!
//! Only the first calls wait for the servers to be found. After that it is done in the background.
#![cfg_attr(not(all(feature = "redis-cluster", feature = "redis-sentinel")), allow(dead_code))]

use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};
use redis::{ConnectionAddr, ConnectionInfo};

use super::connection::Connector;
use super::node::Node;
use crate::store::backend::{Fault, FaultKind};

pub(super) const SLOTS: u16 = 16_384;

/// The masters, by the slots that they serve.
pub(super) struct Map(Vec<(RangeInclusive<u16>, Arc<Node>)>);

impl Map {
    pub(super) fn new(mut ranges: Vec<(RangeInclusive<u16>, Arc<Node>)>) -> Self {
        ranges.sort_by_key(|(slots, _)| *slots.start());
        Self(ranges)
    }

    pub(super) fn whole(node: Arc<Node>) -> Self {
        Self(vec![(0..=SLOTS - 1, node)])
    }

    pub(super) fn owner(&self, slot: u16) -> Option<&Arc<Node>> {
        let (slots, node) = self.0.get(self.0.partition_point(|(slots, _)| *slots.end() < slot))?;
        slots.contains(&slot).then_some(node)
    }

    pub(super) fn slots<'a>(&'a self, node: &'a Arc<Node>) -> impl Iterator<Item = u16> + 'a {
        self.0.iter().filter(|(_, owner)| Arc::ptr_eq(owner, node)).flat_map(|it| it.0.clone())
    }

    /// Each master once.
    pub(super) fn nodes(&self) -> Vec<Arc<Node>> {
        let mut nodes: Vec<Arc<Node>> = self.0.iter().map(|(_, node)| Arc::clone(node)).collect();
        nodes.sort_by_key(Arc::as_ptr);
        nodes.dedup_by_key(|node| Arc::as_ptr(node));
        nodes
    }
}

/// A way to learn the [`Map`].
pub(super) trait Discovery: Send + Sync {
    /// `known` is the last map that was found.
    fn discover(&self, known: Option<&Map>, timeout: Duration) -> Result<Map, Fault>;

    /// How long a map is trusted while no request fails.
    fn max_age(&self) -> Duration;

    /// The node at the `host:port` of a redirection that came `from` another.
    fn redirect(&self, _from: &Node, _address: &str) -> Option<Arc<Node>> {
        None
    }

    /// Those of the `slots` whose keys have left a node or are leaving it, and where they go.
    fn departures(
        &self,
        _from: &Node,
        _slots: &BTreeSet<u16>,
        _timeout: Duration,
    ) -> Result<Vec<(u16, Arc<Node>)>, Fault> {
        Ok(Vec::new())
    }
}

/// A single server.
pub(super) struct Fixed(pub(super) Arc<Node>);

impl Discovery for Fixed {
    fn discover(&self, _: Option<&Map>, _: Duration) -> Result<Map, Fault> {
        Ok(Map::whole(Arc::clone(&self.0)))
    }

    fn max_age(&self) -> Duration {
        Duration::MAX
    }
}

pub(super) struct Topology {
    pub(super) discovery: Box<dyn Discovery>,
    /// The last map that was found, or else why none was. `None` until a discovery has ended.
    map: RwLock<Option<Result<Arc<Map>, Fault>>>,
    /// When the last discovery ended. It is locked during one.
    refreshed_at: Mutex<Option<Instant>>,
    /// A request has failed or been redirected since the last discovery.
    doubted: AtomicBool,
}

impl Topology {
    pub(super) fn new(discovery: impl Discovery + 'static) -> Self {
        let (map, refreshed_at, doubted) = Default::default();
        Self { discovery: Box::new(discovery), map, refreshed_at, doubted }
    }

    pub(super) fn known(&self) -> Option<Arc<Map>> {
        self.map.read().clone()?.ok()
    }

    pub(super) fn map(&self, timeout: Duration) -> Result<Arc<Map>, Fault> {
        if self.map.read().is_none() {
            self.refresh_if(|age| age.is_none(), timeout);
        }
        let late = || Err(Fault::new(FaultKind::Refused, "the search for Redis servers timed out"));
        self.map.read().clone().unwrap_or_else(late)
    }

    pub(super) fn doubt(&self) {
        self.doubted.store(true, Relaxed);
    }

    /// The background's regular work.
    pub(super) fn maintain(&self, timeout: Duration) {
        let is_doubted = self.doubted.swap(false, Relaxed) || self.known().is_none();
        self.refresh_if(|age| is_doubted || age >= Some(self.discovery.max_age()), timeout);
    }

    /// Looks for the servers, if `is_due` says so of the time since that was last done. After a
    /// failure the old map stays.
    pub(super) fn refresh_if(
        &self,
        is_due: impl FnOnce(Option<Duration>) -> bool,
        timeout: Duration,
    ) {
        let Some(mut refreshed_at) = self.refreshed_at.try_lock_for(timeout) else { return };
        if is_due(refreshed_at.map(|at| at.elapsed())) {
            let known = self.known();
            let found = self.discovery.discover(known.as_deref(), timeout).map(Arc::new);
            let found = found.or_else(|fault| known.ok_or(fault.with_kind(FaultKind::Skipped)));
            *self.map.write() = Some(found);
            *refreshed_at = Some(Instant::now());
        }
    }
}

/// The nodes that servers have named, so that each has one pool however often it is named.
pub(super) struct Directory {
    /// Everything about a connection but the host and the port.
    template: ConnectionInfo,
    connector: Connector,
    nodes: Mutex<HashMap<(String, u16), Arc<Node>>>,
}

impl Directory {
    pub(super) fn new(template: ConnectionInfo, connector: Connector) -> Self {
        Self { template, connector, nodes: Mutex::default() }
    }

    pub(super) fn node(&self, host: &str, port: u16) -> Arc<Node> {
        let create = || {
            let address = match self.template.addr().clone() {
                ConnectionAddr::TcpTls { insecure, tls_params, .. } => {
                    ConnectionAddr::TcpTls { host: host.to_owned(), port, insecure, tls_params }
                }
                _ => ConnectionAddr::Tcp(host.to_owned(), port),
            };
            Arc::new(Node::new(self.template.clone().set_addr(address), self.connector.clone()))
        };
        Arc::clone(self.nodes.lock().entry((host.to_owned(), port)).or_insert_with(create))
    }

    /// Closes the connections to the nodes that are in no map.
    pub(super) fn prune(&self) {
        self.nodes.lock().retain(|_, node| Arc::strong_count(node) > 1);
    }
}

/// Asks several nodes at once, so that one which hangs delays nothing.
#[derive(Default)]
pub(super) struct Poll {
    /// The nodes that have not answered an earlier question. They are not asked another.
    silent: Arc<Mutex<Vec<Arc<Node>>>>,
}

impl Poll {
    /// Returns the first answer, and those that come within `grace` after it.
    pub(super) fn ask<T: Send + 'static>(
        &self,
        nodes: &[Arc<Node>],
        grace: Duration,
        question: impl Fn(&Arc<Node>) -> Result<T, Fault> + Clone + Send + 'static,
    ) -> Result<Vec<T>, Fault> {
        let (sender, receiver) = mpsc::channel();
        for node in nodes {
            let mut silent = self.silent.lock();
            if silent.iter().any(|it| Arc::ptr_eq(it, node)) {
                continue;
            }
            let shared = (Arc::clone(node), Arc::clone(&self.silent));
            let (sender, question) = (sender.clone(), question.clone());
            let ask = move || {
                let (node, silent) = shared;
                let answer = question(&node);
                silent.lock().retain(|it| !Arc::ptr_eq(it, &node));
                let _ = sender.send(answer);
            };
            if thread::Builder::new().name("lru-redis-poll".into()).spawn(ask).is_ok() {
                silent.push(Arc::clone(node));
            }
        }
        drop(sender);
        let mut fault = Fault::new(FaultKind::Skipped, "no Redis server has answered");
        for answer in &receiver {
            match answer {
                Ok(first) => {
                    let deadline = Instant::now() + grace;
                    let left = || deadline.saturating_duration_since(Instant::now());
                    let later = std::iter::from_fn(|| receiver.recv_timeout(left()).ok());
                    return Ok(std::iter::once(first).chain(later.flatten()).collect());
                }
                Err(other) if fault.kind == FaultKind::Skipped => fault = other,
                Err(_) => {}
            }
        }
        Err(fault)
    }
}
