//! The tags of one value.

use std::sync::Arc;

use super::name::Name;
use super::space::{Moment, Space, Tag};

/// A value with more tags than this has [`Name::any`] in their place.
pub(crate) const MOST_TAGS: usize = 256;

/// A tag of a value, which any invalidation after `since` makes invalid.
///
/// `since` is when the earliest computation began that had this tag and went into the value. One moment for all
/// the tags of a value would not do: an old input does not make the tags of the other inputs old.
#[derive(Clone)]
pub(crate) struct Member {
    pub(crate) tag: Arc<Tag>,
    pub(crate) since: Moment,
}

impl Member {
    pub(crate) fn is_valid(&self) -> bool {
        !self.tag.is_invalidated_after(self.since.tick)
    }
}

/// The members are sorted by id. A recursion that adds no tags shares one list between its levels.
#[derive(Clone, Default)]
pub struct Tags(Option<Arc<Vec<Member>>>);

impl Tags {
    pub(crate) const NONE: Self = Self(None);

    /// The tags of a value that is inserted now.
    pub(crate) fn named(names: &[Name]) -> Self {
        if names.is_empty() {
            return Self::NONE;
        }
        Self::named_at(names, &Space::current(), Moment::now())
    }

    pub(crate) fn named_at(names: &[Name], space: &Arc<Space>, since: Moment) -> Self {
        let mut tags = Self::NONE;
        names.iter().for_each(|name| tags.add(&space.tag(name), since, since));
        tags
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    #[inline]
    pub(crate) fn members(&self) -> &[Member] {
        self.0.as_deref().map_or(&[], Vec::as_slice)
    }

    /// False once the value is outdated, and from then on.
    #[inline]
    pub(crate) fn is_valid(&self) -> bool {
        self.members().iter().all(Member::is_valid)
    }

    /// The same tags, for a value that is to be written to a store whatever was invalidated there before.
    pub(crate) fn timeless(&self) -> Self {
        let mut tags = self.clone();
        let members = tags.0.iter_mut().flat_map(Arc::make_mut);
        members.for_each(|it| it.since.at = crate::expiry::time::NEVER);
        tags
    }

    /// Adds the tags of a value that was read by a computation which `began` then.
    pub(super) fn merge(&mut self, other: &Self, began: Moment) {
        if self.is_empty() && other.members().iter().all(|it| it.since.min(began) == it.since) {
            return self.clone_from(other);
        }
        other.members().iter().for_each(|it| self.add(&it.tag, it.since.min(began), began));
    }

    pub(super) fn add(&mut self, tag: &Arc<Tag>, since: Moment, began: Moment) {
        let members = self.members();
        let is_full = members.len() == MOST_TAGS || matches!(members, [it] if it.tag.name.is_any());
        let new = || Member { tag: Arc::clone(tag), since };
        match members.binary_search_by_key(&tag.id(), |it| it.tag.id()) {
            Ok(position) => {
                let earliest = since.min(members[position].since);
                if earliest != members[position].since {
                    self.members_mut()[position].since = earliest;
                }
            }
            Err(_) if is_full || tag.name.is_any() => self.overflow(&new(), began),
            Err(position) => self.members_mut().insert(position, new()),
        }
    }

    fn members_mut(&mut self) -> &mut Vec<Member> {
        Arc::make_mut(self.0.get_or_insert_default())
    }

    /// Replaces all the members, and a `new` one, with the tag that every invalidation hits.
    fn overflow(&mut self, new: &Member, began: Moment) {
        // An input that is still valid must not fall to the invalidations of other tags that came before `began`.
        let since = |it: &Member| match it.is_valid() {
            true => Moment { tick: began.tick, ..it.since },
            false => it.since,
        };
        let since = self.members().iter().map(since).fold(since(new), Moment::min);
        self.0 = Some(Arc::new(vec![Member { tag: new.tag.space.tag(&Name::any()), since }]));
    }
}
