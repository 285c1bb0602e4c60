//! The adaptive policy on caches that are large enough, and live long enough, to use all of it.

use std::collections::HashMap;

use super::STEPS;
use crate::eviction::Order;
use crate::expiry::time::duration;
use crate::index::{HashIndex, Index, ShortHash};
use crate::{Cause, Eviction, LruCache, ManualClock};

/// Hot keys, a loop and a scan, in shares that change every thousand steps.
fn key(random: &mut fastrand::Rng, step: u32) -> u32 {
    match random.u32(..4) + step / 1_000 % 3 {
        0..2 => random.u32(..40).min(random.u32(..40)),
        2..5 => 100 + step % 90,
        _ => 1_000 + step,
    }
}

#[test]
fn its_books_balance_under_removal_expiry_weights_and_new_limits() {
    for round in 0..16 {
        let [timed, weighed, removes, resizes] = std::array::from_fn(|bit| round >> bit & 1 == 1);
        let (mut random, clock) = (fastrand::Rng::with_seed(round), ManualClock::new());
        let weigh = move |value: u32| if weighed { u64::from(value % 4).pow(2) } else { 1 };
        let mut cache = LruCache::<u32, u32>::builder()
            .limit(60)
            .eviction(Eviction::Adaptive)
            .max_weight(200)
            .weigher(move |_, &value| weigh(value))
            .ttl_by(move |_, &value| timed.then(|| duration(100 + u64::from(value % 7) * 150)))
            .clock(clock.clone())
            .build();
        let mut latest = HashMap::new();
        for step in 0..6_000 {
            clock.advance(duration(1));
            let key = key(&mut random, step);
            match random.u32(..400) {
                0..10 if removes => _ = cache.remove(&key),
                10..13 if removes => _ = cache.pop_oldest(),
                13 if removes => cache.retain(|_, value| value % 5 > 0),
                14 if resizes => cache.set_limit([0, 2, 20, 50, 60, 60, 150][random.usize(..7)]),
                operation => match cache.get(&key) {
                    Some(value) if operation > 30 => assert_eq!(*value, latest[&key]),
                    _ => {
                        cache.insert(key, step);
                        latest.insert(key, step);
                        assert_eq!(cache.newest(), (cache.limit() > 0).then_some((&key, &step)));
                    }
                },
            }
            assert_eq!(cache.oldest(), cache.iter().next());
            if step % 16 == 0 {
                cache.check();
            }
        }
    }
}

#[test]
fn the_work_for_each_call_does_not_grow_with_the_limit() {
    for limit in [30, 900] {
        let patterns: [&dyn Fn(u32) -> u32; 4] = [
            &|step| step,
            &|step| step % (limit + 1),
            &|step| if step % 2 == 0 { step } else { step % limit },
            &|step| if step / limit % 10 < 9 { step % (limit - 9) } else { step },
        ];
        for pattern in patterns {
            let mut cache =
                LruCache::builder().limit(limit as usize).eviction(Eviction::Adaptive).build();
            STEPS.set(0);
            (0..30_000).for_each(|step| _ = cache.get_or_insert_with(pattern(step), || ()));
            assert!((1..30_000 * 5).contains(&STEPS.get()), "{} steps", STEPS.get());
        }
    }
}

#[test]
fn a_demoted_entry_is_the_oldest_and_the_next_victim_under_both_policies() {
    const LEN: Index = 30;
    for eviction in [Eviction::Lru, Eviction::Adaptive] {
        let mut random = fastrand::Rng::with_seed(0);
        let (mut order, mut hashes) = (Order::new(eviction), HashIndex::default());
        order.set_capacity(LEN as usize);
        hashes.set_capacity(LEN as usize, 0);
        let mut keys = Vec::new();
        for step in 0..5_000 {
            let key = key(&mut random, step);
            if let Some(index) = keys.iter().position(|&it| it == key) {
                order.record_use(index as Index);
                continue;
            }
            let mut index = keys.len() as Index;
            if index < LEN {
                keys.push(key);
            } else {
                let demoted = [(); 2].map(|()| (random.u8(..8) == 0).then(|| random.u32(..LEN)));
                for &demoted in demoted.iter().flatten() {
                    order.demote(demoted);
                    assert_eq!(order.check()[0], demoted);
                }
                index = order.choose_victim(LEN as usize);
                assert!(demoted[1].or(demoted[0]).is_none_or(|last| last == index));
                order.remove(index, Cause::Capacity, &hashes);
                hashes.remove(index);
                keys[index as usize] = key;
            }
            hashes.insert(index, ShortHash::of(key.into()));
            order.insert(index, hashes.hash_of(index));
            order.check();
        }
    }
}
