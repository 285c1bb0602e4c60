//! Points of hit ratio above LRU, as an SVG chart with a band of bars for each replay.

use super::Line;
use super::policies::{ADAPTIVE, LRU, MOKA, OPTIMUM, POLICIES, QUICK};
use crate::svg::{picture, rectangle, text, title};

// The edges of the plot within the picture.
const LEFT: f64 = 150.0;
const RIGHT: f64 = 850.0;
const TOP: f64 = 66.0;
/// The height of a band, and of a bar in it.
const STEP: f64 = 28.0;
const BAR: f64 = 7.0;

/// Each policy has a lane of its own in the band, so that equal results do not hide one another.
const LANES: [(usize, &str); 3] =
    [(ADAPTIVE, "steelblue"), (QUICK, "darkorange"), (MOKA, "yellowgreen")];

pub fn draw(lines: &[Line]) -> String {
    let leads = |line: &Line| line.percents.map(|it| it - line.percents[LRU]);
    let tens = || lines.iter().flat_map(leads).map(|it| it / 10.0);
    let (low, high) = (tens().fold(0.0, f64::min).floor(), tens().fold(1.0, f64::max).ceil());
    let x = |lead: f64| (LEFT + (RIGHT - LEFT) * (lead / 10.0 - low) / (high - low)).round();
    let bottom = TOP + STEP * lines.len() as f64;
    let band = |number: usize| TOP + STEP * number as f64;

    let mut body = title("Points of hit ratio above LRU (further right is better)");
    for ((policy, colour), left) in LANES.into_iter().zip([230.0, 350.0, 490.0]) {
        body += &rectangle(left, 43.0, 18.0, BAR, colour);
        body += &text(left + 24.0, 46.0, "", POLICIES[policy].name);
    }
    body += &rectangle(596.0, 38.0, 2.0, 16.0, "dimgray");
    body += &text(604.0, 46.0, "", POLICIES[OPTIMUM].name);
    for number in (0..lines.len()).step_by(2) {
        body += &rectangle(10.0, band(number), RIGHT - 10.0, STEP, "whitesmoke");
    }
    for lead in (low as i32..=high as i32).map(|it| it * 10) {
        let (x, colour) = (x(lead.into()), if lead == 0 { "black" } else { "gainsboro" });
        let label = if lead == 0 { "LRU".to_owned() } else { format!("{lead:+}") };
        body += &rectangle(x, TOP, 1.0, bottom - TOP, colour);
        body += &text(x, bottom + 12.0, r#"text-anchor="middle""#, &label);
    }
    for (number, line) in lines.iter().enumerate() {
        let (top, leads) = (band(number) + 3.0, leads(line));
        body += &text(LEFT - 12.0, band(number) + STEP / 2.0, r#"text-anchor="end""#, &line.name);
        body += &rectangle(x(leads[OPTIMUM]), top, 2.0, 3.0 * BAR, "dimgray");
        for (lane, (policy, colour)) in LANES.into_iter().enumerate() {
            let (from, to) = (x(leads[policy].min(0.0)), x(leads[policy].max(0.0)));
            // A policy that equals LRU still gets a mark.
            body += &rectangle(from, top + BAR * lane as f64, (to - from).max(2.0), BAR, colour);
        }
    }
    picture(bottom + 28.0, &body)
}
