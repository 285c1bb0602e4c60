//! Where a function's caches live: one for each instantiation.
//!
//! A `static` in a generic function is shared by all its instantiations, and a macro cannot see the
//! parameters of the enclosing `impl`. But the type of a closure written in the function differs by
//! all of them, so the closure that configures a cache also identifies it.

use std::any::{Any, TypeId, type_name};
use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, Hasher};

use once_cell::sync::OnceCell;
use parking_lot::Mutex;

use crate::{Builder, DefaultHashBuilder, SharedCache, registry};

pub fn builder<K, V, M>() -> Builder<K, V, DefaultHashBuilder, M> {
    let mut builder = Builder::new();
    builder.sharing.is_metered = true;
    builder
}

/// The names of the function that holds a site, and of the memoized one that it serves.
pub(super) type Names = [&'static str; 2];

/// The memoized function's full path, from the name of a closure in the function that holds its site.
pub(super) fn path(closure: &str, [holder, function]: Names) -> String {
    let path = closure.trim_end_matches("::{{closure}}");
    path.replacen(&format!("::{holder}"), &format!("::{function}"), 1)
}

type Erased = &'static (dyn Any + Send + Sync);

struct Instance {
    id: TypeId,
    cache: Erased,
    next: &'static OnceCell<Instance>,
}

const CHAINS: usize = 8;

/// A small hash table of instantiations, which only grows and is read without a lock.
pub struct Site([OnceCell<Instance>; CHAINS]);

impl Site {
    #[expect(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self([const { OnceCell::new() }; CHAINS])
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn get<K, V, S, F>(
        &'static self,
        names: &'static Names,
        configure: F,
    ) -> &'static SharedCache<K, V, S>
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Send + Sync + 'static,
        F: Fn() -> Builder<K, V, S>,
    {
        #[cfg(feature = "testing")]
        if let Some(cache) = crate::testing::shared(typeid::of::<F>(), &configure) {
            return cache;
        }
        match self.find(typeid::of::<F>()) {
            Some(cache) => cache,
            None => self.add(typeid::of::<F>(), type_name::<F>(), names, &configure),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn chain(&self, id: TypeId) -> &OnceCell<Instance> {
        let mut bits = Bits(0);
        id.hash(&mut bits);
        &self.0[bits.0 as usize % CHAINS]
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn find<T: Any>(&self, id: TypeId) -> Option<&'static T> {
        let mut instance = self.chain(id).get()?;
        while instance.id != id {
            instance = instance.next.get()?;
        }
        instance.cache.downcast_ref()
    }

    #[cold]
    fn add<K, V, S>(
        &self,
        id: TypeId,
        closure: &str,
        names: &Names,
        configure: &dyn Fn() -> Builder<K, V, S>,
    ) -> &'static SharedCache<K, V, S>
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Send + Sync + 'static,
    {
        self.publish(id, &|| {
            let mut builder = configure();
            let name = path(closure, *names);
            builder.sharing.name.clone_from(&name);
            let cache: &'static SharedCache<K, V, S> = Box::leak(Box::new(builder.build()));
            registry::add_shared(&name, &cache.inner.core);
            cache
        });
        self.find(id).expect("an instantiation has one type of cache")
    }

    /// Builds once, in a cell of its own, since the options may call other memoized functions.
    fn publish(&self, id: TypeId, build: &dyn Fn() -> Erased) {
        static CELLS: Mutex<Option<HashMap<TypeId, &OnceCell<Erased>>>> = Mutex::new(None);
        let cell = *CELLS
            .lock()
            .get_or_insert_default()
            .entry(id)
            .or_insert_with(|| Box::leak(Box::default()));
        let cache = *cell.get_or_init(build);
        let new = || Instance { id, cache, next: Box::leak(Box::default()) };
        let mut instance = self.chain(id).get_or_init(new);
        while instance.id != id {
            instance = instance.next.get_or_init(new);
        }
    }
}

/// A `TypeId` is a hash already, and with this hasher its chain is a constant.
struct Bits(u64);

impl Hasher for Bits {
    fn write(&mut self, _: &[u8]) {}

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn write_u64(&mut self, bits: u64) {
        self.0 = bits;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
