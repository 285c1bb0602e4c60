//! A call whose body begins to run before its future is first polled.
//!
//! Such a call cannot lead from the start, since a future that is never polled would hold up every other
//! caller. It watches its key instead, and does not store its value if the key was invalidated meanwhile.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;

use super::core::Inner;
use super::ticket::{Abandon, Held, Source, Ticket};
use crate::expiry::time::{self, Nanos};
use crate::single_flight::{Ending, Id, Purpose, Request};
use crate::table::lookup::Probe;
use crate::tags::Entered;

pub struct Watch<H: Deref<Target: Abandon>> {
    held: Held<H>,
    /// Only a store needs it.
    began: Option<Nanos>,
}

impl<K, V, S, H> Watch<H>
where
    K: Hash + Eq + Clone,
    V: Clone,
    S: BuildHasher,
    H: Deref<Target = Inner<K, V, S>> + Clone,
{
    /// Returns a hit, or else a watch on the key.
    pub(crate) fn begin(
        source: impl Source<Hold = H>,
        query: impl Probe<K>,
        request: Request,
    ) -> Result<V, Self> {
        let mut ticket = Ticket::new();
        if let Some(value) =
            ticket.begin(source, query, Request { purpose: Purpose::Watch, ..request })
        {
            return Ok(value);
        }
        let held = ticket.0.expect("a miss fills the ticket");
        Err(Self { began: held.cache.core.store().is_some().then(time::now), held })
    }

    /// Until the guard is dropped, the code that runs is a part of the body.
    pub(crate) fn within(&mut self) -> Entered<'_> {
        self.held.call.scope.entered(Id::LOWEST)
    }

    /// As [`Ticket::begin`] and then [`Ticket::resolve`].
    pub(crate) async fn resolve(self, ticket: &mut Ticket<H>) -> Option<V> {
        if let Some(value) = self.arrive(ticket) {
            return Some(value);
        }
        let (core, Held { call, .. }) = (&self.held.cache.core, ticket.0.as_mut()?);
        let value = poll_fn(|context| core.poll_resolve(call, self.began, context.waker())).await;
        call.scope.absorb(&self.held.call.scope);
        // From the moment that the call leads, its own flight notices an invalidation.
        if call.leads() && !core.lock(call.hash).is_open(&self.held.call) {
            core.erased().release(call, &Ending::Withdrawn);
        }
        value
    }

    fn arrive(&self, ticket: &mut Ticket<H>) -> Option<V> {
        let Held { cache, call: watch } = &self.held;
        let key = cache.core.key_of(watch).expect("a watch keeps its key");
        let mut value = None;
        let mut locked = cache.core.lock(watch.hash);
        // A refresh that has been overruled must not supersede the one that overruled it.
        if watch.request.refreshes && !locked.is_open(watch) {
            locked.stats().misses += 1;
            return None;
        }
        let request = Request { purpose: Purpose::Compute, is_returning: true, ..watch.request };
        let Held { call, .. } = ticket.0.insert(Held::new(cache.clone(), request, watch.hash));
        cache.core.ask(locked, &key, call, &mut value);
        value
    }
}
