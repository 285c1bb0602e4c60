//! Ours beside the peers. `docs/performance.md` explains each table.

mod builds;
mod chart;
mod contenders;
mod eviction;
mod heap;
mod hit_ratio;
mod lock;
mod matrix;
mod others;
mod race;
mod recursion;
mod report;
mod scaling;
mod settings;
#[cfg(feature = "stores")]
mod stores;
mod workloads;

use std::error::Error;
use std::fs;
use std::process::ExitCode;

use report::Row;
use settings::{Settings, USAGE};

type Fallible<T> = Result<T, Box<dyn Error>>;

enum Section {
    /// Our cost over a peer's, as rows that `--only` can pick and the chart can show.
    Rows(fn(&Settings) -> Vec<Row>),
    /// Prints tables of its own.
    Custom(fn(&Settings) -> Fallible<()>),
}

fn section(name: &str) -> Fallible<Section> {
    Ok(match name {
        "matrix" => Section::Rows(matrix::rows),
        "others" => Section::Rows(others::rows),
        "recursion" => Section::Rows(recursion::rows),
        "eviction" => Section::Rows(eviction::rows),
        "builds" => Section::Rows(builds::rows),
        "hit-ratio" => Section::Custom(hit_ratio::run),
        "lock" => Section::Custom(lock::run),
        "scaling" => Section::Custom(|settings| {
            scaling::run(settings.effort);
            Ok(())
        }),
        #[cfg(feature = "stores")]
        "stores" => Section::Custom(|_| stores::run()),
        _ => return Err(format!("there is no section `{name}` in this build\n\n{USAGE}").into()),
    })
}

fn main() -> ExitCode {
    run()
        .inspect_err(|error| eprintln!("{error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn run() -> Fallible<()> {
    let settings = Settings::from_arguments()?;
    let sections: Vec<_> =
        settings.sections.iter().map(|it| section(it)).collect::<Fallible<_>>()?;
    let (mut outcomes, mut ran_custom) = (Vec::new(), false);
    for section in sections {
        match (section, &settings.child_row) {
            (Section::Rows(rows), None) => {
                let mut rows = rows(&settings);
                rows.retain(|row| settings.picks(&row.name));
                outcomes.extend(report::print_table(rows, settings.effort)?);
            }
            (Section::Rows(rows), Some(name)) => {
                if let Some(row) = rows(&settings).iter().find(|row| row.name == *name) {
                    return row.measure_for_parent();
                }
            }
            (Section::Custom(run), None) => {
                run(&settings)?;
                ran_custom = true;
            }
            (Section::Custom(_), Some(_)) => {}
        }
    }
    if outcomes.is_empty() && !ran_custom {
        let sections = settings.sections.join(", ");
        return Err(format!("no row of {sections} matches `--only`\n\n{USAGE}").into());
    }
    if let Some(path) = &settings.chart {
        fs::write(path, chart::draw(&outcomes))
            .map_err(|cause| format!("cannot write the chart to {path}: {cause}"))?;
    }
    Ok(())
}
