//! Random operations on both caches and the model, under every combination of options.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::model::{self, Call, Entry, Model, NEVER, Overrides, Settings};
use super::{choices, own_methods};
use crate::expiry::time::duration;
use crate::{Builder, Cause, EntryOptions, Eviction, LruCache, ManualClock, SharedCache, Stats};

/// Every combination of options gets a short round, and some get a long one too.
const SHORT: u32 = 30;
const LONG: u32 = 250;
const LONG_ROUNDS: usize = 240;

/// The keys are `0..KEYS`.
pub const KEYS: u32 = 10;

type Log = Arc<Mutex<Vec<Call>>>;

/// Hashes a key to itself, or all of them to one value.
#[derive(Clone, Copy)]
pub struct Hashing {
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
        it.jitter => jitter(model::JITTER);
        it.is_timed() => clock(clock.clone());
    }
    builder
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

/// The settings and the number of steps for each round.
fn rounds(is_shared: bool, random: &mut fastrand::Rng) -> Vec<(Settings, u32)> {
    let all: Vec<Settings> = Settings::all(is_shared).collect();
    let plain: Vec<Settings> = all.iter().copied().filter(|it| it.is_plain()).collect();
    let long = (0..LONG_ROUNDS).map(|n| random.choice(if n % 4 == 0 { &plain } else { &all }));
    all.iter().map(|&it| (it, SHORT)).chain(long.map(|it| (*it.unwrap(), LONG))).collect()
}

/// Says where a test was, if it fails.
struct Position {
    round: usize,
    step: u32,
    operation: u8,
    settings: Settings,
}

impl Drop for Position {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let Self { round, step, operation, settings } = self;
            eprintln!("in round {round}, step {step}, operation {operation}, with {settings:?}");
        }
    }
}

/// Each operation calls the cache before the model, which follows the adaptive policy's choices.
macro_rules! run {
    ($name:ident, $cache:ident, $shared:literal, $finish:expr, $own:path, $check:expr) => {
        #[test]
        fn $name() {
            let seed: u64 = std::env::var("LRU_SEED").map_or(0, |it| it.parse().unwrap());
            let mut random = fastrand::Rng::with_seed(seed);
            choices::start_recording();
            for (round, (settings, steps)) in rounds($shared, &mut random).into_iter().enumerate() {
                // A short round starts with a small cache, so that it soon evicts.
                let (limit, keys) = if steps == SHORT { (2, 4) } else { (6, KEYS) };
                let (clock, log) = (ManualClock::new(), Log::default());
                let mut model = Model::new(settings, limit);
                let builder = configure($cache::builder(), &model, &clock, &log);
                #[allow(unused_mut)]
                let mut cache = $finish(builder, settings);
                for step in 0..steps {
                    let span = if random.u8(..6) == 0 { 1 + 1_000 * random.u64(..9) } else { 1 };
                    clock.advance(duration(span));
                    model.now += span;
                    choices::DRAW.set(random.choice([0.0, 0.5, 1.0]));
                    let (key, value) = (random.u32(..keys), step * 16 + random.u32(..16));
                    let operation = random.u8(..if step < 2 { 14 } else { 58 });
                    let _position = Position { round, step, operation, settings };
                    let swept = if $shared || operation < 54 { model.sweep() } else { 0 };
                    let values = |entry: Option<Entry>| entry.map(|it| it.value);
                    let plain = Overrides::default();
                    match operation {
                        0..6 => assert_eq!(
                            cache.insert(key, value),
                            values(model.insert(key, value, plain)[0])
                        ),
                        6..10 => assert_eq!(
                            cache.push(key, value),
                            model.insert(key, value, plain)[1].map(Entry::pair)
                        ),
                        10..14 => {
                            let ttl = [None, Some(0), Some(1_000), Some(15_000), Some(NEVER)]
                                [random.usize(..5)];
                            let overrides = Overrides {
                                ttl: ttl.filter(|_| settings.per_entry && settings.is_timed()),
                                callbacks: settings.per_entry && random.bool(),
                            };
                            assert_eq!(
                                cache.insert_with(key, value, options(overrides, &log)),
                                values(model.insert(key, value, overrides)[0])
                            );
                        }
                        14..19 => assert_eq!(cache.get(&key).map(own), model.get(key)),
                        19 => {
                            // Enough for a lease, which a cache with a clock of its own never gives.
                            for _ in 0..if settings.is_timed() { 4 } else { 90 } {
                                let key = random.u32(..keys);
                                assert_eq!(cache.get(&key).map(own), model.get(key));
                            }
                        }
                        20..22 => assert_eq!(cache.touch(&key), model.touch(key).is_some()),
                        22..29 => {
                            let result = if random.u8(..4) == 0 { Err(value) } else { Ok(value) };
                            let actual = match operation {
                                22..27 => cache.try_get_or_insert_with(key, || result),
                                _ => cache.try_get_or_insert_with_ref(&key, || result),
                            };
                            assert_eq!(actual.map(own), model.compute(key, result));
                        }
                        29 => assert_eq!(cache.remove(&key), values(model.remove(key))),
                        30 => {
                            assert_eq!(cache.remove_entry(&key), model.remove(key).map(Entry::pair))
                        }
                        31..33 => {
                            let mut entries = model.entries.clone();
                            let actual = if operation == 31 {
                                cache.pop_oldest()
                            } else {
                                entries.reverse();
                                cache.pop_newest()
                            };
                            let first =
                                entries.iter().find_map(|it| model.leave(it.key, Cause::Removed));
                            assert_eq!(actual, first.map(Entry::pair));
                        }
                        33 => {
                            let found = model.live().into_iter().rfind(|it| it.value % 3 == 0);
                            assert_eq!(
                                cache.find(|_, value| value % 3 == 0).map(pair),
                                found.and_then(|it| model.touch(it.key)).map(Entry::pair)
                            );
                        }
                        34 => {
                            cache.retain(|_, value| value % 4 > 0);
                            model.retain(|value| value % 4 > 0);
                        }
                        35 => {
                            let limit = [0, 1, 3, 6, 6, 9, usize::MAX][random.usize(..7)];
                            cache.set_limit(limit);
                            model.set_limit(limit);
                        }
                        36 => {
                            let count = random.u32(..if settings.stale { 2 } else { 9 });
                            let entries: Vec<_> =
                                (0..count).map(|n| (random.u32(..keys), value + n)).collect();
                            cache.assign(entries.clone());
                            model.clear();
                            entries.iter().for_each(|it| _ = model.insert(it.0, it.1, plain));
                        }
                        37 if random.bool() => {
                            cache.clear();
                            model.clear();
                        }
                        37 => {
                            let drained: Vec<_> = cache.drain().collect();
                            assert_eq!(drained, model.drain());
                        }
                        38 => assert_eq!(cache.purge_expired(), swept),
                        39..42 => assert_eq!(cache.demote(&key), model.demote(key)),
                        42..55 => {
                            $own(&mut cache, &mut model, &mut random, operation - 42, (key, value))
                        }
                        _ => {
                            let left = |it: Entry| match it.deadline() {
                                NEVER => Duration::MAX,
                                deadline => duration(deadline - model.now),
                            };
                            assert_eq!(cache.peek(&key).map(own), values(model.peek(key)));
                            assert_eq!(cache.contains_key(&key), model.peek(key).is_some());
                            assert_eq!(cache.expires_in(&key), model.peek(key).map(left));
                        }
                    }
                    assert_eq!(normal(log.lock().split_off(0)), normal(model.calls.split_off(0)));
                    assert_eq!(choices::unfollowed(), 0);
                    let live = model.live();
                    let pairs: Vec<_> = live.iter().map(|it| it.pair()).collect();
                    assert_eq!(cache.iter().map(pair).collect::<Vec<_>>(), pairs);
                    // The rest takes longer than an operation, and a fault in it seldom goes away by itself.
                    if steps == SHORT && step % 6 < 5 {
                        continue;
                    }
                    let (first, last) = (pairs.first().copied(), pairs.last().copied());
                    assert_eq!(cache.keys().map(own).zip(cache.values().map(own)).last(), last);
                    assert_eq!([cache.oldest().map(pair), cache.newest().map(pair)], [first, last]);
                    let len = if $shared { live.len() } else { model.entries.len() };
                    assert_eq!((cache.len(), cache.remaining()), (len, model.limit - len));
                    assert_eq!(
                        (cache.is_empty(), cache.weight()),
                        (len == 0, Model::weight(&live))
                    );
                    let Stats { hits, misses, evictions, expirations, .. } = cache.stats();
                    assert_eq!([hits, misses, evictions, expirations], model.stats);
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
    own_methods::of_lru_cache,
    |cache: &LruCache<_, _, _>| cache.check()
);

run!(
    shared_cache_follows_the_model,
    SharedCache,
    true,
    |builder: Builder<_, _, _>, settings: Settings| builder
        .stale(duration(u64::from(settings.stale) * model::STALE))
        .error_ttl(duration(model::ERROR_TTL))
        .build(),
    own_methods::of_shared_cache,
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
