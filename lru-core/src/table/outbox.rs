//! Callbacks and drops that an operation owes, held back until the cache is whole and unlocked.

use std::mem;

use super::drops::{Outlined, Rare, outline, reset};
use super::hooks::Hooks;
use super::panics::Panics;
use crate::engine::{Cause, Cleared};

/// Entries, and at the same positions the callbacks that some have of their own.
pub(super) struct Rows<K, V> {
    pub(super) pairs: Outlined<Vec<(K, V)>>,
    pub(super) own: Rare<Vec<Hooks<K, V>>>,
}

impl<K, V> Rows<K, V> {
    const EMPTY: Self = Self { pairs: outline(Vec::new()), own: Rare::NONE };

    #[inline(never)]
    fn empty(&mut self) {
        // One at a time, since a second panic within one `Vec`'s drop would abort.
        while let len @ 1.. = self.pairs.len() {
            self.pairs.truncate(len - 1);
        }
        reset(&mut self.pairs);
        self.own = Rare::NONE;
    }
}

enum Event {
    /// The next of the `single` pairs has left for a cause, or with none is the copy of one that was used.
    Single(Option<Cause>),
    Cleared(Cleared),
}

pub(crate) struct Outbox<K, V> {
    events: Outlined<Vec<Event>>,
    pub(super) single: Rows<K, V>,
    /// What the table held when it was cleared, at the same indices. An operation clears it only once.
    cleared: Rows<K, V>,
}

impl<K, V> Outbox<K, V> {
    pub(super) const EMPTY: Self =
        Self { events: outline(Vec::new()), single: Rows::EMPTY, cleared: Rows::EMPTY };

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    #[inline]
    pub(crate) fn take(&mut self) -> Self {
        mem::replace(self, Self::EMPTY)
    }

    #[inline]
    pub(super) fn push(&mut self, pair: (K, V), cause: Option<Cause>) {
        self.single.pairs.push(pair);
        note(&mut self.events, Event::Single(cause));
    }

    /// Takes all that the table held when it was cleared.
    #[inline(always)]
    pub(super) fn push_all(&mut self, cleared: Cleared, rows: Rows<K, V>) {
        debug_assert!(self.cleared.pairs.is_empty());
        // So no drop needs to be compiled.
        mem::forget(mem::replace(&mut self.cleared, rows));
        note(&mut self.events, Event::Cleared(cleared));
    }

    /// Runs every callback in order, and drops everything. A panic is raised only after all that.
    #[inline]
    pub(crate) fn deliver(&mut self, cache: &Hooks<K, V>, panics: Panics) {
        let Self { events, single, cleared } = self;
        deliver(events, &mut Delivery { single, cleared, cache }, panics);
    }

    /// The same, but hands over the first entry that left for the `wanted` cause.
    pub(crate) fn deliver_taking(
        &mut self,
        cache: &Hooks<K, V>,
        mut panics: Panics,
        wanted: Cause,
    ) -> Option<(K, V)> {
        let Self { events, single, cleared } = self;
        let delivery = &mut Delivery { single, cleared, cache };
        notify_each(events, delivery, &mut panics);
        let position = causes(events).position(|cause| cause == Some(wanted));
        let mut kept = position.map(|it| delivery.single.pairs.swap_remove(it));
        drop_each(events, delivery, &mut panics);
        if !panics.is_empty() {
            panics.catch(&mut || kept = None);
        }
        panics.resume();
        kept
    }

    /// Runs every callback in order, and hands over all the entries that were removed.
    pub(crate) fn deliver_removed(mut self, cache: &Hooks<K, V>) -> Vec<(K, V)> {
        let (Self { events, single, cleared }, mut panics) = (&mut self, Panics::NONE);
        notify_each(events, &Delivery { single, cleared, cache }, &mut panics);
        panics.resume();
        let mut causes = causes(events);
        single.pairs.retain(|_| causes.next() == Some(Some(Cause::Removed)));
        mem::take(&mut single.pairs)
    }
}

/// The typed part of a delivery.
trait Deliver {
    fn has_callbacks(&self) -> bool;

    fn notify(&self, is_cleared: bool, position: usize, cause: Option<Cause>);

    /// After a panic it can be called again, and gets further.
    fn drop_rest(&mut self);
}

struct Delivery<'a, K, V> {
    single: &'a mut Rows<K, V>,
    cleared: &'a mut Rows<K, V>,
    cache: &'a Hooks<K, V>,
}

impl<K, V> Deliver for Delivery<'_, K, V> {
    fn has_callbacks(&self) -> bool {
        !(self.cache.is_empty() && self.single.own.is_none() && self.cleared.own.is_none())
    }

    fn notify(&self, is_cleared: bool, position: usize, cause: Option<Cause>) {
        let Rows { pairs, own } = if is_cleared { &*self.cleared } else { &*self.single };
        let pair = &pairs.as_slice()[position];
        if !matches!(Hooks::at(own, position), Some(own) if own.notify(pair, cause)) {
            self.cache.notify(pair, cause);
        }
    }

    fn drop_rest(&mut self) {
        self.cleared.empty();
        self.single.empty();
    }
}

// The rest needs no key or value.

fn note(events: &mut Vec<Event>, event: Event) {
    events.push(event);
}

/// The cause for each of the `single` pairs.
fn causes(events: &[Event]) -> impl Iterator<Item = Option<Cause>> {
    events.iter().filter_map(|event| match event {
        Event::Single(cause) => Some(*cause),
        Event::Cleared(_) => None,
    })
}

fn deliver(events: &mut Vec<Event>, delivery: &mut dyn Deliver, mut panics: Panics) {
    notify_each(events, delivery, &mut panics);
    drop_each(events, delivery, &mut panics);
    panics.resume();
}

fn notify_each(events: &[Event], delivery: &dyn Deliver, panics: &mut Panics) {
    let mut position = 0;
    for event in events.iter().take_while(|_| delivery.has_callbacks()) {
        match *event {
            Event::Single(cause) => {
                panics.catch(&mut || delivery.notify(false, position, cause));
                position += 1;
            }
            Event::Cleared(ref cleared) => cleared.for_each(&mut |index, cause| {
                panics.catch(&mut || delivery.notify(true, index as usize, Some(cause)));
            }),
        }
    }
}

fn drop_each(events: &mut Vec<Event>, delivery: &mut dyn Deliver, panics: &mut Panics) {
    while !panics.catch(&mut || delivery.drop_rest()) {}
    panics.catch(&mut || *events = Vec::new());
}
