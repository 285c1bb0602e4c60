/// Why an entry left a cache, as told to `on_evict`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// It made room under `limit` or `max_weight`.
    Capacity,
    /// Its lifetime had ended, whichever call then took it out.
    Expired,
    /// `remove`, `pop_oldest`, `retain`, `drain` or one of their relatives took it out.
    Removed,
    /// Another value was inserted for its key.
    Replaced,
    /// `clear`, `assign` or `clear_after` emptied the cache.
    Cleared,
}
