//! Replays a trace of one key per line through a memoized function, at each of some limits.

mod trace;

use std::hint::black_box;
use std::process::ExitCode;
use std::time::{Duration, Instant};
use std::{env, fs};

use lru_core::lru_cached;

const USAGE: &str = "usage: replay TRACE LIMIT... [--curve] [--svg FILE]";

#[lru_cached]
fn load(key: &str) -> usize {
    key.len()
}

/// A function apart, since recording a profile would slow the timed one.
#[lru_cached(profile)]
fn profiled(key: &str) -> usize {
    key.len()
}

fn replay(path: &str, limit: usize) -> Result<String, String> {
    let cache = load_cache();
    cache.clear();
    cache.reset_stats();
    cache.set_limit(limit);
    let mut time = Duration::ZERO;
    trace::for_each_batch(path, |keys| {
        let started = Instant::now();
        keys.iter().for_each(|key| _ = black_box(load(key)));
        time += started.elapsed();
    })?;
    let stats = cache.stats();
    let requests = stats.hits + stats.misses;
    let (percent, nanos) = (stats.hit_ratio() * 100.0, time.as_nanos() as f64 / requests as f64);
    Ok(format!("{limit:>10} {requests:>10} {:>10} {percent:>9.2}% {nanos:>10.1}", stats.hits))
}

fn run() -> Result<(), String> {
    let (mut path, mut limits, mut curve, mut svg) = (None, Vec::new(), false, None);
    let mut arguments = env::args_os()
        .skip(1)
        .map(|it| it.into_string().map_err(|it| format!("{it:?} is not UTF-8")));
    while let Some(argument) = arguments.next().transpose()? {
        match argument.as_str() {
            "--curve" => curve = true,
            "--svg" => svg = Some(arguments.next().ok_or(USAGE)??),
            option if option.starts_with("--") => return Err(USAGE.into()),
            _ if path.is_none() => path = Some(argument),
            limit => limits.push(
                limit
                    .parse()
                    .map_err(|_| format!("the limit `{limit}` is not a whole number from 0 up"))?,
            ),
        }
    }
    let (Some(path), Some(&first)) = (path, limits.first()) else { return Err(USAGE.into()) };

    let passes = limits.len() + usize::from(curve || svg.is_some());
    if passes > 1 && fs::metadata(&path).is_ok_and(|it| !it.is_file() && !it.is_dir()) {
        return Err(format!("{path} can be read only once; save it to a file, or give one limit"));
    }

    let rows = limits.iter().map(|&limit| replay(&path, limit)).collect::<Result<Vec<_>, _>>()?;
    println!(
        "{:>10} {:>10} {:>10} {:>10} {:>10}",
        "limit", "requests", "hits", "hit ratio", "ns/call"
    );
    println!("{}", rows.join("\n"));

    if curve || svg.is_some() {
        profiled_cache().set_limit(first);
        trace::for_each_batch(&path, |keys| keys.iter().for_each(|key| _ = profiled(key)))?;
        let profile = profiled_cache().profile().expect("the function has the option");
        print!("\n{profile}");
        if let Some(svg) = svg {
            fs::write(&svg, profile.to_svg())
                .map_err(|cause| format!("cannot write {svg}: {cause}"))?;
        }
    }
    Ok(())
}

fn main() -> ExitCode {
    run().map_or_else(
        |message| {
            eprintln!("replay: {message}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
