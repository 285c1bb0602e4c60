//! Callbacks and drops that an operation owes, held back until the cache is whole and unlocked.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::{mem, thread};

use super::extras::Extras;
use super::list::List;
use super::table::Table;
use crate::cause::Cause;
use crate::entry_options::{Callbacks, OnEvict, OnUse};
use crate::time::Nanos;

/// The contents of a cleared cache, moved out in O(1).
pub(crate) struct Remains<K, V> {
    pub(super) table: Table<K, V>,
    pub(super) order: List,
    pub(super) extras: Option<Extras<K, V>>,
    pub(super) cleared_at: Nanos,
}

pub(crate) enum Event<K, V> {
    Left(K, V, Cause, Callbacks<K, V>),
    Cleared(Box<Remains<K, V>>),
    /// Copies of an entry that was used.
    Used(K, V, OnUse<K, V>),
    /// An entry that was never stored, and is only to be dropped.
    Refused(K, V, Callbacks<K, V>),
}

/// Delivers its events when dropped, so a panic under way loses none of them.
pub(crate) struct Outbox<'a, K, V> {
    on_evict: Option<&'a OnEvict<K, V>>,
    /// Most operations have one event at most, which then needs no allocation.
    first: Option<Event<K, V>>,
    rest: Vec<Event<K, V>>,
}

impl<'a, K, V> Outbox<'a, K, V> {
    #[inline]
    pub(crate) fn new(callbacks: &'a Callbacks<K, V>) -> Self {
        Self { on_evict: callbacks.on_evict.as_ref(), first: None, rest: Vec::new() }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    #[inline]
    pub(crate) fn push(&mut self, event: Event<K, V>) {
        match self.first {
            None => self.first = Some(event),
            Some(_) => self.rest.push(event),
        }
    }

    /// Delivers everything, and hands over the first entry that left for the `wanted` cause.
    ///
    /// A panic in one callback or drop is raised only after all the others have run.
    pub(crate) fn deliver(&mut self, wanted: Option<Cause>) -> Option<(K, V)> {
        let mut kept = None;
        let mut panics = Panics(None);
        for event in self.first.take().into_iter().chain(mem::take(&mut self.rest)) {
            match event {
                Event::Left(key, value, cause, own) => {
                    if let Some(callback) = own.on_evict.as_ref().or(self.on_evict) {
                        panics.catch(|| callback(&key, &value, cause));
                    }
                    if kept.is_none() && wanted == Some(cause) {
                        kept = Some((key, value));
                    } else {
                        panics.catch(|| drop((key, value)));
                    }
                }
                Event::Cleared(remains) => self.dispose(*remains, &mut panics),
                Event::Used(key, value, callback) => panics.catch(move || callback(&key, &value)),
                Event::Refused(key, value, own) => panics.catch(|| drop((key, value, own))),
            }
        }
        match panics.0 {
            Some(payload) if !thread::panicking() => {
                Panics(None).catch(|| drop(kept));
                panic::resume_unwind(payload)
            }
            _ => kept,
        }
    }

    fn dispose(&self, remains: Remains<K, V>, panics: &mut Panics) {
        let Remains { mut table, order, extras, cleared_at } = remains;
        if extras.is_none() && !mem::needs_drop::<(K, V)>() {
            return;
        }
        for index in order.iter() {
            let (key, value) = table.remove(index);
            if let Some(extras) = &extras
                && let Some(callback) =
                    extras.callbacks(index).and_then(|own| own.on_evict.as_ref()).or(self.on_evict)
            {
                let expired = extras.expiry.deadline(index) <= cleared_at;
                let cause = if expired { Cause::Expired } else { Cause::Cleared };
                panics.catch(|| callback(&key, &value, cause));
            }
            panics.catch(|| drop((key, value)));
        }
    }
}

impl<K, V> Drop for Outbox<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        if !self.is_empty() {
            self.deliver(None);
        }
    }
}

/// The first of the panics caught so far.
struct Panics(Option<Box<dyn Any + Send>>);

impl Panics {
    fn catch(&mut self, action: impl FnOnce()) {
        if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(action)) {
            self.0.get_or_insert(payload);
        }
    }
}
