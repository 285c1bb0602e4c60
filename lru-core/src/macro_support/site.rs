//! Where a function's caches live: one for each instantiation.
//!
//! A `static` in a generic function is shared by all its instantiations, and a macro cannot see the
//! parameters of the enclosing `impl`. But the type of a closure written in the function differs by
//! all of them, so the closure that configures a cache also identifies it.

use std::any::{Any, TypeId, type_name};
use std::hash::{BuildHasher, Hash, Hasher};
use std::panic::Location;

use once_cell::sync::OnceCell;

use super::name::{Name, Names};
use crate::cache::setup::{self, Erased};
use crate::{Builder, DefaultHashBuilder, SharedCache, registry, shared};

/// The builder that the attribute gives its options to.
#[track_caller]
pub fn builder<K, V, M>() -> Builder<K, V, DefaultHashBuilder, M> {
    let mut builder = Builder::new();
    builder.sharing.location = Some(Location::caller());
    builder
}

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

    #[inline]
    pub fn get<K, V, S, F>(
        &'static self,
        names: &'static Names,
        configure: F,
    ) -> &'static SharedCache<K, V, S>
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Default + Send + Sync + 'static,
        F: Fn() -> Builder<K, V, S>,
    {
        #[cfg(feature = "testing")]
        if let Some(cache) = crate::testing::shared(typeid::of::<F>(), &configure) {
            return cache;
        }
        let cache = match self.find(typeid::of::<F>()) {
            Some(cache) => cache,
            None => self.add(typeid::of::<F>(), type_name::<F>(), names, &configure),
        };
        match (cache as &dyn Any).downcast_ref() {
            Some(cache) => cache,
            None => unreachable!("an instantiation has one type of cache"),
        }
    }

    #[inline]
    fn chain(&self, id: TypeId) -> &OnceCell<Instance> {
        let mut bits = Bits(0);
        id.hash(&mut bits);
        &self.0[bits.0 as usize % CHAINS]
    }

    #[inline]
    fn find(&self, id: TypeId) -> Option<Erased> {
        let mut instance = self.chain(id).get()?;
        while instance.id != id {
            instance = instance.next.get()?;
        }
        Some(instance.cache)
    }

    #[cold]
    fn add(
        &self,
        id: TypeId,
        closure: &str,
        names: &'static Names,
        configure: &dyn Configure,
    ) -> Erased {
        let build = |is_stand_in| {
            let name = Name::new(closure, names);
            let (cache, core) = configure.build(&name, is_stand_in);
            if !is_stand_in {
                registry::add_shared(&name.path, &name.former_path, core);
            }
            cache
        };
        let (Ok(cache) | Err(cache)) =
            setup::once(id, &build).inspect(|&cache| self.publish(id, cache));
        cache
    }

    fn publish(&self, id: TypeId, cache: Erased) {
        let new = || Instance { id, cache, next: Box::leak(Box::default()) };
        let mut instance = self.chain(id).get_or_init(new);
        while instance.id != id {
            instance = instance.next.get_or_init(new);
        }
    }
}

/// A cache that lives for good: as the site keeps it, and as the registry does.
type Built = (Erased, &'static (dyn shared::Erased + Sync));

/// The closure that gives a function's builder.
trait Configure {
    fn build(&self, name: &Name, is_stand_in: bool) -> Built;
}

impl<K, V, S, F: Fn() -> Builder<K, V, S>> Configure for F
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Default + Send + Sync + 'static,
{
    fn build(&self, name: &Name, is_stand_in: bool) -> Built {
        build(if is_stand_in { None } else { Some(self()) }, name)
    }
}

/// With no builder it makes a stand-in. Functions with the same types share this code.
fn build<K, V, S>(builder: Option<Builder<K, V, S>>, name: &Name) -> Built
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Default + Send + Sync + 'static,
{
    let mut builder = if let Some(builder) = builder { builder } else { setup::stand_in() };
    name.give_to(&mut builder.sharing, &builder.settings);
    let cache: &'static SharedCache<K, V, S> = Box::leak(Box::new(builder.build()));
    (cache, &cache.inner.core)
}

/// A `TypeId` is a hash already, and with this hasher its chain is a constant.
struct Bits(u64);

impl Hasher for Bits {
    fn write(&mut self, _: &[u8]) {}

    #[inline]
    fn write_u64(&mut self, bits: u64) {
        self.0 = bits;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
