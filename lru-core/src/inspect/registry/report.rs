use std::fmt;
use std::time::Duration;

use super::list::{Cache, caches};

const HEADINGS: [&str; 11] = [
    "function",
    "len",
    "limit",
    "hits",
    "misses",
    "hit%",
    "evicted",
    "expired",
    "computing",
    "saved",
    "lock-waits",
];

/// The figures of every cache at one moment. It displays as a table with a row for each cache.
#[derive(Clone, Debug)]
pub struct Report(Vec<[String; HEADINGS.len()]>);

/// Returns the current figures of every cache, as a table to print.
#[must_use]
pub fn report() -> Report {
    Report([HEADINGS.map(String::from)].into_iter().chain(caches().iter().map(row)).collect())
}

fn row(cache: &Cache) -> [String; HEADINGS.len()] {
    let stats = cache.stats();
    let time = |span: Duration| format!("{span:.1?}");
    [
        format!("{}{}", cache.name(), if cache.is_local() { " (this thread)" } else { "" }),
        cache.len().to_string(),
        match cache.limit() {
            usize::MAX => "none".to_owned(),
            limit => limit.to_string(),
        },
        stats.hits.to_string(),
        stats.misses.to_string(),
        format!("{:.1}", stats.hit_ratio() * 100.0),
        stats.evictions.to_string(),
        stats.expirations.to_string(),
        time(cache.time_computing()),
        time(cache.time_saved()),
        cache.lock_waits().to_string(),
    ]
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width =
            |column: usize| self.0.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let widths: [usize; HEADINGS.len()] = std::array::from_fn(width);
        for row in &self.0 {
            write!(f, "{:<1$}", row[0], widths[0])?;
            for (cell, width) in row.iter().zip(widths).skip(1) {
                write!(f, "  {cell:>width$}")?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
