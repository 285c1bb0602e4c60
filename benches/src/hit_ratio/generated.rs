//! Patterns of requests that need no file.

use super::Replay;
use crate::race::Effort;
use crate::workloads::zipf;

const LIMIT: usize = 1_000;
const REQUESTS: usize = 200_000;

pub fn replays(effort: Effort) -> Vec<Replay> {
    let mut random = fastrand::Rng::with_seed(0);
    let popular = zipf(50_000, 0.9);
    // `key` is given the number of each request.
    let replay = |name: &str, key: &mut dyn FnMut(u64) -> u64| {
        let keys = (0..effort.size(REQUESTS) as u64).map(key).collect();
        Replay { name: name.to_owned(), keys, limits: vec![LIMIT] }
    };
    vec![
        replay("Zipf", &mut |_| popular(random.f64())),
        replay("Zipf that moves", &mut |n| n / 20_000 * 50_000 + popular(random.f64())),
        replay("loop of 1200", &mut |n| n % 1_200),
        replay("hot set and scans", &mut |n| if n % 5_000 < 3_000 { random.u64(..700) } else { n }),
        replay("set that jumps", &mut |n| n / 10_000 * 1_000 + random.u64(..800)),
        replay("set that slides", &mut |n| n / 10 + random.u64(..900)),
        replay("each key twice", &mut |n| 1_000 + n / 2 - n % 2 * 450),
        replay("to and fro", &mut |n| (n % 4_000).abs_diff(2_000)),
    ]
}
