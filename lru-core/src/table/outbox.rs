//! Callbacks and drops that an operation owes, held back until the cache is whole and unlocked.

use std::mem;

use super::drops::Outlined;
use super::hooks::Hooks;
use super::panics::Panics;
use crate::engine::{Cause, Cleared};

/// Entries, and the callbacks that some have of their own.
pub(super) struct Rows<K, V> {
    pub(super) pairs: Vec<(K, V)>,
    pub(super) own: Vec<Hooks<K, V>>,
}

impl<K, V> Rows<K, V> {
    const EMPTY: Self = Self { pairs: Vec::new(), own: Vec::new() };
}

enum Event {
    /// The next of the `single` pairs has left for a cause, or with none is the copy of one that was used.
    /// If it `has_own` callbacks, they are the next of those.
    Single {
        cause: Option<Cause>,
        has_own: bool,
    },
    Cleared(Cleared),
}

/// A callback that is due. `own` is out of bounds if the entry has no callbacks of its own.
struct Notice {
    is_cleared: bool,
    pair: usize,
    own: usize,
    cause: Option<Cause>,
}

pub(crate) struct Outbox<K, V> {
    events: Vec<Event>,
    single: Rows<K, V>,
    /// What the table held when it was cleared, at the same indices. An operation clears it only once.
    cleared: Rows<K, V>,
}

impl<K, V> Outbox<K, V> {
    pub(super) const EMPTY: Self =
        Self { events: Vec::new(), single: Rows::EMPTY, cleared: Rows::EMPTY };

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    #[inline]
    pub(crate) fn take(&mut self) -> Outlined<Self> {
        Outlined::new(mem::replace(self, Self::EMPTY))
    }

    #[inline(never)]
    pub(crate) fn push(&mut self, pair: (K, V), cause: Option<Cause>, own: Hooks<K, V>) {
        self.single.pairs.push(pair);
        note(&mut self.events, Event::Single { cause, has_own: !own.is_empty() });
        if !own.is_empty() {
            self.single.own.push(own);
        }
    }

    /// Takes all of a table's entries.
    pub(super) fn push_all(
        &mut self,
        pairs: &mut Vec<(K, V)>,
        own: &mut Vec<Hooks<K, V>>,
        cleared: Cleared,
    ) {
        if !pairs.is_empty() {
            debug_assert!(self.cleared.pairs.is_empty());
            mem::swap(pairs, &mut self.cleared.pairs);
            mem::swap(own, &mut self.cleared.own);
            note(&mut self.events, Event::Cleared(cleared));
        }
    }

    fn notify(&self, cache: &Hooks<K, V>, panics: &mut Panics) {
        if cache.is_empty() && self.single.own.is_empty() && self.cleared.own.is_empty() {
            return;
        }
        notify_each(&self.events, panics, &|Notice { is_cleared, pair, own, cause }| {
            let rows = if is_cleared { &self.cleared } else { &self.single };
            let pair = &rows.pairs[pair];
            if !(own < rows.own.len() && rows.own[own].notify(pair, cause)) {
                cache.notify(pair, cause);
            }
        });
    }

    /// Runs every callback in order, and hands over the first entry that left for the `wanted` cause.
    ///
    /// A panic in one callback or drop is raised only after all the others have run.
    #[inline(never)]
    pub(crate) fn deliver(
        &mut self,
        cache: &Hooks<K, V>,
        wanted: Option<Cause>,
        panics: &mut Panics,
    ) -> Option<(K, V)> {
        self.notify(cache, panics);
        let kept = take_position(&mut self.events, wanted);
        let Self { single, cleared, .. } = self;
        if let Some(position) = kept {
            single.pairs.swap(0, position);
        }
        panics.repeat(&mut |has_panicked| {
            let keep = usize::from(kept.is_some() && !has_panicked);
            // One at a time, since a second panic within one `Vec`'s drop would abort.
            while single.pairs.len() > keep || !cleared.pairs.is_empty() {
                let rows = if cleared.pairs.is_empty() { &mut *single } else { &mut *cleared };
                rows.pairs.pop();
            }
        });
        panics.resume();
        single.pairs.pop()
    }

    /// Runs every callback in order, and hands over all the entries that were removed.
    pub(crate) fn deliver_removed(&mut self, cache: &Hooks<K, V>) -> Vec<(K, V)> {
        let mut panics = Panics::NONE;
        self.notify(cache, &mut panics);
        panics.resume();
        let mut causes = causes(&self.events);
        self.single.pairs.retain(|_| causes.next() == Some(Some(Cause::Removed)));
        mem::take(&mut self.single.pairs)
    }
}

impl<K, V> Default for Outbox<K, V> {
    fn default() -> Self {
        Self::EMPTY
    }
}

// The rest needs no key or value.

fn note(events: &mut Vec<Event>, event: Event) {
    events.push(event);
}

/// The cause for each of the `single` pairs.
fn causes(events: &[Event]) -> impl Iterator<Item = Option<Cause>> {
    events.iter().filter_map(|event| match event {
        Event::Single { cause, .. } => Some(*cause),
        Event::Cleared(_) => None,
    })
}

/// Empties `events`, and returns the first pair that left for the `wanted` cause.
fn take_position(events: &mut Vec<Event>, wanted: Option<Cause>) -> Option<usize> {
    causes(&mem::take(events)).position(|cause| cause.is_some() && cause == wanted)
}

fn notify_each(events: &[Event], panics: &mut Panics, notify: &dyn Fn(Notice)) {
    let (mut pair, mut owns) = (0, 0);
    for event in events {
        match *event {
            Event::Single { cause, has_own } => {
                let own = if has_own { owns } else { usize::MAX };
                panics.catch(&mut || notify(Notice { is_cleared: false, pair, own, cause }));
                (pair, owns) = (pair + 1, owns + usize::from(has_own));
            }
            Event::Cleared(ref cleared) => cleared.for_each(&mut |index, cause| {
                let (pair, own, cause) = (index as usize, index as usize, Some(cause));
                panics.catch(&mut || notify(Notice { is_cleared: true, pair, own, cause }));
            }),
        }
    }
}
