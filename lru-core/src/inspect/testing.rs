//! Keeps the caches of memoized functions from leaking between tests.
//!
//! Turn the `testing` feature on under `[dev-dependencies]` only: it adds a check to every call.

use std::any::{Any, TypeId};
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::cache::setup;
use crate::mode::{Local, Mode};
use crate::{Builder, LocalCache, ManualClock, SharedCache};

/// A cache that an accessor has lent for good. Only its entries can be freed.
struct Leaked<K: 'static, V: 'static, S: 'static>(&'static SharedCache<K, V, S>);

impl<K, V, S> Drop for Leaked<K, V, S> {
    fn drop(&mut self) {
        self.0.inner.core.retire();
    }
}

/// The part of a sandbox that goes with a detached computation to another thread.
#[derive(Clone, Default)]
pub(crate) struct Shared {
    clock: ManualClock,
    caches: Arc<Mutex<HashMap<TypeId, Box<dyn Any + Send>>>>,
    #[cfg(feature = "tags")]
    pub(crate) tags: Arc<crate::tags::Space>,
}

struct Frame {
    id: u64,
    shared: Shared,
    local_caches: HashMap<TypeId, Box<dyn Any>>,
}

thread_local! {
    static FRAMES: RefCell<Vec<Frame>> = const { RefCell::new(Vec::new()) };
    static ENTERED: Cell<u64> = const { Cell::new(0) };
    static BYPASSED: Cell<bool> = const { Cell::new(false) };
}

/// Isolates a test from the caches of other tests.
///
/// Until it is dropped, this thread sees each memoized function with a new, empty cache and no
/// store. It has its own tags too. Time moves only when you call [`advance`](Self::advance).
///
/// ```
/// use lru_core::{lru_cached, testing::Sandbox};
/// use std::time::Duration;
///
/// #[lru_cached(ttl = "1h")]
/// fn token(user: u32) -> String {
///     format!("token-{user}")
/// }
///
/// let sandbox = Sandbox::enter();
/// token(1);
/// sandbox.advance(Duration::from_secs(3600));
/// assert!(token_cache().is_empty());
/// ```
///
/// Sandboxes can be nested, and the innermost one applies. A body that `spawn` runs on another
/// thread is inside the sandbox. Other threads are outside it, including the workers of a
/// multi-threaded runtime. So is a cache given by `cache = ..`.
///
/// Its entries are dropped with it. About a kilobyte is leaked for each function that it used,
/// because accessors return `&'static` references.
#[must_use = "the sandbox ends when this is dropped"]
pub struct Sandbox {
    id: u64,
    clock: ManualClock,
    this_thread: PhantomData<*const ()>,
}

impl Sandbox {
    /// Starts a sandbox on this thread.
    pub fn enter() -> Self {
        Self::resume(Shared::default())
    }

    pub(crate) fn resume(shared: Shared) -> Self {
        let (id, clock) = (ENTERED.replace(ENTERED.get() + 1), shared.clock.clone());
        FRAMES.with_borrow_mut(|all| all.push(Frame { id, shared, local_caches: HashMap::new() }));
        Self { id, clock, this_thread: PhantomData }
    }

    /// Moves the time of this sandbox's caches forward.
    pub fn advance(&self, span: Duration) {
        self.clock.advance(span);
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        // Dropped after the borrow, since a value's `Drop` may call a memoized function.
        let _frame = FRAMES.try_with(|all| {
            let mut all = all.borrow_mut();
            all.iter().position(|it| it.id == self.id).map(|it| all.remove(it))
        });
    }
}

impl fmt::Debug for Sandbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sandbox").field("clock", &self.clock).finish_non_exhaustive()
    }
}

/// Runs `action` with memoization turned off on this thread. Each call runs its body, and no cache
/// is read or changed. For an `async fn`, that applies if its future is first polled inside
/// `action`.
///
/// ```
/// # #[lru_core::lru_cached]
/// # fn square(n: u64) -> u64 { n * n }
/// assert_eq!(lru_core::testing::bypass(|| square(3)), 9);
/// assert!(square_cache().is_empty());
/// ```
#[doc(alias = "no_cache")]
pub fn bypass<T>(action: impl FnOnce() -> T) -> T {
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            BYPASSED.set(self.0);
        }
    }
    let _restore = Restore(BYPASSED.replace(true));
    action()
}

#[inline]
pub(crate) fn is_bypassed() -> bool {
    BYPASSED.get()
}

fn in_frame<T>(action: impl FnOnce(&mut Frame) -> T) -> Option<T> {
    FRAMES.try_with(|all| all.borrow_mut().last_mut().map(action)).ok().flatten()
}

/// The innermost sandbox, if there is one.
pub(crate) fn current() -> Option<Shared> {
    in_frame(|frame| frame.shared.clone())
}

fn sandboxed<K, V, S: BuildHasher + Default, M: Mode>(
    id: TypeId,
    configure: &dyn Fn() -> Builder<K, V, S, M>,
    clock: ManualClock,
) -> Builder<K, V, S, M> {
    let mut builder = setup::unless_within(id, configure).clock(clock);
    builder.store = None;
    builder
}

/// The innermost sandbox's cache for a function, which is made at its first use.
pub(crate) fn shared<K, V, S>(
    id: TypeId,
    configure: &dyn Fn() -> Builder<K, V, S>,
) -> Option<&'static SharedCache<K, V, S>>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Default + Send + Sync + 'static,
{
    let Shared { clock, caches, .. } = current()?;
    if !caches.lock().contains_key(&id) {
        let cache = &*Box::leak(Box::new(sandboxed(id, configure, clock).build()));
        if cache.is_stand_in() {
            return Some(cache);
        }
        caches.lock().entry(id).or_insert_with(|| Box::new(Leaked(cache)));
    }
    caches.lock()[&id].downcast_ref().map(|leaked: &Leaked<K, V, S>| leaked.0)
}

/// The same for a `local` function.
pub(crate) fn local<K: 'static, V: 'static, S: BuildHasher + Default + 'static>(
    id: TypeId,
    configure: &dyn Fn() -> Builder<K, V, S, Local>,
) -> Option<LocalCache<K, V, S>> {
    let found = in_frame(|frame| frame.local_caches.get(&id)?.downcast_ref().cloned())?;
    found.or_else(|| {
        let cache = sandboxed(id, configure, current()?.clock).build_local();
        if !cache.is_stand_in() {
            in_frame(|frame| frame.local_caches.insert(id, Box::new(cache.clone())));
        }
        Some(cache)
    })
}
