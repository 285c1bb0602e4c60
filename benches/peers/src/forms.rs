//! A macro for each peer, which memoizes a function in each of that peer's ordinary forms.
//!
//! Each returns a `Vec` of contenders, and every contender has a cache of its own. The short form
//! takes the options alone, and memoizes [`body`](crate::work::body). The long form of an attribute
//! is `[options] { a function named f } what to call with each key`.

/// Turns the short form of an attribute's macro into the long one.
macro_rules! on_body {
    ($macro:ident $($options:tt)*) => {
        $macro!([$($options)*] { fn f(n: u64) -> u64 { $crate::work::body(n) } } f)
    };
}

/// `#[cached]` with its default `RwLock`, and with a mutex.
macro_rules! cached_locked {
    ([$($options:tt)*] { $($f:tt)* } $call:expr) => {
        vec![
            $crate::contender!(
                "cached", { #[cached::cached($($options)*)] $($f)* } $call
            ),
            $crate::contender!(
                "cached",
                { #[cached::cached(sync_lock = "mutex", $($options)*)] $($f)* } $call
            ),
        ]
    };
    ($($options:tt)*) => { on_body!(cached_locked $($options)*) };
}

macro_rules! cached_sharded {
    ([$($options:tt)*] { $($f:tt)* } $call:expr) => {
        vec![$crate::contender!(
            "concurrent_cached", { #[cached::concurrent_cached($($options)*)] $($f)* } $call
        )]
    };
}

/// All three attributes of `cached`, where they take the same options.
macro_rules! cached_all {
    ([$($options:tt)*] $($rest:tt)*) => {
        [
            cached_locked!([$($options)*] $($rest)*),
            cached_sharded!([$($options)*] $($rest)*),
        ]
        .concat()
    };
    ($($options:tt)*) => { on_body!(cached_all $($options)*) };
}

/// `get_or_insert_with`, and `get` then `insert`, which lets concurrent callers all run the body.
/// It takes the cache's type and value, and then `|argument| borrowed key => value`.
macro_rules! quick {
    ($cache:ty = $new:expr) => {
        quick!($cache = $new, |n| &n => $crate::work::body(n))
    };
    ($cache:ty = $new:expr, |$argument:ident $(: $type:ty)?| $key:expr => $value:expr) => {
        vec![
            $crate::contender!(
                "quick_cache",
                { static CACHE: std::sync::LazyLock<$cache> = std::sync::LazyLock::new(|| $new); }
                |$argument $(: $type)?| {
                    let compute = || Ok::<_, std::convert::Infallible>($value);
                    let Ok(value) = CACHE.get_or_insert_with($key, compute);
                    value
                }
            ),
            $crate::contender!(
                "quick_cache",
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
        vec![$crate::contender!(
            "moka",
            {
                type Moka = moka::$module::Cache<$key, $value, $crate::Fast>;
                static CACHE: std::sync::LazyLock<Moka> = std::sync::LazyLock::new(|| {
                    moka::$module::Cache::builder()
                        .max_capacity($crate::LIMIT as u64)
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
        moka_cache!(sync<u64, u64>, [$($options)*], |cache| {
            move |n| cache.get_with(n, || $crate::work::body(n))
        })
    };
}
