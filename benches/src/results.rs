//! The latest ratios of every row, kept in a file so that each section can be run again alone.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use crate::Fallible;
use crate::benchmark::Outcome;
use crate::settings::Settings;

const FILE: &str = "ratios.tsv";

pub struct Saved {
    pub row: String,
    pub subject: String,
    pub peer: String,
    pub ratio: f64,
}

pub fn load(settings: &Settings) -> Fallible<Vec<Saved>> {
    let file = settings.result_file(FILE);
    let path = file.display();
    let text = match fs::read_to_string(&file) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => String::new(),
        read => read.map_err(|cause| format!("cannot read {path}: {cause}"))?,
    };
    let parse = |line: &str| {
        let [row, subject, peer, ratio] = line.split('\t').collect::<Vec<_>>().try_into().ok()?;
        let ratio = ratio.parse().ok()?;
        Some(Saved { row: row.into(), subject: subject.into(), peer: peer.into(), ratio })
    };
    let saved = text.lines().map(parse).collect::<Option<_>>();
    Ok(saved.ok_or_else(|| format!("{path} is damaged; delete it and run the sections again"))?)
}

/// Replaces the ratios of these rows, and keeps the others.
pub fn save(outcomes: &[Outcome], settings: &Settings) -> Fallible<()> {
    let mut saved = load(settings)?;
    for Outcome { row, ratios, .. } in outcomes {
        saved.retain(|it| it.row != row.name);
        saved.extend(ratios.iter().map(|it| Saved {
            row: row.name.clone(),
            subject: it.comparison.subject.to_owned(),
            peer: it.peer.0.clone(),
            ratio: it.value(),
        }));
    }
    let line = |it: &Saved| format!("{}\t{}\t{}\t{}\n", it.row, it.subject, it.peer, it.ratio);
    write(&settings.result_file(FILE), &saved.iter().map(line).collect::<String>())
}

/// Writes a file, and creates its folder if need be.
pub fn write(file: &Path, text: &str) -> Fallible<()> {
    let written =
        file.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(file, text));
    Ok(written.map_err(|cause| format!("cannot write {}: {cause}", file.display()))?)
}
