//! Our attribute as a contender.

/// Takes the attribute's options, and memoizes [`peers::work::body`]. The long form is
/// `[options] { a function named f } what to call with each key`.
macro_rules! ours {
    ([$($options:tt)*] { $($f:tt)* } $call:expr) => {
        peers::contender!(
            $crate::benchmark::OURS, { #[lru_core::lru_cached($($options)*)] $($f)* } $call
        )
    };
    ($($options:tt)*) => {
        ours!([$($options)*] { fn f(n: u64) -> u64 { peers::work::body(n) } } f)
    };
}

/// Memoizes a program's function in a cache that chooses its own number of shards.
macro_rules! sharded {
    ($($function:tt)*) => {
        #[lru_core::lru_cached(limit = peers::programs::LIMIT, shards)]
        $($function)*
    };
}
