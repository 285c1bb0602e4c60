//! A dozen of the saved ratios as an SVG chart: some fixed rows, and those that we lose by most.

use std::collections::HashSet;

use crate::benchmark::{OURS, SHARDED, is_peer};
use crate::report::exceeds;
use crate::results::{self, Saved};
use crate::settings::Settings;
use crate::{Fallible, svg};

/// A row's name, our contender in it, and its label in the chart.
type Pick = (&'static str, &'static str, &'static str);

const GROUPS: [(&str, &[Pick]); 3] = [
    (
        "Programs",
        &[
            (REQUEST, OURS, "a request of 200 calls beside a busy thread"),
            (REQUEST, SHARDED, "the same, with shards"),
            (
                "work between calls: 16 threads, 20% misses",
                SHARDED,
                "16 threads, 20% misses, with shards",
            ),
            ("web service, 2% misses: wall time for each page", OURS, "a web service, end to end"),
        ],
    ),
    (
        "Tight loops",
        &[
            ("`limit`: hits, 1 thread", OURS, "a hit"),
            ("`limit`: hits, 2 threads", OURS, "a hit, on two threads"),
            ("limit of 1,000,000: hits", OURS, "a hit, with a limit of a million"),
        ],
    ),
    (
        "Memory and builds",
        &[
            ("heap for each entry", OURS, "heap for each entry"),
            ("30 types: debug build", OURS, "a debug build with 30 types"),
            ("30 types: release build", OURS, "a release build with 30 types"),
        ],
    ),
];

const REQUEST: &str = "request of 200 calls, 2% misses: median";

/// How many of the other rows are shown, the worst first.
const LOSSES: usize = 3;

/// Where a ratio of 1 is, and how far from there a ratio of 2 or a half.
const PARITY: f64 = 590.0;
const DOUBLING: f64 = 55.0;
/// A bar is cut off after so many doublings.
const LONGEST: f64 = 2.0;
const TOP: f64 = 66.0;
/// The height of a line.
const STEP: f64 = 24.0;

/// A heading, and a label for each ratio below it.
type Group<'a> = (&'static str, Vec<(String, &'a Saved)>);

pub fn run(settings: &Settings) -> Fallible<()> {
    let saved = results::load(settings)?;
    let file = settings.chart.clone().unwrap_or_else(|| settings.result_file("performance.svg"));
    results::write(&file, &draw(&choose(&saved)?))?;
    println!("\nThe chart is in {}.", file.display());
    Ok(())
}

fn choose(saved: &[Saved]) -> Fallible<Vec<Group<'_>>> {
    let is_picked = |it: &Saved, pick: &Pick| it.row == pick.0 && it.subject == pick.1;
    let mut groups = Vec::new();
    for (heading, picks) in GROUPS {
        let bar = |pick: &Pick| {
            let found = saved.iter().find(|it| is_picked(it, pick));
            let missing =
                || format!("the chart needs the row \"{}\"; run its section first", pick.0);
            Ok((pick.2.to_owned(), found.ok_or_else(missing)?))
        };
        groups.push((heading, picks.iter().map(bar).collect::<Fallible<_>>()?));
    }
    let is_shown = |it: &Saved| GROUPS.iter().flat_map(|it| it.1).any(|pick| is_picked(it, pick));
    let mut losses: Vec<_> = saved
        .iter()
        .filter(|it| is_peer(&it.peer) && exceeds(it.ratio, 1.0) && !is_shown(it))
        .collect();
    losses.sort_by(|a, b| b.ratio.total_cmp(&a.ratio));
    // Rows that begin with the same word measure much the same, so only the worst of them is shown.
    let mut kinds = HashSet::new();
    losses.retain(|it| kinds.insert(it.row.split(' ').next()));
    let label = |it: &Saved| {
        it.row.replace('`', "") + if it.subject == SHARDED { ", with shards" } else { "" }
    };
    if !losses.is_empty() {
        let bars = losses.into_iter().take(LOSSES).map(|it| (label(it), it));
        groups.push(("Other kinds of work that we lose by most", bars.collect()));
    }
    Ok(groups)
}

fn draw(groups: &[Group]) -> String {
    const GREY: &str = r#"fill="dimgray""#;
    const PEERS: f64 = 750.0;
    let mut body = svg::title("Our cost over a peer's, on a logarithmic scale");
    body += &svg::text(PARITY - 8.0, 52.0, r#"text-anchor="end" fill="steelblue""#, "we cost less");
    body += &svg::text(PARITY + 8.0, 52.0, r#"fill="chocolate""#, "we cost more");
    body += &svg::text(PEERS, 52.0, GREY, "than");
    let mut y = TOP + STEP / 2.0;
    for (heading, bars) in groups {
        body += &svg::rectangle(10.0, y - STEP / 2.0, svg::WIDTH - 20.0, 1.0, "gainsboro");
        body += &svg::text(10.0, y, r#"font-weight="bold""#, heading);
        for (label, Saved { peer, ratio, .. }) in bars {
            y += STEP;
            let length = (ratio.log2().abs().min(LONGEST) * DOUBLING).round();
            let (left, colour, x, style) = if exceeds(*ratio, 1.0) {
                (PARITY, "darkorange", PARITY + length + 6.0, "")
            } else {
                (PARITY - length, "steelblue", PARITY - length - 6.0, r#"text-anchor="end""#)
            };
            body += &svg::text(24.0, y, "", label);
            body += &svg::rectangle(left, y - 8.0, length, 16.0, colour);
            body += &svg::text(x, y, style, &format!("{ratio:.2}"));
            body += &svg::text(PEERS, y, GREY, peer);
        }
        y += STEP + 6.0;
    }
    let bottom = y - STEP / 2.0;
    body += &svg::rectangle(PARITY, TOP, 1.0, bottom - TOP, "black");
    let note = "In a program our default is set against #[cached], and all else against the best peer measured. Bars end at 4 and at a quarter.";
    body += &svg::text(10.0, bottom + 14.0, GREY, note);
    svg::picture(bottom + 30.0, &body)
}
