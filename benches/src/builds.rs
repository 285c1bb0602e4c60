//! Build times and code size of a crate that uses us, and of one that uses `cached`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use crate::Fallible;
use crate::report::Row;
use crate::settings::Settings;

const OURS: &str = concat!("lru-core = { path = '", env!("CARGO_MANIFEST_DIR"), "/../lru-core' }");

/// A name, a dependency, and its attribute.
const CRATES: [(&str, &str, &str); 2] = [
    ("ours", OURS, "lru_core::lru_cached(limit = 100)"),
    ("cached", "cached = '4.1'", "cached::cached(max_size = 100)"),
];

/// Cargo's names for the profiles.
const DEBUG: &str = "dev";
const RELEASE: &str = "release";

pub fn rows(settings: &Settings) -> Vec<Row> {
    use Program::{DistinctTypes, FourSignatures};

    let row = |name: &str, unit, measure: fn(&Scratch) -> Fallible<f64>| {
        let folder = settings.scratch.clone();
        let costs = move || {
            let cost = |(name, dependency, attribute): (&'static str, _, _)| {
                Ok((name, measure(&Scratch::open(folder.join(name), dependency, attribute)?)?))
            };
            CRATES.into_iter().map(cost).collect()
        };
        Row::new(name, unit, costs)
    };
    let time = |name, measure| row(name, "s", measure).runs(settings.effort.long_runs);
    let size = |name, measure| row(name, "KiB", measure).runs(1);
    vec![
        time("1 function: debug build with dependencies", Scratch::time_cold).must(1.0),
        time("200 functions: debug build", |it| it.time_alone(FourSignatures(200), DEBUG)),
        time("200 functions: debug build after an edit", |it| it.time_edit(FourSignatures(200)))
            .must(1.0),
        time("30 types: debug build", |it| it.time_alone(DistinctTypes(30), DEBUG))
            .must(1.5)
            .goal(1.0),
        time("30 types: release build", |it| it.time_alone(DistinctTypes(30), RELEASE))
            .must(1.5)
            .goal(1.0),
        size("30 types: code beyond that of 1", |it| {
            Ok(it.code_size(DistinctTypes(30))? - it.code_size(DistinctTypes(1))?)
        })
        .must(1.5)
        .goal(1.0),
        size("30 types: all code", |it| it.code_size(DistinctTypes(30))).must(1.5).goal(1.0),
    ]
}

/// A program with so many memoized functions.
#[derive(Clone, Copy)]
enum Program {
    /// The functions have four signatures between them.
    FourSignatures(usize),
    /// Each returns a struct of its own. Their sizes differ, or the compiler would merge their code.
    DistinctTypes(usize),
}

impl Program {
    fn name(self) -> String {
        match self {
            Self::FourSignatures(count) => format!("signatures{count}"),
            Self::DistinctTypes(count) => format!("types{count}"),
        }
    }

    /// Another `edit` changes the body of the first function.
    fn source(self, attribute: &str, edit: usize) -> String {
        const SIGNATURES: [(&str, &str); 4] =
            [("u64", "u64"), ("String", "usize"), ("u32", "String"), ("(u8, u8)", "u64")];
        let (Self::FourSignatures(count) | Self::DistinctTypes(count)) = self;
        let (mut items, mut calls) = (String::new(), String::new());
        for n in 0..count {
            let salt = if n == 0 { edit } else { n };
            items += &match self {
                Self::FourSignatures(_) => {
                    let (key, value) = SIGNATURES[n % SIGNATURES.len()];
                    format!(
                        "#[{attribute}]\nfn f{n}(key: {key}) -> {value} {{ format!(\"{{key:?}}{salt}\").parse().unwrap_or_default() }}\n"
                    )
                }
                Self::DistinctTypes(_) => format!(
                    "#[derive(Clone)]\npub struct V{n}(pub String, pub [u64; {n}]);\n\
                     #[{attribute}]\nfn f{n}(key: u64) -> V{n} {{ V{n}(key.to_string(), [key + {salt}; {n}]) }}\n"
                ),
            };
            calls += &format!("black_box(f{n}(black_box(Default::default())));\n");
        }
        format!("use std::hint::black_box;\n{items}fn main() {{\n{calls}}}\n")
    }
}

/// A crate with a binary for each program. It stays on disk, so its dependencies are built once.
struct Scratch {
    folder: PathBuf,
    attribute: &'static str,
}

impl Scratch {
    fn open(folder: PathBuf, dependency: &str, attribute: &'static str) -> Fallible<Self> {
        fs::create_dir_all(folder.join("src/bin"))
            .map_err(|cause| format!("cannot create {}: {cause}", folder.display()))?;
        let manifest = format!(
            "[package]\nname = 'user'\nedition = '2024'\n[dependencies]\n{dependency}\n\
             [profile.release]\nstrip = true\n[workspace]\n"
        );
        write_if_changed(&folder.join("Cargo.toml"), &manifest)?;
        // These versions are already downloaded, since this program was built from them.
        fs::write(folder.join("Cargo.lock"), include_str!("../Cargo.lock"))?;
        Ok(Self { folder, attribute })
    }

    /// Has a target folder of its own, so that the other rows keep their dependencies.
    fn time_cold(&self) -> Fallible<f64> {
        let name = self.write(Program::FourSignatures(1), 0)?;
        self.cargo(&["clean", "--target-dir", "target/cold"])?;
        self.cargo(&["build", "--target-dir", "target/cold", "--bin", &name])
    }

    /// The crate from nothing, with its dependencies already built.
    fn time_alone(&self, program: Program, profile: &str) -> Fallible<f64> {
        self.build(Program::FourSignatures(0), profile, 0)?;
        self.cargo(&["clean", "--package", "user", "--profile", profile])?;
        self.build(program, profile, 0)
    }

    fn time_edit(&self, program: Program) -> Fallible<f64> {
        self.build(program, DEBUG, 0)?;
        self.build(program, DEBUG, 1_000)
    }

    /// The KiB of machine code in the stripped release binary.
    fn code_size(&self, program: Program) -> Fallible<f64> {
        self.build(program, RELEASE, 0)?;
        let binary = self.folder.join("target/release").join(program.name());
        let sections = output(Command::new("size").arg("-A").arg(binary))?;
        let text = sections.lines().find_map(|line| line.strip_prefix(".text "));
        let bytes = text.and_then(|it| it.split_whitespace().next());
        Ok(bytes.ok_or("`size -A` shows no .text section")?.parse::<f64>()? / 1024.0)
    }

    fn build(&self, program: Program, profile: &str, edit: usize) -> Fallible<f64> {
        self.cargo(&["build", "--profile", profile, "--bin", &self.write(program, edit)?])
    }

    /// Returns the name of the binary.
    fn write(&self, program: Program, edit: usize) -> Fallible<String> {
        let path = self.folder.join(format!("src/bin/{}.rs", program.name()));
        write_if_changed(&path, &program.source(self.attribute, edit))?;
        Ok(program.name())
    }

    /// Returns the seconds that it took.
    fn cargo(&self, arguments: &[&str]) -> Fallible<f64> {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(arguments).args(["--offline", "--quiet"]).current_dir(&self.folder);
        // Otherwise rustup obeys a toolchain file in a dependency's source, and `cached` has one.
        cargo.envs(option_env!("RUSTUP_TOOLCHAIN").map(|name| ("RUSTUP_TOOLCHAIN", name)));
        let started = Instant::now();
        output(cargo.env("CARGO_TARGET_DIR", "target"))?;
        Ok(started.elapsed().as_secs_f64())
    }
}

/// Cargo rebuilds a file that was written, even with the same text.
fn write_if_changed(path: &Path, text: &str) -> Fallible<()> {
    if fs::read_to_string(path).ok().as_deref() != Some(text) {
        fs::write(path, text)?;
    }
    Ok(())
}

fn output(command: &mut Command) -> Fallible<String> {
    let output = command
        .output()
        .map_err(|cause| format!("cannot run {}: {cause}", command.get_program().display()))?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    Ok(String::from_utf8(output.stdout)?)
}
