//! The command line.

use std::env;
use std::path::PathBuf;
use std::rc::Rc;

use crate::Fallible;
use crate::hit_ratio::Replay;
use crate::race::Effort;
use crate::workloads::read_trace;

pub const USAGE: &str = "\
usage: lru-benches [OPTION]... [SECTION]...

Sections (the first four by default):
  matrix     each option, on each workload, on one and two threads
  others     other keys, values and kinds of function, `LruCache`, and heap bytes
  recursion  time and stack; run it without `--release` too
  eviction   time and heap bytes of the adaptive policy
  builds     build times and code size; needs `size` from binutils
  hit-ratio  each policy, the peers and the optimum, on generated keys or on traces
  lock       time under the central lock, and an estimate for many cores
  scaling    more threads than cores, large limits, mass expiry
  stores     Redis and SQLite; needs `--features stores`

Options:
  --trace FILE      one key a line; without it, the rows for a trace are left out
  --only TEXT       just the rows of the first five sections whose name has TEXT;
                    ^ and $ mark the ends of a name, and the option may be repeated
  --quick           fewer and shorter rounds, and no moka
  --chart FILE      draws the rows that have a must, as SVG
  --replay FILE:LIMIT,LIMIT
                    a trace for `hit-ratio` and its limits; may be repeated
  --hit-chart FILE  draws `hit-ratio`, as SVG
  --scratch FOLDER  where `builds` keeps its crates (benches/target/scratch)";

/// With this option, the program measures one row once, for the process that started it.
pub const CHILD_OPTION: &str = "--child-row";

pub struct Settings {
    pub sections: Vec<String>,
    pub effort: Effort,
    pub trace: Option<Rc<[u64]>>,
    pub chart: Option<String>,
    pub replays: Vec<Replay>,
    pub hit_chart: Option<String>,
    pub scratch: PathBuf,
    pub child_row: Option<String>,
    only: Vec<String>,
}

impl Settings {
    pub fn from_arguments() -> Fallible<Self> {
        let mut settings = Self {
            sections: Vec::new(),
            effort: Effort::FULL,
            trace: None,
            chart: None,
            replays: Vec::new(),
            hit_chart: None,
            scratch: concat!(env!("CARGO_MANIFEST_DIR"), "/target/scratch").into(),
            child_row: None,
            only: Vec::new(),
        };
        let mut arguments = env::args().skip(1);
        while let Some(argument) = arguments.next() {
            let mut value =
                || arguments.next().ok_or_else(|| format!("`{argument}` needs a value\n\n{USAGE}"));
            match argument.as_str() {
                "--trace" => settings.trace = Some(read_trace(&value()?)?.into()),
                "--only" => settings.only.push(value()?),
                "--quick" => settings.effort = Effort::QUICK,
                "--chart" => settings.chart = Some(value()?),
                "--replay" => settings.replays.push(Replay::parse(&value()?)?),
                "--hit-chart" => settings.hit_chart = Some(value()?),
                "--scratch" => settings.scratch = value()?.into(),
                CHILD_OPTION => settings.child_row = Some(value()?),
                option if option.starts_with('-') => return Err(USAGE.into()),
                _ => settings.sections.push(argument),
            }
        }
        if settings.sections.is_empty() {
            settings.sections =
                ["matrix", "others", "recursion", "eviction"].map(String::from).into();
        }
        Ok(settings)
    }

    pub fn picks(&self, row: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|text| format!("^{row}$").contains(text))
    }
}
