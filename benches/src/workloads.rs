//! The keys of the tight loops, and traces.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use peers::work::{HOT_KEYS, mixed_key};

use crate::Fallible;
use crate::race::Effort;

#[derive(Clone)]
pub enum Workload {
    Hits,
    MostlyHits,
    Trace(PathBuf),
    /// Takes the place of a trace when none is given.
    Zipf,
    Misses,
}

impl Workload {
    /// The trace behind the published times.
    pub fn published_trace(folder: &Path) -> Fallible<Self> {
        Ok(Self::Trace(find(folder, "web12.txt")?))
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Hits => "hits",
            Self::MostlyHits => "99% hits",
            Self::Trace(_) => "trace",
            Self::Zipf => "Zipf",
            Self::Misses => "all misses",
        }
    }

    /// The highest ratio to the best peer that we accept.
    pub fn bound(&self, threads: usize) -> f64 {
        match (self, threads) {
            (Self::Hits, 2..) => 0.7,
            (Self::Misses, _) | (_, 2..) => 1.3,
            _ => 1.15,
        }
    }

    /// The keys of thread 0 or 1, which it goes through again and again. They are too many for a
    /// branch predictor to learn, and those that should miss are several times what a cache holds.
    pub fn keys(&self, thread: usize, effort: Effort) -> Fallible<Vec<u64>> {
        let mut random = Rng::with_seed(thread as u64);
        Ok(match self {
            Self::Hits => uniform(thread, HOT_KEYS, effort.size(1 << 17)),
            Self::MostlyHits => {
                (0..effort.size(1 << 21)).map(|_| mixed_key(&mut random, 1)).collect()
            }
            Self::Trace(path) => {
                // The second thread is half a trace ahead.
                let mut keys = read_trace(path)?;
                let start = thread * keys.len() / 2;
                keys.rotate_left(start);
                keys
            }
            Self::Zipf => {
                let popular = zipf(20_000, 1.0);
                (0..effort.size(1 << 17)).map(|_| popular(random.f64())).collect()
            }
            Self::Misses => uniform(thread, u64::MAX, effort.size(1 << 20)),
        })
    }
}

/// A file of keys, and the limits to replay it at.
pub struct Trace {
    pub path: PathBuf,
    pub limits: Vec<usize>,
}

impl Trace {
    /// Reads the value of `--replay`.
    pub fn parse(argument: &str) -> Fallible<Self> {
        let wrong =
            || format!("write `--replay {argument}` as FILE:LIMIT,LIMIT, with limits from 1");
        let (path, limits) = argument.rsplit_once(':').ok_or_else(wrong)?;
        let limit = |text: &str| text.parse().ok().filter(|&it| it > 0).ok_or_else(wrong);
        let limits = limits.split(',').map(limit).collect::<Result<_, _>>()?;
        Ok(Self { path: path.into(), limits })
    }

    /// The traces behind the published hit ratios. `docs/eviction.md` says where they are from.
    pub fn published(folder: &Path) -> Fallible<Vec<Self>> {
        let traces: [(&str, &[usize]); 7] = [
            ("web07.txt", &[300, 1_200, 3_000]),
            ("web12.txt", &[300, 1_200, 3_000]),
            ("orm-busy.txt", &[625, 2_500, 10_000]),
            ("corda.txt", &[512, 4_096]),
            ("gli.txt", &[500, 1_000, 1_500]),
            ("multi1.txt", &[500, 1_000, 1_500]),
            ("sprite.txt", &[200, 500, 1_000]),
        ];
        let trace = |(name, limits): (_, &[_])| {
            Ok(Self { path: find(folder, name)?, limits: limits.into() })
        };
        traces.into_iter().map(trace).collect()
    }
}

/// Looks for a file in a folder, and one level below it.
fn find(folder: &Path, name: &str) -> Fallible<PathBuf> {
    let shown = folder.display();
    let entries = fs::read_dir(folder).map_err(|cause| format!("cannot read {shown}: {cause}"))?;
    let folders = [folder.to_owned()].into_iter().chain(entries.flatten().map(|it| it.path()));
    let found = folders.map(|it| it.join(name)).find(|it| it.is_file());
    Ok(found.ok_or_else(|| format!("there is no {name} in {shown}"))?)
}

/// `count` keys drawn evenly from `0..range`.
pub fn uniform(seed: usize, range: u64, count: usize) -> Vec<u64> {
    let mut random = Rng::with_seed(seed as u64);
    (0..count).map(|_| random.u64(..range)).collect()
}

/// Maps an even draw from 0 to 1 to one of `count` keys, whose odds fall with this power of the rank.
pub fn zipf(count: u32, exponent: f64) -> impl Fn(f64) -> u64 {
    let mut total = 0.0;
    let add = |rank| {
        total += f64::from(rank).powf(-exponent);
        total
    };
    let bounds: Vec<f64> = (1..=count).map(add).collect();
    move |draw| bounds.partition_point(|&bound| bound < draw * total) as u64
}

/// Numbers the distinct lines of a file.
pub fn read_trace(file: &Path) -> Result<Vec<u64>, String> {
    let path = file.display();
    let text = fs::read_to_string(file)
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
