use std::fmt;
use std::iter::FusedIterator;

use crate::engine::Live;
use crate::table::Table;

/// The entries of an [`LruCache`](crate::LruCache) that were live when it was made, oldest first.
#[must_use]
pub struct Iter<'a, K, V> {
    table: &'a Table<K, V>,
    live: Live<'a>,
}

impl<'a, K, V> Iter<'a, K, V> {
    pub(super) fn new(table: &'a Table<K, V>) -> Self {
        Self { table, live: table.engine.live(table.engine.now()) }
    }
}

impl<'a, K, V> Iterator for Iter<'a, K, V> {
    type Item = (&'a K, &'a V);

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.table.entry(self.live.next()?))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.live.size_hint()
    }
}

impl<K, V> DoubleEndedIterator for Iter<'_, K, V> {
    fn next_back(&mut self) -> Option<Self::Item> {
        Some(self.table.entry(self.live.next_back()?))
    }
}

impl<K, V> FusedIterator for Iter<'_, K, V> {}

impl<K, V> Clone for Iter<'_, K, V> {
    fn clone(&self) -> Self {
        Self { live: self.live.clone(), ..*self }
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for Iter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}

/// Takes items that are in the order of their indices, and returns the live ones oldest first.
fn in_order<T>(live: Live<'_>, items: impl Iterator<Item = T>) -> std::vec::IntoIter<T> {
    let mut items: Vec<Option<T>> = items.map(Some).collect();
    live.filter_map(|index| items[index as usize].take()).collect::<Vec<T>>().into_iter()
}

/// Owned entries, oldest first: those of a consumed [`LruCache`](crate::LruCache), or a snapshot
/// of a [`SharedCache`](crate::SharedCache).
#[derive(Clone, Debug)]
#[must_use]
pub struct IntoIter<K, V>(pub(crate) std::vec::IntoIter<(K, V)>);

impl<K, V> IntoIter<K, V> {
    pub(super) fn new(Table { engine, entries }: Table<K, V>) -> Self {
        Self(in_order(engine.live(engine.now()), entries.pairs.into_iter()))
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
