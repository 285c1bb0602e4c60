//! Ours beside the peers. `--help` lists the sections, and `docs/performance.md` has the figures.

#[macro_use]
mod ours;

mod baseline;
mod benchmark;
mod builds;
mod chart;
mod heap;
mod hit_ratio;
mod loops;
mod options;
mod others;
mod process;
mod programs;
mod race;
mod recursion;
mod report;
mod results;
mod scaling;
mod service;
mod settings;
#[cfg(feature = "stores")]
mod stores;
mod svg;
mod tables;
#[cfg(feature = "tags")]
mod tags;
mod workloads;

use std::error::Error;
use std::process::ExitCode;
use std::time::Instant;

use benchmark::Benchmark;
use report::Layout;
use settings::{Role, Settings, USAGE};

type Fallible<T> = Result<T, Box<dyn Error + Send + Sync>>;

enum Section {
    /// Our cost over a peer's, as rows that `--only` can pick and the chart can show.
    Rows(fn(&Settings) -> Vec<Benchmark>, Layout),
    /// Makes output of its own.
    Custom(fn(&Settings) -> Fallible<()>),
}

/// In the order of a full run. The chart comes last, since it is drawn from the others' results.
const SECTIONS: &[(&str, Section)] = &[
    ("programs", Section::Rows(programs::benchmarks, Layout::Wide)),
    ("service", Section::Rows(service::benchmarks, Layout::Wide)),
    ("on-use", Section::Rows(programs::on_use, Layout::List)),
    ("options", Section::Rows(options::benchmarks, Layout::Grid)),
    ("others", Section::Rows(others::benchmarks, Layout::List)),
    ("tables", Section::Rows(tables::benchmarks, Layout::List)),
    ("heap", Section::Rows(heap::benchmarks, Layout::List)),
    ("recursion", Section::Rows(recursion::benchmarks, Layout::List)),
    #[cfg(feature = "tags")]
    ("tags", Section::Rows(tags::benchmarks, Layout::List)),
    ("baseline", Section::Rows(baseline::benchmarks, Layout::List)),
    ("builds", Section::Rows(builds::benchmarks, Layout::List)),
    ("hit-ratio", Section::Custom(hit_ratio::run)),
    ("scaling", Section::Custom(scaling::run)),
    #[cfg(feature = "stores")]
    ("stores", Section::Custom(stores::run)),
    ("chart", Section::Custom(chart::run)),
];

fn section(name: &str) -> Fallible<&'static (&'static str, Section)> {
    let found = SECTIONS.iter().find(|it| it.0 == name);
    Ok(found.ok_or_else(|| format!("there is no section `{name}` in this build\n\n{USAGE}"))?)
}

fn main() -> ExitCode {
    run()
        .inspect_err(|error| eprintln!("{error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn run() -> Fallible<()> {
    let settings = Settings::from_arguments()?;
    let mut sections: Vec<_> =
        settings.sections.iter().map(|it| section(it)).collect::<Fallible<_>>()?;
    if sections.is_empty() {
        sections.extend(SECTIONS);
    }
    match &settings.role {
        Role::Help => println!("{USAGE}"),
        Role::Report => report(&sections, &settings)?,
        Role::Measure(name) => {
            let mut all = sections.iter().flat_map(|(_, section)| match section {
                Section::Rows(benchmarks, _) => benchmarks(&settings),
                Section::Custom(_) => Vec::new(),
            });
            let found = all.find(|it| it.name() == name);
            found.ok_or_else(|| format!("there is no row `{name}`"))?.measure_for_parent()?;
        }
        Role::Load(target) => service::load(target, settings.effort)?,
    }
    Ok(())
}

fn report(sections: &[&(&str, Section)], settings: &Settings) -> Fallible<()> {
    let mut has_run = false;
    for (name, section) in sections {
        let started = Instant::now();
        match section {
            Section::Rows(benchmarks, layout) => {
                let mut benchmarks = benchmarks(settings);
                benchmarks.retain(|it| it.rows.iter().any(|row| settings.picks(&row.name)));
                if benchmarks.is_empty() {
                    continue;
                }
                println!("\n## {name}");
                if !settings.effort.is_smoke && !race::has_two_free_cores(settings.effort) {
                    println!("\n**Two cores were not free, so do not trust these times.**");
                }
                let mut outcomes = Vec::new();
                for benchmark in benchmarks {
                    let measured = benchmark.run(name, settings)?;
                    measured.iter().for_each(report::print_progress);
                    results::save(&measured, settings)?;
                    outcomes.extend(measured);
                }
                report::print_table(&outcomes, *layout);
                if !settings.effort.is_smoke {
                    report::print_bounds(&outcomes);
                }
            }
            // These have no rows to pick from, so `--only` leaves them out unless they are named.
            Section::Custom(_) if settings.sections.is_empty() && !settings.only.is_empty() => {
                continue;
            }
            Section::Custom(run) => {
                println!("\n## {name}");
                run(settings)?;
            }
        }
        has_run = true;
        eprintln!("`{name}` took {:.0} s", started.elapsed().as_secs_f64());
    }
    if has_run {
        Ok(())
    } else {
        Err(format!("these options leave no row to run\n\n{USAGE}").into())
    }
}
