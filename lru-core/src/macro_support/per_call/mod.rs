//! `per_call`: a cache that belongs to one outermost call on one thread.
//!
//! The first call of an instantiation opens its cache in the thread's [`CallSite`], the calls within
//! it find it there, and that first call's [`Frame`] closes it when it is dropped.
//!
//! The site is borrowed for each look-up and each store, and never while the body runs. User code that
//! runs during a borrow, such as `Hash` or a weigher, may call the function: that call is not cached.
//!
//! The stack bounds a recursion's depth, so the work is kept out of the function's own frame.

mod memory;
mod positions;
mod rows;

use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::thread::LocalKey;

use self::memory::Memory;
pub use self::memory::{Unbounded, per_call_builder};
use super::call::is_bypassed;
use super::output::Failure;

use crate::table::lookup::Probe;
use crate::tags::Level;

/// One thread's open caches of a function: one for each instantiation that is being called.
///
/// It owns no memory between calls, so it needs no destructor, and works while the thread exits.
pub struct CallSite(RefCell<ManuallyDrop<Vec<Open>>>);

struct Open {
    id: TypeId,
    /// It is `()` while the options are evaluated, so that a call from one of them is not cached.
    memory: Box<dyn Any>,
}

impl CallSite {
    #[expect(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self(RefCell::new(ManuallyDrop::new(Vec::new())))
    }

    /// Runs `action` on the cache of `id`, if that is open and free.
    #[inline]
    fn visit<M: Any, R>(&self, id: TypeId, action: impl FnOnce(&mut M) -> R) -> Option<R> {
        let mut all = self.0.try_borrow_mut().ok()?;
        for open in all.iter_mut() {
            if open.id == id {
                return Some(action(open.memory.downcast_mut()?));
            }
        }
        None
    }

    /// Returns whether this call is the outermost one, which must then `fill` and `close`.
    fn reserve(&self, id: TypeId) -> bool {
        let Ok(mut all) = self.0.try_borrow_mut() else { return false };
        let is_outermost = all.iter().all(|it| it.id != id);
        if is_outermost {
            all.push(Open { id, memory: Box::new(()) });
        }
        is_outermost
    }

    // The site was free at `reserve`, and borrows nest within calls, so it is free in these two.

    fn fill(&self, id: TypeId, memory: Box<dyn Any>) {
        if let Some(open) = self.0.borrow_mut().iter_mut().find(|it| it.id == id) {
            open.memory = memory;
        }
    }

    fn close(&self, id: TypeId) {
        let mut all = self.0.borrow_mut();
        // Dropped after the borrow, since a value's `Drop` may call the function.
        let _closed = all.iter().position(|it| it.id == id).map(|it| all.remove(it));
        if all.is_empty() {
            drop(mem::take(&mut **all));
        }
        drop(all);
    }
}

/// What an outermost call owns.
struct Cache<M: Memory> {
    memory: M,
    /// The keys of the calls that have missed and are still running, the innermost last. They are not in
    /// `memory`, since such a call may store nothing, and not in the frames, which must stay small.
    pending: Vec<(M::Slot, Level)>,
    /// That of the outermost call, which the others can share.
    _level: Level,
}

/// A function whose cache is an `M`. It has no size, so passing it through the checks takes no stack.
pub struct PerCall<F, M> {
    /// Returns the site. As in [`super::site`], the type of this closure identifies the instantiation.
    site: F,
    memory: PhantomData<fn() -> M>,
}

impl<F: Fn() -> &'static LocalKey<CallSite>, M> PerCall<F, M> {
    #[inline]
    pub fn new(site: F) -> Self {
        Self { site, memory: PhantomData }
    }

    /// By `try_with`, because the compiler does not inline `LocalKey::with` here.
    #[inline]
    fn with<R>(&self, action: impl FnOnce(&CallSite, TypeId) -> R) -> R {
        let outcome = (self.site)().try_with(|site| action(site, typeid::of::<F>()));
        outcome.expect("a site has no destructor")
    }
}

impl<F: Fn() -> &'static LocalKey<CallSite>, M: Memory> PerCall<F, M> {
    #[inline]
    pub fn frame(self) -> Frame<F, M> {
        Frame { function: self, role: Role::Uncached }
    }

    #[inline]
    fn visit<R>(&self, action: impl FnOnce(&mut Cache<M>) -> R) -> Option<R> {
        self.with(|site, id| site.visit(id, action))
    }

    /// Ends an outermost call, or one that has missed and then failed or panicked.
    #[cold]
    #[inline(never)]
    fn leave(&self, role: Role) {
        if matches!(role, Role::Outermost) {
            self.with(CallSite::close);
        } else {
            self.visit(|cache| cache.pending.pop());
        }
    }
}

/// One call's part in the cache.
pub struct Frame<F: Fn() -> &'static LocalKey<CallSite>, M: Memory> {
    function: PerCall<F, M>,
    role: Role,
}

#[derive(Clone, Copy)]
enum Role {
    Uncached,
    /// It owns the cache. Its own value is not stored, since nobody is left to ask for it.
    Outermost,
    /// Its key is in [`Cache::pending`], and is the last one there whenever this call's own code runs.
    Missed,
}

// The methods are not inlined, which would add their variables to each level of the recursion.
impl<F: Fn() -> &'static LocalKey<CallSite>, M: Memory> Frame<F, M> {
    /// Returns what the function is to return, or else leaves the body to the caller.
    #[inline(never)]
    pub fn begin<R>(
        &mut self,
        query: impl Probe<M::Key>,
        refresh: bool,
        make: impl FnOnce() -> M,
        wrap: impl FnOnce(M::Value) -> R,
    ) -> Option<R> {
        if is_bypassed() {
            return None;
        }
        let find = |cache: &mut Cache<M>| {
            cache
                .memory
                .find(query, refresh)
                .map_err(|slot| cache.pending.push((slot, Level::enter())))
        };
        match self.function.visit(find) {
            Some(Ok(value)) => return Some(wrap(value)),
            Some(Err(())) => self.role = Role::Missed,
            None => self.open(make),
        }
        None
    }

    /// Opens the cache if this is the outermost call. One that bypasses the cache still owns it.
    #[inline(never)]
    pub fn open(&mut self, make: impl FnOnce() -> M) {
        if self.function.with(CallSite::reserve) {
            self.role = Role::Outermost;
            let cache =
                Box::new(Cache { memory: make(), pending: Vec::new(), _level: Level::enter() });
            self.function.with(|site, id| site.fill(id, cache));
        }
    }

    /// Stores the value if it is one to keep, and returns what the function is to return.
    #[inline(never)]
    pub fn conclude<R, E: Failure<R>>(
        &mut self,
        output: R,
        split: impl FnOnce(R) -> Result<M::Value, E>,
        wrap: impl FnOnce(M::Value) -> R,
        keep: impl FnOnce(&M::Value) -> bool,
    ) -> R {
        let value = match split(output) {
            Ok(value) => value,
            Err(failure) => return failure.into_output(),
        };
        if matches!(self.role, Role::Missed) {
            let copy = keep(&value).then(|| value.clone());
            self.role = Role::Uncached;
            self.function.visit(|cache| {
                let (slot, level) =
                    cache.pending.pop().expect("a call that has missed has left its key");
                match copy {
                    Some(copy) => cache.memory.store(slot, copy, level.finish()),
                    // After a refresh, the old value must not outlast the one that was refused.
                    None => cache.memory.discard(slot),
                }
            });
        }
        wrap(value)
    }
}

impl<F: Fn() -> &'static LocalKey<CallSite>, M: Memory> Drop for Frame<F, M> {
    #[inline]
    fn drop(&mut self) {
        if !matches!(self.role, Role::Uncached) {
            self.function.leave(self.role);
        }
    }
}
