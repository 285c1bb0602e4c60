//! How a shard hears that one of its tags was invalidated.
//!
//! An invalidation cannot lock the shard itself: that may belong to another thread's `local` cache, and removing
//! its entries could take long. So it leaves a note, and the shard catches up when it is next locked.

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use crate::expiry::time::{self, MILLI, Nanos};
use crate::expiry::timer::Alarm;
use crate::sync::{AtomicBool, AtomicU64, IS_MODEL, Mutex};

/// After this time, the timer visits a shard that has a note.
const PATIENCE: Nanos = 100 * MILLI;

/// The address of a tag. A note may outlive its tag, and then at worst causes a needless check.
pub(super) type TagId = usize;

#[derive(Clone)]
pub(crate) struct Inbox(Arc<Shared>);

struct Shared {
    /// Whether there are notes. It changes only under their lock.
    has_notes: AtomicBool,
    notes: Mutex<Notes>,
    /// How many inboxes of the same cache have notes.
    with_notes: Arc<AtomicU64>,
}

#[derive(Default)]
struct Notes {
    tags: BTreeSet<TagId>,
    /// Locks the shard, so that one which nobody calls frees its entries too.
    visit: Option<Arc<dyn Fn() + Send + Sync>>,
    alarm: Option<Alarm>,
}

impl Inbox {
    /// One for each shard of a cache.
    pub(crate) fn for_shards(count: usize) -> impl Iterator<Item = Self> {
        std::iter::repeat_n(Arc::new(AtomicU64::new(0)), count).map(|with_notes| {
            let notes = Mutex::new(Notes::default());
            Self(Arc::new(Shared { has_notes: AtomicBool::new(false), notes, with_notes }))
        })
    }

    pub(crate) fn set_visit(&self, visit: impl Fn() + Send + Sync + 'static) {
        // The model checker cannot follow the timer's thread.
        if !IS_MODEL {
            self.0.notes.lock().visit = Some(Arc::new(visit));
        }
    }

    /// Whether the shard may hold entries that are no longer valid.
    #[inline]
    pub(crate) fn has_notes(&self) -> bool {
        self.0.has_notes.load(Acquire)
    }

    /// The same for any shard of its cache.
    pub(crate) fn cache_has_notes(&self) -> bool {
        self.0.with_notes.load(Acquire) > 0
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(super) fn post(&self, tag: TagId) {
        let mut notes = self.0.notes.lock();
        notes.tags.insert(tag);
        if !self.0.has_notes.swap(true, Release) {
            self.0.with_notes.fetch_add(1, Release);
        }
        let Notes { visit: Some(visit), alarm, .. } = &mut *notes else { return };
        let now = time::now();
        if alarm.as_ref().is_none_or(|it| it.at() <= now) {
            let visit = Arc::clone(visit);
            *alarm = Some(Alarm::set(now + PATIENCE, move || visit()));
        }
    }

    /// The shard must have recalled its leases, which rely on [`has_notes`](Self::has_notes).
    pub(super) fn take(&self) -> BTreeSet<TagId> {
        let mut notes = self.0.notes.lock();
        if self.0.has_notes.swap(false, Release) {
            self.0.with_notes.fetch_sub(1, Release);
        }
        mem::take(&mut notes.tags)
    }
}
