//! Recursions with no bound on the cache: their time, and the stack that each level takes.

use std::hint::black_box;
use std::thread;

use peers::recursion::{FLOOR, PROBLEMS, SIZES, Solver, with_cached};
use peers::solver;

use crate::Fallible;
use crate::benchmark::{Benchmark, Costs, Row};
use crate::race::{Effort, seconds};
use crate::settings::Settings;

pub fn benchmarks(settings: &Settings) -> Vec<Benchmark> {
    const UNBOUNDED: &str = "`limit = usize::MAX`";
    let unbounded = solver!("ours", #[lru_core::lru_cached(limit = usize::MAX)], {
        partitions_cache().clear();
        paths_cache().clear();
        collatz_cache().clear();
    });
    // Its time includes freeing the cache. Collatz is left out, since it is many outermost calls.
    let per_call = solver!("ours", #[lru_core::lru_cached(per_call)], {});
    let effort = settings.effort;
    vec![
        time(UNBOUNDED, unbounded, 0, 1.5, effort),
        time(UNBOUNDED, unbounded, 1, 1.5, effort),
        time(UNBOUNDED, unbounded, 2, 2.0, effort),
        stack(UNBOUNDED, unbounded),
        time("`per_call`", per_call, 0, 0.9, effort),
        time("`per_call`", per_call, 1, 0.9, effort),
        stack("`per_call`", per_call),
    ]
}

pub fn on_a_large_stack<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Fallible<T> {
    let thread = thread::Builder::new().stack_size(256 << 20).spawn(work)?;
    Ok(thread.join().map_err(|_| "a recursion panicked")?)
}

fn time(subject: &str, ours: Solver, problem: usize, bound: f64, effort: Effort) -> Benchmark {
    let size = effort.size(SIZES[problem]) as u32;
    let measure = move || -> Costs {
        let mut expected = None;
        let time = |solver: Solver| {
            let mut answer = 0;
            let millis = seconds(|| answer = solver.problems[problem](size)) * 1e3;
            (solver.clear)();
            assert_eq!(answer, *expected.get_or_insert(answer), "{} disagrees", solver.name);
            (solver.name, millis)
        };
        // Each solver's best round counts, since the first to run pays for fresh memory.
        [ours, with_cached()].repeat(effort.rounds.min(2)).into_iter().map(time).collect()
    };
    let row = Row::new(format!("{subject}: {}", PROBLEMS[problem]), "ms").at_most(bound);
    Benchmark::new(row, move || on_a_large_stack(measure))
}

/// Two descents of different depths, over different keys, cancel out what the ends take.
fn stack(subject: &str, ours: Solver) -> Benchmark {
    const LEVELS: u64 = 1_000;
    let bytes = |solver: Solver| {
        let descend = black_box(solver.descend);
        let (shallow, deep) = (descend(LEVELS), descend(FLOOR + 2 * LEVELS));
        (solver.name, shallow.abs_diff(deep) as f64 / LEVELS as f64)
    };
    let row = Row::new(format!("{subject}: stack for each level"), "B");
    Benchmark::new(row, move || on_a_large_stack(move || [ours, with_cached()].map(bytes).into()))
        .runs(1)
}
