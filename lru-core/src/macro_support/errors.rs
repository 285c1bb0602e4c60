//! `error_ttl`: the steps by which one caller's error reaches the others.

use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

use crate::shared::{Abandon, Inner, Ticket};

/// Stands for the error type `E`, so that the expansion can pass it through its check.
pub struct Errors<E>(PhantomData<fn() -> E>);

impl<E> Errors<E> {
    pub const NEW: Self = Self(PhantomData);
}

impl<E: Clone + Send + Sync + 'static> Errors<E> {
    /// What to return in place of running the body, if it has failed for another caller.
    #[inline]
    pub fn earlier<V, H: Deref<Target: Abandon>>(
        &self,
        ticket: &Ticket<H>,
    ) -> Option<Result<V, E>> {
        ticket.others_error()?.downcast_ref().cloned().map(Err)
    }

    #[inline]
    pub fn share<K, V, S, H>(&self, ticket: &mut Ticket<H>, output: &Result<V, E>)
    where
        K: Hash + Eq + Clone,
        V: Clone,
        S: BuildHasher,
        H: Deref<Target = Inner<K, V, S>>,
    {
        if let Err(error) = output {
            ticket.share(&(Arc::new(error.clone()) as _));
        }
    }
}
