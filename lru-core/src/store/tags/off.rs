//! Stands in for `store::tags` without the feature. A stored value with tags is then of an unknown format.
#![allow(clippy::unused_self, clippy::unnecessary_wraps)]

use super::Error;
use super::backend::{Record, Reply, Results};
use super::link::Link;
use crate::tags::Tags;

#[derive(Clone)]
pub(super) struct Checker;

impl Checker {
    pub(super) fn current() -> Self {
        Self
    }

    pub(super) fn after_read(
        &self,
        _: &Link,
        replies: &mut Results<Reply>,
    ) -> impl Iterator<Item = Option<Tags>> + use<> {
        std::iter::repeat_n(Some(Tags::NONE), replies.len())
    }

    pub(super) fn before_write<'a>(
        &self,
        _: &Link,
        _: impl Iterator<Item = (&'a mut Option<Record>, &'a Tags)>,
    ) -> Result<(), Error> {
        Ok(())
    }
}
