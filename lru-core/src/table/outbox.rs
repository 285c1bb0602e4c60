//! Callbacks and drops that an operation owes, held back until the cache is whole and unlocked.

use std::mem;

use super::hooks::Hooks;
use super::panics::Panics;
use crate::engine::Cleared;
use crate::eviction::Cause;

enum Item<K, V> {
    /// An entry that has left for a cause. With no cause, it is the copy of an entry that was used.
    Entry { pair: (K, V), cause: Option<Cause>, own: Hooks<K, V> },
    /// All that the table held when it was cleared, at the same indices.
    Table { cleared: Cleared, pairs: Vec<(K, V)>, own: Vec<Hooks<K, V>> },
    /// A key or a value that was never an entry, and only has to be dropped.
    Unused { _key: Option<K>, _value: Option<V> },
}

/// A list of items. Most operations add one at most, so the first needs no allocation.
pub(crate) struct Outbox<K, V> {
    first: Option<Item<K, V>>,
    rest: Vec<Item<K, V>>,
}

impl<K, V> Outbox<K, V> {
    pub(super) const EMPTY: Self = Self { first: None, rest: Vec::new() };

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    #[inline]
    pub(crate) fn take(&mut self) -> Self {
        mem::replace(self, Self::EMPTY)
    }

    fn add(&mut self, item: Item<K, V>) {
        if self.is_empty() { self.first = Some(item) } else { self.rest.push(item) }
    }

    pub(super) fn add_entry(&mut self, pair: (K, V), cause: Option<Cause>, own: Hooks<K, V>) {
        self.add(Item::Entry { pair, cause, own });
    }

    pub(super) fn add_table(
        &mut self,
        cleared: Cleared,
        pairs: Vec<(K, V)>,
        own: Vec<Hooks<K, V>>,
    ) {
        self.add(Item::Table { cleared, pairs, own });
    }

    pub(crate) fn add_unused(&mut self, key: Option<K>, value: Option<V>) {
        self.add(Item::Unused { _key: key, _value: value });
    }

    /// Moves all the items of `other` to the end of this outbox.
    pub(crate) fn append(&mut self, other: &mut Self) {
        if let Some(item) = other.first.take() {
            self.add(item);
            self.rest.append(&mut mem::take(&mut other.rest));
        }
    }

    /// Runs every callback in order, and drops everything. A panic is raised only after all that.
    pub(crate) fn deliver(mut self, cache: &Hooks<K, V>, mut panics: Panics) {
        self.notify(cache, &mut panics);
        self.drop_all(&mut panics);
        panics.resume();
    }

    /// The same, but returns the first entry that left for the `wanted` cause.
    pub(crate) fn deliver_taking(
        mut self,
        cache: &Hooks<K, V>,
        mut panics: Panics,
        wanted: Cause,
    ) -> Option<(K, V)> {
        self.notify(cache, &mut panics);
        let mut kept = self.first.iter_mut().chain(&mut self.rest).find_map(|it| it.take(wanted));
        self.drop_all(&mut panics);
        if !panics.is_empty() {
            // If its drop panicked while the first panic unwinds, the process would abort.
            panics.catch(&mut || kept = None);
        }
        panics.resume();
        kept
    }

    /// The same, but returns all the entries that left as [`Cause::Removed`].
    pub(crate) fn deliver_removed(
        mut self,
        cache: &Hooks<K, V>,
        mut panics: Panics,
    ) -> Vec<(K, V)> {
        self.notify(cache, &mut panics);
        let items = self.first.iter_mut().chain(&mut self.rest).filter(|_| panics.is_empty());
        let removed = items.filter_map(|it| it.take(Cause::Removed)).collect();
        self.drop_all(&mut panics);
        panics.resume();
        removed
    }

    fn notify(&self, cache: &Hooks<K, V>, panics: &mut Panics) {
        let Some(mut item) = self.first.as_ref() else { return };
        let mut rest = self.rest.as_slice();
        loop {
            match item {
                Item::Entry { pair, cause, own } => own.notify_or(cache, pair, *cause, panics),
                Item::Table { cleared, pairs, own } if !(own.is_empty() && cache.is_empty()) => {
                    cleared.for_each(&mut |index, cause| {
                        let own = Hooks::at(own, index).unwrap_or(cache);
                        own.notify_or(
                            cache,
                            &pairs.as_slice()[index as usize],
                            Some(cause),
                            panics,
                        );
                    });
                }
                _ => {}
            }
            let [next, others @ ..] = rest else { return };
            (item, rest) = (next, others);
        }
    }

    /// Drops one entry at a time, since a second panic within the drop of one `Vec` would abort.
    fn drop_all(&mut self, panics: &mut Panics) {
        let mut drop_rest = || {
            while let Some(item) = &mut self.first {
                if let Item::Table { pairs, .. } = item {
                    while pairs.pop().is_some() {}
                }
                self.first = self.rest.pop();
            }
        };
        while !panics.catch(&mut drop_rest) {}
    }
}

impl<K, V> Item<K, V> {
    /// Takes the entry out, if it left for the `wanted` cause.
    fn take(&mut self, wanted: Cause) -> Option<(K, V)> {
        if !matches!(self, Self::Entry { cause: Some(cause), .. } if *cause == wanted) {
            return None;
        }
        match mem::replace(self, Self::Unused { _key: None, _value: None }) {
            Self::Entry { pair, .. } => Some(pair),
            _ => unreachable!("it has just matched"),
        }
    }
}
