//! Random operations on two shards. The order is approximate there, so the model learns from `on_evict` which entry
//! has left, and checks that it had to.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::{Cause, Eviction, ManualClock, SharedCache, Update};

const MAX_WEIGHT: u32 = 20;
const TTL: u64 = 25;

fn weigh(value: u32) -> u32 {
    value % 23
}

fn round(random: &mut fastrand::Rng) {
    let (clock, log) = (ManualClock::new(), Arc::new(Mutex::new(Vec::new())));
    let (mut limit, has_weights, expires, sink) =
        (6, random.bool(), random.bool(), Arc::clone(&log));
    let mut builder = SharedCache::builder().limit(limit).shards(2);
    builder = builder
        .on_evict(move |&key: &u32, &value: &u32, cause| sink.lock().push((key, value, cause)));
    builder = builder.eviction(if random.bool() { Eviction::Lru } else { Eviction::Adaptive });
    if has_weights {
        builder = builder.max_weight(MAX_WEIGHT.into()).weigher(|_, value| weigh(*value).into());
    }
    if expires {
        builder = builder.ttl(Duration::from_secs(TTL)).clock(clock.clone());
    }
    let cache = builder.build();
    // The value of each live entry, and when it was stored.
    let mut model: BTreeMap<u32, (u32, u64)> = BTreeMap::new();
    for now in 0..300 {
        clock.advance(Duration::from_secs(1));
        model.retain(|_, entry| !expires || now < entry.1 + TTL);
        let (key, value) = (random.u32(..12), random.u32(..));
        let old = model.get(&key).map(|it| it.0);
        let mut stored = None;
        match random.u8(..16) {
            0..4 => (assert_eq!(cache.insert(key, value), old), stored = Some(value)).0,
            4..9 => {
                assert_eq!(cache.get_or_insert_with(key, || value), old.unwrap_or(value));
                stored = old.is_none().then_some(value);
            }
            9..11 => {
                cache.update(key, |seen| (assert_eq!(seen.copied(), old), Update::Put(value)).1);
                stored = Some(value);
            }
            11 => assert_eq!(cache.remove(&key), model.remove(&key).map(|it| it.0)),
            12 => match cache.pop_oldest() {
                Some((key, value)) => assert_eq!(model.remove(&key).map(|it| it.0), Some(value)),
                None => assert!(model.is_empty()),
            },
            13 => {
                limit = random.usize(..10);
                cache.set_limit(limit);
            }
            14 if random.u8(..8) == 0 => (cache.clear(), model.clear()).0,
            _ => assert_eq!(cache.get(&key), old),
        }
        if let Some(value) = stored {
            model.remove(&key);
            if limit > 0 && !(has_weights && weigh(value) > MAX_WEIGHT) {
                model.insert(key, (value, now));
            }
        }
        let weight =
            |model: &BTreeMap<_, (u32, _)>| model.values().map(|it| weigh(it.0)).sum::<u32>();
        let is_over = |model: &BTreeMap<_, _>| {
            model.len() > limit || (has_weights && weight(model) > MAX_WEIGHT)
        };
        let was_over = is_over(&model);
        for (evicted, value, _) in log.lock().drain(..).filter(|it| it.2 == Cause::Capacity) {
            assert!(was_over && (stored.is_none() || evicted != key), "{evicted} had room");
            assert!(has_weights || is_over(&model), "one too many has left");
            assert_eq!(model.remove(&evicted).map(|it| it.0), Some(value));
        }
        assert!(!is_over(&model));
        // Looking at every shard releases what has expired, which the next step is to meet as well.
        if random.u8(..8) == 0 {
            assert!(
                BTreeMap::from_iter(&cache)
                    .into_iter()
                    .eq(model.iter().map(|(key, it)| (*key, it.0)))
            );
        }
        cache.check();
    }
}

#[test]
fn two_shards_evict_only_when_the_whole_is_full() {
    let seed: u64 = std::env::var("LRU_SEED").map_or(0, |it| it.parse().unwrap());
    let mut random = fastrand::Rng::with_seed(seed);
    (0..300).for_each(|_| round(&mut random));
}
