//! The tags in use, and their invalidation. The process has one space, and each sandbox has its own.
//!
//! Locks are taken in this order: a shard, a computation's tags, a space, a tag, an inbox.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, Weak};
use std::{mem, ptr};

use smallvec::SmallVec;

use super::inbox::{Inbox, TagId};
use super::name::Name;
use crate::expiry::time::{self, Nanos};
use crate::index::DefaultHashBuilder;
#[cfg(feature = "__store")]
use crate::store::tags::Connection;
use crate::sync::{AtomicU64, Counter, Mutex};

/// At least this many invalidated tags are remembered, and at most twice as many.
const REMEMBERED: usize = 4096;
/// A table this small is not worth shrinking.
const SMALL_CAPACITY: usize = 64;

/// A count of invalidations.
pub(super) type Tick = u64;

/// The invalidations that have ended, in all spaces. It rises only when one has reached every shard, so
/// a computation that begins at that tick cannot read a value which that invalidation has hit.
static TICK: AtomicU64 = AtomicU64::new(0);
/// Held from the choice of a tick until it is published. It orders the invalidations of different spaces.
static TICKING: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
/// Whether any space has had a store. Until then nobody needs the time.
static WAS_CONNECTED: AtomicBool = AtomicBool::new(false);

#[cfg(not(all(test, lru_model)))]
static PROCESS: std::sync::LazyLock<Arc<Space>> = std::sync::LazyLock::new(Arc::default);
// The model checker makes it anew for each schedule.
#[cfg(all(test, lru_model))]
shuttle::lazy_static!(static ref PROCESS: Arc<Space> = Arc::default(););

/// When a computation began.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Moment {
    pub(super) tick: Tick,
    /// On the system clock, or zero. A store needs it for the invalidations that this process has not heard of.
    pub(crate) at: Nanos,
}

impl Moment {
    pub(super) const FIRST: Self = Self { tick: 0, at: 0 };

    #[inline]
    pub(crate) fn now() -> Self {
        let is_timed = cfg!(feature = "__store") && WAS_CONNECTED.load(Relaxed);
        Self { tick: TICK.load(Acquire), at: if is_timed { time::now() } else { 0 } }
    }

    /// Whether no invalidation has ended since.
    #[inline]
    pub(super) fn is_this_tick(self) -> bool {
        self.tick == TICK.load(Acquire)
    }

    pub(super) fn min(self, other: Self) -> Self {
        Self { tick: self.tick.min(other.tick), at: self.at.min(other.at) }
    }
}

/// It lives as long as a value or a computation has it.
pub(crate) struct Tag {
    pub(crate) name: Name,
    pub(super) space: Arc<Space>,
    /// No invalidation of this tag has a later tick.
    invalidated_at: Counter,
    /// The shards that have an entry with this tag. Most tags have few, and an invalidation then saves a cache miss.
    watchers: Mutex<SmallVec<[Inbox; 2]>>,
}

impl Tag {
    pub(super) fn id(&self) -> TagId {
        ptr::from_ref(self).addr()
    }

    pub(super) fn is_invalidated_after(&self, tick: Tick) -> bool {
        self.invalidated_at.load(Acquire) > tick
    }

    pub(super) fn watch(&self, inbox: &Inbox) {
        self.watchers.lock().push(inbox.clone());
    }

    pub(super) fn unwatch(&self, inbox: &Inbox) {
        self.watchers.lock().retain(|it| !it.is(inbox));
    }

    fn invalidate(&self, tick: Tick) {
        self.invalidated_at.store(tick, Release);
        self.watchers.lock().iter().for_each(|inbox| inbox.post(self.id()));
    }
}

impl Drop for Tag {
    fn drop(&mut self) {
        let tags = &mut self.space.state.lock().tags;
        // A new tag may have taken the name already.
        if tags.get(&self.name).is_some_and(|it| it.strong_count() == 0) {
            tags.remove(&self.name);
        }
        if tags.capacity() > SMALL_CAPACITY && tags.len() < tags.capacity() / 8 {
            tags.shrink_to(tags.len() * 2);
        }
    }
}

pub(crate) struct Space {
    state: Mutex<State>,
    any: Name,
    #[cfg(feature = "__store")]
    connection: parking_lot::Mutex<Option<Arc<Connection>>>,
}

#[derive(Default)]
struct State {
    tags: HashMap<Name, Weak<Tag>, DefaultHashBuilder>,
    history: History,
}

/// The latest invalidations. A running computation may yet get a tag that nothing had when it was invalidated.
#[derive(Default)]
struct History {
    hasher: DefaultHashBuilder,
    /// The last tick of each name, by its hash. When `newer` is full, it replaces `older`.
    newer: HashMap<u64, Tick, DefaultHashBuilder>,
    older: HashMap<u64, Tick, DefaultHashBuilder>,
    /// Any tag may have been invalidated up to this tick.
    forgotten: Tick,
    latest: Tick,
}

impl History {
    fn add(&mut self, name: &Name, tick: Tick) {
        if self.newer.len() == REMEMBERED {
            self.forgotten = self.older.values().copied().fold(self.forgotten, Tick::max);
            mem::swap(&mut self.newer, &mut self.older);
            self.newer.clear();
        }
        self.newer.insert(self.hasher.hash_one(name), tick);
        self.latest = tick;
    }

    /// No invalidation of this name has a later tick.
    fn last_of(&self, name: &Name) -> Tick {
        if name.is_any() {
            return self.latest;
        }
        let hash = self.hasher.hash_one(name);
        self.newer.get(&hash).or_else(|| self.older.get(&hash)).copied().unwrap_or(self.forgotten)
    }
}

impl Default for Space {
    fn default() -> Self {
        Self {
            state: Mutex::new(State::default()),
            any: Name::any(),
            #[cfg(feature = "__store")]
            connection: parking_lot::Mutex::default(),
        }
    }
}

impl Space {
    pub(crate) fn current() -> Arc<Self> {
        #[cfg(feature = "testing")]
        if let Some(sandbox) = crate::testing::current() {
            return sandbox.tags;
        }
        Arc::clone(&PROCESS)
    }

    /// Finds the tag with this name, or makes it.
    pub(crate) fn tag(self: &Arc<Self>, name: &Name) -> Arc<Tag> {
        let State { tags, history } = &mut *self.state.lock();
        let known = tags.entry(name.clone()).or_default();
        known.upgrade().unwrap_or_else(|| {
            let tag = Arc::new(Tag {
                name: name.clone(),
                space: Arc::clone(self),
                invalidated_at: Counter::new(history.last_of(name)),
                watchers: Mutex::new(SmallVec::new()),
            });
            *known = Arc::downgrade(&tag);
            tag
        })
    }

    /// Invalidates a tag in the memory of this process.
    pub(crate) fn invalidate(&self, name: &Name) {
        self.invalidate_found(|State { tags, history }, tick| {
            history.add(name, tick);
            [name, &self.any].map(|name| tags.get(name)?.upgrade())
        });
    }

    /// Invalidates the tags that `find` returns, under the next tick.
    fn invalidate_found<T: AsRef<[Option<Arc<Tag>>]>>(
        &self,
        find: impl FnOnce(&mut State, Tick) -> T,
    ) {
        // The tags are dropped after the lock, which their drop may take.
        let found;
        let mut state = self.state.lock();
        let _ticking = TICKING.lock();
        let tick = TICK.load(Relaxed) + 1;
        found = find(&mut state, tick);
        found.as_ref().iter().flatten().for_each(|tag| tag.invalidate(tick));
        TICK.store(tick, Release);
    }
}

#[cfg(feature = "__store")]
impl Space {
    /// For a process that may have missed invalidations. O(n) in the tags.
    pub(crate) fn invalidate_all(&self) {
        self.invalidate_found(|State { tags, history }, tick| {
            *history = History { forgotten: tick, latest: tick, ..History::default() };
            tags.values().map(Weak::upgrade).collect::<Vec<_>>()
        });
    }

    pub(crate) fn connection(&self) -> Option<Arc<Connection>> {
        self.connection.lock().clone()
    }

    pub(crate) fn set_connection(&self, connection: Option<Arc<Connection>>) {
        WAS_CONNECTED.store(true, Relaxed);
        let earlier = mem::replace(&mut *self.connection.lock(), connection);
        if earlier.is_some() {
            self.invalidate_all();
        }
    }
}
