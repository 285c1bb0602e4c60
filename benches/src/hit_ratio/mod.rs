//! How often each cache hits on the same requests, from a cold start, and the most that any could.

mod chart;
mod generated;
mod policies;

use std::fs;
use std::path::Path;

use policies::{ADAPTIVE, LRU, POLICIES};

use crate::Fallible;
use crate::settings::Settings;
use crate::workloads::read_trace;

/// Requests, and the limits to replay them at.
pub struct Replay {
    name: String,
    keys: Vec<u64>,
    limits: Vec<usize>,
}

impl Replay {
    /// Reads the value of `--replay`.
    pub fn parse(argument: &str) -> Fallible<Self> {
        let wrong =
            || format!("write `--replay {argument}` as FILE:LIMIT,LIMIT, with limits from 1");
        let (path, limits) = argument.rsplit_once(':').ok_or_else(wrong)?;
        let limit = |text: &str| text.parse().ok().filter(|&it| it > 0).ok_or_else(wrong);
        let limits = limits.split(',').map(limit).collect::<Result<_, _>>()?;
        let name = Path::new(path).file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self { name, keys: read_trace(path)?, limits })
    }
}

struct Line {
    name: String,
    /// One for each of [`POLICIES`].
    percents: [f64; POLICIES.len()],
}

pub fn run(settings: &Settings) -> Fallible<()> {
    let generated;
    let replays = if settings.replays.is_empty() {
        generated = generated::replays();
        &generated
    } else {
        &settings.replays
    };
    println!("\n| Hits, % | {} |", POLICIES.map(|it| it.name).join(" | "));
    println!("|---|{}", "--:|".repeat(POLICIES.len()));
    let mut lines = Vec::new();
    for Replay { name, keys, limits } in replays {
        for &limit in limits {
            let percents =
                POLICIES.map(|it| 100.0 * (it.hits)(keys, limit) as f64 / keys.len() as f64);
            lines.push(Line { name: format!("{name}, {limit}"), percents });
            print(&lines[lines.len() - 1]);
        }
    }
    let summary = |name: &str, of: &dyn Fn(usize) -> f64| Line {
        name: name.to_owned(),
        percents: std::array::from_fn(of),
    };
    let mean = summary("Mean", &|policy| {
        lines.iter().map(|it| it.percents[policy]).sum::<f64>() / lines.len() as f64
    });
    print(&mean);
    print(&summary("Worst row, less LRU", &|policy| {
        lines.iter().map(|it| it.percents[policy] - it.percents[LRU]).fold(f64::MAX, f64::min)
    }));
    let peers = POLICIES.iter().zip(mean.percents).filter(|it| it.0.is_peer);
    let (peer, best) = peers.max_by(|a, b| a.1.total_cmp(&b.1)).expect("there are peers");
    println!("\nAdaptive less {}, in the mean: {:+.2}", peer.name, mean.percents[ADAPTIVE] - best);

    if let Some(path) = &settings.hit_chart {
        lines.push(mean);
        fs::write(path, chart::draw(&lines))
            .map_err(|cause| format!("cannot write the chart to {path}: {cause}"))?;
    }
    Ok(())
}

fn print(line: &Line) {
    println!("| {} | {} |", line.name, line.percents.map(|it| format!("{it:.2}")).join(" | "));
}
