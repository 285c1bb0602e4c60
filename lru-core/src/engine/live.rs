//! A walk over the entries that skips the expired ones.

use super::Engine;
use crate::expiry::time::Nanos;
use crate::index::{Index, Walk};

/// The entries that were live at one time, oldest first.
#[derive(Clone)]
pub(crate) struct Live<'a> {
    pub(super) engine: &'a Engine,
    pub(super) walk: Walk<'a>,
    pub(super) now: Nanos,
}

impl Iterator for Live<'_> {
    type Item = Index;

    fn next(&mut self) -> Option<Index> {
        self.walk.find(|&index| self.engine.is_live(index, self.now))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.engine.len))
    }
}

impl DoubleEndedIterator for Live<'_> {
    fn next_back(&mut self) -> Option<Index> {
        self.walk.rfind(|&index| self.engine.is_live(index, self.now))
    }
}
