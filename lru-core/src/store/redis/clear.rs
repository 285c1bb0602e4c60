//! Finds and removes all the entries of one cache, on every master.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::layout::{Layout, Request};
use super::node::Node;
use super::router::Router;
use crate::store::backend::{Fault, Scope, Uncleared};

/// The keys that one `SCAN` looks at.
const PAGE: usize = 1000;

/// The slots that may still hold entries, and why.
pub(super) type Left = (BTreeSet<u16>, Fault);

/// Checks that some master with `uncleared` slots can be scanned.
pub(super) fn probe(router: &Router, scope: &Scope, uncleared: &Uncleared) -> Result<(), Fault> {
    let map = router.topology.map(scope.timeout)?;
    let mut result = Ok(());
    for node in map.nodes().iter().filter(|it| map.slots(it).any(|slot| uncleared.contains(slot))) {
        result = node.query(redis::cmd("SCAN").arg(0).arg("COUNT").arg(1), scope.timeout);
        if result.is_ok() {
            break;
        }
        router.topology.doubt();
    }
    result
}

/// Removes the entries in the `uncleared` slots. Returns an error only if it cleared no slot.
pub(super) fn sweep(
    router: &Router,
    scope: &Scope,
    uncleared: &Uncleared,
) -> Result<Option<Left>, Fault> {
    // While a slot moves, a key can go from a node that is yet to be scanned to one that has been.
    // The second pass finds it there.
    let passes = if router.layout == Layout::Cluster { 2 } else { 1 };
    let (mut left, mut first_fault, mut failed) = (BTreeSet::new(), None, Vec::<Arc<Node>>::new());
    let mut cleared_some = false;
    for _ in 0..passes {
        router.topology.refresh_if(|_| true, scope.timeout);
        let map = router.topology.map(scope.timeout)?;
        let newcomers = router.topology.discovery.newcomers(&map, scope.timeout);
        for node in map.nodes().into_iter().chain(newcomers) {
            let mut slots = map.slots(&node).filter(|&slot| uncleared.contains(slot)).peekable();
            if !failed.iter().any(|it| Arc::ptr_eq(it, &node)) {
                let Err((slot, fault)) = sweep_node(router, scope, uncleared, &node) else {
                    cleared_some |= slots.peek().is_some();
                    continue;
                };
                left.extend(slot);
                first_fault.get_or_insert(fault);
                failed.push(Arc::clone(&node));
            }
            left.extend(slots);
        }
    }
    match first_fault.filter(|_| !left.is_empty()) {
        Some(fault) if !cleared_some => Err(fault),
        fault => Ok(fault.map(|fault| (left, fault))),
    }
}

/// An error comes with the slot of the key that could not be removed, if that is what failed.
fn sweep_node(
    router: &Router,
    scope: &Scope,
    uncleared: &Uncleared,
    node: &Node,
) -> Result<(), (Option<u16>, Fault)> {
    let (pattern, mut cursor) = (router.layout.pattern(&scope.namespace), 0);
    loop {
        let mut scan = redis::cmd("SCAN");
        scan.arg(cursor).arg("MATCH").arg(&pattern).arg("COUNT").arg(PAGE);
        let (next, keys): (u64, Vec<Vec<u8>>) =
            node.query(&scan, scope.timeout).map_err(|fault| (None, fault))?;
        // Each is routed by itself, since it may have moved.
        let unlink = |key: &Vec<u8>| Request {
            slot: router.layout.slot(key),
            command: redis::cmd("UNLINK").arg(key).get_packed_command(),
        };
        let requests: Vec<Request> =
            keys.iter().map(unlink).filter(|request| uncleared.contains(request.slot)).collect();
        for (request, result) in requests.iter().zip(router.send::<()>(&requests, scope.timeout)) {
            result.map_err(|fault| (Some(request.slot), fault))?;
        }
        if next == 0 {
            return Ok(());
        }
        cursor = next;
    }
}
