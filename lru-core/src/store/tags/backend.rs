//! What each kind of store provides for tags. Each compares times on a clock of its own.

use crate::expiry::time::Nanos;
use crate::store::backend::{Fault, Key, Results, Scope, Token};
use crate::tags::Name;

/// The tags that share a mark.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::store) struct Group(pub(in crate::store) u16);

impl Group {
    const COUNT: u16 = 1024;
    /// Every invalidation marks this group too.
    pub(in crate::store) const ANY: Self = Self(Self::COUNT);

    pub(in crate::store) fn of(key: &Key) -> Self {
        if *key == key_of(&Name::any()) {
            return Self::ANY;
        }
        Self((crc32fast::hash(key) % u32::from(Self::COUNT)) as u16)
    }
}

pub(super) fn key_of(name: &Name) -> Key {
    name.as_str().as_bytes().into()
}

pub(in crate::store) struct TagQuery {
    pub(in crate::store) key: Key,
    /// A time on the system clock.
    pub(in crate::store) since: Nanos,
    /// The record must last at least this long, or for good.
    pub(in crate::store) millis: Option<i64>,
}

#[derive(Clone, Copy)]
pub(in crate::store) struct Stamp {
    pub(in crate::store) token: Token,
    /// Whether it is certain that the tag's last invalidation came before the query's `since`.
    pub(in crate::store) is_older: bool,
}

/// The records of the tags must be among the entries of the scope, so that `Backend::clear` removes them.
pub(in crate::store) trait TagBackend {
    /// The stamp of each tag that has one.
    fn read(&self, scope: &Scope, keys: &[Key]) -> Results<Option<Token>>;

    /// The stamp of each tag. One that has none gets a new one.
    fn read_or_create(&self, scope: &Scope, queries: &[TagQuery]) -> Results<Stamp>;

    /// Deletes the records, and tells the other processes.
    fn delete(&self, scope: &Scope, keys: &[Key]) -> Results<()>;

    /// Marks these groups and [`Group::ANY`], or with `None` all groups.
    fn mark(&self, scope: &Scope, groups: Option<&[Group]>) -> Result<(), Fault>;

    /// Whether it is certain that each group was last marked before its time. If the record of the marks is
    /// missing, it is made, and all groups count as marked then.
    fn are_marks_older(&self, scope: &Scope, groups: &[(Group, Nanos)]) -> Results<bool>;

    /// A body is about to run whose value may be stored. A store that has no clock must look at its marks now.
    fn before_body(&self, _: &Scope) {}
}
