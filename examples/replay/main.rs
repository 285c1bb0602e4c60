//! Replays a trace of one key per line through a memoized function, at each of some limits.

mod adaptive;
mod trace;

use std::hint::black_box;
use std::process::ExitCode;
use std::time::{Duration, Instant};
use std::{env, fs};

use lru_core::{Eviction, SharedCache, Stats, lru_cached};

const USAGE: &str = "usage: replay TRACE LIMIT... [--eviction lru,adaptive] [--curve] [--svg FILE]";

type Policy = (&'static str, Eviction);

const POLICIES: [Policy; 2] = [("lru", Eviction::Lru), ("adaptive", Eviction::Adaptive)];

#[lru_cached]
fn load(key: &str) -> usize {
    key.len()
}

#[lru_cached(eviction = Eviction::Adaptive)]
fn load_adaptive(key: &str) -> usize {
    key.len()
}

/// A function apart, since recording a profile would slow the timed one.
#[lru_cached(profile)]
fn profiled(key: &str) -> usize {
    key.len()
}

fn parse_policies(names: &str) -> Result<Vec<Policy>, String> {
    let find = |name: &str| {
        let policy = POLICIES.into_iter().find(|it| it.0.eq_ignore_ascii_case(name.trim()));
        policy.ok_or_else(|| {
            format!("there is no policy `{name}`; give lru, adaptive or lru,adaptive")
        })
    };
    names.split(',').map(find).collect()
}

/// Returns the counts, and the nanoseconds for each call.
fn replay(
    path: &str,
    limit: usize,
    cache: &SharedCache<String, usize>,
    function: impl Fn(&str) -> usize,
) -> Result<(Stats, f64), String> {
    cache.clear();
    cache.reset_stats();
    cache.set_limit(limit);
    let mut time = Duration::ZERO;
    trace::for_each_batch(path, |keys| {
        let started = Instant::now();
        keys.iter().for_each(|key| _ = black_box(function(key)));
        time += started.elapsed();
    })?;
    let stats = cache.stats();
    Ok((stats, time.as_nanos() as f64 / (stats.hits + stats.misses) as f64))
}

/// A row for each limit, with three columns for each policy.
fn table(path: &str, limits: &[usize], policies: &[Policy]) -> Result<String, String> {
    let label = |name| if policies.len() > 1 { format!("{name} ") } else { String::new() };
    let mut table = format!("{:>10} {:>10}", "limit", "requests");
    for (name, _) in policies {
        for column in ["hits", "hit ratio", "ns/call"] {
            table += &format!(" {:>1$}", label(name) + column, label(name).len() + 10);
        }
    }
    for &limit in limits {
        let (mut requests, mut cells) = (0, String::new());
        for (name, eviction) in policies {
            let (Stats { hits, misses, .. }, nanos) = match eviction {
                Eviction::Adaptive => replay(path, limit, load_adaptive_cache(), load_adaptive)?,
                _ => replay(path, limit, load_cache(), load)?,
            };
            requests = hits + misses;
            let percent = format!("{:.2}%", hits as f64 / requests as f64 * 100.0);
            let width = label(name).len() + 10;
            cells += &format!(" {hits:>width$} {percent:>width$} {nanos:>width$.1}");
        }
        table += &format!("\n{limit:>10} {requests:>10}{cells}");
    }
    Ok(table)
}

fn run() -> Result<(), String> {
    let (mut path, mut limits, mut curve, mut svg) = (None, Vec::new(), false, None);
    let mut policies = vec![POLICIES[0]];
    let mut arguments = env::args_os()
        .skip(1)
        .map(|it| it.into_string().map_err(|it| format!("{it:?} is not UTF-8")));
    while let Some(argument) = arguments.next().transpose()? {
        match argument.as_str() {
            "--curve" => curve = true,
            "--eviction" => policies = parse_policies(&arguments.next().ok_or(USAGE)??)?,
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

    let passes = limits.len() * policies.len() + usize::from(curve || svg.is_some());
    if passes > 1 && fs::metadata(&path).is_ok_and(|it| !it.is_file() && !it.is_dir()) {
        let fewer = if policies.len() > 1 { "one limit and one policy" } else { "one limit" };
        return Err(format!("{path} can be read only once; save it to a file, or give {fewer}"));
    }

    println!("{}", table(&path, &limits, &policies)?);

    if curve || svg.is_some() {
        profiled_cache().set_limit(first);
        trace::for_each_batch(&path, |keys| keys.iter().for_each(|key| _ = profiled(key)))?;
        let profile = profiled_cache().profile().expect("the function has the option");
        print!("\n{profile}");
        let mut chart = profile.to_svg();
        if policies.iter().any(|it| it.1 == Eviction::Adaptive) {
            let curve = adaptive::curve(&path, &limits, &profile)?;
            adaptive::print(&curve, &profile);
            chart = profile.to_svg_with("adaptive", &curve);
        }
        if let Some(svg) = svg {
            fs::write(&svg, chart).map_err(|cause| format!("cannot write {svg}: {cause}"))?;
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

#[cfg(test)]
mod tests {
    use super::{parse_policies, table};

    #[test]
    fn policies_stand_side_by_side_and_one_alone_has_plain_columns() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let keys: String = (0..1_200).map(|n| format!("{}\n", n % 120)).collect();
        std::fs::write(&file, keys).unwrap();
        let print = |names| {
            table(file.path().to_str().unwrap(), &[100, 120], &parse_policies(names).unwrap())
        };
        let (one, both) = (print("lru").unwrap(), print("lru,adaptive").unwrap());
        assert!(one.starts_with(
            "     limit   requests       hits  hit ratio    ns/call\n       \
             100       1200          0      0.00% "
        ));
        let cells: Vec<Vec<_>> = both.lines().map(|it| it.split_whitespace().collect()).collect();
        assert_eq!([cells[1][2], cells[2][2], cells[2][5]], ["0", "1080", "1080"]);
        assert!(cells[1][5].parse::<u32>().unwrap() > 800);
        assert!(parse_policies("lru,lfu").unwrap_err().starts_with("there is no policy `lfu`"));
    }
}
