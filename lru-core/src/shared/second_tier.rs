//! A leader's steps in a store: ask it before computing, and save to it afterwards.
//!
//! They are methods of a trait object, so that only a cache with a store compiles them.

use std::hash::Hash;
use std::slice;
use std::task::{Context, Poll, ready};

use super::core::Core;
use crate::engine::Terms;
use crate::expiry::time::{self, Nanos};
use crate::single_flight::tier::{Fetched, Job, Tier};
use crate::single_flight::{Call, Step};

pub(crate) trait SecondTier<K, V>: Tier<K, V> {
    /// Returns the stored value, or else leaves the body to the call, with a claim if it got one.
    fn poll_fetch(
        &self,
        core: &Core<K, V>,
        call: &mut Call,
        context: &mut Context<'_>,
    ) -> Poll<Option<V>>
    where
        K: Hash + Eq + Clone,
        V: Clone;

    fn poll_save(
        &self,
        core: &Core<K, V>,
        call: &mut Call,
        value: &V,
        context: &mut Context<'_>,
    ) -> Poll<()>
    where
        K: Hash + Eq + Clone,
        V: Clone;
}

impl<K, V: 'static, T: Tier<K, V>> SecondTier<K, V> for T {
    fn poll_fetch(
        &self,
        core: &Core<K, V>,
        call: &mut Call,
        context: &mut Context<'_>,
    ) -> Poll<Option<V>>
    where
        K: Hash + Eq + Clone,
        V: Clone,
    {
        if let Some(&Step::Fetch(intent)) = call.step.as_deref() {
            let Some(key) = core.key_of(call) else {
                return Poll::Ready(receive(core, call, Fetched::Unavailable));
            };
            let job = self.fetch(slice::from_ref(&key), intent, None, call.id.style());
            call.set_step(Step::Fetching(Box::new(job)));
        }
        let Some(Step::Fetching(job)) = call.step.as_deref_mut() else { return Poll::Ready(None) };
        let job: &mut Job<Vec<Fetched<V>>> =
            job.downcast_mut().expect("this method has made the job");
        let fetched = ready!(job.as_mut().poll(context)).remove(0);
        Poll::Ready(receive(core, call, fetched))
    }

    fn poll_save(
        &self,
        core: &Core<K, V>,
        call: &mut Call,
        value: &V,
        context: &mut Context<'_>,
    ) -> Poll<()>
    where
        K: Hash + Eq + Clone,
        V: Clone,
    {
        if let Some(Step::Claimed(_)) = call.step.as_deref()
            && let Some(terms) = core.terms_for(call, value)
            && let Some(Step::Claimed(claim)) = call.take_step()
        {
            let terms = about_to_save(core, terms);
            let job = self.save(vec![(claim, value, terms.lifetime)], call.id.style());
            call.set_step(Step::Saving(job, terms));
        }
        if let Some(Step::Saving(job, terms)) = call.step.as_deref_mut() {
            let terms = Terms { is_accepted: ready!(job.as_mut().poll(context))[0], ..*terms };
            call.step = None;
            core.commit(call, value, &terms);
        }
        Poll::Ready(())
    }
}

/// Counts what the store said of a leader's key. A value is then stored in memory and returned.
pub(super) fn receive<K: Hash + Eq + Clone, V: Clone>(
    core: &Core<K, V>,
    call: &mut Call,
    fetched: Fetched<V>,
) -> Option<V> {
    let is_found = matches!(fetched, Fetched::Found(..));
    call.step = None;
    let mut state = core.state.0.lock();
    state.coordinator.flights.restart_sample(call.flight, !is_found);
    let stats = state.lender.stats();
    stats.hits += u64::from(is_found);
    stats.store_hits += u64::from(is_found);
    stats.misses += u64::from(!is_found);
    drop(state);
    match fetched {
        Fetched::Found(value, deadline) => {
            if let Some(terms) = core.terms_for(call, &value) {
                core.commit(call, &value, &ending_by(core, terms, deadline));
            }
            return Some(value);
        }
        Fetched::Claimed(claim) => call.set_step(Step::Claimed(claim)),
        Fetched::Busy | Fetched::Unavailable => {}
    }
    None
}

/// The terms for the copy in memory of an entry whose lifetime in the store begins now.
pub(super) fn about_to_save<K, V>(core: &Core<K, V>, terms: Terms) -> Terms {
    ending_by(core, terms, time::now().saturating_add(terms.lifetime))
}

/// Keeps a copy from outliving the stored entry. Time on another clock cannot be compared.
fn ending_by<K, V>(core: &Core<K, V>, terms: Terms, latest: Nanos) -> Terms {
    if core.config.settings.clock.is_none() { Terms { latest, ..terms } } else { terms }
}
