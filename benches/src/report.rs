//! The outcomes of a section as a Markdown table.

use crate::benchmark::{Outcome, Ratio, is_peer};

#[derive(Clone, Copy)]
pub enum Layout {
    /// Ours and the one contender that it is compared with.
    List,
    /// A column for every contender, and one for each ratio.
    Wide,
    /// A cell for each row, whose name is `line: column`.
    Grid,
}

/// Shows every contender as soon as a row is known.
pub fn print_progress(outcome: &Outcome) {
    let costs: Vec<_> =
        outcome.costs.iter().map(|(name, cost)| format!("{name} {}", figure(*cost))).collect();
    eprintln!("{}, {}: {}", outcome.row.name, outcome.row.unit, costs.join("; "));
}

pub fn print_table(outcomes: &[Outcome], layout: Layout) {
    let lines = match layout {
        Layout::List => list(outcomes),
        Layout::Wide => wide(outcomes),
        Layout::Grid => grid(outcomes),
    };
    println!("\n| {} |\n|---|{}", lines[0].join(" | "), "--:|".repeat(lines[0].len() - 1));
    lines[1..].iter().for_each(|cells| println!("| {} |", cells.join(" | ")));
}

/// The cells of each line. The first line is the heading.
type Table = Vec<Vec<String>>;

fn list(outcomes: &[Outcome]) -> Table {
    let mut table =
        vec![["Work", "Ours", "Compared with", "Ratio (range)"].map(String::from).into()];
    for Outcome { row, ratios, .. } in outcomes {
        let Ratio { ours, peer, .. } = &ratios[0];
        table.push(vec![
            row.name.clone(),
            format!("{} {}", figure(*ours), row.unit),
            format!("{} {} {}", label(&peer.0), figure(peer.1), row.unit),
            with_range(&ratios[0]),
        ]);
    }
    table
}

fn wide(outcomes: &[Outcome]) -> Table {
    let mut heading = vec!["Work".to_owned()];
    heading.extend(outcomes[0].costs.iter().map(|it| label(&it.0)));
    heading.extend(outcomes[0].row.comparisons.iter().map(|it| {
        format!("{} to {}", it.subject, it.against.map_or("the best peer".to_owned(), label))
    }));
    let mut table = vec![heading];
    for Outcome { row, costs, ratios } in outcomes {
        let mut cells = vec![format!("{}, {}", row.name, row.unit)];
        cells.extend(costs.iter().map(|it| figure(it.1)));
        cells.extend(ratios.iter().map(with_range));
        table.push(cells);
    }
    table
}

fn grid(outcomes: &[Outcome]) -> Table {
    let mut table = vec![vec!["Ratio to the best peer (our cost)".to_owned()]];
    for Outcome { row, ratios, .. } in outcomes {
        let (line, column) = row.name.split_once(": ").expect("the name has both parts");
        let x = table[0].iter().position(|it| it == column).unwrap_or(table[0].len());
        let y = table.iter().position(|it| it[0] == line).unwrap_or(table.len());
        table.resize(table.len().max(y + 1), vec![line.to_owned()]);
        let width = table[0].len().max(x + 1);
        table.iter_mut().for_each(|cells| cells.resize(width, String::new()));
        table[0][x] = column.to_owned();
        table[y][x] = format!("{} ({} {})", marked(&ratios[0]), figure(ratios[0].ours), row.unit);
    }
    table
}

/// Lists the ratios that are above their bounds.
pub fn print_bounds(outcomes: &[Outcome]) {
    let ratios = outcomes.iter().flat_map(|it| it.ratios.iter().map(|ratio| (&it.row, ratio)));
    let bounded: Vec<_> =
        ratios.filter_map(|(row, it)| Some((row, it, it.comparison.bound?))).collect();
    if bounded.is_empty() {
        return;
    }
    let above: Vec<_> = bounded.iter().filter(|it| exceeds(it.1.value(), it.2)).collect();
    println!(
        "\n{} of {} ratios are within their bounds.",
        bounded.len() - above.len(),
        bounded.len()
    );
    for (row, ratio, bound) in above {
        let (subject, peer, value) = (ratio.comparison.subject, &ratio.peer.0, ratio.value());
        println!("- {}: {subject} to {peer} is {value:.2}, above {bound}", row.name);
    }
}

/// Goes by the ratio as it is printed.
pub fn exceeds(ratio: f64, bound: f64) -> bool {
    (ratio * 100.0).round() > (bound * 100.0).round()
}

/// The ratio, in bold if we lose to a peer.
fn marked(ratio: &Ratio) -> String {
    let bold = if is_peer(&ratio.peer.0) && exceeds(ratio.value(), 1.0) { "**" } else { "" };
    format!("{bold}{:.2}{bold}", ratio.value())
}

fn with_range(ratio: &Ratio) -> String {
    let range = ratio.range.map(|(low, high)| format!(" ({low:.2}–{high:.2})"));
    marked(ratio) + &range.unwrap_or_default()
}

fn label(contender: &str) -> String {
    if is_peer(contender) { format!("`{contender}`") } else { contender.to_owned() }
}

/// Three significant digits, or all that come before the point.
fn figure(cost: f64) -> String {
    let decimals = usize::from(cost < 100.0) + usize::from(cost < 10.0);
    format!("{cost:.decimals$}")
}
