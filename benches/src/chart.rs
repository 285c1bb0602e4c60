//! The rows that have a must, as an SVG chart: the matrix as a grid of bars, and the rest below it.

use crate::race::thread_count;
use crate::report::{Cell, Outcome};

const WIDTH: f64 = 880.0;
const BAR: f64 = 12.0;
/// From the top of a bar to the top of the next.
const STEP: f64 = 15.0;
/// Where the grid's first column starts, and the width of each.
const GRID_LEFT: f64 = 170.0;
const COLUMN: f64 = 175.0;
/// The length of a bar whose ratio is 1.
const PARITY: f64 = 88.0;
/// A bar is cut off at this ratio, so that one bad row does not shrink the others.
const LONGEST: f64 = 1.5;

pub fn draw(outcomes: &[Outcome]) -> String {
    let shown = || outcomes.iter().filter(|it| it.row.must.is_some());
    let mut chart = Chart { body: String::new(), y: 62.0 };
    chart.text(
        WIDTH / 2.0,
        12.0,
        r#"text-anchor="middle" font-size="16""#,
        "Our cost over the best peer's (shorter is better)",
    );
    let legend = format!(
        "The line is the peer. Orange bars lose to it, and bars past {LONGEST} are cut off."
    );
    chart.text(WIDTH / 2.0, 32.0, r#"text-anchor="middle" fill="dimgray""#, &legend);
    chart.grid(&shown().filter_map(|it| Some((it.row.cell?, it))).collect::<Vec<_>>());
    chart.list(&shown().filter(|it| it.row.cell.is_none()).collect::<Vec<_>>());
    let Chart { body, y: height } = chart;
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" font-family="sans-serif" font-size="12">
<rect width="{WIDTH}" height="{height}" fill="white"/>
{body}</svg>
"#
    )
}

struct Chart {
    body: String,
    /// The top of what is drawn next.
    y: f64,
}

impl Chart {
    /// A band for each option, with a line for each count of threads and a column for each workload.
    fn grid(&mut self, cells: &[(Cell, &Outcome)]) {
        if cells.is_empty() {
            return;
        }
        let workloads = distinct(cells.iter().map(|it| it.0.workload));
        let columns = || workloads.iter().zip((0..).map(|it| GRID_LEFT + f64::from(it) * COLUMN));
        for (workload, x) in columns() {
            self.text(x, self.y, r#"font-weight="bold""#, workload);
        }
        self.y += STEP + 4.0;
        for option in distinct(cells.iter().map(|it| it.0.option)) {
            self.rule();
            self.text(10.0, self.y, r#"font-weight="bold""#, option);
            let band = || cells.iter().filter(|it| it.0.option == option);
            for threads in distinct(band().map(|it| it.0.threads)) {
                let label = r#"text-anchor="end" fill="dimgray""#;
                self.text(GRID_LEFT - 8.0, self.y, label, &thread_count(threads));
                for (workload, x) in columns() {
                    let cell =
                        band().find(|it| (it.0.workload, it.0.threads) == (workload, threads));
                    cell.into_iter().for_each(|it| self.bar(x, it.1));
                }
                self.y += STEP;
            }
            self.y += 3.0;
        }
    }

    /// Two columns of labelled bars.
    fn list(&mut self, outcomes: &[&Outcome]) {
        self.rule();
        let lines = outcomes.len().div_ceil(2);
        for line in 0..lines {
            self.y += 3.0;
            for (outcome, x) in
                outcomes[line..].iter().step_by(lines).zip([265.0, GRID_LEFT + 3.0 * COLUMN])
            {
                self.text(x - 8.0, self.y, r#"text-anchor="end""#, &outcome.row.name);
                self.bar(x, outcome);
            }
            self.y += STEP;
        }
        self.y += 8.0;
    }

    fn bar(&mut self, x: f64, outcome: &Outcome) {
        let (y, length) = (self.y, outcome.ratio.min(LONGEST) * PARITY);
        let colour = if outcome.exceeds(1.0) { "darkorange" } else { "steelblue" };
        self.body += &format!(
            r#"<rect x="{x}" y="{y}" width="{length:.0}" height="{BAR}" fill="{colour}"/><path d="M{} {}v{STEP}" stroke="black"/>"#,
            x + PARITY,
            y - (STEP - BAR) / 2.0
        );
        self.text((x + length.max(PARITY)).round() + 5.0, y, "", &format!("{:.2}", outcome.ratio));
    }

    fn rule(&mut self) {
        self.body +=
            &format!("<path d=\"M10 {}H{}\" stroke=\"gainsboro\"/>\n", self.y, WIDTH - 10.0);
        self.y += 6.0;
    }

    /// Text beside a bar whose top is at `y`.
    fn text(&mut self, x: f64, y: f64, style: &str, text: &str) {
        let text = text.replace('&', "&amp;").replace('<', "&lt;");
        self.body += &format!("<text x=\"{x}\" y=\"{}\" {style}>{text}</text>\n", y + BAR - 2.0);
    }
}

/// In the order of first appearance.
fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut found = Vec::new();
    for item in items {
        if !found.contains(&item) {
            found.push(item);
        }
    }
    found
}
