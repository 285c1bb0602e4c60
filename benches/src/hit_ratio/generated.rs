//! Patterns of requests that need no file.

use super::Replay;

const LIMIT: usize = 1_000;
const REQUESTS: u64 = 200_000;

pub fn replays() -> Vec<Replay> {
    let mut random = fastrand::Rng::with_seed(0);
    let popular = zipf(50_000, 0.9);
    vec![
        replay("Zipf", |_| popular(random.f64())),
        replay("Zipf that moves", |n| n / 20_000 * 50_000 + popular(random.f64())),
        replay("loop of 1200", |n| n % 1_200),
        replay("hot set and scans", |n| if n % 5_000 < 3_000 { random.u64(..700) } else { n }),
        replay("set that jumps", |n| n / 10_000 * 1_000 + random.u64(..800)),
        replay("set that slides", |n| n / 10 + random.u64(..900)),
        replay("each key twice", |n| 1_000 + n / 2 - n % 2 * 450),
        replay("to and fro", |n| (n % 4_000).abs_diff(2_000)),
    ]
}

/// `key` is given the number of each request.
fn replay(name: &str, key: impl FnMut(u64) -> u64) -> Replay {
    Replay { name: name.to_owned(), keys: (0..REQUESTS).map(key).collect(), limits: vec![LIMIT] }
}

/// Maps an even draw from 0 to 1 to one of `count` keys, whose odds fall with this power of the rank.
fn zipf(count: u32, exponent: f64) -> impl Fn(f64) -> u64 {
    let mut total = 0.0;
    let add = |rank| {
        total += f64::from(rank).powf(-exponent);
        total
    };
    let bounds: Vec<f64> = (1..=count).map(add).collect();
    move |draw| bounds.partition_point(|&bound| bound < draw * total) as u64
}
