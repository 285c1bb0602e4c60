//! An order over indices: a doubly linked ring, in two segments that each run from old to new.
//!
//! ```text
//! node 0 -> the front segment -> node 1 -> the back segment -> node 0
//! ```
//!
//! The two sentinel nodes spare each change the tests for an end. Index `i` is node `i + 2`. A list
//! that needs only one segment uses the back.

use super::{Index, resize_column};

type Node = u32;

const SENTINELS: Node = 2;

/// Its value is the sentinel that follows it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Segment {
    Back = 0,
    Front = 1,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    Oldest,
    Newest,
}

#[derive(Clone, Copy)]
struct Link {
    older: Node,
    newer: Node,
}

#[derive(Clone, Default)]
pub(crate) struct List {
    /// Empty until the list has a capacity.
    links: Box<[Link]>,
}

impl List {
    pub(crate) const MAX_CAPACITY: usize = (Node::MAX - SENTINELS) as usize;

    pub(crate) fn set_capacity(&mut self, capacity: usize) {
        if self.links.is_empty() {
            self.links = Box::new([Link { older: 1, newer: 1 }, Link { older: 0, newer: 0 }]);
        }
        let unlinked = Link { older: 0, newer: 0 };
        resize_column(&mut self.links, capacity + SENTINELS as usize, unlinked);
    }

    /// The index at one end of a segment.
    #[inline]
    pub(crate) fn end(&self, segment: Segment, end: End) -> Option<Index> {
        match end {
            End::Oldest => self.links.get(1 - segment as usize)?.newer.checked_sub(SENTINELS),
            End::Newest => self.links.get(segment as usize)?.older.checked_sub(SENTINELS),
        }
    }

    /// The neighbour of `index` within its segment, on the side away from `end`.
    pub(crate) fn next_from(&self, end: End, index: Index) -> Option<Index> {
        let link = self.links[(index + SENTINELS) as usize];
        if end == End::Oldest { link.newer } else { link.older }.checked_sub(SENTINELS)
    }

    #[inline]
    fn insert_before(links: &mut [Link], newer: Node, node: Node) {
        let older = links[newer as usize].older;
        links[newer as usize].older = node;
        links[older as usize].newer = node;
        links[node as usize] = Link { older, newer };
    }

    #[inline]
    fn unlink(links: &mut [Link], node: Node) {
        let Link { older, newer } = links[node as usize];
        links[older as usize].newer = newer;
        links[newer as usize].older = older;
    }

    /// Adds `index` as the newest of a segment.
    #[inline]
    pub(crate) fn push(&mut self, segment: Segment, index: Index) {
        Self::insert_before(&mut self.links, segment as Node, index + SENTINELS);
    }

    #[inline]
    pub(crate) fn remove(&mut self, index: Index) {
        Self::unlink(&mut self.links, index + SENTINELS);
    }

    /// Makes `index`, which is in the list, the newest of a segment.
    #[inline]
    pub(crate) fn promote(&mut self, segment: Segment, index: Index) {
        let (links, node) = (&mut *self.links, index + SENTINELS);
        Self::unlink(links, node);
        Self::insert_before(links, segment as Node, node);
    }

    /// Adds `index` just newer than `older`, or else as the oldest of a segment.
    pub(crate) fn insert_after(&mut self, segment: Segment, older: Option<Index>, index: Index) {
        let older = older.map_or(1 - segment as Node, |it| it + SENTINELS);
        let newer = self.links[older as usize].newer;
        Self::insert_before(&mut self.links, newer, index + SENTINELS);
    }

    /// Makes `index`, which is in the list, the oldest of a segment.
    pub(crate) fn demote(&mut self, segment: Segment, index: Index) {
        self.remove(index);
        self.insert_after(segment, None, index);
    }

    /// Moves the border between the segments to just before `oldest`, or to the very end.
    #[inline]
    pub(crate) fn start_back_at(&mut self, oldest: Option<Index>) {
        let (links, border) = (&mut *self.links, Segment::Front as Node);
        Self::unlink(links, border);
        Self::insert_before(links, oldest.map_or(0, |it| it + SENTINELS), border);
    }

    /// Gives the entry at `from` the unused index `to`.
    pub(crate) fn relocate(&mut self, from: Index, to: Index) {
        Self::insert_before(&mut self.links, from + SENTINELS, to + SENTINELS);
        self.remove(from);
    }

    /// The front segment and then the back, each oldest first.
    pub(crate) fn iter(&self) -> Walk<'_> {
        Walk { links: &self.links, before: 0, after: 0 }
    }

    #[cfg(test)]
    pub(crate) fn check(&self) -> Vec<Index> {
        let forward: Vec<Index> = self.iter().collect();
        assert!(self.iter().rev().eq(forward.iter().rev().copied()));
        forward
    }
}

/// What is left to visit lies strictly between two nodes.
#[derive(Clone)]
pub(crate) struct Walk<'a> {
    links: &'a [Link],
    before: Node,
    after: Node,
}

impl Walk<'_> {
    /// Skips ahead to just past `index`.
    pub(crate) fn after(self, index: Index) -> Self {
        Self { before: index + SENTINELS, ..self }
    }
}

impl Iterator for Walk<'_> {
    type Item = Index;

    fn next(&mut self) -> Option<Index> {
        let node = self.links.get(self.before as usize)?.newer;
        if node == self.after {
            return None;
        }
        self.before = node;
        node.checked_sub(SENTINELS).or_else(|| self.next())
    }
}

impl DoubleEndedIterator for Walk<'_> {
    fn next_back(&mut self) -> Option<Index> {
        let node = self.links.get(self.after as usize)?.older;
        if node == self.before {
            return None;
        }
        self.after = node;
        node.checked_sub(SENTINELS).or_else(|| self.next_back())
    }
}
