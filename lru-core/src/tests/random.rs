//! Random operations on both caches and the model, under every combination of options.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::choices;
use super::model::{self, Call, Entry, Model, NEVER, Overrides, Settings};
use crate::expiry::time::duration;
use crate::{Builder, Cause, EntryOptions, Eviction, LruCache, ManualClock, SharedCache};

const STEPS: u32 = 250;

type Log = Arc<Mutex<Vec<Call>>>;

/// Hashes a key to itself, or all of them to one value.
#[derive(Clone, Copy)]
struct Hashing {
    collide: bool,
    hash: u64,
}

impl BuildHasher for Hashing {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        *self
    }
}

impl Hasher for Hashing {
    fn write(&mut self, bytes: &[u8]) {
        self.hash = if self.collide { 0 } else { bytes.iter().copied().map(u64::from).sum() };
    }

    fn finish(&self) -> u64 {
        self.hash
    }
}

fn on_evict(log: &Log, own: bool) -> impl Fn(&u32, &u32, Cause) + use<> {
    let log = Arc::clone(log);
    move |&key, &value, cause| log.lock().push(Call { key, value, cause: Some(cause), own })
}

fn on_use(log: &Log, own: bool) -> impl Fn(&u32, &u32) + use<> {
    let log = Arc::clone(log);
    move |&key, &value| log.lock().push(Call { key, value, cause: None, own })
}

fn configure<S, M>(
    builder: Builder<u32, u32, S, M>,
    model: &Model,
    clock: &ManualClock,
    log: &Log,
) -> Builder<u32, u32, Hashing, M> {
    let it = model.settings;
    let mut builder = builder.limit(model.limit).hasher(Hashing { collide: it.collide, hash: 0 });
    macro_rules! set {
        ($($condition:expr => $($method:ident($value:expr)).+;)*) => {$(
            if $condition {
                builder = builder$(.$method($value))+;
            }
        )*};
    }
    set! {
        it.ttl => ttl(duration(model::TTL));
        it.idle => idle(duration(model::IDLE));
        it.clear_after => clear_after(duration(model::CLEAR_AFTER));
        it.ttl_by => ttl_by(|_, value| model::ttl_by(*value).map(duration));
        it.weight => max_weight(model::MAX_WEIGHT).weigher(|_, value| model::weigh(*value));
        it.cache_if => cache_if(|value| model::accepts(*value));
        it.on_evict => on_evict(on_evict(log, false));
        it.on_use => on_use(on_use(log, false));
        it.adaptive => eviction(Eviction::Adaptive);
        is_timed(it) => clock(clock.clone());
    }
    builder
}

/// Without time there is no clock, so that the plain paths and the leases are tested too.
fn is_timed(settings: Settings) -> bool {
    settings.ttl || settings.idle || settings.clear_after || settings.ttl_by
}

fn options(overrides: Overrides, log: &Log) -> EntryOptions<u32, u32> {
    let options = match overrides.ttl {
        None => EntryOptions::new(),
        Some(NEVER) => EntryOptions::new().never_expires(),
        Some(span) => EntryOptions::new().ttl(duration(span)),
    };
    if overrides.callbacks {
        options.on_evict(on_evict(log, true)).on_use(on_use(log, true))
    } else {
        options
    }
}

fn own(value: impl Borrow<u32>) -> u32 {
    *value.borrow()
}

fn pair((key, value): (impl Borrow<u32>, impl Borrow<u32>)) -> (u32, u32) {
    (own(key), own(value))
}

/// Entries that expire at one moment may leave in any order.
fn normal(mut calls: Vec<Call>) -> Vec<Call> {
    let expired = |call: &Call| call.cause == Some(Cause::Expired);
    calls
        .chunk_by_mut(|a, b| expired(a) && expired(b))
        .for_each(|run| run.sort_by_key(|it| it.value));
    calls
}

macro_rules! run {
    ($name:ident, $cache:ident, $shared:literal, $finish:expr, $check:expr) => {
        #[test]
        fn $name() {
            let seed: u64 = std::env::var("LRU_SEED").map_or(0, |it| it.parse().unwrap());
            choices::start_recording();
            // Every combination, and then many more rounds of those that take the plain paths.
            for round in (0..1 << 12).chain([0, 1 << 8, 1 << 10, 1 << 11].repeat(60)).enumerate() {
                let [
                    ttl,
                    idle,
                    clear_after,
                    ttl_by,
                    weight,
                    cache_if,
                    evicts,
                    uses,
                    per_entry,
                    stale,
                    collide,
                    adaptive,
                ] = std::array::from_fn(|bit| round.1 >> bit & 1 == 1);
                let settings = Settings {
                    ttl,
                    idle,
                    clear_after,
                    ttl_by,
                    weight,
                    cache_if,
                    on_evict: evicts,
                    on_use: uses,
                    stale,
                    collide,
                    adaptive,
                };
                if stale && !$shared {
                    continue;
                }
                let mut random = fastrand::Rng::with_seed(seed << 16 | round.0 as u64);
                let (clock, log, mut model) =
                    (ManualClock::new(), Log::default(), Model::new(settings, 6));
                #[allow(unused_mut)]
                let mut cache = $finish(configure($cache::builder(), &model, &clock, &log), stale);
                for step in 0..STEPS {
                    let span = if random.u8(..6) == 0 { 1 + 1_000 * random.u64(..9) } else { 1 };
                    clock.advance(duration(span));
                    model.now += span;
                    let (key, value, operation) =
                        (random.u32(..10), step * 8 + random.u32(..8), random.u8(..40));
                    let context =
                        format!("round {} step {step} operation {operation} {settings:?}", round.0);
                    let swept = if $shared || operation < 36 { model.sweep() } else { 0 };
                    macro_rules! same {
                        ($actual:expr, $expected:expr) => {
                            assert_eq!($actual, $expected, "{context}")
                        };
                    }
                    let values = |entry: Option<Entry>| entry.map(|it| it.value);
                    let plain = Overrides::default();
                    match operation {
                        0..6 => same!(
                            cache.insert(key, value),
                            values(model.insert(key, value, plain)[0])
                        ),
                        6..10 => same!(
                            cache.push(key, value),
                            model.insert(key, value, plain)[1].map(Entry::pair)
                        ),
                        10..14 => {
                            let ttl = [None, Some(0), Some(1_000), Some(15_000), Some(NEVER)]
                                [random.usize(..5)];
                            let overrides = Overrides {
                                ttl: ttl.filter(|_| per_entry && is_timed(settings)),
                                callbacks: per_entry && random.bool(),
                            };
                            same!(
                                cache.insert_with(key, value, options(overrides, &log)),
                                values(model.insert(key, value, overrides)[0])
                            );
                        }
                        14..19 => same!(cache.get(&key).map(own), model.get(key)),
                        19 => (0..90)
                            .map(|_| random.u32(..10))
                            .for_each(|key| same!(cache.get(&key).map(own), model.get(key))),
                        20..22 => same!(cache.touch(&key), model.touch(key).is_some()),
                        22..27 => {
                            let result = if operation == 22 { Err(()) } else { Ok(value) };
                            let old =
                                values(model.entries.iter().copied().find(|it| it.key == key));
                            let actual = cache.try_get_or_insert_with(key, || result).map(own);
                            let expected = model.get(key).ok_or(()).or_else(|()| {
                                // A computed value that is refused displaces nothing.
                                if result.is_ok() && (!cache_if || model::accepts(value)) {
                                    model.insert(key, value, plain);
                                }
                                result.or(old.ok_or(()))
                            });
                            same!(actual, expected);
                        }
                        27..29 => {
                            same!(cache.remove(&key), values(model.leave(key, Cause::Removed)))
                        }
                        29 => {
                            let oldest = model
                                .entries
                                .clone()
                                .into_iter()
                                .find_map(|it| model.leave(it.key, Cause::Removed));
                            same!(cache.pop_oldest(), oldest.map(Entry::pair));
                        }
                        30 => {
                            let found = model
                                .live()
                                .into_iter()
                                .rfind(|it| it.value % 3 == 0)
                                .and_then(|it| model.touch(it.key));
                            same!(
                                cache.find(|_, value| value % 3 == 0).map(pair),
                                found.map(Entry::pair)
                            );
                        }
                        31 => {
                            cache.retain(|_, value| value % 4 > 0);
                            for entry in model.entries.clone() {
                                if entry.value % 4 == 0 || model.peek(entry.key).is_none() {
                                    model.leave(entry.key, Cause::Removed);
                                }
                            }
                        }
                        32 => {
                            model.limit = [0, 1, 3, 6, 6, 9, usize::MAX][random.usize(..7)];
                            cache.set_limit(model.limit);
                            model.make_room(model.limit, 0);
                        }
                        33 => {
                            let entries: Vec<_> = (0..random.u32(..if stale { 2 } else { 9 }))
                                .map(|n| (random.u32(..10), value + n))
                                .collect();
                            cache.assign(entries.clone());
                            model.clear();
                            entries.iter().for_each(|it| _ = model.insert(it.0, it.1, plain));
                        }
                        34 => same!(cache.clear(), model.clear()),
                        35 => same!(cache.purge_expired(), swept),
                        _ => {
                            let left = |it: Entry| {
                                if it.deadline() == NEVER {
                                    Duration::MAX
                                } else {
                                    duration(it.deadline() - model.now)
                                }
                            };
                            same!(cache.peek(&key).map(own), values(model.peek(key)));
                            same!(cache.contains_key(&key), model.peek(key).is_some());
                            same!(cache.expires_in(&key), model.peek(key).map(left));
                        }
                    }
                    same!(normal(log.lock().split_off(0)), normal(model.calls.split_off(0)));
                    let live: Vec<_> = model.live().into_iter().map(Entry::pair).collect();
                    let len = if $shared { live.len() } else { model.entries.len() };
                    same!(cache.iter().map(pair).collect::<Vec<_>>(), live);
                    same!(
                        cache.keys().map(own).zip(cache.values().map(own)).last(),
                        live.last().copied()
                    );
                    same!(
                        [cache.oldest().map(pair), cache.newest().map(pair)],
                        [live.first().copied(), live.last().copied()]
                    );
                    same!(
                        (cache.len(), cache.remaining(), cache.weight()),
                        (len, model.limit - len, model.weight(&model.live()))
                    );
                    let stats = cache.stats();
                    same!(
                        [stats.hits, stats.misses, stats.evictions, stats.expirations],
                        model.stats
                    );
                    same!(choices::unfollowed(), 0);
                    $check(&cache);
                }
            }
        }
    };
}

run!(
    lru_cache_follows_the_model,
    LruCache,
    false,
    |builder: Builder<_, _, _, crate::mode::Exclusive>, _| builder.build(),
    |cache: &LruCache<_, _, _>| cache.table.check()
);

run!(
    shared_cache_follows_the_model,
    SharedCache,
    true,
    |builder: Builder<_, _, _>, stale| builder
        .stale(duration(u64::from(stale) * model::STALE))
        .build(),
    SharedCache::check
);

#[test]
fn at_the_largest_number_of_entries_both_evict() {
    let (mut plain, timed) = (LruCache::new(usize::MAX), SharedCache::builder().limit(usize::MAX));
    let timed = timed.ttl(Duration::from_secs(1_000)).build();
    for n in 0..1_500u32 {
        let evicted = n.checked_sub(1_000).map(|key| (key, ()));
        assert_eq!([plain.push(n, ()), timed.push(n, ())], [evicted; 2]);
    }
}
