//! Keeps the caches of memoized functions from leaking between tests.
//!
//! Turn the `testing` feature on under `[dev-dependencies]` only: it adds a check to every call.

use std::any::{Any, TypeId};
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::time::Duration;
use std::{fmt, mem};

use crate::engine::Settings;
use crate::mode::{Local, Mode};
use crate::table::{Callbacks, Table};
use crate::{Builder, LocalCache, ManualClock, SharedCache};

/// A cache that an accessor has lent for good. Only its entries can be freed.
struct Leaked<K: 'static, V: 'static, S: 'static>(&'static SharedCache<K, V, S>);

impl<K, V, S> Drop for Leaked<K, V, S> {
    fn drop(&mut self) {
        // As when a cache is dropped, no callback runs. They are dropped after the lock.
        let empty =
            Table::new(&Settings { limit: Some(0), ..Settings::default() }, &Callbacks::NONE);
        let _table = mem::replace(self.0.inner.core.lock().table(), empty);
        let _observer = self.0.erased().with(|parts| parts.coordinator.observer.take());
    }
}

struct Frame {
    id: u64,
    clock: ManualClock,
    caches: HashMap<TypeId, Box<dyn Any>>,
}

thread_local! {
    static FRAMES: RefCell<Vec<Frame>> = const { RefCell::new(Vec::new()) };
    static ENTERED: Cell<u64> = const { Cell::new(0) };
    static BYPASSED: Cell<bool> = const { Cell::new(false) };
}

/// Until it is dropped, this thread sees each memoized function with an empty cache of its own,
/// no store, and a clock that moves only by [`advance`](Self::advance).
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
/// Sandboxes nest, and the innermost counts. Other threads are outside it, the workers of a
/// multi-threaded runtime included, and so is a cache given by `cache = ..`. Its entries are dropped
/// with it; about a kilobyte stays for each function that it used, since accessors lend for `'static`.
#[must_use = "the sandbox ends when this is dropped"]
pub struct Sandbox {
    id: u64,
    clock: ManualClock,
    this_thread: PhantomData<*const ()>,
}

impl Sandbox {
    /// Begins a sandbox on this thread.
    pub fn enter() -> Self {
        let (id, clock) = (ENTERED.replace(ENTERED.get() + 1), ManualClock::new());
        FRAMES.with_borrow_mut(|all| {
            all.push(Frame { id, clock: clock.clone(), caches: HashMap::new() })
        });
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
        let _frame =
            FRAMES.try_with(|all| all.borrow_mut().extract_if(.., |it| it.id == self.id).next());
    }
}

impl fmt::Debug for Sandbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sandbox").field("clock", &self.clock).finish_non_exhaustive()
    }
}

/// Runs `action` with memoization off on this thread: each call runs its body, and no cache hears
/// of it. For an `async fn`, what counts is where its future is first polled.
///
/// ```
/// # #[lru_core::lru_cached]
/// # fn square(n: u64) -> u64 { n * n }
/// assert_eq!(lru_core::testing::bypass(|| square(3)), 9);
/// assert!(square_cache().is_empty());
/// ```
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

pub(crate) fn is_sandboxed() -> bool {
    in_frame(|_| ()).is_some()
}

fn in_frame<T>(action: impl FnOnce(&mut Frame) -> T) -> Option<T> {
    FRAMES.try_with(|all| all.borrow_mut().last_mut().map(action)).ok().flatten()
}

/// Lends the innermost sandbox's cache for a function, which `build` makes at its first use.
fn lend<K, V, S, M: Mode, C: Any, T>(
    id: TypeId,
    configure: &dyn Fn() -> Builder<K, V, S, M>,
    build: fn(Builder<K, V, S, M>) -> C,
    lend: fn(&C) -> T,
) -> Option<T> {
    let found = in_frame(|frame| frame.caches.get(&id).and_then(|it| it.downcast_ref()).map(lend))?;
    found.or_else(|| {
        let mut builder = configure().clock(in_frame(|frame| frame.clock.clone())?);
        builder.store = None;
        let cache = build(builder);
        let lent = lend(&cache);
        in_frame(|frame| frame.caches.insert(id, Box::new(cache)));
        Some(lent)
    })
}

pub(crate) fn shared<K, V, S>(
    id: TypeId,
    configure: &dyn Fn() -> Builder<K, V, S>,
) -> Option<&'static SharedCache<K, V, S>>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    lend(id, configure, |builder| Leaked(Box::leak(Box::new(builder.build()))), |leaked| leaked.0)
}

pub(crate) fn local<K: 'static, V: 'static, S: 'static>(
    id: TypeId,
    configure: &dyn Fn() -> Builder<K, V, S, Local>,
) -> Option<LocalCache<K, V, S>> {
    lend(id, configure, Builder::build_local, LocalCache::share)
}
