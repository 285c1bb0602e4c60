//! The adaptive policy's curve. A profile models LRU alone, so this one takes a cache for each point.

use std::hash::{BuildHasher, RandomState};
use std::iter;

use lru_core::{Eviction, LruCache, Profile};

use crate::trace;

const BAR: usize = 40;

/// The hit ratio at the `given` limits, and at round ones until the profile's curve is flat.
pub fn curve(path: &str, given: &[usize], profile: &Profile) -> Result<Vec<(usize, f64)>, String> {
    let flat = profile.limit_for(profile.hit_ratio_at(usize::MAX)).unwrap_or(0).max(1);
    let powers = iter::successors(Some(1usize), |power| power.checked_mul(10));
    let round = powers.flat_map(|power| [1, 2, 3, 5, 7].map(|digit| power.saturating_mul(digit)));
    let mut limits: Vec<_> = round.take_while(|&limit| limit / 3 < flat).collect();
    limits.extend(given);
    limits.sort_unstable();
    limits.dedup();

    // They all run at once, and so hold a hash in place of each key.
    let hasher = RandomState::new();
    let new = |&limit| LruCache::builder().limit(limit).eviction(Eviction::Adaptive).build();
    let mut caches: Vec<LruCache<u64, ()>> = limits.iter().map(new).collect();
    trace::for_each_batch(path, |keys| {
        let hashes: Vec<_> = keys.iter().map(|key| hasher.hash_one(key)).collect();
        for cache in &mut caches {
            hashes.iter().for_each(|&hash| _ = cache.get_or_insert_with(hash, || ()));
        }
    })?;
    Ok(caches.iter().map(|cache| (cache.limit(), cache.stats().hit_ratio())).collect())
}

/// Prints a bar for each policy at each limit of the curve.
pub fn print(curve: &[(usize, f64)], profile: &Profile) {
    let width = curve.last().map_or(0, |it| it.0.to_string().len());
    println!("\nHit ratio by limit and policy");
    for &(limit, adaptive) in curve {
        let lru = profile.hit_ratio_at(limit);
        for (label, name, ratio) in [(&*limit.to_string(), "lru", lru), ("", "adaptive", adaptive)]
        {
            let bar = "#".repeat((ratio * BAR as f64).round() as usize);
            println!("{label:>width$} {name:<8} {:>5.1}% |{bar:<BAR$}|", ratio * 100.0);
        }
    }
}
