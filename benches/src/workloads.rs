//! The keys that contenders are called with.

use std::collections::HashMap;
use std::fs;
use std::rc::Rc;

/// How many keys the hits are spread over.
pub const HOT_KEYS: u64 = 1_000;

#[derive(Clone)]
pub enum Workload {
    Hits,
    MostlyHits,
    Trace(Rc<[u64]>),
    Misses,
}

impl Workload {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Hits => "hits",
            Self::MostlyHits => "99% hits",
            Self::Trace(_) => "trace",
            Self::Misses => "all misses",
        }
    }

    /// The keys of thread 0 or 1, which it goes through again and again. They are too many for a
    /// branch predictor to learn, and those that should miss are several times what a cache holds.
    pub fn keys(&self, thread: usize) -> Vec<u64> {
        match self {
            Self::Hits => uniform(thread, HOT_KEYS, 1 << 17),
            Self::MostlyHits => with_rare_misses(thread, 1 << 21),
            // The second thread is half a trace ahead.
            Self::Trace(keys) => {
                let (before, after) = keys.split_at(thread * keys.len() / 2);
                [after, before].concat()
            }
            Self::Misses => uniform(thread, u64::MAX, 1 << 20),
        }
    }
}

/// `count` keys drawn evenly from `0..range`.
pub fn uniform(seed: usize, range: u64, count: usize) -> Vec<u64> {
    let mut random = fastrand::Rng::with_seed(seed as u64);
    (0..count).map(|_| random.u64(..range)).collect()
}

/// Hot keys, with a new key at one call in a hundred.
pub fn with_rare_misses(seed: usize, count: usize) -> Vec<u64> {
    let mut random = fastrand::Rng::with_seed(seed as u64);
    let key =
        |_| if random.u8(..100) == 0 { random.u64(HOT_KEYS..) } else { random.u64(..HOT_KEYS) };
    (0..count).map(key).collect()
}

/// Numbers the distinct lines of a file.
pub fn read_trace(path: &str) -> Result<Vec<u64>, String> {
    let text = fs::read_to_string(path)
        .map_err(|cause| format!("cannot read {path} as UTF-8: {cause}"))?;
    let mut numbers = HashMap::new();
    let lines =
        text.trim_start_matches('\u{feff}').lines().map(str::trim).filter(|line| !line.is_empty());
    let keys: Vec<u64> = lines
        .map(|line| {
            let next = numbers.len() as u64;
            *numbers.entry(line).or_insert(next)
        })
        .collect();
    if keys.is_empty() { Err(format!("{path} has no keys")) } else { Ok(keys) }
}
