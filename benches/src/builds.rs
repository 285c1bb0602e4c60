//! Build times and code size of a crate that uses us, and of one that uses `cached`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use crate::Fallible;
use crate::benchmark::{Benchmark, OURS, Row};
use crate::process::output;
use crate::settings::Settings;

const LRU_CORE: &str =
    concat!("lru-core = { path = '", env!("CARGO_MANIFEST_DIR"), "/../lru-core' }");

/// A name, a dependency, and its attribute.
const CRATES: [(&str, &str, &str); 2] = [
    (OURS, LRU_CORE, "lru_core::lru_cached(limit = 100)"),
    ("cached", "cached = '4.1'", "cached::cached(max_size = 100)"),
];

/// Cargo's name for the debug profile.
const DEBUG: &str = "dev";

type Measure = Box<dyn Fn(&Scratch) -> Fallible<f64>>;

pub fn benchmarks(settings: &Settings) -> Vec<Benchmark> {
    use Program::{DistinctTypes, FourSignatures};

    let is_smoke = settings.effort.is_smoke;
    // A smoke run builds the dependencies in one profile only, since they take most of its time.
    let (release, types, functions) = if is_smoke {
        (DEBUG, DistinctTypes(2), FourSignatures(4))
    } else {
        ("release", DistinctTypes(30), FourSignatures(200))
    };
    let benchmark = |row: Row, measure: Measure| {
        let folder = settings.scratch.clone();
        Benchmark::new(row, move || {
            let cost = |(name, dependency, attribute): (&'static str, _, _)| {
                Ok((name, measure(&Scratch::open(folder.join(name), dependency, attribute)?)?))
            };
            CRATES.into_iter().map(cost).collect()
        })
    };
    // The first benchmark leaves the dependencies built for the other debug builds.
    vec![
        benchmark(
            Row::new("1 function: debug build with dependencies", "s"),
            Box::new(Scratch::time_cold),
        )
        .runs(1),
        benchmark(
            Row::new("200 functions: debug build after an edit", "s"),
            Box::new(move |it| it.time_edit(functions)),
        )
        .runs(1),
        benchmark(
            Row::new("30 types: debug build", "s").at_most(2.0),
            Box::new(move |it| it.time_alone(types, DEBUG)),
        ),
        benchmark(
            Row::new("30 types: release build", "s").at_most(2.0),
            Box::new(move |it| it.time_alone(types, release)),
        ),
        benchmark(
            Row::new("30 types: machine code", "KiB").at_most(2.0),
            Box::new(move |it| it.code_size(types, release)),
        )
        .runs(1),
        benchmark(
            Row::new("30 types: machine code beyond that of 1", "KiB").at_most(2.0),
            Box::new(move |it| {
                Ok(it.code_size(types, release)? - it.code_size(DistinctTypes(1), release)?)
            }),
        )
        .runs(1),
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

    fn time_cold(&self) -> Fallible<f64> {
        self.write(Program::FourSignatures(1), 0)?;
        self.cargo(&["clean", "--profile", DEBUG])?;
        self.build(Program::FourSignatures(1), DEBUG, 0)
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

    /// The KiB of machine code in the binary.
    fn code_size(&self, program: Program, profile: &str) -> Fallible<f64> {
        self.build(program, profile, 0)?;
        let folder = if profile == DEBUG { "debug" } else { profile };
        let binary = self.folder.join("target").join(folder).join(program.name());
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
