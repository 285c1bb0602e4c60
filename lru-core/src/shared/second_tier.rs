//! A leader's steps in a store: ask it before computing, and save to it afterwards.

use std::hash::Hash;
use std::slice;
use std::task::{Context, Poll, Waker, ready};

use super::core::{Core, SecondTier};
use crate::engine::Terms;
use crate::expiry::time::{self, NEVER, Nanos};
use crate::single_flight::tier::{Claim, Fetched, Intent, Job, Saving, Tier};
use crate::single_flight::{Call, Ending, Step};

impl<K, V: 'static, T: Tier<K, V>> SecondTier<K, V> for T {
    fn poll_fetch(
        &self,
        core: &Core<K, V>,
        call: &mut Call,
        began: Option<Nanos>,
        waker: &Waker,
    ) -> Poll<Option<V>>
    where
        K: Hash + Eq + Clone,
        V: Clone,
    {
        if let Some(&Step::Fetch(intent)) = call.step.as_deref() {
            let Some(key) = core.key_of(call) else {
                return Poll::Ready(receive(core, call, Fetched::Unavailable, NEVER));
            };
            let job = self.fetch(slice::from_ref(&key), intent, began, call.request.wait_mode);
            call.set_step(Step::Fetching(Box::new(job), overdue_at(intent)));
        }
        let Some(Step::Fetching(job, overdue_at)) = call.step.as_deref_mut() else {
            return Poll::Ready(None);
        };
        let job: &mut Job<Vec<Fetched<V>>> =
            job.downcast_mut().expect("this method has made the job");
        let fetched = ready!(job.as_mut().poll(&mut Context::from_waker(waker))).remove(0);
        let overdue_at = *overdue_at;
        let stale =
            matches!(fetched, Fetched::Busy).then(|| leave_with_stale(core, call)).flatten();
        Poll::Ready(stale.or_else(|| receive(core, call, fetched, overdue_at)))
    }

    fn poll_save(
        &self,
        core: &Core<K, V>,
        call: &mut Call,
        value: Option<&V>,
        waker: &Waker,
    ) -> Poll<()>
    where
        K: Hash + Eq + Clone,
        V: Clone,
    {
        if let Some((claim, terms)) = prepare_save(core, call, value) {
            let accepted = value.filter(|_| terms.is_accepted);
            let saving = Saving {
                claim,
                value: accepted,
                lifetime: terms.lifetime,
                tags: call.scope.tags(),
            };
            let job = self.save(vec![saving], call.request.wait_mode);
            call.set_step(Step::Saving(job, terms));
        }
        if let Some(Step::Saving(job, terms)) = call.step.as_deref_mut() {
            let is_saved = ready!(job.as_mut().poll(&mut Context::from_waker(waker)))[0];
            let terms = Terms { is_accepted: terms.is_accepted && is_saved, ..*terms };
            call.step = None;
            core.commit(call, value, &terms, &Ending::Refused);
        }
        Poll::Ready(())
    }
}

/// When `max_wait` will end a fetch that begins now, if that may wait at all.
pub(super) fn overdue_at(intent: Intent) -> Nanos {
    match intent {
        Intent::Read { give_up } if time::now() < give_up => give_up,
        _ => NEVER,
    }
}

/// For a leader whose key another process is computing: ends the call with the stale value, if there is one.
pub(super) fn leave_with_stale<K: Hash + Eq + Clone, V: Clone>(
    core: &Core<K, V>,
    call: &mut Call,
) -> Option<V> {
    let stale = core.fallback(call)?;
    call.step = None;
    let mut locked = core.lock(call.hash);
    locked.end_fetch(call, false).hits += 1;
    locked.release(call, &Ending::Withdrawn);
    locked.unlock_with(Some(stale))
}

/// Counts what the store said of a leader's key. A value is then stored in memory and returned.
pub(super) fn receive<K: Hash + Eq + Clone, V: Clone>(
    core: &Core<K, V>,
    call: &mut Call,
    fetched: Fetched<V>,
    overdue_at: Nanos,
) -> Option<V> {
    let is_found = matches!(fetched, Fetched::Found(..));
    let is_overdue = matches!(fetched, Fetched::Claimed(_)) && overdue_at <= time::now();
    call.step = None;
    let mut locked = core.lock(call.hash);
    let stats = locked.end_fetch(call, !is_found);
    stats.hits += u64::from(is_found);
    stats.store_hits += u64::from(is_found);
    stats.misses += u64::from(!is_found);
    if is_overdue {
        locked.count_wait_timeout();
    }
    drop(locked);
    match fetched {
        Fetched::Found(value, deadline, tags) => {
            call.scope.add(&tags);
            let terms = ending_by(core, core.judge(call, Some(&value)), deadline);
            core.commit(call, Some(&value), &terms, &Ending::Refused);
            return Some(value);
        }
        Fetched::Claimed(claim) => call.set_step(Step::Claimed(claim)),
        Fetched::Busy | Fetched::Unavailable => {}
    }
    // The body begins only now.
    call.scope.start();
    None
}

/// Takes a leader's claim, if it has one, and returns it with the terms for its value.
pub(super) fn prepare_save<K: Hash + Eq + Clone, V: Clone>(
    core: &Core<K, V>,
    call: &mut Call,
    value: Option<&V>,
) -> Option<(Claim, Terms)> {
    let Some(Step::Claimed(_)) = call.step.as_deref() else { return None };
    let mut terms = core.judge(call, value);
    core.control.settings.apply_jitter(&mut terms);
    let terms = about_to_save(core, terms);
    let Some(Step::Claimed(claim)) = call.take_step() else { return None };
    Some((claim, terms))
}

/// The terms for the copy in memory of an entry whose lifetime in the store begins now.
pub(super) fn about_to_save<K, V>(core: &Core<K, V>, terms: Terms) -> Terms {
    ending_by(core, terms, time::now().saturating_add(terms.lifetime))
}

/// Keeps a copy from outliving the stored entry, whose deadline on the system clock is `latest`.
fn ending_by<K, V>(core: &Core<K, V>, terms: Terms, latest: Nanos) -> Terms {
    let settings = &core.control.settings;
    match &settings.timing.clock {
        None => Terms { latest, ..terms },
        Some(_) if settings.has_wall_clock => {
            Terms { lifetime: terms.lifetime.min(time::until(latest, time::now())), ..terms }
        }
        // Its time cannot be compared.
        Some(_) => terms,
    }
}
