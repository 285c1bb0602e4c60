//! A macro for each crate, which memoizes a function in each of that crate's ordinary forms.
//!
//! Each returns a `Vec` of contenders, and every contender has a cache of its own. The short form
//! takes the options alone, and memoizes [`body`]. The long form of an attribute is
//! `[options] { a function named f } what to call with each key`.

use std::hint::black_box;

/// The most entries in every cache. The attributes of `cached` need it as a literal.
pub const LIMIT: usize = 4096;

/// The peers that default to SipHash get the hasher that ours is built on.
pub type Fast = foldhash::fast::RandomState;

pub fn body(n: u64) -> u64 {
    black_box(n).wrapping_mul(3)
}

macro_rules! contender {
    ($name:literal, { $($items:tt)* } $call:expr) => {{
        $($items)*
        let contender: $crate::race::Contender<_> = ($name, |keys| $crate::race::each(keys, $call));
        contender
    }};
}

/// Turns the short form of an attribute's macro into the long one.
macro_rules! on_body {
    ($macro:ident $($options:tt)*) => {
        $crate::contenders::$macro!(
            [$($options)*] { fn f(n: u64) -> u64 { $crate::contenders::body(n) } } f
        )
    };
}

macro_rules! ours {
    ([$($options:tt)*] { $($f:tt)* } $call:expr) => {
        vec![$crate::contenders::contender!(
            "ours", { #[lru_core::lru_cached($($options)*)] $($f)* } $call
        )]
    };
    ($($options:tt)*) => { $crate::contenders::on_body!(ours $($options)*) };
}

/// `#[cached]` with its default `RwLock`, and with a mutex.
macro_rules! cached_locked {
    ([$($options:tt)*] { $($f:tt)* } $call:expr) => {
        vec![
            $crate::contenders::contender!(
                "cached", { #[cached::cached($($options)*)] $($f)* } $call
            ),
            $crate::contenders::contender!(
                "cached (mutex)",
                { #[cached::cached(sync_lock = "mutex", $($options)*)] $($f)* } $call
            ),
        ]
    };
    ($($options:tt)*) => { $crate::contenders::on_body!(cached_locked $($options)*) };
}

macro_rules! cached_sharded {
    ([$($options:tt)*] { $($f:tt)* } $call:expr) => {
        vec![$crate::contenders::contender!(
            "concurrent_cached", { #[cached::concurrent_cached($($options)*)] $($f)* } $call
        )]
    };
}

/// All three attributes of `cached`, where they take the same options.
macro_rules! cached_all {
    ([$($options:tt)*] $($rest:tt)*) => {
        [
            $crate::contenders::cached_locked!([$($options)*] $($rest)*),
            $crate::contenders::cached_sharded!([$($options)*] $($rest)*),
        ]
        .concat()
    };
    ($($options:tt)*) => { $crate::contenders::on_body!(cached_all $($options)*) };
}

/// `get_or_insert_with`, and `get` then `insert`, which lets concurrent callers all run the body.
/// It takes the cache's type and value, and then `|argument| borrowed key => value`.
macro_rules! quick {
    ($cache:ty = $new:expr) => {
        $crate::contenders::quick!($cache = $new, |n| &n => $crate::contenders::body(n))
    };
    ($cache:ty = $new:expr, |$argument:ident $(: $type:ty)?| $key:expr => $value:expr) => {
        vec![
            $crate::contenders::contender!(
                "quick_cache",
                { static CACHE: std::sync::LazyLock<$cache> = std::sync::LazyLock::new(|| $new); }
                |$argument $(: $type)?| {
                    let compute = || Ok::<_, std::convert::Infallible>($value);
                    let Ok(value) = CACHE.get_or_insert_with($key, compute);
                    value
                }
            ),
            $crate::contenders::contender!(
                "quick_cache (get, insert)",
                { static CACHE: std::sync::LazyLock<$cache> = std::sync::LazyLock::new(|| $new); }
                |$argument $(: $type)?| CACHE.get($key).unwrap_or_else(|| {
                    let value = $value;
                    CACHE.insert(ToOwned::to_owned($key), Clone::clone(&value));
                    value
                })
            ),
        ]
    };
}

/// Takes calls of the builder's methods, or `module<K, V>, [calls], |cache| what to call`.
macro_rules! moka_cache {
    ($module:ident<$key:ty, $value:ty>, [$($options:tt)*], |$cache:ident| $call:expr) => {
        vec![$crate::contenders::contender!(
            "moka",
            {
                type Moka = moka::$module::Cache<$key, $value, $crate::contenders::Fast>;
                static CACHE: std::sync::LazyLock<Moka> = std::sync::LazyLock::new(|| {
                    moka::$module::Cache::builder()
                        .max_capacity($crate::contenders::LIMIT as u64)
                        $($options)*
                        .build_with_hasher(Default::default())
                });
            }
            {
                let $cache = &CACHE;
                $call
            }
        )]
    };
    ($($options:tt)*) => {
        $crate::contenders::moka_cache!(sync<u64, u64>, [$($options)*], |cache| {
            move |n| cache.get_with(n, || $crate::contenders::body(n))
        })
    };
}

pub(crate) use {
    cached_all, cached_locked, cached_sharded, contender, moka_cache, on_body, ours, quick,
};
