//! A profile as text and as SVG.

use std::fmt::{self, Write};

use super::curve::Profile;

const BAR: usize = 40;

// The edges of the plot within the picture.
const LEFT: f64 = 60.0;
const RIGHT: f64 = 610.0;
const TOP: f64 = 50.0;
const BOTTOM: f64 = 310.0;

/// A curve to draw beside the profile's own.
struct Other<'a> {
    name: &'a str,
    points: &'a [(usize, f64)],
}

impl Profile {
    /// Round limits (1, 2, 5, 10, ..) that span the curve, and the present limit if it is bounded.
    fn marks(&self) -> Vec<usize> {
        let (least, most) = self.range();
        let powers = std::iter::successors(Some(1usize), |power| power.checked_mul(10));
        let round = powers.flat_map(|power| [1, 2, 5].map(|digit| power.saturating_mul(digit)));
        let mut marks: Vec<usize> = round.filter(|&limit| limit >= least).collect();
        marks.truncate(marks.partition_point(|&limit| limit < most).max(1) + 1);
        marks.extend((self.limit < usize::MAX).then_some(self.limit));
        marks.sort_unstable();
        marks.dedup();
        marks
    }

    fn title(&self) -> String {
        let method = if self.is_exact() { "exact" } else { "sampled" };
        format!("Hit ratio by limit ({} requests, {method})", self.requests())
    }

    /// Draws the curve, with the current limit marked, and returns it as an SVG document.
    #[must_use]
    pub fn to_svg(&self) -> String {
        self.render(None)
    }

    /// Like [`to_svg`](Self::to_svg), with a second curve. Each of its points is a limit and a hit
    /// ratio.
    ///
    /// A profile models LRU, so use this to show another policy beside it. The points must be
    /// sorted by limit. Those outside the picture are left out.
    ///
    /// ```
    /// let cache = lru_core::SharedCache::builder().limit(10).profile().build();
    /// (0..100).for_each(|n| _ = cache.get_or_insert_with(n % 12, || ()));
    /// let svg = cache.profile().unwrap().to_svg_with("adaptive", &[(5, 0.1), (10, 0.4)]);
    /// assert_eq!(svg.matches("<polyline").count(), 2);
    /// ```
    #[must_use]
    pub fn to_svg_with(&self, name: &str, points: &[(usize, f64)]) -> String {
        self.render(Some(Other { name, points }))
    }

    fn render(&self, other: Option<Other<'_>>) -> String {
        let mut svg = String::new();
        self.draw(&mut svg, other).expect("writing to a string cannot fail");
        svg
    }

    fn draw(&self, svg: &mut String, other: Option<Other<'_>>) -> fmt::Result {
        let marks = self.marks();
        let log = |limit: usize| (limit.max(1) as f64).log10();
        let (low, high) = (log(marks[0]), log(marks[marks.len() - 1]));
        let x = |limit: usize| LEFT + (RIGHT - LEFT) * (log(limit) - low) / (high - low).max(0.1);
        let y = |ratio: f64| BOTTOM - (BOTTOM - TOP) * ratio;

        writeln!(
            svg,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="640" height="360" viewBox="0 0 640 360" font-family="sans-serif" font-size="12" text-anchor="middle">"#
        )?;
        writeln!(svg, r#"<rect width="640" height="360" fill="white"/>"#)?;
        writeln!(svg, r#"<text x="335" y="22" font-size="15">{}</text>"#, self.title())?;
        writeln!(svg, r#"<text x="335" y="350">limit (logarithmic)</text>"#)?;
        for percent in (0..=100).step_by(20) {
            let y = y(f64::from(percent) / 100.0);
            writeln!(svg, r#"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="gainsboro"/>"#)?;
            writeln!(
                svg,
                r#"<text x="52" y="{:.1}" text-anchor="end">{percent}%</text>"#,
                y + 4.0
            )?;
        }
        for power in low.ceil() as u32..=high as u32 {
            let x = x(10usize.saturating_pow(power));
            let label = format!(
                "{}{}",
                10u32.pow(power % 3),
                ["", "k", "M", "G", "T", "P", "E"][power as usize / 3]
            );
            writeln!(svg, r#"<path d="M{x:.1} {TOP}V{BOTTOM}" stroke="gainsboro"/>"#)?;
            writeln!(svg, r#"<text x="{x:.1}" y="328">{label}</text>"#)?;
        }
        write!(svg, r#"<polyline fill="none" stroke="steelblue" stroke-width="2" points=""#)?;
        for point in 0..=275 {
            let limit = 10f64.powf(low + (high - low) * f64::from(point) / 275.0).round() as usize;
            write!(svg, "{:.1},{:.1} ", x(limit), y(self.hit_ratio_at(limit)))?;
        }
        writeln!(svg, r#""/>"#)?;
        if let Some(Other { name, points }) = other {
            write!(svg, r#"<polyline fill="none" stroke="darkorange" stroke-width="2" points=""#)?;
            for &(limit, ratio) in points.iter().filter(|it| (low..=high).contains(&log(it.0))) {
                write!(svg, "{:.1},{:.1} ", x(limit), y(ratio))?;
            }
            writeln!(svg, r#""/>"#)?;
            let name = name.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
            for (y, colour, name) in [(68, "steelblue", "LRU"), (84, "darkorange", &name)] {
                writeln!(
                    svg,
                    r#"<text x="68" y="{y}" text-anchor="start" fill="{colour}">{name}</text>"#
                )?;
            }
        }
        if self.limit < usize::MAX {
            let (x, ratio) = (x(self.limit), self.hit_ratio_at(self.limit));
            writeln!(
                svg,
                r#"<path d="M{x:.1} {TOP}V{BOTTOM}" stroke="firebrick" stroke-dasharray="4"/>"#
            )?;
            writeln!(svg, r#"<circle cx="{x:.1}" cy="{:.1}" r="4" fill="firebrick"/>"#, y(ratio))?;
            let label = format!("present limit {}: {:.1}%", self.limit, ratio * 100.0);
            writeln!(
                svg,
                r#"<text x="{:.1}" y="44" fill="firebrick">{label}</text>"#,
                x.clamp(120.0, 520.0)
            )?;
        }
        writeln!(svg, "</svg>")
    }
}

/// Prints a bar chart of the hit ratio at round limits, and marks the current limit.
impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let marks = self.marks();
        let width = marks[marks.len() - 1].to_string().len();
        writeln!(f, "{}", self.title())?;
        for limit in marks {
            let ratio = self.hit_ratio_at(limit);
            let bar = "#".repeat((ratio * BAR as f64).round() as usize);
            let mark = if limit == self.limit { " <- present limit" } else { "" };
            writeln!(f, "{limit:>width$} {:>5.1}% |{bar:<BAR$}|{mark}", ratio * 100.0)?;
        }
        Ok(())
    }
}
