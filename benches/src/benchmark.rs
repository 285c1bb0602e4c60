//! A benchmark, its rows, and the ratios that come of running it.
//!
//! Each run of a benchmark is a process of its own, in which all contenders take turns. So every
//! run starts with empty caches and new hash seeds, and no row depends on the rows before it.

use std::env;
use std::process::Command;

use crate::Fallible;
use crate::process::output;
use crate::race::median;
use crate::settings::{MEASURE_OPTION, Settings};

/// Our main contender. The name of every other contender of ours begins with this word.
pub const OURS: &str = "ours";
pub const SHARDED: &str = "ours with shards";

pub fn is_peer(contender: &str) -> bool {
    !contender.starts_with(OURS)
}

/// Each contender's name and cost. Where several share a name, the lowest cost counts.
pub type Costs = Vec<(&'static str, f64)>;

/// The same with each name once, as read from another process.
pub type NamedCosts = Vec<(String, f64)>;

/// A ratio that a row shows.
#[derive(Clone, Copy)]
pub struct Comparison {
    pub subject: &'static str,
    /// `None` is the best peer.
    pub against: Option<&'static str>,
    /// The highest ratio that we accept. A run reports a higher one, and does not fail.
    pub bound: Option<f64>,
}

#[derive(Clone)]
pub struct Row {
    /// Unique over all sections.
    pub name: String,
    pub unit: &'static str,
    pub comparisons: Vec<Comparison>,
}

impl Row {
    /// A row that compares [`OURS`] with the best peer.
    pub fn new(name: impl Into<String>, unit: &'static str) -> Self {
        let comparisons = vec![Comparison { subject: OURS, against: None, bound: None }];
        Self { name: name.into(), unit, comparisons }
    }

    /// Compares [`OURS`] with this contender, and not with the best peer.
    pub fn against(mut self, contender: &'static str) -> Self {
        self.comparisons[0].against = Some(contender);
        self
    }

    pub fn at_most(mut self, ratio: f64) -> Self {
        self.comparisons[0].bound = Some(ratio);
        self
    }

    /// A row of a whole program: our default to `#[cached]`, and shards to the best peer.
    pub fn of_program(name: String, unit: &'static str, miss_percent: u8) -> Self {
        let mut row = Self::new(name, unit).against("cached").at_most(1.2);
        let bound = Some(if miss_percent >= 10 { 1.2 } else { 1.5 });
        row.comparisons.push(Comparison { subject: SHARDED, against: None, bound });
        row
    }
}

pub struct Benchmark {
    pub rows: Vec<Row>,
    runs: Option<usize>,
    /// Returns the costs for each of `rows`.
    measure: Box<dyn Fn() -> Fallible<Vec<Costs>>>,
}

impl Benchmark {
    pub fn new(row: Row, measure: impl Fn() -> Fallible<Costs> + 'static) -> Self {
        Self::with_rows([row], move || Ok([measure()?]))
    }

    /// One measurement that gives several figures, such as a median and a percentile.
    pub fn with_rows<const N: usize>(
        rows: [Row; N],
        measure: impl Fn() -> Fallible<[Costs; N]> + 'static,
    ) -> Self {
        Self { rows: rows.into(), runs: None, measure: Box::new(move || Ok(measure()?.into())) }
    }

    /// Fixes the number of runs, for a figure that does not vary or that takes long.
    pub fn runs(self, count: usize) -> Self {
        Self { runs: Some(count), ..self }
    }

    pub fn name(&self) -> &str {
        &self.rows[0].name
    }

    /// Prints what [`read_costs`] reads.
    pub fn measure_for_parent(&self) -> Fallible<()> {
        (self.measure)()?.iter().for_each(print_costs);
        Ok(())
    }

    pub fn run(self, section: &str, settings: &Settings) -> Fallible<Vec<Outcome>> {
        let mut child = Command::new(env::current_exe()?);
        child.args(env::args_os().skip(1)).args([section, MEASURE_OPTION, self.name()]);
        let runs: Vec<_> = (0..self.runs.unwrap_or(settings.effort.runs))
            .map(|_| read_costs(&mut child))
            .collect::<Fallible<_>>()?;
        let outcome = |(index, row)| Outcome::new(row, runs.iter().map(|it| &it[index]).collect());
        self.rows.into_iter().enumerate().map(outcome).collect()
    }
}

/// Prints the costs of one row on one line.
pub fn print_costs(costs: &Costs) {
    let fields: Vec<_> = costs.iter().map(|(name, cost)| format!("{name}={cost}")).collect();
    println!("{}", fields.join("\t"));
}

/// Runs a process that calls [`print_costs`] for each of its rows.
pub fn read_costs(command: &mut Command) -> Fallible<Vec<NamedCosts>> {
    let read_line = |line: &str| {
        let mut costs = NamedCosts::new();
        for field in line.split('\t') {
            let (name, cost) = field.split_once('=').ok_or("a contender printed something")?;
            let cost: f64 = cost.parse()?;
            match costs.iter_mut().find(|it| it.0 == name) {
                Some(other_form) => other_form.1 = other_form.1.min(cost),
                None => costs.push((name.to_owned(), cost)),
            }
        }
        Ok(costs)
    };
    output(command)?.lines().map(read_line).collect()
}

pub struct Outcome {
    pub row: Row,
    /// Each contender's median over the runs.
    pub costs: NamedCosts,
    /// One for each of the row's comparisons.
    pub ratios: Vec<Ratio>,
}

pub struct Ratio {
    pub comparison: Comparison,
    pub ours: f64,
    pub peer: (String, f64),
    /// The lowest and the highest ratio to that peer within one run, if there were several runs.
    pub range: Option<(f64, f64)>,
}

impl Ratio {
    pub fn value(&self) -> f64 {
        self.ours / self.peer.1
    }
}

impl Outcome {
    /// Every run lists the same contenders in the same order.
    fn new(row: Row, runs: Vec<&NamedCosts>) -> Fallible<Self> {
        let over_runs = |index: usize| median(runs.iter().map(|it| it[index].1).collect());
        let costs: NamedCosts = runs[0]
            .iter()
            .enumerate()
            .map(|(index, it)| (it.0.clone(), over_runs(index)))
            .collect();
        let cheapest = |is_wanted: &dyn Fn(&str) -> bool| {
            let wanted = (0..costs.len()).filter(|&it| is_wanted(&costs[it].0));
            let found = wanted.min_by(|&a, &b| costs[a].1.total_cmp(&costs[b].1));
            found.ok_or_else(|| format!("the row `{}` lacks a contender to compare", row.name))
        };
        let ratio = |&comparison: &Comparison| {
            let ours = cheapest(&|name| name == comparison.subject)?;
            let peer = cheapest(&|name| comparison.against.map_or(is_peer(name), |it| it == name))?;
            let ratios = || runs.iter().map(|it| it[ours].1 / it[peer].1);
            let range = (runs.len() > 1)
                .then(|| (ratios().fold(f64::MAX, f64::min), ratios().fold(0.0, f64::max)));
            Ok(Ratio { comparison, ours: costs[ours].1, peer: costs[peer].clone(), range })
        };
        let ratios = row.comparisons.iter().map(ratio).collect::<Fallible<_>>()?;
        Ok(Self { row, costs, ratios })
    }
}
