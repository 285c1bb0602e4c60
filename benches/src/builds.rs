//! Debug build times of a crate that uses us, and of one that uses `cached`.

use std::error::Error;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use crate::race::median;

const OURS: &str = concat!("lru-core = { path = '", env!("CARGO_MANIFEST_DIR"), "/../lru-core' }");

/// A dependency, and its attribute.
const CRATES: [(&str, &str); 2] = [
    (OURS, "lru_core::lru_cached(limit = 100)"),
    ("cached = '4.1'", "cached::cached(max_size = 100)"),
];

/// Functions of four signatures in turn. A new `edit` changes the body of the first.
fn source(attribute: &str, functions: usize, edit: usize) -> String {
    let shapes = [
        ("u64", "u64", "1"),
        ("String", "usize", "String::new()"),
        ("u32", "String", "1"),
        ("(u8, u8)", "u64", "(1, 2)"),
    ];
    let (mut items, mut calls) = (String::new(), String::new());
    for (n, (key, value, argument)) in shapes.iter().cycle().take(functions).enumerate() {
        let salt = if n == 0 { edit } else { n };
        items += &format!(
            "#[{attribute}]\nfn f{n}(key: {key}) -> {value} {{ format!(\"{{key:?}}{salt}\").parse().unwrap_or_default() }}\n"
        );
        calls += &format!("f{n}({argument});\n");
    }
    format!("{items}fn main() {{\n{calls}}}\n")
}

fn cargo(folder: &Path, arguments: &[&str]) -> Result<f64, Box<dyn Error>> {
    let started = Instant::now();
    let output = Command::new(env!("CARGO"))
        .args(arguments)
        .current_dir(folder)
        .env_remove("CARGO_TARGET_DIR")
        .output()?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    Ok(started.elapsed().as_secs_f64())
}

pub fn run() -> Result<(), Box<dyn Error>> {
    let folders = [tempfile::tempdir()?, tempfile::tempdir()?];
    for (folder, (dependency, _)) in folders.iter().zip(CRATES) {
        let manifest = format!(
            "[package]\nname = 'user'\nedition = '2024'\n[[bin]]\nname = 'user'\npath = 'main.rs'\n[dependencies]\n{dependency}\n"
        );
        fs::write(folder.path().join("Cargo.toml"), manifest)?;
        cargo(folder.path(), &["fetch"])?;
    }
    println!("\n| Debug build, s | Ours | cached | Ratio |\n|---|--:|--:|--:|");
    for (work, functions, clean) in [
        ("cold, 1 function", 1, Some(&["clean"][..])),
        ("the crate alone, 200 functions", 200, Some(&["clean", "-p", "user"][..])),
        ("after an edit, 200 functions", 200, None),
    ] {
        let mut times = [Vec::new(), Vec::new()];
        for edit in 0..5 {
            for ((folder, (_, attribute)), times) in folders.iter().zip(CRATES).zip(&mut times) {
                fs::write(
                    folder.path().join("main.rs"),
                    source(attribute, functions, 1_000 + edit),
                )?;
                clean.map(|it| cargo(folder.path(), it)).transpose()?;
                times.push(cargo(folder.path(), &["build", "--offline"])?);
            }
        }
        let [ours, peer] = times.map(median);
        println!("| {work} | {ours:.2} | {peer:.2} | **{:.2}** |", ours / peer);
    }
    Ok(())
}
