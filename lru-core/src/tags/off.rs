//! Stands in for `tags` without the feature. Its types have no size, and its functions do nothing.
#![allow(dead_code, clippy::unused_self)]

use std::marker::PhantomData;
use std::pin::Pin;

use crate::index::Index;
use crate::single_flight::Id;

pub(crate) const IS_ON: bool = false;

#[derive(Clone, Default)]
pub struct Tags(());

impl Tags {
    pub(crate) const NONE: Self = Self(());

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        true
    }

    #[inline]
    pub(crate) fn is_valid(&self) -> bool {
        true
    }

    #[inline]
    pub(crate) fn timeless(&self) -> Self {
        Self::NONE
    }
}

pub(crate) struct Inbox;

impl Inbox {
    pub(crate) fn for_shards(count: usize) -> impl Iterator<Item = Self> {
        (0..count).map(|_| Self)
    }

    pub(crate) fn cache_has_notes(&self) -> bool {
        false
    }

    pub(crate) fn set_visit(&self, _: impl Fn()) {}

    #[inline]
    pub(crate) fn has_notes(&self) -> bool {
        false
    }
}

pub(crate) struct Column;

impl Column {
    pub(crate) const NONE: Self = Self;

    #[inline]
    pub(crate) fn watched_by(_: &Inbox) -> Self {
        Self
    }

    #[inline]
    pub(crate) fn may_have(&self, _: Index) -> bool {
        false
    }

    #[inline]
    pub(crate) fn get(&self, _: Index) -> &Tags {
        &Tags::NONE
    }

    #[inline]
    pub(crate) fn set(&mut self, _: Index, _: &Tags) -> Tags {
        Tags::NONE
    }

    #[inline]
    pub(crate) fn swap_remove(&mut self, _: Index, _: Index) -> Tags {
        Tags::NONE
    }

    #[inline]
    pub(crate) fn shrink_to(&mut self, _: usize) {}

    #[inline]
    pub(crate) fn clear(&mut self) {}

    pub(crate) fn take_invalid(&mut self) -> Vec<Index> {
        Vec::new()
    }

    pub(crate) fn check(&self, _: usize) {}
}

#[inline]
pub(crate) fn inherit(_: &Tags) {}

#[inline]
pub(crate) fn is_doomed(_: Id) -> bool {
    false
}

pub struct Scope;

pub struct Entered<'a>(PhantomData<&'a ()>);

impl Scope {
    #[inline]
    pub(crate) const fn new() -> Self {
        Self
    }

    #[inline]
    pub(crate) fn started() -> Self {
        Self
    }

    #[inline]
    pub(crate) fn start(&mut self) {}

    #[inline]
    pub(crate) fn enter(&mut self, _: Id) {}

    #[inline]
    pub(crate) fn leave(&mut self) {}

    #[inline]
    pub(crate) fn entered(&mut self, _: Id) -> Entered<'_> {
        Entered(PhantomData)
    }

    pub(crate) fn enclose<F: Future>(
        _: Option<&mut Self>,
        id: Id,
        future: Pin<&mut F>,
    ) -> impl Future<Output = F::Output> {
        id.enclose(future)
    }

    #[inline]
    pub(crate) fn is_valid(&mut self) -> bool {
        true
    }

    #[inline]
    pub(crate) fn tags(&mut self) -> Tags {
        Tags::NONE
    }

    #[inline]
    pub(crate) fn add(&mut self, _: &Tags) {}

    #[inline]
    pub(crate) fn absorb(&mut self, _: &Self) {}
}

pub(crate) struct Level;

impl Level {
    #[inline]
    pub(crate) fn enter() -> Self {
        Self
    }

    #[inline]
    pub(crate) fn finish(self) -> Tags {
        Tags::NONE
    }
}

#[derive(Default)]
pub(crate) struct Outcome(());

impl Outcome {
    #[inline]
    pub(crate) fn add(&mut self, _: &mut Scope) {}

    #[inline]
    pub(crate) fn is_valid(&self) -> bool {
        true
    }

    #[inline]
    pub(crate) fn suits(&self, _: &Scope) -> bool {
        true
    }

    #[inline]
    pub(crate) fn inherit(&self) {}
}
