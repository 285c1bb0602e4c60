//! What both charts need to write SVG.

pub const WIDTH: f64 = 880.0;

pub fn picture(height: f64, body: &str) -> String {
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" font-family="sans-serif" font-size="13">
<rect width="{WIDTH}" height="{height}" fill="white"/>
{body}</svg>
"#
    )
}

pub fn title(words: &str) -> String {
    text(WIDTH / 2.0, 20.0, r#"text-anchor="middle" font-size="16""#, words)
}

/// Text whose middle is at the height `y`.
pub fn text(x: f64, y: f64, style: &str, words: &str) -> String {
    let words = words.replace('&', "&amp;").replace('<', "&lt;");
    format!("<text x=\"{x:.0}\" y=\"{:.0}\" {style}>{words}</text>\n", y + 4.0)
}

pub fn rectangle(x: f64, y: f64, width: f64, height: f64, colour: &str) -> String {
    format!(
        "<rect x=\"{x:.0}\" y=\"{y:.0}\" width=\"{width:.0}\" height=\"{height:.0}\" fill=\"{colour}\"/>\n"
    )
}
