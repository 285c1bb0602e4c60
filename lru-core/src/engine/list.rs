//! An order over table indices, as a doubly linked list kept apart from the entries.

use super::table::{Index, NIL};

#[derive(Clone, Copy)]
struct Link {
    older: Index,
    newer: Index,
}

#[derive(Clone)]
pub(crate) struct List {
    links: Vec<Link>,
    oldest: Index,
    newest: Index,
}

impl Default for List {
    fn default() -> Self {
        Self { links: Vec::new(), oldest: NIL, newest: NIL }
    }
}

impl List {
    #[inline]
    pub(crate) fn oldest(&self) -> Option<Index> {
        (self.oldest != NIL).then_some(self.oldest)
    }

    pub(crate) fn newest(&self) -> Option<Index> {
        (self.newest != NIL).then_some(self.newest)
    }

    /// Adds `index` as the newest. `capacity` is the table's, which the list grows to match.
    #[inline]
    pub(crate) fn push(&mut self, index: Index, capacity: usize) {
        cover(&mut self.links, index, capacity, || Link { older: NIL, newer: NIL });
        self.append(index);
    }

    #[inline]
    fn append(&mut self, index: Index) {
        let older = self.newest;
        self.links[index as usize] = Link { older, newer: NIL };
        match self.links.get_mut(older as usize) {
            Some(link) => link.newer = index,
            None => self.oldest = index,
        }
        self.newest = index;
    }

    #[inline]
    pub(crate) fn remove(&mut self, index: Index) {
        let Link { older, newer } = self.links[index as usize];
        match self.links.get_mut(older as usize) {
            Some(link) => link.newer = newer,
            None => self.oldest = newer,
        }
        match self.links.get_mut(newer as usize) {
            Some(link) => link.older = older,
            None => self.newest = older,
        }
    }

    /// Makes `index` the newest.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn promote(&mut self, index: Index) {
        let links = self.links.as_mut_slice();
        let Link { older, newer } = links[index as usize];
        let Some(next) = links.get_mut(newer as usize) else { return };
        next.older = older;
        match links.get_mut(older as usize) {
            Some(link) => link.newer = newer,
            None => self.oldest = newer,
        }
        links[index as usize] = Link { older: self.newest, newer: NIL };
        links[self.newest as usize].newer = index;
        self.newest = index;
    }

    pub(crate) fn promote_all(&mut self, indices: &[Index]) {
        indices.iter().for_each(|&index| self.promote(index));
    }

    /// Oldest first.
    pub(crate) fn iter(&self) -> Walk<'_> {
        Walk {
            links: &self.links,
            ends: (self.oldest != NIL).then_some((self.oldest, self.newest)),
        }
    }

    #[cfg(test)]
    pub(crate) fn check(&self) -> Vec<Index> {
        let forward: Vec<Index> = self.iter().collect();
        assert!(self.iter().rev().eq(forward.iter().rev().copied()));
        assert_eq!(self.newest(), forward.last().copied());
        assert!(self.oldest().is_none_or(|end| self.links[end as usize].older == NIL));
        assert!(self.newest().is_none_or(|end| self.links[end as usize].newer == NIL));
        forward
    }
}

/// Grows a vector kept beside the table until it reaches `index`, allocating as the table has.
#[inline]
pub(super) fn cover<T>(column: &mut Vec<T>, index: Index, capacity: usize, fill: fn() -> T) {
    if index as usize >= column.len() {
        column.reserve_exact(capacity - column.len());
        column.resize_with(index as usize + 1, fill);
    }
}

#[derive(Clone)]
pub(crate) struct Walk<'a> {
    links: &'a [Link],
    ends: Option<(Index, Index)>,
}

impl Iterator for Walk<'_> {
    type Item = Index;

    fn next(&mut self) -> Option<Index> {
        let (front, back) = self.ends?;
        self.ends = (front != back).then(|| (self.links[front as usize].newer, back));
        Some(front)
    }
}

impl DoubleEndedIterator for Walk<'_> {
    fn next_back(&mut self) -> Option<Index> {
        let (front, back) = self.ends?;
        self.ends = (front != back).then(|| (front, self.links[back as usize].older));
        Some(back)
    }
}
