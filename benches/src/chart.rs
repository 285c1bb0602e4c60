//! The main table as an SVG bar chart.

use crate::goals::Row;

const LEFT: f64 = 250.0;
const WIDTH: f64 = 420.0;
const STEP: usize = 20;

pub fn draw(rows: &[Row]) -> String {
    let scale = WIDTH / rows.iter().map(|it| it.ratio).fold(1.1, f64::max);
    let (bottom, parity) = (56 + rows.len() * STEP, LEFT + scale);
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="720" height="{height}" font-family="sans-serif" font-size="12">
<rect width="720" height="{height}" fill="white"/>
<text x="360" y="24" font-size="15" text-anchor="middle">Our cost over the best peer's (shorter is better)</text>
<path d="M{parity:.0} 50V{bottom}" stroke="silver"/>
<text x="{parity:.0}" y="45" text-anchor="middle" fill="dimgray">best peer</text>
"#,
        height = bottom + 10
    );
    for (position, Row { work, ratio }) in rows.iter().enumerate() {
        let (y, length) = (56 + position * STEP, ratio * scale);
        let colour = if *ratio <= 1.0 { "steelblue" } else { "indianred" };
        svg += &format!(
            r#"<text x="242" y="{text}" text-anchor="end">{work}</text><rect x="{LEFT}" y="{y}" width="{length:.0}" height="14" fill="{colour}"/><text x="{end:.0}" y="{text}">{ratio:.2}</text>
"#,
            text = y + 11,
            work = work.replace('&', "&amp;"),
            end = LEFT + length + 5.0
        );
    }
    svg + "</svg>\n"
}
