//! Where the caches of a `local` function live: as in [`super::site`], but for each thread.

use std::any::{Any, TypeId, type_name};
use std::cell::RefCell;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::thread;

use super::name::{Name, Names};
use super::setup;
use crate::mode::Local;
use crate::{Builder, LocalCache, registry};

/// One thread's instantiations of a `local` function.
pub struct LocalSite(RefCell<Vec<(TypeId, Box<dyn Any>)>>);

impl LocalSite {
    #[expect(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self(RefCell::new(Vec::new()))
    }
}

#[derive(Clone, Copy)]
pub struct LocalKey(pub &'static thread::LocalKey<LocalSite>);

impl LocalKey {
    #[cfg_attr(not(debug_assertions), inline(always))]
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

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn find<K: 'static, V: 'static, S: 'static>(self, id: TypeId) -> Option<LocalCache<K, V, S>> {
        let found = self.0.try_with(|site| {
            let caches = site.0.borrow();
            caches.iter().find(|it| it.0 == id)?.1.downcast_ref().cloned()
        });
        found.ok().flatten()
    }

    /// Once the thread has destroyed its site, each call gets a cache that nothing keeps.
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
        let _ = self.0.try_with(|site| site.0.borrow_mut().push((id, Box::new(cache.clone()))));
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
