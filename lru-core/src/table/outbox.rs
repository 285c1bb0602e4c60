//! Callbacks and drops that an operation owes, held back until the cache is whole and unlocked.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::{mem, thread};

use crate::engine::{Cause, Cleared};

/// An `on_evict`, which gets a cause, or an `on_use`, which gets none. One type for both is less
/// code for each key and value type.
pub(crate) type Callback<K, V> = Arc<dyn Fn(&K, &V, Option<Cause>) + Send + Sync>;

/// The callbacks of a cache, or of one entry.
#[derive(Clone)]
pub(crate) struct Callbacks<K, V> {
    pub(crate) on_evict: Option<Callback<K, V>>,
    pub(crate) on_use: Option<Callback<K, V>>,
}

impl<K, V> Callbacks<K, V> {
    pub(crate) const NONE: Self = Self { on_evict: None, on_use: None };

    pub(crate) fn set_on_evict(&mut self, call: impl Fn(&K, &V, Cause) + Send + Sync + 'static) {
        self.on_evict = Some(Arc::new(move |key, value, cause| {
            call(key, value, cause.expect("an entry leaves for a cause"));
        }));
    }

    pub(crate) fn set_on_use(&mut self, call: impl Fn(&K, &V) + Send + Sync + 'static) {
        self.on_use = Some(Arc::new(move |key, value, _| call(key, value)));
    }

    /// Calls the entry's `own` callback for this event, or else the cache's.
    fn notify(&self, own: &Self, pair: &(K, V), cause: Option<Cause>, panics: &mut Panics) {
        let callback = match (cause, own, self) {
            (Some(_), Self { on_evict: Some(it), .. }, _)
            | (Some(_), _, Self { on_evict: Some(it), .. })
            | (None, Self { on_use: Some(it), .. }, _)
            | (None, _, Self { on_use: Some(it), .. }) => it,
            _ => return,
        };
        panics.catch(&mut || callback(&pair.0, &pair.1, cause));
    }
}

pub(crate) enum Event<K, V> {
    /// An entry that left for a cause, or with none the copy of one that was used.
    Entry((K, V), Option<Cause>, Callbacks<K, V>),
    Cleared(Vec<(K, V)>, Vec<Callbacks<K, V>>, Cleared),
    Delivered,
}

pub(crate) struct Outbox<K, V>(Vec<Event<K, V>>);

impl<K, V> Outbox<K, V> {
    pub(crate) const fn new() -> Self {
        Self(Vec::new())
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn push(&mut self, event: Event<K, V>) {
        self.0.push(event);
    }

    pub(crate) fn push_use(&mut self, copy: (K, V), on_use: Option<Callback<K, V>>) {
        self.push(Event::Entry(copy, None, Callbacks { on_evict: None, on_use }));
    }

    /// Delivers everything in order, and hands over the first entry that left for the `wanted` cause.
    ///
    /// A panic in one callback or drop is raised only after all the others have run.
    #[inline(never)]
    pub(crate) fn deliver(
        &mut self,
        cache: &Callbacks<K, V>,
        wanted: Option<Cause>,
    ) -> Option<(K, V)> {
        let (mut events, mut kept, mut panics) = (mem::take(&mut self.0), None, Panics(None));
        for position in 0..events.len() {
            match mem::replace(&mut events[position], Event::Delivered) {
                Event::Entry(pair, cause, own) => {
                    cache.notify(&own, &pair, cause, &mut panics);
                    match kept {
                        None if cause.is_some() && cause == wanted => kept = Some(pair),
                        _ => panics.catch_drop(Some(pair)),
                    }
                }
                Event::Cleared(mut pairs, callbacks, cleared) => {
                    if cache.on_evict.is_some() || !callbacks.is_empty() {
                        cleared.for_each(&mut |index, cause| {
                            let (index, none) = (index as usize, &Callbacks::NONE);
                            let own =
                                if index < callbacks.len() { &callbacks[index] } else { none };
                            cache.notify(own, &pairs[index], Some(cause), &mut panics);
                        });
                    }
                    while const { mem::needs_drop::<(K, V)>() } && !pairs.is_empty() {
                        panics.catch_drop(pairs.pop());
                    }
                }
                Event::Delivered => {}
            }
        }
        if panics.must_resume() {
            panics.catch_drop(kept.take());
            panics.resume();
        }
        kept
    }

    /// Delivers everything, and hands over all the entries that were removed, in order.
    pub(crate) fn deliver_removed(&mut self, cache: &Callbacks<K, V>) -> Vec<(K, V)> {
        let (mut removed, mut panics) = (Vec::new(), Panics(None));
        let is_removed = |event: &mut _| matches!(event, Event::Entry(_, Some(Cause::Removed), _));
        let events: Vec<_> = self.0.extract_if(.., is_removed).collect();
        panics.catch(&mut || drop(self.deliver(cache, None)));
        for event in events {
            if let Event::Entry(pair, cause, own) = event {
                cache.notify(&own, &pair, cause, &mut panics);
                removed.push(pair);
            }
        }
        if panics.must_resume() {
            panics.resume();
        }
        removed
    }
}

/// The first of the panics caught so far.
struct Panics(Option<Box<dyn Any + Send>>);

impl Panics {
    fn catch(&mut self, action: &mut dyn FnMut()) {
        if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(action)) {
            self.0.get_or_insert(payload);
        }
    }

    fn catch_drop<T>(&mut self, mut value: Option<T>) {
        if const { mem::needs_drop::<T>() } {
            self.catch(&mut || drop(value.take()));
        }
    }

    fn must_resume(&self) -> bool {
        self.0.is_some() && !thread::panicking()
    }

    fn resume(self) {
        self.0.into_iter().for_each(|payload| panic::resume_unwind(payload));
    }
}
