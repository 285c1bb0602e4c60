//! Who waits for whom, across all caches, so that a wait which could never end is not begun.
//!
//! A wait holds up every computation that encloses it: those that its thread began earlier and has
//! not finished, and the futures that are being polled around it. Only waiters touch the graph.
//!
//! A new wait closes a cycle if it can be reached from itself. The search runs forwards and backwards
//! in step, and ends when either side runs out. So joining a long chain at either end is O(log n). Between
//! tasks, [`Ranks`] spares most searches.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use parking_lot::Mutex;

use super::id::{Id, Polling};
use super::ranks::{Ranks, Side};
use super::signal::Signal;
use super::wait_mode::WaitMode;
use crate::index::DefaultHashBuilder;
use crate::sync::CAN_BLOCK;

struct Edge {
    id: Id,
    /// The owners of the computations that it holds up: the tasks, and last the thread.
    owners: Vec<Id>,
    leader: Id,
    /// Once this is raised, the wait holds up nothing, though its caller is yet to wake.
    signal: Arc<Signal>,
}

impl Edge {
    fn tasks(&self) -> &[Id] {
        &self.owners[..self.owners.len() - 1]
    }
}

type Edges<'a> = Box<dyn Iterator<Item = &'a Arc<Edge>> + 'a>;

/// One type serves both orders, since each kind of `BTreeMap` adds 10 KiB to a program.
type Filing = BTreeMap<(Id, u64, Id), Arc<Edge>>;

struct Graph {
    /// By an owner, zero, and then the wait's id.
    by_owner: Filing,
    /// By the leader's owner and serial, and then the wait's id.
    by_leader: Filing,
    ranks: Ranks,
    /// The waits within a task for a thread's computation. A cycle through one does not show in the `ranks`.
    unranked: usize,
}

static GRAPH: Mutex<Graph> = Mutex::new(Graph {
    by_owner: BTreeMap::new(),
    by_leader: BTreeMap::new(),
    ranks: Ranks::new(),
    unranked: 0,
});

impl Graph {
    /// The waits that hold up the leader of `edge`.
    fn successors<'a>(&'a self, edge: &'a Edge) -> Edges<'a> {
        let (leader, owner) = (edge.leader, edge.leader.owner());
        let first = if leader.is_task() { Id::LOWEST } else { leader };
        Box::new(self.by_owner.range((owner, 0, first)..(owner, 0, Id::HIGHEST)).map(|it| it.1))
    }

    /// The waits whose leader is held up by `edge`.
    fn predecessors<'a>(&'a self, edge: &'a Edge) -> Edges<'a> {
        Box::new(edge.owners.iter().flat_map(move |&owner| {
            let end = if owner.is_task() { u64::MAX } else { edge.id.serial };
            self.by_leader.range((owner, 0, Id::LOWEST)..(owner, end, Id::LOWEST)).map(|it| it.1)
        }))
    }

    /// Returns `None` if `edge` is in a cycle. Otherwise it returns all the computations on one side of it.
    fn search(&self, edge: &Edge) -> Option<(Side, HashSet<Id, DefaultHashBuilder>)> {
        let neighbours = |side, edge| match side {
            Side::Last => self.successors(edge),
            Side::First => self.predecessors(edge),
        };
        let mut searches = [Side::Last, Side::First].map(|side| {
            let (seen, reached) = (HashSet::<_, DefaultHashBuilder>::default(), vec![edge]);
            (side, vec![neighbours(side, edge)], seen, reached)
        });
        loop {
            for (side, open, seen, reached) in &mut searches {
                #[cfg(test)]
                crate::tests::count_step();
                let Some(edges) = open.last_mut() else {
                    let ids = reached.iter().flat_map(|edge| match side {
                        Side::Last => std::slice::from_ref(&edge.leader),
                        Side::First => edge.tasks(),
                    });
                    return Some((*side, ids.copied().collect()));
                };
                match edges.next() {
                    None => drop(open.pop()),
                    Some(next) if next.id == edge.id => return None,
                    Some(next) if !next.signal.is_raised() && seen.insert(next.id) => {
                        open.push(neighbours(*side, next));
                        reached.push(next);
                    }
                    Some(_) => {}
                }
            }
        }
    }

    /// Adds a wait, and returns whether it is in no cycle.
    fn insert(&mut self, edge: &Arc<Edge>) -> bool {
        for &owner in &edge.owners {
            self.by_owner.insert((owner, 0, edge.id), Arc::clone(edge));
        }
        self.by_leader.insert((edge.leader.owner(), edge.leader.serial, edge.id), Arc::clone(edge));
        if !edge.leader.is_task() {
            self.unranked += edge.tasks().len();
            return self.search(edge).is_some();
        }
        if self.ranks.add(edge.tasks(), edge.leader) {
            return self.unranked == 0 || self.search(edge).is_some();
        }
        let Some((side, ids)) = self.search(edge) else { return false };
        self.ranks.move_to(side, &mut ids.into_iter());
        true
    }

    fn remove(&mut self, edge: &Edge) {
        edge.owners.iter().for_each(|&owner| drop(self.by_owner.remove(&(owner, 0, edge.id))));
        self.by_leader.remove(&(edge.leader.owner(), edge.leader.serial, edge.id));
        if edge.leader.is_task() {
            self.ranks.remove(edge.tasks(), edge.leader);
        } else {
            self.unranked -= edge.tasks().len();
        }
    }
}

/// A wait that the graph knows of, until dropped.
pub(super) struct Wait(Arc<Edge>);

impl Wait {
    /// Returns `None` if `leader` cannot finish before the caller does.
    pub(super) fn begin(leader: Id, signal: &Arc<Signal>, wait_mode: WaitMode) -> Option<Self> {
        let id = Id::new(wait_mode);
        // A thread that blocks may be the one that has to poll the future it waits for. Where no thread
        // can block, it also has to run any job that `spawn` has queued.
        if wait_mode == WaitMode::Thread && (leader.thread == id.thread || !CAN_BLOCK) {
            return None;
        }
        let mut owners = Polling::all();
        owners.push(id.whole_thread());
        let edge = Arc::new(Edge { id, owners, leader, signal: Arc::clone(signal) });

        let mut graph = GRAPH.lock();
        if !graph.insert(&edge) {
            graph.remove(&edge);
            return None;
        }
        Some(Self(edge))
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        GRAPH.lock().remove(&self.0);
    }
}
