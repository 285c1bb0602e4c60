/// Why an entry left a cache. It is passed to [`on_evict`](crate::Builder::on_evict).
#[doc(alias = "RemovalCause")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// It was evicted to stay within `limit` or `max_weight`.
    Capacity,
    /// It had expired. This is the cause even if a call such as `remove` then took it out.
    Expired,
    /// It was removed by `remove`, `pop_oldest`, `retain`, `drain` or a similar method.
    Removed,
    /// Another value was inserted for its key.
    Replaced,
    /// `clear`, `assign` or `clear_after` emptied the cache.
    Cleared,
}
