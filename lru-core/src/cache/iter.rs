use std::fmt;
use std::iter::FusedIterator;

use super::lru::LruCache;
use crate::engine::Live;
use crate::table::Entries;

/// An iterator over the entries of an [`LruCache`](crate::LruCache), oldest first. It skips those
/// that had expired when it was created.
#[must_use]
pub struct Iter<'a, K, V> {
    entries: &'a Entries<K, V>,
    live: Live<'a>,
}

impl<'a, K, V> Iter<'a, K, V> {
    pub(super) fn new<S>(LruCache { engine, entries, .. }: &'a LruCache<K, V, S>) -> Self {
        Self { entries, live: engine.live(engine.now()) }
    }
}

impl<'a, K, V> Iterator for Iter<'a, K, V> {
    type Item = (&'a K, &'a V);

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.entries.get(self.live.next()?))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.live.size_hint()
    }
}

impl<K, V> DoubleEndedIterator for Iter<'_, K, V> {
    fn next_back(&mut self) -> Option<Self::Item> {
        Some(self.entries.get(self.live.next_back()?))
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

/// An iterator over the entries of an [`LruCache`](crate::LruCache), oldest first, with mutable
/// references to the values.
#[derive(Debug)]
#[must_use]
pub struct IterMut<'a, K, V>(std::vec::IntoIter<(&'a K, &'a mut V)>);

impl<'a, K, V> IterMut<'a, K, V> {
    pub(super) fn new<S>(LruCache { engine, entries, .. }: &'a mut LruCache<K, V, S>) -> Self {
        let pairs = entries.pairs.iter_mut().map(|(key, value)| (&*key, value));
        Self(in_order(engine.live(engine.now()), pairs))
    }
}

/// An iterator over owned entries, oldest first. It comes from `drain`, from consuming an
/// [`LruCache`](crate::LruCache), or from a snapshot of a [`SharedCache`](crate::SharedCache).
#[derive(Clone, Debug)]
#[must_use]
pub struct IntoIter<K, V>(pub(crate) std::vec::IntoIter<(K, V)>);

impl<K, V> IntoIter<K, V> {
    pub(super) fn new<S>(LruCache { engine, entries, .. }: LruCache<K, V, S>) -> Self {
        Self(in_order(engine.live(engine.now()), entries.pairs.into_iter()))
    }
}

/// Implements the iterator traits for a wrapper of a `vec::IntoIter`.
macro_rules! forward {
    ($name:ident<$($lifetime:lifetime,)? K, V> => $item:ty) => {
        impl<$($lifetime,)? K, V> Iterator for $name<$($lifetime,)? K, V> {
            type Item = $item;

            fn next(&mut self) -> Option<$item> {
                self.0.next()
            }

            fn size_hint(&self) -> (usize, Option<usize>) {
                self.0.size_hint()
            }
        }

        impl<$($lifetime,)? K, V> DoubleEndedIterator for $name<$($lifetime,)? K, V> {
            fn next_back(&mut self) -> Option<$item> {
                self.0.next_back()
            }
        }

        impl<$($lifetime,)? K, V> ExactSizeIterator for $name<$($lifetime,)? K, V> {}

        impl<$($lifetime,)? K, V> FusedIterator for $name<$($lifetime,)? K, V> {}
    };
}

forward!(IntoIter<K, V> => (K, V));
forward!(IterMut<'a, K, V> => (&'a K, &'a mut V));
