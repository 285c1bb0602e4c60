//! A handle to a store, and one cache's use of it when things go wrong.

use std::collections::BTreeSet;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;

use super::backend::{self, Backend, Scope, Token};
use super::codec;
use super::error::{Error, ErrorKind};
use crate::time::{self, Nanos};
use crate::timer::Alarm;

/// How long a store that has failed is left alone.
const REST: Nanos = 1_000_000_000;
/// With more invalidations owed than this, all of the cache's entries are removed instead.
const MOST_OWED: usize = 256;

/// `Redis` or `Sqlite`, or a reference to one. It is sealed.
pub trait Store: Sealed {}

pub trait Sealed {
    fn handle(&self) -> &Handle;
}

impl<T: Store> Store for &T {}

impl<T: Store> Sealed for &T {
    fn handle(&self) -> &Handle {
        T::handle(self)
    }
}

type Hook = Arc<dyn Fn(&Error) + Send + Sync>;

#[derive(Clone)]
pub struct Handle {
    backend: Arc<dyn Backend>,
    /// When to try a failed store again, or zero while it works. All clones share it.
    retry_at: Arc<AtomicU64>,
    pub(super) prefix: String,
    pub(super) timeout: Duration,
    pub(super) on_error: Option<Hook>,
}

impl Handle {
    pub(super) const TIMEOUT: Duration = Duration::from_millis(250);

    pub(super) fn new(backend: Arc<dyn Backend>) -> Self {
        Self {
            backend,
            retry_at: Arc::default(),
            prefix: String::new(),
            timeout: Self::TIMEOUT,
            on_error: None,
        }
    }
}

/// Gives a type with a `handle` field what all stores have.
macro_rules! store {
    ($name:ident) => {
        impl $crate::store::link::Store for $name {}

        impl $crate::store::link::Sealed for $name {
            fn handle(&self) -> &$crate::store::link::Handle {
                &self.handle
            }
        }

        impl $name {
            /// Sets this handle's entries apart from those under any other prefix.
            #[must_use]
            pub fn prefix(mut self, prefix: impl Into<String>) -> Self {
                self.handle.prefix = prefix.into();
                self
            }

            /// How long one step may take before the store counts as down: 250 ms by default, and
            /// from 1 ms to an hour.
            #[must_use]
            pub fn timeout(mut self, timeout: std::time::Duration) -> Self {
                let (least, most) =
                    (std::time::Duration::from_millis(1), std::time::Duration::from_secs(3600));
                self.handle.timeout = timeout.clamp(least, most);
                self
            }

            /// Called with each error, on whichever thread met it. The requests that are skipped
            /// while a failed store rests are counted in the statistics, but not passed here.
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

/// Invalidations that have not reached the store: of these keys, or with `None` of all.
#[derive(Default)]
struct Owed {
    keys: BTreeSet<Option<Vec<u8>>>,
    /// Rises with each debt, so that paying one never writes off a later one for the same key.
    serial: u64,
    retry: Option<Alarm>,
    /// Claims that could not be given up, and that a later call would else wait out.
    claims: Vec<(Arc<[u8]>, Token)>,
}

pub(super) struct Link {
    handle: Handle,
    pub(super) scope: Scope,
    owed: Mutex<Owed>,
    pub(super) errors: AtomicU64,
}

impl Link {
    pub(super) fn new(handle: Handle, name: &str, version: &str) -> Self {
        let namespace = codec::namespace(&handle.prefix, name, version);
        let scope = Scope { namespace, origin: backend::token(), timeout: handle.timeout };
        Self { handle, scope, owed: Mutex::default(), errors: AtomicU64::new(0) }
    }

    pub(super) fn backend(&self) -> &dyn Backend {
        &*self.handle.backend
    }

    pub(super) fn report(&self, error: Error) -> Error {
        self.errors.fetch_add(1, Relaxed);
        // A panic here would fail a call, or lose an invalidation. The panic hook has reported it.
        let _ = panic::catch_unwind(AssertUnwindSafe(|| {
            self.handle.on_error.iter().for_each(|hook| hook(&error))
        }));
        error
    }

    /// Runs an operation unless the store is resting. What is owed goes first, or the operation
    /// could read a value that was invalidated.
    pub(super) fn attempt<T>(
        &self,
        operation: impl FnOnce(&dyn Backend, &Scope) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let retry_at = &self.handle.retry_at;
        let (due, now) = (retry_at.load(Relaxed), time::now());
        // After the rest, one caller finds out whether the store is back.
        if due != 0
            && (now < due || retry_at.compare_exchange(due, now + REST, Relaxed, Relaxed).is_err())
        {
            self.errors.fetch_add(1, Relaxed);
            return Err(Error::new(
                ErrorKind::Unavailable,
                "the store failed a moment ago, and was not asked",
            ));
        }
        let result = self.pay().and_then(|()| operation(self.backend(), &self.scope));
        if result.is_err() || due != 0 {
            retry_at.store(if result.is_ok() { 0 } else { time::now() + REST }, Relaxed);
        }
        result.map_err(|error| self.report(error))
    }

    fn pay(&self) -> Result<(), Error> {
        let claims = self.owed.lock().claims.clone();
        for (key, token) in claims {
            self.backend().release(&self.scope, &key, token)?;
            self.owed.lock().claims.retain(|it| it.1 != token);
        }
        loop {
            let owed = self.owed.lock();
            let (Some(key), serial) = (owed.keys.first().cloned(), owed.serial) else {
                return Ok(());
            };
            drop(owed);
            self.backend().remove(&self.scope, key.as_deref())?;
            let mut owed = self.owed.lock();
            if owed.serial == serial {
                owed.keys.remove(&key);
            }
        }
    }

    pub(super) fn owe_release(&self, key: &Arc<[u8]>, token: Token) {
        let claims = &mut self.owed.lock().claims;
        // The older ones have lapsed, or are about to.
        claims.drain(..claims.len().saturating_sub(MOST_OWED));
        claims.push((Arc::clone(key), token));
    }

    /// Notes an invalidation that failed, to be made as soon as the store is back.
    pub(super) fn owe(self: &Arc<Self>, key: Option<Vec<u8>>) {
        let mut owed = self.owed.lock();
        owed.serial += 1;
        if key.is_none() || owed.keys.len() >= MOST_OWED || owed.keys.contains(&None) {
            owed.keys = BTreeSet::from([None]);
        } else {
            owed.keys.insert(key);
        }
        self.retry_later(&mut owed);
    }

    fn retry_later(self: &Arc<Self>, owed: &mut Owed) {
        let now = time::now();
        if owed.keys.is_empty() || owed.retry.as_ref().is_some_and(|alarm| alarm.at() > now) {
            return;
        }
        // The debt outlasts its cache.
        let link = Arc::clone(self);
        let retry = move || {
            drop(link.attempt(|_, _| Ok(())));
            link.retry_later(&mut link.owed.lock());
        };
        owed.retry = Some(Alarm::set(now + REST, || blocking::unblock(retry).detach()));
    }
}
