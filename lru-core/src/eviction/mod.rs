//! Which entry leaves to make room.

mod adaptive;
mod cause;
mod expired_run;
mod order;
mod weights;

pub use cause::Cause;
pub(crate) use order::Order;
pub(crate) use weights::Weights;

/// How a full cache chooses the entry that leaves. Expired entries go first under every policy.
///
/// ```
/// use lru_core::{Eviction, LruCache};
///
/// // A loop that is a little longer than the limit.
/// let hits = |eviction| {
///     let mut cache = LruCache::builder().limit(100).eviction(eviction).build();
///     for key in (0..120).cycle().take(1_200) {
///         cache.get_or_insert_with(key, || key * 2);
///     }
///     cache.stats().hits
/// };
/// assert_eq!(hits(Eviction::Lru), 0);
/// assert!(hits(Eviction::Adaptive) > 800);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Eviction {
    /// The least recently used entry leaves.
    #[default]
    Lru,
    /// Keeps the entries that are used again and again, through scans and loops that would flush
    /// them out of LRU. It counts its hits against those that LRU would have had, and turns into
    /// LRU while it is behind.
    ///
    /// The limit and the weight bound stay exact, a new entry is always admitted, and no random
    /// numbers are drawn. The order of iteration, `oldest` and `pop_oldest` is only approximately
    /// that of use, and the oldest entry need not be the next to leave.
    ///
    /// It takes more time and memory than LRU once the cache is full. It remembers the hashes of
    /// keys that have left, but not the keys.
    Adaptive,
}
