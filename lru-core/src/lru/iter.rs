use std::fmt;
use std::iter::FusedIterator;

use crate::engine::{Engine, Index, Walk};
use crate::time::Nanos;

/// The entries of an [`LruCache`](crate::LruCache) that were live when it was made, oldest first.
#[must_use]
pub struct Iter<'a, K, V> {
    engine: &'a Engine<K, V>,
    walk: Walk<'a>,
    now: Nanos,
}

impl<'a, K, V> Iter<'a, K, V> {
    pub(super) fn new(engine: &'a Engine<K, V>) -> Self {
        Self { engine, walk: engine.order.iter(), now: engine.now() }
    }
}

impl<'a, K, V> Iterator for Iter<'a, K, V> {
    type Item = (&'a K, &'a V);

    fn next(&mut self) -> Option<Self::Item> {
        let index = self.walk.find(|&index| self.engine.is_live(index, self.now))?;
        Some(self.engine.entry(index))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.engine.table.len()))
    }
}

impl<K, V> DoubleEndedIterator for Iter<'_, K, V> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let index = self.walk.rfind(|&index| self.engine.is_live(index, self.now))?;
        Some(self.engine.entry(index))
    }
}

impl<K, V> FusedIterator for Iter<'_, K, V> {}

impl<K, V> Clone for Iter<'_, K, V> {
    fn clone(&self) -> Self {
        Self { walk: self.walk.clone(), ..*self }
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for Iter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}

/// Owned entries, oldest first: those of a consumed [`LruCache`](crate::LruCache), or a snapshot
/// of a [`SharedCache`](crate::SharedCache).
#[derive(Clone, Debug)]
#[must_use]
pub struct IntoIter<K, V>(pub(crate) std::vec::IntoIter<(K, V)>);

impl<K, V> IntoIter<K, V> {
    pub(super) fn new(mut engine: Engine<K, V>) -> Self {
        let live: Vec<Index> = engine.live(engine.now()).collect();
        let entries: Vec<(K, V)> = live.into_iter().map(|it| engine.table.remove(it)).collect();
        Self(entries.into_iter())
    }
}

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<K, V> DoubleEndedIterator for IntoIter<K, V> {
    fn next_back(&mut self) -> Option<(K, V)> {
        self.0.next_back()
    }
}

impl<K, V> ExactSizeIterator for IntoIter<K, V> {}

impl<K, V> FusedIterator for IntoIter<K, V> {}
