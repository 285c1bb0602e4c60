//! This build beside another build of this program, such as one without a feature of the library.
//!
//! ```sh
//! cargo build --release && cp target/release/lru-benches target/without-tags
//! cargo run --release --features tags -- baseline --baseline target/without-tags
//! ```

use std::env;
use std::path::Path;
use std::process::Command;

use crate::Fallible;
use crate::benchmark::{Benchmark, OURS, Row, read_costs};
use crate::race::Effort;
use crate::settings::{MEASURE_OPTION, Settings};

const OTHER: &str = "ours in the other build";

pub fn benchmarks(settings: &Settings) -> Vec<Benchmark> {
    let effort = settings.effort;
    // A smoke run needs no second build, since it can compare this one with itself.
    let itself = || env::current_exe().ok().filter(|_| effort.is_smoke);
    let Some(other) = settings.baseline.clone().or_else(itself) else { return Vec::new() };
    let benchmark = |workload: &'static str| {
        let row = Row::new(format!("this build: {workload}"), "ns").against(OTHER).at_most(1.15);
        let other = other.clone();
        Benchmark::new(row, move || {
            // Two processes cannot take short turns. So they alternate, and the best time counts.
            let mut costs = Vec::new();
            for _ in 0..effort.rounds.min(2) {
                costs.push((OURS, cost(&env::current_exe()?, workload, effort)?));
                costs.push((OTHER, cost(&other, workload, effort)?));
            }
            Ok(costs)
        })
    };
    ["hits", "all misses"].map(benchmark).into()
}

/// Our time in a row of the section `options`, as this program measures it.
fn cost(program: &Path, workload: &str, effort: Effort) -> Fallible<f64> {
    let (mut command, row) = (Command::new(program), format!("`limit`: {workload}, 1 thread"));
    command.args(["options", MEASURE_OPTION, &row]).args(effort.options());
    let ours = read_costs(&mut command)?.into_iter().flatten().find(|it| it.0 == OURS);
    Ok(ours.ok_or_else(|| format!("{} is no build of this program", program.display()))?.1)
}
