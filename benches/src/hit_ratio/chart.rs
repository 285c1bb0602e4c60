//! Each policy's hit ratio less LRU's, as an SVG chart with a line of dots for each replay.

use super::Line;
use super::policies::{LRU, POLICIES};

const WIDTH: f64 = 880.0;
// The edges of the plot within the picture.
const LEFT: f64 = 190.0;
const RIGHT: f64 = 850.0;
const TOP: f64 = 64.0;
/// The height of a line.
const STEP: f64 = 20.0;

/// A dot for each policy but LRU, which is the axis. They differ in shape too, since they overlap.
const DOTS: [&str; POLICIES.len()] = [
    "",
    r#"d="m-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0" fill="steelblue""#,
    r#"d="m-4-4h8v8h-8z" fill="darkorange""#,
    r#"d="m0-5l5 9h-10z" fill="seagreen""#,
    r#"d="m0-7v14" stroke="gray" stroke-width="2""#,
];

pub fn draw(lines: &[Line]) -> String {
    let leads = |line: &Line| line.percents.map(|it| it - line.percents[LRU]);
    let tens = || lines.iter().flat_map(leads).map(|it| it / 10.0);
    let (low, high) = (tens().fold(0.0, f64::min).floor(), tens().fold(1.0, f64::max).ceil());
    let x = |lead: f64| (LEFT + (RIGHT - LEFT) * (lead / 10.0 - low) / (high - low)).round();
    let bottom = TOP + STEP * lines.len() as f64;
    // Ours is drawn last, on top of the others.
    let shown = || (0..POLICIES.len()).filter(|&it| it != LRU);

    let title = "Hit ratio less LRU's, in percentage points (further right is better)";
    let mut body = text(WIDTH / 2.0, 18.0, r#"text-anchor="middle" font-size="16""#, title);
    for (policy, left) in shown().zip([250.0, 360.0, 490.0, 580.0]) {
        body += &(dot(left, 44.0, policy) + &text(left + 10.0, 44.0, "", POLICIES[policy].name));
    }
    for lead in (low as i32..=high as i32).map(|it| it * 10) {
        let (x, colour) = (x(lead.into()), if lead == 0 { "black" } else { "gainsboro" });
        let label = if lead == 0 { "LRU".to_owned() } else { format!("{lead:+}") };
        body += &format!("<path d=\"M{x} {TOP}V{bottom}\" stroke=\"{colour}\"/>\n");
        body += &text(x, bottom + 12.0, r#"text-anchor="middle""#, &label);
    }
    for (number, line) in lines.iter().enumerate() {
        let y = TOP + STEP * (number as f64 + 0.5);
        body += &format!("<path d=\"M{LEFT} {y}H{RIGHT}\" stroke=\"whitesmoke\"/>\n");
        body += &text(LEFT - 12.0, y, r#"text-anchor="end""#, &line.name);
        shown().rev().for_each(|policy| body += &dot(x(leads(line)[policy]), y, policy));
    }
    let height = bottom + 28.0;
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" font-family="sans-serif" font-size="12">
<rect width="{WIDTH}" height="{height}" fill="white"/>
{body}</svg>
"#
    )
}

fn dot(x: f64, y: f64, policy: usize) -> String {
    format!("<path transform=\"translate({x} {y})\" {}/>\n", DOTS[policy])
}

/// Text whose middle is at the height `y`.
fn text(x: f64, y: f64, style: &str, text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;");
    format!("<text x=\"{x}\" y=\"{}\" {style}>{text}</text>\n", y + 4.0)
}
