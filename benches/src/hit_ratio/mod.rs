//! How often each cache hits on the same requests, from a cold start, and the most that any could.

mod chart;
mod generated;
mod policies;

use policies::{LRU, POLICIES, SHARDED};

use crate::race::Effort;
use crate::settings::Settings;
use crate::workloads::{Trace, read_trace};
use crate::{Fallible, results};

/// Requests, and the limits to replay them at.
struct Replay {
    name: String,
    keys: Vec<u64>,
    limits: Vec<usize>,
}

impl Replay {
    fn read(trace: &Trace, effort: Effort) -> Fallible<Self> {
        let name = trace.path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let mut keys = read_trace(&trace.path)?;
        keys.truncate(effort.size(keys.len()));
        Ok(Self { name, keys, limits: trace.limits.clone() })
    }
}

struct Line {
    name: String,
    /// One for each of [`POLICIES`].
    percents: [f64; POLICIES.len()],
}

/// Prints a table for the traces and one for generated keys, and draws the first that there is.
pub fn run(settings: &Settings) -> Fallible<()> {
    let traces = settings.replays.iter().map(|it| Replay::read(it, settings.effort));
    let traces: Vec<_> = traces.collect::<Fallible<_>>()?;
    let of_traces = (!traces.is_empty()).then(|| print_table("Trace", &traces));
    let of_generated = print_table("Generated keys", &generated::replays(settings.effort));
    let file = settings.hit_chart.clone().unwrap_or_else(|| settings.result_file("hit-ratio.svg"));
    results::write(&file, &chart::draw(&of_traces.unwrap_or(of_generated)))
}

/// Returns a line for each replay at each of its limits, and then their mean.
fn print_table(heading: &str, replays: &[Replay]) -> Vec<Line> {
    println!("\n| {heading}, limit | {} |", POLICIES.map(|it| it.name).join(" | "));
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
    let worst = summary("Worst row, points above LRU", &|policy| {
        lines.iter().map(|it| it.percents[policy] - it.percents[LRU]).fold(f64::MAX, f64::min)
    });
    print(&mean);
    print(&worst);
    println!(
        "\nShards change LRU's hit ratio by {:+.2} points on average, and by {:+.2} at worst.",
        mean.percents[SHARDED] - mean.percents[LRU],
        worst.percents[SHARDED]
    );
    lines.push(mean);
    lines
}

fn print(line: &Line) {
    println!("| {} | {} |", line.name, line.percents.map(|it| format!("{it:.2}")).join(" | "));
}
