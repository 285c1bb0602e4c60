//! Where the caches of a `local` function live: as in [`super::site`], but for each thread.

use std::any::{Any, TypeId, type_name};
use std::cell::{Cell, RefCell};
use std::hash::BuildHasher;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::sync::Arc;
use std::thread;

use super::name::{Name, Names};
use crate::cache::setup;
use crate::mode::Local;
use crate::{Builder, LocalCache, registry};

/// Caches, each under the id of its instantiation.
type Caches = Vec<(TypeId, Box<dyn Any>)>;

fn find_in<K: 'static, V: 'static, S: 'static>(
    caches: &Caches,
    id: TypeId,
) -> Option<LocalCache<K, V, S>> {
    caches.iter().find(|it| it.0 == id)?.1.downcast_ref().cloned()
}

// These have no destructors, so they work while the thread exits.
thread_local! {
    /// The number of this thread's [`LocalScope`]s.
    static SCOPES: Cell<usize> = const { Cell::new(0) };
    /// The caches of the functions whose sites the thread has destroyed. It is empty outside a scope.
    static LATE: RefCell<ManuallyDrop<Caches>> = const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

/// A run of the body of a `local` function.
///
/// A thread-local's destructor may call the function after the thread has destroyed the function's site.
/// A recursion still needs a cache then, so it gets one that lasts until the outermost run ends.
pub struct LocalScope(PhantomData<*const ()>);

impl LocalScope {
    #[inline]
    pub fn enter() -> Self {
        SCOPES.set(SCOPES.get() + 1);
        Self(PhantomData)
    }
}

impl Drop for LocalScope {
    fn drop(&mut self) {
        if SCOPES.replace(SCOPES.get() - 1) == 1 {
            // Dropped after the borrow, since a value's `Drop` may call the function.
            drop(LATE.with_borrow_mut(|late| mem::take(&mut **late)));
        }
    }
}

/// One thread's instantiations of a `local` function.
pub struct LocalSite(RefCell<Caches>);

impl LocalSite {
    #[expect(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self(RefCell::new(Vec::new()))
    }
}

#[derive(Clone, Copy)]
pub struct LocalKey(pub &'static thread::LocalKey<LocalSite>);

impl LocalKey {
    #[inline]
    pub fn get<K: 'static, V: 'static, S: BuildHasher + Default + 'static, F>(
        self,
        names: &'static Names,
        configure: F,
    ) -> LocalCache<K, V, S>
    where
        F: Fn() -> Builder<K, V, S, Local>,
    {
        let id = typeid::of::<F>();
        #[cfg(feature = "testing")]
        if let Some(cache) = crate::testing::local(id, &configure) {
            return cache;
        }
        self.find(id)
            .unwrap_or_else(|| self.add(typeid::of::<F>(), type_name::<F>(), names, &configure))
    }

    #[inline]
    fn find<K: 'static, V: 'static, S: 'static>(self, id: TypeId) -> Option<LocalCache<K, V, S>> {
        let found = self.0.try_with(|site| find_in(&site.0.borrow(), id));
        found.unwrap_or_else(|_| LATE.with_borrow(|late| find_in(late, id)))
    }

    #[cold]
    fn add<K: 'static, V: 'static, S: BuildHasher + Default + 'static>(
        self,
        id: TypeId,
        closure: &str,
        names: &'static Names,
        configure: &dyn Fn() -> Builder<K, V, S, Local>,
    ) -> LocalCache<K, V, S> {
        let (mut builder, name) = (setup::unless_within(id, configure), Name::new(closure, names));
        name.give_to(&mut builder.sharing, &builder.settings);
        let cache = builder.build_local();
        if cache.is_stand_in() {
            return cache;
        }
        let keep = |caches: &mut Caches| caches.push((id, Box::new(cache.clone())));
        if self.0.try_with(|site| keep(&mut site.0.borrow_mut())).is_err() && SCOPES.get() > 0 {
            LATE.with_borrow_mut(|late| keep(late));
        }
        registry::add_local(
            id,
            &name.path,
            &name.former_path,
            Arc::new(move |visit| {
                if let Some(cache) = self.find::<K, V, S>(id) {
                    visit(&cache.inner.core);
                }
            }),
        );
        cache
    }
}
