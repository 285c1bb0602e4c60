//! Ours beside the peers, in one process. `docs/performance.md` explains each table.

mod builds;
mod chart;
mod contenders;
mod goals;
mod heap;
mod race;
mod scaling;
#[cfg(feature = "stores")]
mod stores;

use std::error::Error;
use std::process::ExitCode;
use std::{env, fs};

const USAGE: &str =
    "usage: [--trace FILE] [--chart FILE] [--only TEXT] [goals | scaling | builds | stores]...";

fn main() -> ExitCode {
    run()
        .inspect_err(|error| eprintln!("{error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn run() -> Result<(), Box<dyn Error>> {
    let (mut trace, mut chart, mut only, mut sections) = (None, None, String::new(), Vec::new());
    let mut arguments = env::args().skip(1);
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--trace" => trace = Some(goals::read_trace(&arguments.next().ok_or(USAGE)?)?),
            "--chart" => chart = Some(arguments.next().ok_or(USAGE)?),
            "--only" => only = arguments.next().ok_or(USAGE)?,
            _ => sections.push(argument),
        }
    }
    if sections.is_empty() {
        sections = vec!["goals".into(), "scaling".into()];
    }
    for section in sections {
        match section.as_str() {
            "goals" => {
                let rows = goals::run(trace.as_deref(), &only);
                chart.iter().try_for_each(|path| fs::write(path, chart::draw(&rows)))?;
            }
            "scaling" => scaling::run(),
            "builds" => builds::run()?,
            #[cfg(feature = "stores")]
            "stores" => stores::run()?,
            _ => return Err(format!("{USAGE} (`stores` needs `--features stores`)").into()),
        }
    }
    Ok(())
}
