//! An order of the tasks' computations in which each comes before all those that it waits for.
//!
//! A new wait that agrees with the order cannot close a cycle of tasks, and so needs no search. Without that, a
//! recursion with two calls that runs under `spawn` searches most of the graph at each level.

use std::collections::BTreeMap;

use super::id::Id;

type Rank = i128;

/// The distance between computations that are moved. It leaves room for the chains that grow from each.
const SPACING: Rank = 1 << 32;

#[derive(Clone, Copy)]
pub(super) enum Side {
    First,
    Last,
}

struct Node {
    rank: Rank,
    /// The waits that the computation takes part in. It has a rank only as long as there are any.
    waits: usize,
}

pub(super) struct Ranks {
    nodes: BTreeMap<Id, Node>,
    /// No rank is further from zero.
    extent: Rank,
}

impl Ranks {
    pub(super) const fn new() -> Self {
        Self { nodes: BTreeMap::new(), extent: 0 }
    }

    /// Notes that the `waiters` wait for `leader`, and returns whether that agrees with the order.
    pub(super) fn add(&mut self, waiters: &[Id], leader: Id) -> bool {
        let latest = waiters.iter().filter_map(|it| Some(self.nodes.get(it)?.rank)).max();
        let rank = self.hold(leader, latest.map_or(0, |it| it + 1));
        waiters.iter().filter(|&&waiter| self.hold(waiter, rank - 1) >= rank).count() == 0
    }

    /// Returns the rank of `id`, which is `rank` if it had none.
    fn hold(&mut self, id: Id, rank: Rank) -> Rank {
        self.extent = self.extent.max(rank.abs());
        let node = self.nodes.entry(id).or_insert(Node { rank, waits: 0 });
        node.waits += 1;
        node.rank
    }

    /// Undoes [`add`](Self::add).
    pub(super) fn remove(&mut self, waiters: &[Id], leader: Id) {
        for id in waiters.iter().chain([&leader]) {
            let node = self.nodes.get_mut(id).expect("each wait was added");
            node.waits -= 1;
            if node.waits == 0 {
                self.nodes.remove(id);
            }
        }
    }

    /// Moves some computations to one side of all others, and keeps their own order. To move them last, they must
    /// include all that they wait for. To move them first, they must include all that wait for them.
    pub(super) fn move_to(&mut self, side: Side, ids: &mut dyn Iterator<Item = Id>) {
        let sign = if matches!(side, Side::Last) { 1 } else { -1 };
        let mut moved: Vec<(Rank, Id)> =
            ids.filter_map(|id| Some((self.nodes.get(&id)?.rank * sign, id))).collect();
        moved.sort_unstable();
        for (_, id) in moved {
            self.extent += SPACING;
            self.nodes.entry(id).and_modify(|node| node.rank = self.extent * sign);
        }
    }
}
