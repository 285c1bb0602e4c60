//! A thread's shortcut to the cache of a function that has only one.
//!
//! It spares a hit the search in the site and the downcast, which are over a tenth of its instructions.

use std::cell::OnceCell;
use std::thread::LocalKey;

use crate::{LocalCache, SharedCache};

/// What an accessor gives.
pub trait Handle: 'static {
    fn again(&self) -> Self;
    fn is_lasting(&self) -> bool;
}

impl<K, V, S> Handle for &'static SharedCache<K, V, S> {
    #[inline]
    fn again(&self) -> Self {
        self
    }

    fn is_lasting(&self) -> bool {
        !self.is_stand_in()
    }
}

impl<K: 'static, V: 'static, S: 'static> Handle for LocalCache<K, V, S> {
    #[inline]
    fn again(&self) -> Self {
        self.clone()
    }

    fn is_lasting(&self) -> bool {
        !self.is_stand_in()
    }
}

/// What `find` gave the first time on this thread.
#[inline]
pub fn near<H: Handle>(known: &'static LocalKey<OnceCell<H>>, find: fn() -> H) -> H {
    #[cold]
    fn learn<H: Handle>(known: &'static LocalKey<OnceCell<H>>, find: fn() -> H) -> H {
        let handle = find();
        if handle.is_lasting() {
            let _ = known.try_with(|it| it.set(handle.again()));
        }
        handle
    }
    #[cfg(feature = "testing")]
    if crate::testing::is_sandboxed() {
        return find();
    }
    known.try_with(|it| it.get().map(H::again)).ok().flatten().unwrap_or_else(|| learn(known, find))
}
