//! Entries in the order of a deadline.
//!
//! Deadlines that arrive in order, as those of one fixed lifetime do, join a queue in O(1). Only the
//! others pay O(log n) for a binary heap. An entry with no deadline is in neither. Each column is
//! allocated when it is first needed.

use super::time::{NEVER, Nanos};
use crate::index::{End, Index, List, NIL, Segment, resize_column};

/// How far back a merge looks, before it leaves the rest to the heap.
const MOST_MERGE_STEPS: u32 = 4096;

/// The deadline of each entry, by index.
#[derive(Clone, Default)]
pub(crate) struct Times(Box<[Nanos]>);

impl Times {
    #[inline]
    pub(crate) fn of(&self, index: Index) -> Nanos {
        self.0.get(index as usize).copied().unwrap_or(NEVER)
    }
}

#[derive(Clone, Default)]
pub(super) struct Deadlines {
    pub(super) times: Times,
    queue: List,
    heap: Vec<(Nanos, Index)>,
    /// Where each entry is in the heap, or [`NIL`].
    positions: Box<[Index]>,
    capacity: usize,
}

impl Deadlines {
    pub(super) fn set_capacity(&mut self, capacity: usize) {
        self.capacity = capacity;
        if !self.times.0.is_empty() {
            self.allocate();
        }
        if !self.positions.is_empty() {
            resize_column(&mut self.positions, capacity, NIL);
            self.heap.shrink_to(capacity);
        }
    }

    #[cold]
    fn allocate(&mut self) {
        resize_column(&mut self.times.0, self.capacity, NEVER);
        self.queue.set_capacity(self.capacity);
    }

    fn add(&mut self, index: Index, deadline: Nanos) {
        if self.times.0.is_empty() {
            self.allocate();
        }
        self.times.0[index as usize] = deadline;
        match self.queue.end(Segment::Back, End::Newest) {
            Some(last) if deadline < self.times.of(last) => self.add_to_heap(index, deadline),
            _ => self.queue.push(Segment::Back, index),
        }
    }

    /// Whether there are deadlines, all of them in the queue, and none later than this one.
    #[inline]
    fn follows_all(&self, deadline: Nanos) -> bool {
        let last = self.queue.end(Segment::Back, End::Newest).unwrap_or(NIL);
        self.heap.is_empty() && self.times.of(last) <= deadline
    }

    #[inline]
    fn requeue(&mut self, index: Index, deadline: Nanos) {
        self.times.0[index as usize] = deadline;
        self.queue.promote(Segment::Back, index);
    }

    /// Gives an index a deadline, in place of any that it has.
    #[inline]
    pub(super) fn set(&mut self, index: Index, deadline: Nanos) {
        if self.times.of(index) != NEVER {
            if self.follows_all(deadline) && deadline != NEVER {
                return self.requeue(index, deadline);
            }
            self.remove(index);
        }
        if deadline != NEVER {
            self.add(index, deadline);
        }
    }

    /// Gives entries the deadlines that are later than their own. These must come earliest first, and
    /// none may be [`NEVER`].
    pub(super) fn postpone_all(
        &mut self,
        deadlines: impl DoubleEndedIterator<Item = (Index, Nanos)> + Clone,
    ) {
        if !deadlines.clone().next().is_some_and(|(_, first)| self.follows_all(first)) {
            return self.merge(deadlines.rev());
        }
        for (index, deadline) in deadlines {
            if self.times.of(index) != NEVER {
                self.requeue(index, deadline);
            }
        }
    }

    /// Those of another thread are later still, so it merges these into the queue from its end.
    fn merge(&mut self, deadlines: impl Iterator<Item = (Index, Nanos)>) {
        let (mut older, mut steps) = (self.queue.end(Segment::Back, End::Newest), MOST_MERGE_STEPS);
        for (index, deadline) in deadlines {
            if self.times.of(index) >= deadline {
                continue;
            }
            while let Some(last) = older.filter(|&it| steps > 0 && self.times.of(it) > deadline) {
                (older, steps) = (self.queue.next_from(End::Newest, last), steps - 1);
            }
            if older.is_some_and(|it| self.times.of(it) > deadline) {
                self.set(index, deadline);
                continue;
            }
            if older != Some(index) {
                self.remove(index);
                self.queue.insert_after(Segment::Back, older, index);
            }
            self.times.0[index as usize] = deadline;
        }
    }

    fn add_to_heap(&mut self, index: Index, deadline: Nanos) {
        if self.positions.is_empty() {
            resize_column(&mut self.positions, self.capacity, NIL);
        }
        self.heap.push((deadline, index));
        self.sift(self.heap.len() - 1);
    }

    #[inline]
    fn position_of(&self, index: Index) -> Option<usize> {
        self.positions.get(index as usize).filter(|&&it| it != NIL).map(|&it| it as usize)
    }

    pub(super) fn remove(&mut self, index: Index) {
        if self.times.of(index) == NEVER {
            return;
        }
        self.times.0[index as usize] = NEVER;
        match self.position_of(index) {
            None => self.queue.remove(index),
            Some(position) => self.remove_from_heap(position),
        }
    }

    fn remove_from_heap(&mut self, position: usize) {
        let (_, index) = self.heap.swap_remove(position);
        self.positions[index as usize] = NIL;
        if position < self.heap.len() {
            self.sift(position);
        }
    }

    /// Moves the item at `position` up or down to where the heap is in order again.
    fn sift(&mut self, mut position: usize) {
        let (item, heap) = (self.heap[position], &mut self.heap[..]);
        loop {
            let (parent, left) = (position.saturating_sub(1) / 2, 2 * position + 1);
            let next = if position > 0 && item.0 < heap[parent].0 {
                parent
            } else {
                let child =
                    left + usize::from(left + 1 < heap.len() && heap[left + 1].0 < heap[left].0);
                if child >= heap.len() || item.0 <= heap[child].0 {
                    break;
                }
                child
            };
            heap[position] = heap[next];
            self.positions[heap[position].1 as usize] = position as Index;
            position = next;
        }
        heap[position] = item;
        self.positions[item.1 as usize] = position as Index;
    }

    /// Gives the entry at `from` the unused index `to`.
    pub(super) fn relocate(&mut self, from: Index, to: Index) {
        if self.times.of(from) == NEVER {
            return;
        }
        self.times.0.swap(from as usize, to as usize);
        match self.position_of(from) {
            None => self.queue.relocate(from, to),
            Some(position) => {
                self.heap[position].1 = to;
                self.positions.swap(from as usize, to as usize);
            }
        }
    }

    /// The earliest deadline and its entry, or `(NEVER, NIL)`.
    #[inline]
    pub(super) fn first(&self) -> (Nanos, Index) {
        let queued = self.queue.end(Segment::Back, End::Oldest).unwrap_or(NIL);
        (self.times.of(queued), queued).min(self.heap.first().copied().unwrap_or((NEVER, NIL)))
    }

    /// Visits the entries whose deadline is `now` or before.
    pub(super) fn for_each_due(&self, now: Nanos, visit: &mut dyn FnMut(Index)) {
        self.queue.iter().take_while(|&index| self.times.of(index) <= now).for_each(&mut *visit);
        self.visit_heap(0, now, visit);
    }

    fn visit_heap(&self, position: usize, now: Nanos, visit: &mut dyn FnMut(Index)) {
        if let Some(&(_, index)) = self.heap.get(position).filter(|it| it.0 <= now) {
            visit(index);
            self.visit_heap(2 * position + 1, now, visit);
            self.visit_heap(2 * position + 2, now, visit);
        }
    }

    #[cfg(test)]
    pub(super) fn check(&self, len: usize) {
        let queued = self.queue.check();
        assert!(queued.is_sorted_by_key(|&index| self.times.of(index)));
        for (position, &(deadline, index)) in self.heap.iter().enumerate() {
            assert_eq!((self.times.of(index), self.position_of(index)), (deadline, Some(position)));
            assert!(self.heap[position.saturating_sub(1) / 2].0 <= deadline);
        }
        let timed = (0..len as Index).filter(|&index| self.times.of(index) != NEVER).count();
        assert_eq!(timed, queued.len() + self.heap.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Entry `n` has the deadline `10 * n`.
    fn in_order(len: Index) -> (Deadlines, Vec<Nanos>) {
        let (mut deadlines, times) =
            (Deadlines::default(), (0..len).map(|it| Nanos::from(it) * 10));
        deadlines.set_capacity(len as usize);
        (0..).zip(times.clone()).for_each(|(index, time)| deadlines.add(index, time));
        (deadlines, times.collect())
    }

    #[test]
    fn late_uses_are_merged_and_reach_the_heap_only_from_far_back() {
        let mut random = fastrand::Rng::with_seed(1);
        for (len, needs_heap) in
            [(1, false), (7, false), (500, false), (3 * MOST_MERGE_STEPS, true)]
        {
            let (mut deadlines, mut expected) = in_order(len);
            for round in 0..20 {
                // The first uses are later than all deadlines, as those of a single thread are.
                let times =
                    Nanos::from(len) * if round == 0 { 10 } else { 0 }..Nanos::from(len) * 11;
                let use_at = |_| (random.u32(..len), random.u64(times.clone()));
                let mut uses = Vec::from_iter((0..100).map(use_at));
                uses.sort_by_key(|it| it.1);
                deadlines.postpone_all(uses.iter().copied());
                for (index, time) in uses {
                    expected[index as usize] = time.max(expected[index as usize]);
                }
                assert_eq!(deadlines.times.0[..], expected);
                deadlines.check(len as usize);
            }
            assert_eq!(!deadlines.heap.is_empty(), needs_heap, "{len} entries");
        }
    }
}
