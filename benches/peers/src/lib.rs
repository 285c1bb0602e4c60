//! The other crates as contenders, and the work that all contenders do.
//!
//! This crate does not depend on `lru-core`, so a change to the library does not rebuild it. Each
//! small function that our contenders share with the peers is `#[inline]`, so that it costs the
//! same in both crates.

#[macro_use]
mod forms;

pub mod heap;
pub mod hit_ratio;
pub mod options;
pub mod others;
pub mod programs;
pub mod recursion;
pub mod service;
pub mod work;

use std::hint::black_box;

/// The most entries in a tight loop's cache. The attributes of `cached` need it as a literal.
pub const LIMIT: usize = 4096;

/// The peers that default to SipHash get the hasher that ours is built on.
type Fast = foldhash::fast::RandomState;

/// A name, and what makes a call for each of some keys. The forms of one peer share its name, and
/// the fastest of them counts.
pub type Contender<K = u64> = (&'static str, fn(&[K]));

pub type Contenders<K = u64> = Vec<Contender<K>>;

/// Calls `function` directly for each key, so that the compiler may inline it as in a user's loop.
#[inline]
pub fn each<K: Copy, V>(keys: &[K], mut function: impl FnMut(K) -> V) {
    for &key in keys {
        black_box(function(key));
    }
}

/// Makes a [`Contender`] from `name, { items } what to call with each key`.
#[macro_export]
macro_rules! contender {
    ($name:expr, { $($items:tt)* } $call:expr) => {{
        $($items)*
        let contender: $crate::Contender<_> = ($name, |keys| $crate::each(keys, $call));
        contender
    }};
}

/// Makes a [`Contender`] of a cache with one owner, which is borrowed once for a batch of calls.
#[macro_export]
macro_rules! owner {
    ($name:expr, $type:ty = $new:expr, |$cache:ident, $n:ident| $call:expr) => {{
        thread_local!(static CACHE: std::cell::RefCell<$type> = std::cell::RefCell::new($new));
        let contender: $crate::Contender =
            ($name, |keys| CACHE.with_borrow_mut(|$cache| $crate::each(keys, |$n| $call)));
        contender
    }};
}
