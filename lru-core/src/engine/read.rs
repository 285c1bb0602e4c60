//! The engine's state, and the questions that leave it unchanged.

use std::time::Duration;

use super::extras::Extras;
use super::list::List;
use super::table::{Index, NIL, Table};
use crate::entry_options::{Callbacks, OnUse};
use crate::policy::Policy;
use crate::stats::Stats;
use crate::time::{self, NEVER, Nanos};

/// Every index below [`NIL`] can name an entry. Tests cannot hold so many.
const MAX_ENTRIES: usize = if cfg!(test) { 1_000 } else { NIL as usize };

#[derive(Clone)]
pub(crate) struct Engine<K, V> {
    pub(crate) table: Table<K, V>,
    pub(crate) order: List,
    pub(crate) stats: Stats,
    pub(super) limit: usize,
    pub(super) extras: Option<Box<Extras<K, V>>>,
}

impl<K, V> Engine<K, V> {
    pub(crate) fn new(limit: usize, policy: &Policy<K, V>) -> Self {
        Self {
            table: Table::default(),
            order: List::default(),
            stats: Stats::default(),
            limit,
            extras: (!policy.is_plain()).then(|| Box::new(Extras::new(policy))),
        }
    }

    /// Whether there is no time, weight or callback to attend to.
    #[inline]
    pub(crate) fn is_plain(&self) -> bool {
        self.extras.is_none()
    }

    /// Whether a hit changes nothing but the order, as far as expiry and the entries go.
    pub(crate) fn has_simple_hits(&self) -> bool {
        self.extras.as_ref().is_none_or(|it| it.expiry.is_fixed() && it.with_callbacks == 0)
    }

    pub(crate) fn limit(&self) -> usize {
        self.limit
    }

    /// The count at which an insertion evicts.
    #[inline]
    pub(super) fn most(&self) -> usize {
        self.limit.min(MAX_ENTRIES)
    }

    /// A time that is good for telling live entries from expired ones, but not for new deadlines.
    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        self.extras.as_ref().map_or(0, |it| it.expiry.now(false))
    }

    /// Finds an entry, live or not.
    #[inline]
    pub(crate) fn find(&self, hash: u64, matches: impl Fn(&K) -> bool) -> Option<Index> {
        self.table.find(hash, |entry| matches(&entry.key)).map(|(index, _)| index)
    }

    #[inline]
    pub(crate) fn find_live(
        &self,
        hash: u64,
        matches: impl Fn(&K) -> bool,
        now: Nanos,
    ) -> Option<Index> {
        self.find(hash, matches).filter(|&index| self.is_live(index, now))
    }

    /// The most recently used live entry that `matches`.
    pub(crate) fn search(
        &self,
        mut matches: impl FnMut(&K, &V) -> bool,
        now: Nanos,
    ) -> Option<Index> {
        self.live(now).rfind(|&index| {
            let (key, value) = self.entry(index);
            matches(key, value)
        })
    }

    #[inline]
    pub(crate) fn entry(&self, index: Index) -> (&K, &V) {
        let entry = self.table.at(index);
        (&entry.key, &entry.value)
    }

    #[inline]
    pub(crate) fn is_live(&self, index: Index, now: Nanos) -> bool {
        self.extras.as_ref().is_none_or(|it| it.expiry.is_live(index, now))
    }

    /// Whether the entry is live, or within its `stale` window.
    pub(crate) fn is_usable(&self, index: Index, now: Nanos) -> bool {
        self.extras.as_ref().is_none_or(|it| it.expiry.is_usable(index, now))
    }

    /// The live entries, oldest first.
    pub(crate) fn live(&self, now: Nanos) -> impl DoubleEndedIterator<Item = Index> {
        self.order.iter().filter(move |&index| self.is_live(index, now))
    }

    /// The count and the weight of the live entries, in time linear in the others.
    pub(crate) fn measure(&self, now: Nanos) -> (usize, u64) {
        let len = self.table.len();
        match &self.extras {
            None => (len, len as u64),
            Some(extras) if extras.expiry.clear_at() <= now => (0, 0),
            Some(extras) => extras.expiry.expired(now).fold((len, extras.weight), |sum, index| {
                (sum.0 - 1, sum.1 - extras.weight_of(index))
            }),
        }
    }

    pub(crate) fn expires_in(&self, index: Index) -> Option<Duration> {
        let Some(extras) = &self.extras else { return Some(Duration::MAX) };
        let deadline = extras.expiry.deadline(index);
        let now = extras.expiry.now(deadline != NEVER);
        self.is_live(index, now).then(|| time::duration(time::until(deadline, now)))
    }

    /// When the next expired entry can be released, and when `clear_after` runs out.
    pub(crate) fn next_releases(&self) -> (Nanos, Nanos) {
        let times = |it: &Extras<K, V>| (it.expiry.next_release(), it.expiry.clear_at());
        self.extras.as_deref().map_or((NEVER, NEVER), times)
    }

    /// The callback for a use of this entry: its own, or else the cache's.
    #[inline]
    pub(crate) fn on_use<'a>(
        &'a self,
        index: Index,
        cache: &'a Callbacks<K, V>,
    ) -> Option<&'a OnUse<K, V>> {
        let own = self.extras.as_ref()?.callbacks(index);
        own.and_then(|own| own.on_use.as_ref()).or(cache.on_use.as_ref())
    }

    /// Asserts that all the parts agree with one another.
    #[cfg(test)]
    pub(crate) fn check(&self) {
        self.table.check();
        let entries = self.order.check();
        assert_eq!(entries.len(), self.table.len());
        assert!(entries.len() <= self.limit);
        assert!(entries.iter().all(|&index| self.table.get(index).is_some()));
        if let Some(extras) = &self.extras {
            extras.expiry.check(&entries);
            assert_eq!(
                extras.with_callbacks,
                entries.iter().filter_map(|&it| extras.callbacks(it)).count()
            );
            assert_eq!(extras.weight, entries.iter().map(|&it| extras.weight_of(it)).sum());
            assert!(extras.weight <= extras.max_weight);
        }
    }
}
