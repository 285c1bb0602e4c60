//! The settings that every kind of store has.

use std::sync::Arc;
use std::time::Duration;

use super::backend::Backend;
use super::error::Error;

/// A `Redis`, a `Sqlite` or a `Custom`, a reference to one, or an `Option` of one. With `None` the
/// cache has no store. The trait is sealed: for a store of your own, implement `Storage`.
pub trait Store: Sealed {}

pub trait Sealed {
    fn handle(&self) -> Option<&Handle>;
}

impl<T: Store> Store for &T {}

impl<T: Store> Sealed for &T {
    fn handle(&self) -> Option<&Handle> {
        T::handle(self)
    }
}

impl<T: Store> Store for Option<T> {}

impl<T: Store> Sealed for Option<T> {
    fn handle(&self) -> Option<&Handle> {
        self.as_ref()?.handle()
    }
}

type Hook = Arc<dyn Fn(&Error) + Send + Sync>;

#[derive(Clone)]
pub struct Handle {
    pub(super) backend: Arc<dyn Backend>,
    pub(super) prefix: String,
    pub(super) timeout: Duration,
    pub(super) on_error: Option<Hook>,
}

impl Handle {
    pub(super) const TIMEOUT: Duration = Duration::from_millis(250);

    pub(super) fn new(backend: Arc<dyn Backend>) -> Self {
        // The thread that opens a store is often the one that ends the process.
        super::exit::guard_this_thread();
        Self { backend, prefix: String::new(), timeout: Self::TIMEOUT, on_error: None }
    }
}

/// Gives a type with a `handle` field what all stores have. The examples begin with `$setup`,
/// which defines `store`, or get their store from the fallible call `$open`.
macro_rules! store {
    ($name:ident, $open:literal) => {
        store!($name, setup: concat!("# let store = lru_core::store::", $open, ".unwrap();"));
    };
    ($name:ident, setup: $setup:expr) => {
        impl $crate::store::handle::Store for $name {}

        impl $crate::store::handle::Sealed for $name {
            fn handle(&self) -> Option<&$crate::store::handle::Handle> {
                Some(&self.handle)
            }
        }

        impl $name {
            /// Keeps this handle's entries apart from those under any other prefix. Use it when
            /// several programs share a store.
            ///
            /// ```
            #[doc = $setup]
            /// let staging = store.clone().prefix("shop-staging");
            /// let production = store.prefix("shop");
            /// ```
            #[must_use]
            #[doc(alias = "namespace")]
            pub fn prefix(mut self, prefix: impl Into<String>) -> Self {
                self.handle.prefix = prefix.into();
                self
            }

            /// Sets how long one step may take before the store counts as down. A step is a wait
            /// for a connection, a lock or a reply.
            ///
            /// The default is 250 ms. The value is clamped to between 1 ms and an hour.
            #[must_use]
            pub fn timeout(mut self, timeout: std::time::Duration) -> Self {
                let (least, most) =
                    (std::time::Duration::from_millis(1), std::time::Duration::from_secs(3600));
                self.handle.timeout = timeout.clamp(least, most);
                self
            }

            /// Calls `hook` with each error, on whichever thread met it.
            ///
            /// After an outage, requests are skipped for a second. They count in
            /// [`Stats::store_errors`](crate::Stats::store_errors), but do not call the hook.
            ///
            /// ```
            #[doc = $setup]
            /// let store = store.on_error(|error| eprintln!("cache ({:?}): {error}", error.kind()));
            /// ```
            #[must_use]
            pub fn on_error(mut self, hook: impl Fn(&Error) + Send + Sync + 'static) -> Self {
                self.handle.on_error = Some(std::sync::Arc::new(hook));
                self
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name))
                    .field("prefix", &self.handle.prefix)
                    .finish_non_exhaustive()
            }
        }
    };
}

pub(super) use store;
