//! What a store adds to `SharedCache` and its builder.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::hash::{BuildHasher, Hash};

use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::{Error, ErrorKind};
use super::handle::Store;
use super::link::Link;
use super::tier::{StoreTier, error_of};
use crate::shared::invalidate;
use crate::single_flight::tier::Report;
use crate::single_flight::{WaitMode, block};
use crate::sync::Finally;
use crate::{Builder, Cause, EntryOptions, Lookup, SharedCache};

impl<K, V, S> Builder<K, V, S>
where
    K: Serialize + DeserializeOwned + Eq + 'static,
    V: Serialize + DeserializeOwned + Send + Sync + 'static,
{
    /// Puts a store behind the cache. `get_or_insert_with` and its twins ask it before they compute.
    ///
    /// The cache needs a [`name`](Self::name): `build` panics without one.
    ///
    /// ```
    /// # #[cfg(feature = "sqlite")] {
    /// use lru_core::{SharedCache, store::Sqlite};
    ///
    /// let disk = Sqlite::open(std::env::temp_dir().join("lru-core-doc.sqlite")).unwrap();
    /// let open = || SharedCache::builder().name("squares").version(1).store(&disk).build();
    /// open().insert(12, 144);
    /// assert_eq!(open().get_or_insert_with(12, || unreachable!()), 144);
    /// # }
    /// ```
    pub fn store(mut self, store: impl Store) -> Self {
        let handle = store.handle().cloned();
        self.store = Some(Box::new(move |name, version| {
            assert!(
                !name.is_empty(),
                "a cache with a store needs a name: call `.name(..)` on its builder"
            );
            Some(Box::new(StoreTier::new(Link::new(handle.clone()?, name, version))))
        }));
        self
    }

    /// The attribute's `store`. Of two functions with one path, only the first may use it.
    #[doc(hidden)]
    pub fn __store_with<T: Store + 'static>(mut self, store: fn() -> T) -> Self {
        static TAKEN: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
        self.store = Some(Box::new(move |name, version| {
            let link = Link::new(store().handle()?.clone(), name, version);
            if TAKEN.lock().insert(link.scope.namespace.to_string()) {
                return Some(Box::new(StoreTier::new(link)));
            }
            let message =
                format!("two functions have the path `{name}`, so one gets no store; rename it");
            link.report(Error::new(ErrorKind::Configuration, message));
            None
        }));
        self
    }
}

impl<K, V, S> Builder<K, V, S> {
    /// Names the cache in its [`store`](Self::store). Caches with the same name and version share
    /// their entries.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.sharing.name = name.into();
        self.sharing.label = crate::trace::Label::new(&self.sharing.name);
        self
    }

    /// Keeps the stored entries apart from those of other versions. Change it when the values change
    /// their type or meaning. See [`store`](Self::store) for an example.
    pub fn version(mut self, version: impl Display) -> Self {
        self.sharing.version = version.to_string();
        self
    }
}

/// Invalidations that return the store's error. Memory changes even then. The stored entry is removed
/// as soon as possible, if this process is still running.
///
/// The `async` forms do not block their thread. The others may, for up to the store's timeout at each
/// step.
#[expect(clippy::missing_errors_doc, reason = "they are the same for all, and stated above")]
impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher> SharedCache<K, V, S> {
    /// Like [`remove`](Self::remove), but returns the store's error.
    ///
    /// ```
    /// # let cache = lru_core::SharedCache::<u32, u32>::new(10);
    /// if let Err(error) = cache.try_remove(&7) {
    ///     eprintln!("other processes may still see the old value: {error}");
    /// }
    /// ```
    pub fn try_remove(&self, key: impl Lookup<K>) -> Result<Option<V>, Error> {
        reported(block(invalidate::remove(&self.inner, key, WaitMode::Thread)))
    }

    /// Like [`try_remove`](Self::try_remove), but does not block the thread.
    ///
    /// ```
    /// use lru_core::{SharedCache, store::Error};
    ///
    /// async fn rename(names: &SharedCache<u64, String>, id: u64) -> Result<(), Error> {
    ///     // Change the database first, and then:
    ///     names.remove_async(&id).await?;
    ///     Ok(())
    /// }
    /// ```
    pub async fn remove_async(&self, key: impl Lookup<K>) -> Result<Option<V>, Error> {
        reported(invalidate::remove(&self.inner, key, WaitMode::Task).await)
    }

    /// Like [`remove_if`](Self::remove_if), but returns the store's error.
    pub fn try_remove_if(
        &self,
        key: impl Lookup<K>,
        matches: impl FnMut(&V) -> bool,
    ) -> Result<Option<V>, Error> {
        reported(block(invalidate::remove_if(&self.inner, key, matches, WaitMode::Thread)))
    }

    /// Like [`try_remove_if`](Self::try_remove_if), but does not block the thread.
    pub async fn remove_if_async(
        &self,
        key: impl Lookup<K>,
        matches: impl FnMut(&V) -> bool,
    ) -> Result<Option<V>, Error> {
        reported(invalidate::remove_if(&self.inner, key, matches, WaitMode::Task).await)
    }

    /// Like [`clear`](Self::clear), but returns the store's error.
    ///
    /// On Redis it scans the whole database, which takes one step for each 1,000 keys.
    pub fn try_clear(&self) -> Result<(), Error> {
        block(self.clear_in(WaitMode::Thread))
    }

    /// Like [`try_clear`](Self::try_clear), but does not block the thread.
    pub async fn clear_async(&self) -> Result<(), Error> {
        self.clear_in(WaitMode::Task).await
    }

    async fn clear_in(&self, wait_mode: WaitMode) -> Result<(), Error> {
        let _pending = self.erased().control().pending.begin(None);
        let _memory = Finally(|| self.erased().clear_memory());
        let Some(job) = self.erased().clear_store(wait_mode) else { return Ok(()) };
        reported::<K, V>((None, job.await)).map(drop)
    }

    /// Like [`insert`](Self::insert), but returns the store's error.
    pub fn try_insert(&self, key: K, value: V) -> Result<Option<V>, Error> {
        block(self.try_insert_in(key, value, WaitMode::Thread))
    }

    /// Like [`try_insert`](Self::try_insert), but does not block the thread.
    pub async fn insert_async(&self, key: K, value: V) -> Result<Option<V>, Error> {
        self.try_insert_in(key, value, WaitMode::Task).await
    }

    async fn try_insert_in(
        &self,
        key: K,
        value: V,
        wait_mode: WaitMode,
    ) -> Result<Option<V>, Error> {
        let inserted =
            self.insert_in((key, value), EntryOptions::new(), Cause::Replaced, wait_mode).await;
        reported((inserted.left, inserted.report))
    }
}

fn reported<K, V>((left, report): (Option<(K, V)>, Report)) -> Result<Option<V>, Error> {
    report.map(|()| left.map(|(_, value)| value)).map_err(error_of)
}
