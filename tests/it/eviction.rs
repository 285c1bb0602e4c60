//! What `Eviction::Adaptive` wins over LRU, and how little it loses.

use std::thread;

use lru_core::{Eviction, LruCache, ManualClock, SharedCache, lru_cached};

use crate::support::{ran, runs, secs};

const LIMIT: u64 = 500;
const REQUESTS: u64 = 100 * LIMIT;

fn cache(eviction: Eviction, limit: u64) -> LruCache<u64, ()> {
    LruCache::builder().limit(limit as usize).eviction(eviction).build()
}

/// The percentage of hits on these keys.
fn replay(cache: &mut LruCache<u64, ()>, keys: impl IntoIterator<Item = u64>) -> f64 {
    cache.reset_stats();
    keys.into_iter().for_each(|key| _ = cache.get_or_insert_with(key, || ()));
    cache.stats().hit_ratio() * 100.0
}

/// The percentage points by which the adaptive policy beats LRU.
fn lead(limit: u64, key: impl FnMut(u64) -> u64) -> f64 {
    let keys: Vec<u64> = (0..REQUESTS).map(key).collect();
    let [adaptive, lru] = [Eviction::Adaptive, Eviction::Lru]
        .map(|eviction| replay(&mut cache(eviction, limit), keys.iter().copied()));
    adaptive - lru
}

/// Zipf's law over 65,536 keys, nearly.
fn zipf(random: &mut fastrand::Rng) -> u64 {
    (random.f64() * 16.0).exp2() as u64
}

#[test]
fn lru_is_the_default_and_a_choice_outlasts_clear() {
    assert_eq!(LruCache::<u8, u8>::new(1).eviction(), Eviction::Lru);
    assert_eq!(SharedCache::<u8, u8>::new(1).eviction(), Eviction::Lru);
    let mut cache = cache(Eviction::Adaptive, 100);
    for _ in 0..2 {
        assert!(replay(&mut cache, (0..1_200).map(|n| n % 120)) > 70.0);
        cache.clear();
        assert_eq!(cache.clone().eviction(), Eviction::Adaptive);
    }
}

#[test]
fn it_wins_on_loops_scans_and_popular_keys() {
    let mut random = fastrand::Rng::with_seed(0);
    for (name, lead, least) in [
        ("a loop", lead(LIMIT, |n| n % 600), 80.0),
        ("a long loop", lead(LIMIT, |n| n % 2_500), 18.0),
        ("loop after loop", lead(LIMIT, |n| n / 10_000 * 1_000 + n % 750), 50.0),
        ("a scan", lead(LIMIT, |n| if n % 2 == 0 { random.u64(..350) } else { 350 + n }), 18.0),
        ("Zipf", lead(LIMIT, |_| zipf(&mut random)), 7.0),
    ] {
        assert!(lead > least, "{name}: {lead}");
    }
}

#[test]
fn a_hot_set_survives_a_long_scan_whenever_it_became_hot() {
    for earlier in [0, 10 * LIMIT] {
        let mut cache = cache(Eviction::Adaptive, LIMIT);
        replay(&mut cache, (0..earlier).map(|n| 1_000 + n / 2));
        replay(&mut cache, (0..2_000).map(|n| n % 400));
        replay(&mut cache, (0..20 * LIMIT).map(|n| 100_000 + n));
        assert_eq!(replay(&mut cache, 0..400), 100.0, "after {earlier} other requests");
    }
}

#[test]
fn it_stays_near_lru_where_only_recency_pays() {
    let mut random = fastrand::Rng::with_seed(0);
    for (name, lead) in [
        ("each key twice", lead(LIMIT, |n| 1_000 + n / 2 - n % 2 * 225)),
        ("a set that slides", lead(LIMIT, |n| n / 10 + random.u64(..450))),
        ("a set that jumps", lead(LIMIT, |n| n / 2_000 * 1_000 + random.u64(..450))),
        ("to and fro", lead(LIMIT, |n| (n % 1_500).abs_diff(750))),
        ("far to and fro", lead(LIMIT, |n| (n % 2_000).abs_diff(1_000))),
    ] {
        assert!(lead > -1.0, "{name}: {lead}");
    }
}

#[test]
fn it_follows_a_working_set_that_moves_after_a_long_lead() {
    let (mut random, mut cache) = (fastrand::Rng::with_seed(0), cache(Eviction::Adaptive, LIMIT));
    replay(&mut cache, (0..REQUESTS).map(|_| zipf(&mut random)));
    let mut moved = |count| replay(&mut cache, (0..count).map(|_| 100_000 + random.u64(..400)));
    moved(5 * LIMIT);
    let recovered = moved(LIMIT);
    assert!(recovered > 95.0, "{recovered}");
}

#[test]
fn it_finds_a_loop_after_it_has_turned_into_lru() {
    let mut cache = cache(Eviction::Adaptive, LIMIT);
    replay(&mut cache, (0..REQUESTS).map(|n| 1_000 + n / 10 + n % 10 * 7));
    replay(&mut cache, (0..8 * 600).map(|n| n % 600));
    let found = replay(&mut cache, 0..600);
    assert!(found > 75.0, "{found}");
}

#[test]
fn the_smallest_limits_are_lru() {
    let mut random = fastrand::Rng::with_seed(0);
    for limit in 0..=4 {
        assert_eq!(lead(limit, |_| zipf(&mut random) % 7), 0.0);
    }
    assert_eq!(lead(u64::MAX, |_| zipf(&mut random)), 0.0);
}

#[test]
fn a_replay_is_repeatable_whatever_the_hash_seed() {
    let run = || {
        let (mut random, mut cache) = (fastrand::Rng::with_seed(0), cache(Eviction::Adaptive, 20));
        let hits = replay(&mut cache, (0..5_000).map(|_| zipf(&mut random) % 100));
        (hits, cache.keys().copied().collect::<Vec<_>>())
    };
    assert_eq!(run(), run());
}

#[test]
fn recursion_runs_no_more_bodies_than_under_lru() {
    #[lru_cached(limit = 8, eviction = Eviction::Adaptive)]
    fn fib(n: u64) -> u64 {
        ran(if n < 2 { n } else { fib(n - 1) + fib(n - 2) })
    }
    #[lru_cached(limit = 40, eviction = Eviction::Adaptive, local)]
    fn coins(sum: u64) -> u64 {
        let rests = [1, 5, 10, 25].into_iter().filter_map(|coin| sum.checked_sub(coin));
        ran(rests.map(|rest| coins(rest) + 1).min().unwrap_or(0))
    }
    #[lru_cached(limit = 90, eviction = Eviction::Adaptive)]
    fn steps(x: u64, y: u64) -> u64 {
        ran(match x.min(y) {
            0 => x + y,
            _ => 1 + steps(x - 1, y).min(steps(x, y - 1)).min(steps(x - 1, y - 1)),
        })
    }
    assert_eq!((fib(90), runs()), (2_880_067_194_370_816_120, 91));
    assert_eq!((coins(100), runs()), (4, 101));
    assert_eq!((steps(40, 40), runs()), (40, 41 * 41));
    assert_eq!(fib_cache().eviction(), Eviction::Adaptive);
}

#[test]
fn it_wins_under_a_weight_bound() {
    let builder = LruCache::builder().eviction(Eviction::Adaptive);
    let mut cache = builder.max_weight(1_000).weigher(|key, ()| 1 + key % 3).build();
    let hits = replay(&mut cache, (0..REQUESTS).map(|n| n % 600));
    assert!(hits > 75.0, "{hits}");
}

#[test]
fn a_key_keeps_its_standing_when_it_is_replaced_or_expires() {
    let clock = ManualClock::new();
    let builder = LruCache::builder().limit(100).eviction(Eviction::Adaptive).clock(clock.clone());
    let mut cache = builder.ttl_by(|&key, ()| (key == 70).then_some(secs(1))).build();
    replay(&mut cache, (0..1_200).map(|n| n % 120));
    replay(&mut cache, [70, 80]);
    cache.insert(80, ());
    clock.advance(secs(1));
    assert_eq!(replay(&mut cache, [70]), 0.0);
    replay(&mut cache, 1_000..2_000);
    assert!(cache.contains_key(&70) && cache.contains_key(&80));
}

#[test]
fn hits_on_other_threads_count_as_uses() {
    let shared = SharedCache::builder().limit(LIMIT as usize).eviction(Eviction::Adaptive).build();
    let mut owned = cache(Eviction::Adaptive, LIMIT);
    for round in 0..10 {
        // Long runs of hits, which a thread serves without the lock, and then a scan.
        let hot = || (0..4_000).map(|n| n % 300);
        let scan = || (0..400).map(|n| 1_000 * (round + 1) + n);
        thread::scope(|scope| {
            scope.spawn(|| hot().for_each(|key| shared.get_or_insert_with(key, || ())));
        });
        scan().for_each(|key| shared.get_or_insert_with(key, || ()));
        replay(&mut owned, hot().chain(scan()));
    }
    assert!(shared.keys().eq(owned.keys().copied()));
    assert!((0..300).all(|key| shared.contains_key(&key)));
}
