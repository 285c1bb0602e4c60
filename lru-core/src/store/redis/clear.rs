//! Finds and removes all the entries of one cache, on every master.
//!
//! The work is a list of [`Scan`]s, and every old entry is on a server that one of them has yet to
//! cover, or has moved on from there. So when a scan ends, its server is asked which of the slots it
//! has given away or is giving away, and the servers that take them get a scan of their own.

use std::collections::BTreeSet;
use std::sync::Arc;

use redis::InfoDict;

use super::layout::Request;
use super::node::Node;
use super::router::Router;
use crate::store::backend::{Fault, FaultKind, Scan, Scope, Uncleared};

/// The keys that one `SCAN` looks at.
const PAGE: usize = 1000;
/// How often one attempt follows a slot to another server. Two servers that disagree could
/// otherwise send it back and forth for ever.
const MAX_MOVES: usize = 4;

/// One attempt at a `clear`.
pub(super) struct Sweep<'a> {
    router: &'a Router,
    scope: &'a Scope,
    scans: Scans,
}

type Scans = Vec<(Arc<Node>, Scan)>;

impl<'a> Sweep<'a> {
    /// Finds the servers for the work that is `uncleared`.
    pub(super) fn plan(
        router: &'a Router,
        scope: &'a Scope,
        uncleared: &Uncleared,
    ) -> Result<Self, Fault> {
        router.topology.refresh_if(|_| true, scope.timeout);
        let map = router.topology.map(scope.timeout)?;
        let (mut scans, mut unplanned) = (Scans::new(), BTreeSet::new());
        match uncleared {
            Uncleared::All => unplanned.extend(router.layout.slots()),
            Uncleared::Scans(earlier) => {
                let masters = map.nodes();
                for scan in earlier {
                    match masters.iter().find(|node| node.address() == scan.address) {
                        Some(node) => scans.push((Arc::clone(node), scan.clone())),
                        // The server was replaced, or owns no slot yet. The owners lead to the keys.
                        None => unplanned.extend(&scan.slots),
                    }
                }
            }
        }
        for slot in unplanned {
            map.owner(slot).inspect(|owner| add(&mut scans, owner, slot));
        }
        Ok(Self { router, scope, scans })
    }

    /// Checks that one of the servers can be scanned, if any has to be.
    pub(super) fn probe(&self) -> Result<(), Fault> {
        let mut result = Ok(());
        for (node, _) in &self.scans {
            result = node.query(redis::cmd("SCAN").arg(0).arg("COUNT").arg(1), self.scope.timeout);
            if result.is_ok() {
                break;
            }
            self.router.topology.doubt();
        }
        result
    }

    /// Removes what it can reach. Returns the scans that are left, and the first reason for that.
    pub(super) fn run(mut self) -> (Vec<Scan>, Option<Fault>) {
        let (mut left, mut first_fault) = (Vec::new(), None);
        for _ in 0..=MAX_MOVES {
            for (node, mut scan) in std::mem::take(&mut self.scans) {
                if let Err(fault) = self.finish(&node, &mut scan) {
                    self.router.topology.doubt();
                    first_fault.get_or_insert(fault);
                    left.push(scan);
                }
            }
        }
        for (node, scan) in self.scans {
            first_fault.get_or_insert_with(|| node.refusal("the nodes disagree on who has a slot"));
            left.push(scan);
        }
        (left, first_fault)
    }

    /// After a fault, the scan's cursor is at the page that has to be repeated.
    fn finish(&mut self, node: &Node, scan: &mut Scan) -> Result<(), Fault> {
        let run_id = self.run_id(node)?;
        if run_id.is_none() || run_id != scan.run_id {
            (scan.cursor, scan.run_id) = (0, run_id);
        }
        while let next @ 1.. = self.remove_page(node, scan)? {
            scan.cursor = next;
        }
        let discovery = &self.router.topology.discovery;
        for (slot, taker) in discovery.departures(node, &scan.slots, self.scope.timeout)? {
            add(&mut self.scans, &taker, slot);
        }
        Ok(())
    }

    /// Names the server's present run, unless the server refuses to tell.
    fn run_id(&self, node: &Node) -> Result<Option<String>, Fault> {
        match node.query::<InfoDict>(redis::cmd("INFO").arg("server"), self.scope.timeout) {
            Ok(info) => Ok(info.get("run_id")),
            Err(fault) if fault.kind == FaultKind::Refused => Ok(None),
            Err(fault) => Err(fault),
        }
    }

    /// Returns the cursor of the next page, or zero after the last.
    fn remove_page(&self, node: &Node, scan: &Scan) -> Result<u64, Fault> {
        let (layout, timeout) = (self.router.layout, self.scope.timeout);
        let mut command = redis::cmd("SCAN");
        command.arg(scan.cursor).arg("MATCH").arg(layout.pattern(&self.scope.namespace));
        let (next, keys): (u64, Vec<Vec<u8>>) =
            node.query(command.arg("COUNT").arg(PAGE), timeout)?;
        // Each is routed by itself, since it may have moved.
        let unlink = |key: &Vec<u8>| Request {
            slot: layout.slot(key),
            command: redis::cmd("UNLINK").arg(key).get_packed_command(),
        };
        let requests: Vec<Request> =
            keys.iter().map(unlink).filter(|request| scan.slots.contains(&request.slot)).collect();
        let results = self.router.send::<()>(&requests, timeout);
        results.into_iter().find_map(Result::err).map_or(Ok(next), Err)
    }
}

/// Adds a slot to a scan of the node that is still at its start.
fn add(scans: &mut Scans, node: &Arc<Node>, slot: u16) {
    match scans.iter_mut().find(|(other, scan)| Arc::ptr_eq(other, node) && scan.cursor == 0) {
        Some((_, scan)) => _ = scan.slots.insert(slot),
        None => {
            let scan =
                Scan { address: node.address(), slots: [slot].into(), cursor: 0, run_id: None };
            scans.push((Arc::clone(node), scan));
        }
    }
}
