//! Who waits for whom, across all caches, so that a wait which could never end is not begun.
//!
//! A wait holds up every computation that encloses it: those that its thread began earlier and has
//! not finished, and the futures that are being polled around it. Only waiters touch the graph.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;

use super::style::Style;
use crate::sync;

/// Names a computation or a wait, uniquely in the process.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Id {
    thread: u64,
    /// Rises with each id that the thread makes. It is odd for a task.
    serial: u64,
}

sync::thread_local! {
    static LAST: Cell<Id> = const { Cell::new(Id::LOWEST) };
    static POLLING: RefCell<Vec<Id>> = const { RefCell::new(Vec::new()) };
}

impl Id {
    const LOWEST: Self = Self { thread: 0, serial: 0 };

    #[inline]
    pub(super) fn new(style: Style) -> Self {
        static THREADS: AtomicU64 = AtomicU64::new(1);
        LAST.with(|last| {
            let Self { thread, serial } = last.get();
            let thread = if thread == 0 { THREADS.fetch_add(1, Ordering::Relaxed) } else { thread };
            last.set(Self { thread, serial: serial + 2 });
            Self { thread, serial: serial + 2 + u64::from(style == Style::Task) }
        })
    }

    fn is_task(self) -> bool {
        self.serial % 2 == 1
    }

    /// Stands for all of this thread's own computations.
    fn whole_thread(self) -> Self {
        Self { serial: 0, ..self }
    }

    /// What a wait that holds up this computation is filed under.
    fn owner(self) -> Self {
        if self.is_task() { self } else { self.whole_thread() }
    }
}

/// Marks a future's computation as enclosing whatever this thread does, until dropped.
pub(super) struct Polling(());

impl Polling {
    pub(super) fn enter(id: Id) -> Self {
        let _ = POLLING.try_with(|stack| stack.borrow_mut().push(id));
        Self(())
    }
}

impl Drop for Polling {
    fn drop(&mut self) {
        let _ = POLLING.try_with(|stack| stack.borrow_mut().pop());
    }
}

/// Raised while a wait can still block. A waiter that is yet to wake up holds up nothing.
pub(super) type Blocked = Arc<AtomicBool>;

/// From an owner and a wait that holds it up, to the computation that is waited for.
static EDGES: Mutex<BTreeMap<(Id, Id), (Id, Blocked)>> = Mutex::new(BTreeMap::new());

/// A wait that the graph knows of, until dropped.
pub(super) struct Wait {
    pub(super) id: Id,
    owners: Vec<Id>,
}

impl Wait {
    /// Gives `None` if `leader` cannot finish before the caller does.
    pub(super) fn begin(leader: Id, blocked: &Blocked, style: Style) -> Option<Self> {
        let id = Id::new(style);
        // A thread that blocks may be the one that has to poll the future it waits for.
        if style == Style::Thread && leader.thread == id.thread {
            return None;
        }
        let mut owners = POLLING.try_with(|stack| stack.borrow().clone()).unwrap_or_default();
        owners.push(id.whole_thread());

        let mut edges = EDGES.lock();
        let (mut open, mut seen) = (vec![leader], BTreeSet::new());
        while let Some(computation) = open.pop() {
            let owner = computation.owner();
            if owners.contains(&owner) {
                return None;
            }
            let waits = edges.range((owner, Id::LOWEST)..).take_while(|((of, _), _)| *of == owner);
            for ((_, wait), (next, blocked)) in waits {
                let encloses = computation.is_task() || computation.serial < wait.serial;
                if encloses && blocked.load(Ordering::Acquire) && seen.insert(*next) {
                    open.push(*next);
                }
            }
        }
        edges.extend(owners.iter().map(|&owner| ((owner, id), (leader, Arc::clone(blocked)))));
        Some(Self { id, owners })
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        let mut edges = EDGES.lock();
        for &owner in &self.owners {
            edges.remove(&(owner, self.id));
        }
    }
}
