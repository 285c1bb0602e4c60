//! The command line.

use std::env;
use std::path::{Path, PathBuf};

use crate::Fallible;
use crate::race::Effort;
use crate::workloads::{Trace, Workload};

pub const USAGE: &str = "\
usage: lru-benches [OPTION]... [SECTION]...

Prints Markdown tables, and every contender's cost on the standard error stream.
Times are wall time for each call over all threads.

Sections (all by default):
  programs   whole requests beside a busy thread, threads with work, large values, a slow body
  service    a web service under load from a second process
  on-use     the cost of `on_use`, which no peer has
  options    tight loops under each option, on one and two threads
  others     tight loops with other keys, values and kinds of function, and `LruCache`
  tables     tight loops over large tables
  heap       heap bytes for each entry
  recursion  time and stack; run it without `--release` too
  tags       hits, invalidations and recursions with tags; needs `--features tags`
  baseline   this build beside another; needs `--baseline`
  builds     build times and code size; needs `size` from binutils
  hit-ratio  each policy, shards, the peers and the optimum, on traces and generated keys
  scaling    an estimate for many cores
  stores     Redis and SQLite; needs `--features stores` and `redis-server`
  chart      draws the saved results of the sections above

Options:
  --smoke           runs each benchmark once at a tiny size, to check that it works
  --traces FOLDER   finds the published traces in this folder or one level below it,
                    and uses them for `--trace` and `--replay`
  --trace FILE      the trace for the tight loops, one key a line (generated keys by default)
  --replay FILE:LIMIT,LIMIT
                    a trace for `hit-ratio` and its limits; may be repeated
  --only TEXT       just the rows whose name has TEXT; ^ and $ mark the ends of a name,
                    and the option may be repeated
  --runs COUNT      the processes that measure each row (3)
  --baseline FILE   another build of this program
  --chart FILE      where `chart` draws (performance.svg among the results)
  --hit-chart FILE  where `hit-ratio` draws (hit-ratio.svg among the results)
  --scratch FOLDER  where `builds` keeps its crates (benches/target/scratch)

The latest result of each row is saved under benches/target/results.";

pub const MEASURE_OPTION: &str = "--measure";
pub const LOAD_OPTION: &str = "--load";

const TARGET: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target");

/// What this process is for.
pub enum Role {
    Help,
    Report,
    /// Measures the benchmark of this name once, for the process that started it.
    Measure(String),
    /// Sends requests to the service of the process that started it.
    Load(String),
}

pub struct Settings {
    pub role: Role,
    pub sections: Vec<String>,
    pub only: Vec<String>,
    pub effort: Effort,
    /// The workload with realistic keys.
    pub trace: Workload,
    pub replays: Vec<Trace>,
    pub baseline: Option<PathBuf>,
    pub chart: Option<PathBuf>,
    pub hit_chart: Option<PathBuf>,
    pub scratch: PathBuf,
}

impl Settings {
    pub fn from_arguments() -> Fallible<Self> {
        let mut settings = Self {
            role: Role::Report,
            sections: Vec::new(),
            only: Vec::new(),
            effort: Effort::FULL,
            trace: Workload::Zipf,
            replays: Vec::new(),
            baseline: None,
            chart: None,
            hit_chart: None,
            scratch: Path::new(TARGET).join("scratch"),
        };
        let (mut arguments, mut runs) = (env::args().skip(1), None);
        while let Some(argument) = arguments.next() {
            let mut value =
                || arguments.next().ok_or_else(|| format!("`{argument}` needs a value\n\n{USAGE}"));
            match argument.as_str() {
                "--help" | "-h" => settings.role = Role::Help,
                "--smoke" => settings.effort = Effort::SMOKE,
                "--traces" => {
                    let folder = PathBuf::from(value()?);
                    settings.replays.extend(Trace::published(&folder)?);
                    settings.trace = Workload::published_trace(&folder)?;
                }
                "--trace" => settings.trace = Workload::Trace(existing(value()?)?),
                "--replay" => settings.replays.push(Trace::parse(&value()?)?),
                "--only" => settings.only.push(value()?),
                "--runs" => {
                    let count = value()?.parse().ok().filter(|&it: &usize| it > 0);
                    runs = Some(count.ok_or("`--runs` takes a number from 1")?);
                }
                "--baseline" => settings.baseline = Some(existing(value()?)?),
                "--chart" => settings.chart = Some(value()?.into()),
                "--hit-chart" => settings.hit_chart = Some(value()?.into()),
                "--scratch" => settings.scratch = value()?.into(),
                MEASURE_OPTION => settings.role = Role::Measure(value()?),
                LOAD_OPTION => settings.role = Role::Load(value()?),
                option if option.starts_with('-') => {
                    return Err(format!("there is no option `{option}`\n\n{USAGE}").into());
                }
                _ => settings.sections.push(argument),
            }
        }
        settings.effort.runs = runs.unwrap_or(settings.effort.runs);
        if settings.effort.is_smoke && (settings.chart.is_some() || settings.hit_chart.is_some()) {
            return Err("the figures of `--smoke` mean nothing, so it takes no chart file".into());
        }
        Ok(settings)
    }

    pub fn picks(&self, row: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|text| format!("^{row}$").contains(text))
    }

    /// A file among the results. A smoke run and a debug build have folders of their own, so that
    /// they never overwrite the figures of a real run.
    pub fn result_file(&self, name: &str) -> PathBuf {
        let folder = match (self.effort.is_smoke, cfg!(debug_assertions)) {
            (true, _) => "smoke",
            (false, true) => "debug",
            (false, false) => "release",
        };
        Path::new(TARGET).join("results").join(folder).join(name)
    }
}

/// Finds a wrong path at the start of a run, and not minutes into it.
fn existing(path: String) -> Fallible<PathBuf> {
    Ok(Path::new(&path).canonicalize().map_err(|cause| format!("cannot find {path}: {cause}"))?)
}
