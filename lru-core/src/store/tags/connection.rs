//! The connected store: the invalidations that this process sends, and those that it hears.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};

use super::backend::{Group, TagBackend, key_of};
use crate::expiry::time::Nanos;
use crate::single_flight::WaitMode;
use crate::store::backend::{Backend, Fault, FaultKind, Key, Listener, Query, Reply, Results};
use crate::store::backend::{Scope, Uncleared, Write, fail_all};
use crate::store::handle::Handle;
use crate::store::link::Link;
use crate::store::{Error, Store, tier};
use crate::tags::{Name, Space};

pub(crate) struct Connection {
    /// It repeats the invalidations that fail, as it does the removals of a cache.
    link: Arc<Link>,
    space: Weak<Space>,
}

impl Connection {
    pub(crate) fn open(store: &impl Store, space: &Arc<Space>) {
        let Some(handle) = store.handle() else { return space.set_connection(None) };
        let backend = Arc::new(Invalidations(Arc::clone(&handle.backend)));
        // No cache has the empty name.
        let link = Arc::new(Link::new(Handle { backend, ..handle.clone() }, "", "tags"));
        let this = Arc::new(Self { link, space: Arc::downgrade(space) });
        handle.backend.listen(this.scope(), Arc::<Self>::downgrade(&this));
        space.set_connection(Some(Arc::clone(&this)));
        // This starts the subscription, and makes the record of the marks before any body begins.
        this.link.report_first(&this.backend().are_marks_older(this.scope(), &[(Group::ANY, 0)]));
    }

    pub(super) fn backend(&self) -> &dyn TagBackend {
        self.link.backend().tags()
    }

    pub(super) fn scope(&self) -> &Scope {
        &self.link.scope
    }

    pub(crate) async fn invalidate(&self, name: &Name, wait_mode: WaitMode) -> Result<(), Error> {
        let job = tier::invalidate(Arc::clone(&self.link), Ok(key_of(name)), None, wait_mode);
        job.await.map_err(tier::error_of)
    }

    /// The tags among these whose invalidation has yet to reach the store. Their stamps mean nothing.
    pub(super) fn pending(&self, keys: &[Key]) -> BTreeSet<Key> {
        let mut pending = self.link.catch_up_on(&mut keys.iter());
        pending.extend(self.link.is_behind().then(|| key_of(&Name::any())));
        pending
    }
}

impl Listener for Connection {
    fn invalidated(&self, key: &[u8]) {
        let Some(space) = self.space.upgrade() else { return };
        match std::str::from_utf8(key).ok().and_then(Name::parse) {
            Some(name) => space.invalidate(&name),
            None => space.invalidate_all(),
        }
    }

    fn refused(&self, error: Error) {
        self.link.report(error);
    }
}

/// Shows a store to a [`Link`] as a cache whose keys are tags: to remove a key is to invalidate that tag.
struct Invalidations(Arc<dyn Backend>);

impl Backend for Invalidations {
    fn fetch(&self, _: &Scope, queries: &[Query], _: Option<Nanos>) -> Results<Reply> {
        fail_all(&Fault::new(FaultKind::Refused, "a tag has no value"), queries.len())
    }

    fn write(&self, scope: &Scope, writes: &[Write]) -> Results<bool> {
        let mut keys: Vec<Key> = writes.iter().map(|it| Arc::clone(&it.key)).collect();
        // The marks come first. A writer that finds a record missing must then find its mark.
        let marked = self.tags().mark(scope, Some(&keys.iter().map(Group::of).collect::<Vec<_>>()));
        // The records go even without the marks, which may be on a node that is down. Both are then repeated.
        keys.push(key_of(&Name::any()));
        let mut deleted = self.tags().delete(scope, &keys);
        let any = deleted.pop().unwrap_or(Ok(()));
        deleted
            .into_iter()
            .map(|own| marked.clone().and(any.clone()).and(own).map(|()| true))
            .collect()
    }

    /// Takes the place of too many pending invalidations.
    fn clear(&self, scope: &Scope, uncleared: &mut Uncleared) -> Result<(), Fault> {
        self.tags().mark(scope, None)?;
        self.0.clear(scope, uncleared)
    }

    fn slot(&self, scope: &Scope, key: &[u8]) -> u16 {
        self.0.slot(scope, key)
    }

    fn tags(&self) -> &dyn TagBackend {
        self.0.tags()
    }
}
