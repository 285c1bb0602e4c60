use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::shared::Erased;
use crate::{Profile, Stats};

/// Visits the calling thread's cache of a `local` function, if it has one.
type VisitLocal = dyn Fn(&mut dyn FnMut(&(dyn Erased + 'static))) + Send + Sync;

#[derive(Clone)]
enum Reach {
    Shared(&'static (dyn Erased + Sync)),
    Local(Arc<VisitLocal>),
}

type Names = Mutex<BTreeMap<String, Cache>>;

static CACHES: Names = Mutex::new(BTreeMap::new());

/// Each cache that earlier releases listed under another name, by that other.
static FORMER_NAMES: Names = Mutex::new(BTreeMap::new());

/// Each cache gets a name of its own, though two functions in sibling blocks share a path.
fn insert_numbered(names: &Names, path: &str, cache: &dyn Fn(&str) -> Cache) -> Cache {
    let mut names = names.lock();
    let (mut name, mut twins) = (path.to_owned(), 1);
    while names.contains_key(&name) {
        twins += 1;
        name = format!("{path} #{twins}");
    }
    let cache = cache(&name);
    names.insert(name, cache.clone());
    cache
}

fn add(path: &str, former_path: &str, reach: &Reach) {
    let cache =
        insert_numbered(&CACHES, path, &|name| Cache { name: name.into(), reach: reach.clone() });
    if former_path != path {
        insert_numbered(&FORMER_NAMES, former_path, &|_| cache.clone());
    }
}

pub(crate) fn add_shared(path: &str, former_path: &str, cache: &'static (dyn Erased + Sync)) {
    add(path, former_path, &Reach::Shared(cache));
}

/// Lists a `local` function, unless another thread has.
pub(crate) fn add_local(id: TypeId, path: &str, former_path: &str, visit: Arc<VisitLocal>) {
    static LISTED: Mutex<BTreeSet<TypeId>> = Mutex::new(BTreeSet::new());
    if LISTED.lock().insert(id) {
        add(path, former_path, &Reach::Local(visit));
    }
}

/// The cache of one memoized function, or of one instantiation of a generic function.
///
/// For a `local` function, the methods act on the calling thread's cache. They return zeros if it
/// has none.
#[derive(Clone)]
pub struct Cache {
    name: String,
    reach: Reach,
}

impl Cache {
    fn with<T: Default>(&self, action: impl Fn(&(dyn Erased + 'static)) -> T) -> T {
        let mut result = T::default();
        match &self.reach {
            Reach::Shared(cache) => result = action(*cache),
            Reach::Local(visit) => visit(&mut |cache| result = action(cache)),
        }
        result
    }

    /// Returns the function's full path with its generic arguments, as [`std::any::type_name`]
    /// spells it. If several functions have the same path, the second to be used ends in ` #2`, and
    /// so on.
    #[must_use]
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Returns `true` if the function has a cache for each thread.
    #[must_use]
    pub fn is_local(&self) -> bool {
        matches!(self.reach, Reach::Local(_))
    }

    /// Returns the number of live entries.
    #[must_use]
    pub fn len(&self) -> usize {
        self.with(|it| it.measure().0)
    }

    /// Returns `true` if [`len`](Self::len) is zero.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        !self.with(|it| !it.is_empty())
    }

    /// Returns the largest number of entries that the cache will hold. It is `usize::MAX` if there
    /// is no bound.
    #[must_use]
    pub fn limit(&self) -> usize {
        self.with(|it| it.limit())
    }

    /// Returns the counts of hits, misses, evictions and expirations.
    #[must_use]
    pub fn stats(&self) -> Stats {
        self.with(|it| it.stats())
    }

    /// Returns how often a caller has had to wait for the cache's lock. See
    /// [`SharedCache::lock_waits`](crate::SharedCache::lock_waits).
    #[must_use]
    pub fn lock_waits(&self) -> u64 {
        self.with(|it| it.lock_waits())
    }

    /// Estimates the total time spent in the body: the number of misses times the mean time of a
    /// sample of its runs. The time of a recursive body includes the calls within it.
    #[must_use]
    pub fn time_computing(&self) -> Duration {
        self.cost_of(|stats| stats.misses)
    }

    /// Estimates the time that the cache has saved: the number of hits times the mean time of the
    /// body.
    #[must_use]
    pub fn time_saved(&self) -> Duration {
        self.cost_of(|stats| stats.hits)
    }

    fn cost_of(&self, calls: fn(Stats) -> u64) -> Duration {
        let seconds = self.with(|it| it.mean_body_time() * calls(it.stats()) as f64);
        Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
    }

    /// Returns the [`Profile`] so far, or `None` if the function has no `profile` option.
    #[must_use]
    pub fn profile(&self) -> Option<Profile> {
        self.with(Profile::of)
    }

    /// Removes every entry, from a store too. See
    /// [`SharedCache::clear`](crate::SharedCache::clear).
    pub fn clear(&self) {
        self.with(|it| it.clear());
    }

    /// Changes the limit. See [`SharedCache::set_limit`](crate::SharedCache::set_limit).
    pub fn set_limit(&self, limit: usize) {
        self.with(|it| it.set_limit(limit));
    }
}

impl fmt::Debug for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache").field("name", &self.name).finish_non_exhaustive()
    }
}

/// Returns all the caches, sorted by name.
#[must_use]
pub fn caches() -> Vec<Cache> {
    CACHES.lock().values().cloned().collect()
}

/// Returns the cache with exactly this [name](Cache::name), or `None` if its function has not been
/// used yet.
///
/// ```
/// #[lru_core::lru_cached]
/// fn square(n: u64) -> u64 {
///     n * n
/// }
///
/// square(3);
/// let path = std::any::type_name_of_val(&square); // such as "app::square"
/// assert_eq!(lru_core::registry::get(path).unwrap().len(), 1);
/// ```
#[must_use]
pub fn get(name: &str) -> Option<Cache> {
    [&CACHES, &FORMER_NAMES].into_iter().find_map(|names| names.lock().get(name).cloned())
}

/// Calls [`Cache::clear`] on every cache.
pub fn clear_all() {
    caches().iter().for_each(Cache::clear);
}
