//! What to write in place of a name that we do not know.

/// Ends the advice for an option that, where it comes from, implies a cache with no bound.
macro_rules! no_bound {
    () => {
        "; the default `limit` is 256, so add `limit = usize::MAX` for no bound"
    };
}

const CAPACITIES: &[&str] = &["size", "max_size", "maxsize", "capacity", "max_capacity", "max"];

/// With a weigher, the capacity of other caches is a total weight.
const WEIGHT: &str = "write `max_weight = 1 << 20`, which bounds the total of what `weigher` returns; `limit` only counts entries";

const LIFETIMES: &[&str] = &["time", "ttl_secs", "ttl_millis", "timetolive", "time_to_live"];

/// These make each hit restart the lifetime, so the two options together are our `idle`.
const REFRESHES: &[&str] = &["refresh", "time_refresh"];

/// Options of `cached`, `memoize`, `comemo`, `moka` and `quick_cache`, and other likely guesses, in lower case.
const FOREIGN: &[(&[&str], &str)] = &[
    (CAPACITIES, "write `limit = 1000`"),
    (&["weight_capacity", "max_bytes"], WEIGHT),
    (&["weighter"], "write `weigher = |key, value| ..`, which returns a `u64`, and `max_weight`"),
    (
        &["initial_capacity", "estimated_items_capacity"],
        "leave it out: the cache grows as it is filled, up to its `limit`",
    ),
    (&["eviction_listener", "lifecycle"], "write `on_evict = |key, value, cause| ..`"),
    (
        &["async_eviction_listener"],
        "write `on_evict = |key, value, cause| ..`, and send to a channel from there",
    ),
    (
        &["eviction_policy", "policy"],
        "write `eviction = Eviction::Adaptive`, or leave it out for LRU",
    ),
    (&["segments", "num_segments"], "write `shards = 16`, or a bare `shards`"),
    (&["support_invalidation_closures"], "leave it out: the accessor's `retain` always works"),
    (&["no_cache"], "write `uncached = name`"),
    (&["prime_cache"], "write `prime = name`"),
    (
        &["unbound", "unbounded"],
        "write `limit = usize::MAX`, or `per_call` for a recursion; without either, the cache keeps 256 entries",
    ),
    (LIFETIMES, concat!("write `ttl = \"30s\"`", no_bound!())),
    (
        REFRESHES,
        concat!(
            "write `idle = \"30s\"` and no `ttl`, which would expire an entry that is in use",
            no_bound!()
        ),
    ),
    (&["time_to_idle", "tti"], concat!("write `idle = \"30s\"`", no_bound!())),
    (
        &["expires", "expire_after", "expiry"],
        concat!("write `ttl_by = |key, value| ..`", no_bound!()),
    ),
    (&["convert"], "write `key(id: u64 = user.id)`"),
    (
        &["result"],
        "leave it out: an `Err` is never stored, and `fallible` marks an alias of `Result`",
    ),
    (&["option"], "write `cache_if = Option::is_some`"),
    (&["cache_none"], "leave it out: `None` is stored like any other value"),
    (&["cache_err"], "write `cache_errors`"),
    (
        &["result_fallback"],
        "write `stale = Duration::MAX`, which returns the last value after any `Err`",
    ),
    (&["force_refresh"], "write `refresh_if = condition`"),
    (
        &["sync_writes", "sync_writes_buckets", "sync_lock"],
        "leave it out: each key is always computed once",
    ),
    (
        &["sharedcache", "unsync_reads"],
        "leave it out: all threads share the cache unless it is `local`",
    ),
    (&["name", "companions", "companions_vis"], "write `handle = name` or `handle = false`"),
    (
        &["in_impl"],
        "write `ignore(self)` to keep `self` out of the key, or `handle = Self::name` if the function has no `self` and never names `Self`",
    ),
    (
        &["ty", "type", "create"],
        "leave it out, and describe the cache with `limit` and `ttl`; the default `limit` is 256, and `usize::MAX` is no bound",
    ),
    (&["customhasher", "hasherinit", "build_with_hasher", "hash_builder"], "write `hasher = Type`"),
    (
        &[
            "redis",
            "disk",
            "disk_dir",
            "durable",
            "connection_config",
            "sync_to_disk_on_cache_change",
        ],
        "write `store = expression`, with a `store::Redis` or a `store::Sqlite`",
    ),
    (&["cache_prefix_block"], "call `.prefix(..)` on the store in `store = expression`"),
    (&["map_error"], "leave it out: a store that fails never fails a call"),
    (&["enabled"], "write `bypass_if = !(condition)`"),
    (&["once"], "write `key()`, which keeps one value whatever the arguments"),
    (
        &["with_cached_flag"],
        "let the body set a `&mut bool` argument that is in `ignore(..)`, or read the accessor's `stats()` for the totals",
    ),
    (&["ignore", "skip"], "write `ignore(a, b)`"),
];

/// `written` has the names of all the options beside it.
pub(crate) fn option(unknown: &str, written: &[String], known: &[&str]) -> String {
    let mut lower = unknown.to_lowercase();
    let beside = |names: &[&str]| written.iter().find(|it| names.contains(&it.as_str()));
    if CAPACITIES.contains(&lower.as_str()) && beside(&["weigher", "weighter"]).is_some() {
        return WEIGHT.to_owned();
    }
    if let Some(refresh) = beside(REFRESHES).filter(|_| LIFETIMES.contains(&lower.as_str())) {
        lower.clone_from(refresh);
    }
    match (FOREIGN.iter().find(|it| it.0.contains(&lower.as_str())), nearest(&lower, known)) {
        (Some((_, advice)), _) => (*advice).to_owned(),
        (None, Some(name)) => format!("did you mean `{name}`?"),
        (None, None) => format!("the options are {}", list(known)),
    }
}

pub(crate) fn argument(unknown: &str, known: &[&str]) -> String {
    match nearest(unknown, known) {
        Some(name) => format!("did you mean `{name}`?"),
        None if known.is_empty() => "the function has none".to_owned(),
        None => format!("the arguments are {}", list(known)),
    }
}

fn nearest<'a>(unknown: &str, known: &[&'a str]) -> Option<&'a str> {
    let (distance, name) =
        known.iter().map(|name| (strsim::osa_distance(unknown, name), *name)).min()?;
    (distance <= unknown.len().div_ceil(3) && distance < unknown.len()).then_some(name)
}

fn list(names: &[&str]) -> String {
    format!("`{}`", names.join("`, `"))
}
