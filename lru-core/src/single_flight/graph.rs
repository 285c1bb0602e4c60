//! Who waits for whom, across all caches, so that a wait which could never end is not begun.
//!
//! A wait holds up every computation that encloses it: those that its thread began earlier and has
//! not finished, and the futures that are being polled around it. Only waiters touch the graph.
//!
//! A new wait closes a cycle if it can be reached from itself. The search runs forwards and backwards
//! in step, and ends when either side runs out. So joining a long chain at either end is O(log n).

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use parking_lot::Mutex;

use super::signal::Signal;
use super::wait_mode::WaitMode;
use crate::sync;
use crate::table::hash::DefaultHashBuilder;

/// Names a computation or a wait. It is packed, since each level of a recursion has one on the stack.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
// With the wide field first, a copy reads each field as it was written, and does not stall.
#[repr(C, packed(4))]
pub(crate) struct Id {
    /// Rises with each id that the thread makes. It is odd for a task.
    serial: u64,
    /// The low bits of its number. If those come round again, the worst is a body that runs twice.
    thread: u32,
}

impl Ord for Id {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.thread, self.serial).cmp(&(other.thread, other.serial))
    }
}

impl PartialOrd for Id {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

sync::thread_local! {
    static LAST_SERIAL: Cell<u64> = const { Cell::new(0) };
    static POLLING: RefCell<Vec<Id>> = const { RefCell::new(Vec::new()) };
}

impl Id {
    pub(crate) const LOWEST: Self = Self { thread: 0, serial: 0 };
    const HIGHEST: Self = Self { thread: u32::MAX, serial: u64::MAX };

    #[inline]
    pub(crate) fn new(wait_mode: WaitMode) -> Self {
        let serial = LAST_SERIAL.with(|last| {
            last.set(last.get() + 2);
            last.get()
        });
        Self {
            thread: sync::thread_number() as u32,
            serial: serial + matches!(wait_mode, WaitMode::Task) as u64,
        }
    }

    /// For a blocking body that is to run on a thread not yet known. Like a task's, it encloses only
    /// what runs within [`Polling`].
    pub(crate) fn detached() -> Self {
        Self { thread: 0, serial: sync::unique_number() * 2 + 1 }
    }

    #[inline]
    pub(crate) fn is_lowest(self) -> bool {
        self.serial == 0
    }

    /// Whether what this thread does now is part of this computation, which must not have ended.
    pub(super) fn encloses_this_thread(self) -> bool {
        match self.wait_mode() {
            WaitMode::Thread => self.thread == sync::peek_thread_number() as u32,
            WaitMode::Task => {
                POLLING.try_with(|stack| stack.borrow().contains(&self)).unwrap_or(false)
            }
        }
    }

    #[inline]
    fn wait_mode(self) -> WaitMode {
        if self.serial % 2 == 1 { WaitMode::Task } else { WaitMode::Thread }
    }

    /// Stands for all of this thread's own computations.
    fn whole_thread(self) -> Self {
        Self { serial: 0, ..self }
    }

    /// What a wait that holds up this computation is filed under.
    fn owner(self) -> Self {
        if self.wait_mode() == WaitMode::Task { self } else { self.whole_thread() }
    }
}

/// Marks a future's computation as enclosing whatever this thread does, until dropped.
pub(crate) struct Polling(());

impl Polling {
    pub(crate) fn enter(id: Id) -> Self {
        let _ = POLLING.try_with(|stack| stack.borrow_mut().push(id));
        Self(())
    }

    /// A thread's computation needs no mark.
    #[inline]
    pub(crate) fn enter_if_task(id: Id) -> Option<Self> {
        (id.wait_mode() == WaitMode::Task).then(|| Self::enter(id))
    }
}

impl Drop for Polling {
    fn drop(&mut self) {
        let _ = POLLING.try_with(|stack| stack.borrow_mut().pop());
    }
}

struct Edge {
    id: Id,
    /// The owners of the computations that it holds up.
    owners: Vec<Id>,
    leader: Id,
    /// Once this is raised, the wait holds up nothing, though its caller is yet to wake.
    signal: Arc<Signal>,
}

type Edges<'a> = Box<dyn Iterator<Item = &'a Arc<Edge>> + 'a>;

/// One type serves both orders, since each kind of `BTreeMap` adds 10 KiB to a program.
type Filing = BTreeMap<(Id, u64, Id), Arc<Edge>>;

struct Graph {
    /// By an owner, zero, and then the wait's id.
    by_owner: Filing,
    /// By the leader's owner and serial, and then the wait's id.
    by_leader: Filing,
}

static GRAPH: Mutex<Graph> =
    Mutex::new(Graph { by_owner: BTreeMap::new(), by_leader: BTreeMap::new() });

impl Graph {
    /// The waits that hold up the leader of `edge`.
    fn successors<'a>(&'a self, edge: &'a Edge) -> Edges<'a> {
        let (leader, owner) = (edge.leader, edge.leader.owner());
        let first = if leader.wait_mode() == WaitMode::Task { Id::LOWEST } else { leader };
        Box::new(self.by_owner.range((owner, 0, first)..(owner, 0, Id::HIGHEST)).map(|it| it.1))
    }

    /// The waits whose leader is held up by `edge`.
    fn predecessors<'a>(&'a self, edge: &'a Edge) -> Edges<'a> {
        Box::new(edge.owners.iter().flat_map(move |&owner| {
            let end = if owner.wait_mode() == WaitMode::Task { u64::MAX } else { edge.id.serial };
            self.by_leader.range((owner, 0, Id::LOWEST)..(owner, end, Id::LOWEST)).map(|it| it.1)
        }))
    }

    fn is_in_cycle(&self, edge: &Edge) -> bool {
        let mut searches = [Self::successors, Self::predecessors].map(|neighbours| {
            (
                neighbours,
                vec![neighbours(self, edge)],
                HashSet::with_hasher(DefaultHashBuilder::new()),
            )
        });
        loop {
            for (neighbours, open, seen) in &mut searches {
                #[cfg(test)]
                crate::tests::count_step();
                let Some(edges) = open.last_mut() else { return false };
                match edges.next() {
                    None => drop(open.pop()),
                    Some(next) if next.id == edge.id => return true,
                    Some(next) if !next.signal.is_raised() && seen.insert(next.id) => {
                        open.push(neighbours(self, next));
                    }
                    Some(_) => {}
                }
            }
        }
    }

    fn insert(&mut self, edge: &Arc<Edge>) {
        for &owner in &edge.owners {
            self.by_owner.insert((owner, 0, edge.id), Arc::clone(edge));
        }
        self.by_leader.insert((edge.leader.owner(), edge.leader.serial, edge.id), Arc::clone(edge));
    }

    fn remove(&mut self, edge: &Edge) {
        edge.owners.iter().for_each(|&owner| drop(self.by_owner.remove(&(owner, 0, edge.id))));
        self.by_leader.remove(&(edge.leader.owner(), edge.leader.serial, edge.id));
    }
}

/// A wait that the graph knows of, until dropped.
pub(super) struct Wait(Arc<Edge>);

impl Wait {
    /// Returns `None` if `leader` cannot finish before the caller does.
    pub(super) fn begin(leader: Id, signal: &Arc<Signal>, wait_mode: WaitMode) -> Option<Self> {
        let id = Id::new(wait_mode);
        // A thread that blocks may be the one that has to poll the future it waits for.
        if wait_mode == WaitMode::Thread && leader.thread == id.thread {
            return None;
        }
        let mut owners = POLLING.try_with(|stack| stack.borrow().clone()).unwrap_or_default();
        owners.push(id.whole_thread());
        let edge = Arc::new(Edge { id, owners, leader, signal: Arc::clone(signal) });

        let mut graph = GRAPH.lock();
        graph.insert(&edge);
        if graph.is_in_cycle(&edge) {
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
