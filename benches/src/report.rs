//! Rows that compare our cost with a peer's, and their Markdown table.
//!
//! Each run of a row is a process of its own, in which all contenders take turns. So every run
//! starts with empty caches and new hash seeds, and no row depends on the rows before it.

use std::collections::HashSet;
use std::env;
use std::process::{Command, Stdio};

use crate::Fallible;
use crate::race::{Effort, median};
use crate::settings::CHILD_OPTION;

/// Each contender's name and cost. Ours comes first.
pub type Costs = Vec<(&'static str, f64)>;

/// A row's place in the matrix.
#[derive(Clone, Copy)]
pub struct Cell {
    pub option: &'static str,
    pub workload: &'static str,
    pub threads: usize,
}

pub struct Row {
    /// Unique over all sections.
    pub name: String,
    pub cell: Option<Cell>,
    /// The highest ratio that is acceptable.
    pub must: Option<f64>,
    /// The ratio that we aim for.
    goal: Option<f64>,
    unit: &'static str,
    against: Option<&'static str>,
    runs: Option<usize>,
    measure: Box<dyn Fn() -> Fallible<Costs>>,
}

impl Row {
    pub fn new(
        name: impl Into<String>,
        unit: &'static str,
        measure: impl Fn() -> Fallible<Costs> + 'static,
    ) -> Self {
        let (name, measure) = (name.into(), Box::new(measure));
        Self { name, cell: None, must: None, goal: None, unit, against: None, runs: None, measure }
    }

    pub fn must(self, ratio: impl Into<Option<f64>>) -> Self {
        Self { must: ratio.into(), ..self }
    }

    pub fn goal(self, ratio: f64) -> Self {
        Self { goal: Some(ratio), ..self }
    }

    /// Takes the ratio to this contender, and not to the best.
    pub fn against(self, name: &'static str) -> Self {
        Self { against: Some(name), ..self }
    }

    pub fn runs(self, count: usize) -> Self {
        Self { runs: Some(count), ..self }
    }

    pub fn cell(self, cell: Cell) -> Self {
        Self { cell: Some(cell), ..self }
    }

    /// Prints what [`Self::measure_in_child`] reads.
    pub fn measure_for_parent(&self) -> Fallible<()> {
        (self.measure)()?.iter().for_each(|(name, cost)| println!("{name}\t{cost}"));
        Ok(())
    }

    fn measure_in_child(&self) -> Fallible<Run> {
        let output = Command::new(env::current_exe()?)
            .args(env::args_os().skip(1))
            .args([CHILD_OPTION, &self.name])
            .stderr(Stdio::inherit())
            .output()?;
        if !output.status.success() {
            return Err(format!("the row `{}` failed: {}", self.name, output.status).into());
        }
        let mut peers = Vec::new();
        for line in String::from_utf8(output.stdout)?.lines() {
            let (name, cost) = line.split_once('\t').ok_or("a contender printed something")?;
            peers.push((name.to_owned(), cost.parse::<f64>()?));
        }
        if peers.len() < 2 {
            return Err(format!("the row `{}` has no peer", self.name).into());
        }
        let ours = peers.remove(0).1;
        peers.sort_by(|a, b| a.1.total_cmp(&b.1));
        let chosen = peers.iter().position(|it| self.against.is_none_or(|name| name == it.0));
        let peer = peers.remove(chosen.ok_or("the row is against a contender that it lacks")?);
        Ok(Run { ratio: ours / peer.1, ours, peer, others: peers })
    }
}

struct Run {
    ratio: f64,
    ours: f64,
    peer: (String, f64),
    others: Vec<(String, f64)>,
}

pub struct Outcome {
    pub row: Row,
    pub ratio: f64,
}

impl Outcome {
    /// Goes by the ratio as it is printed.
    pub fn exceeds(&self, bound: f64) -> bool {
        (self.ratio * 100.0).round() > (bound * 100.0).round()
    }

    fn verdict(&self, bound: Option<f64>) -> String {
        bound.map_or_else(String::new, |bound| {
            format!("{bound}{}", if self.exceeds(bound) { ", missed" } else { "" })
        })
    }
}

/// Measures the rows, and prints each as soon as it is known.
pub fn print_table(rows: Vec<Row>, effort: Effort) -> Fallible<Vec<Outcome>> {
    if rows.is_empty() {
        return Ok(Vec::new());
    }
    let mut names = HashSet::new();
    if let Some(row) = rows.iter().find(|row| !names.insert(&row.name)) {
        return Err(format!("two rows are named `{}`; rename one", row.name).into());
    }
    println!("\n| Work | Ours | Peer | Its cost | Ratio | Range | Must | Goal | Others |");
    println!("|---|--:|---|--:|--:|--:|---|---|---|");
    let outcomes: Vec<_> =
        rows.into_iter().map(|row| print_row(row, effort)).collect::<Fallible<_>>()?;
    print_summary(&outcomes);
    Ok(outcomes)
}

/// Shows the run with the median ratio, and the range over all runs.
fn print_row(row: Row, effort: Effort) -> Fallible<Outcome> {
    let count = row.runs.unwrap_or(effort.runs);
    let mut runs: Vec<_> = (0..count).map(|_| row.measure_in_child()).collect::<Fallible<_>>()?;
    runs.sort_by(|a, b| a.ratio.total_cmp(&b.ratio));
    let range = match &runs[..] {
        [low, .., high] => format!("{:.2}–{:.2}", low.ratio, high.ratio),
        _ => String::new(),
    };
    let Run { ratio, ours, peer, others } = runs.swap_remove(count / 2);
    let others: Vec<_> =
        others.iter().map(|(name, cost)| format!("{name} {}", figure(*cost))).collect();
    let outcome = Outcome { row, ratio };
    let Row { name, unit, must, goal, .. } = &outcome.row;
    println!(
        "| {name} | {} {unit} | {} | {} {unit} | **{ratio:.2}** | {range} | {} | {} | {} |",
        figure(ours),
        peer.0,
        figure(peer.1),
        outcome.verdict(*must),
        outcome.verdict(*goal),
        others.join(", ")
    );
    Ok(outcome)
}

/// Three significant digits, or all that come before the point.
fn figure(cost: f64) -> String {
    let decimals = usize::from(cost < 100.0) + usize::from(cost < 10.0);
    format!("{cost:.decimals$}")
}

fn print_summary(outcomes: &[Outcome]) {
    let bound: Vec<_> = outcomes.iter().filter(|it| it.row.must.is_some()).collect();
    let Some(worst) = bound.iter().max_by(|a, b| a.ratio.total_cmp(&b.ratio)) else { return };
    let missed = bound.iter().filter(|it| it.row.must.is_some_and(|must| it.exceeds(must))).count();
    println!(
        "\n{} of {} musts hold. Of those rows, the median ratio is {:.2} and the highest {:.2} ({}).",
        bound.len() - missed,
        bound.len(),
        median(bound.iter().map(|it| it.ratio).collect()),
        worst.ratio,
        worst.row.name
    );
}
