//! Recursions with no bound on the cache: their time, and the stack that each level takes.

use std::any::Any;
use std::cell::Cell;
use std::collections::HashMap;
use std::hint::black_box;
use std::thread;
use std::time::Instant;

use cached::Cached;
use lru_core::DefaultHashBuilder;

use crate::Fallible;
use crate::race::median;
use crate::report::{Costs, Row};
use crate::settings::Settings;

const IS_DEBUG: bool = cfg!(debug_assertions);

/// The names of the problems, in the order of [`Solver::problems`].
const PROBLEMS: [&str; 3] = ["partitions", "lattice paths", "Collatz"];

/// The number to partition. It takes 1.1 million keys.
const TOTAL: u32 = 1_500;
/// The side of the lattice. It takes a million keys.
const SIDE: u32 = 1_000;
/// The last number to start from. It takes 430,000 keys.
const STARTS: u64 = 200_000;

/// One way to memoize all the problems.
#[derive(Clone, Copy)]
struct Solver {
    name: &'static str,
    problems: [fn() -> u64; 3],
    /// Recurses down to a multiple of [`FLOOR`], and returns the address of the stack there.
    descend: fn(u64) -> u64,
    /// Empties the problems' caches, and frees their memory.
    clear: fn(),
}

const FLOOR: u64 = 10_000;

// Each problem is written once, as a step that is given the way to recurse. A closure would add
// stack frames in a debug build, so the steps are macros. The counts wrap around.

macro_rules! partitions {
    ($n:ident, $most:ident, $recurse:ident($($memo:ident)?)) => {
        match ($n, $most) {
            (0, _) => 1,
            (_, 0) => 0,
            _ if $most > $n => $recurse($($memo,)? $n, $most - 1),
            _ => $recurse($($memo,)? $n, $most - 1)
                .wrapping_add($recurse($($memo,)? $n - $most, $most)),
        }
    };
}

macro_rules! paths {
    ($x:ident, $y:ident, $recurse:ident($($memo:ident)?)) => {
        if $x == 0 || $y == 0 {
            1
        } else {
            $recurse($($memo,)? $x - 1, $y).wrapping_add($recurse($($memo,)? $x, $y - 1))
        }
    };
}

macro_rules! collatz {
    ($n:ident, $recurse:ident($($memo:ident)?)) => {
        if $n == 1 { 0 } else { 1 + $recurse($($memo,)? if $n % 2 == 0 { $n / 2 } else { 3 * $n + 1 }) }
    };
}

macro_rules! descend {
    ($n:ident, $recurse:ident($($memo:ident)?)) => {
        if $n % FLOOR == 0 { stack_address() } else { $recurse($($memo,)? $n - 1) }
    };
}

/// A solver from a name, an attribute, and the statements that free the caches.
macro_rules! solver {
    ($name:literal, #[$($attribute:tt)*], $clear:block) => {{
        #[$($attribute)*]
        fn partitions(n: u32, most: u32) -> u64 {
            partitions!(n, most, partitions())
        }
        #[$($attribute)*]
        fn paths(x: u32, y: u32) -> u64 {
            paths!(x, y, paths())
        }
        #[$($attribute)*]
        fn collatz(n: u64) -> u64 {
            collatz!(n, collatz())
        }
        #[$($attribute)*]
        fn descend(n: u64) -> u64 {
            descend!(n, descend())
        }
        Solver {
            name: $name,
            problems: [
                || partitions(TOTAL, TOTAL),
                || paths(SIDE, SIDE),
                || (1..=STARTS).map(collatz).sum(),
            ],
            descend,
            clear: || $clear,
        }
    }};
}

pub fn rows(settings: &Settings) -> Vec<Row> {
    let unbounded = solver!("ours", #[lru_core::lru_cached(limit = usize::MAX)], {
        partitions_cache().clear();
        paths_cache().clear();
        collatz_cache().clear();
    });
    let time = |subject, solver, problem| time_row(subject, solver, problem, settings);
    let must = if IS_DEBUG { 2.0 } else { 1.3 };
    let mut rows: Vec<_> = (0..PROBLEMS.len())
        .map(|it| time("unbounded", unbounded, it).must(must).goal(1.0))
        .collect();
    rows.push(stack_row("unbounded", unbounded).must(2.0).goal(1.5));

    // Its time includes freeing the cache. Collatz is left out, since it is many outermost calls.
    let per_call = solver!("ours", #[lru_core::lru_cached(per_call)], {});
    rows.extend([0, 1].map(|it| time("per_call", per_call, it).must(0.7)));
    rows.push(stack_row("per_call", per_call).must(1.0));
    rows
}

/// Ours, then `cached`, then a map by hand as the floor.
fn with_peers(ours: Solver) -> [Solver; 3] {
    let cached = solver!("cached", #[cached::cached], {
        PARTITIONS.write().cache_reset();
        PATHS.write().cache_reset();
        COLLATZ.write().cache_reset();
    });
    [ours, cached, by_hand()]
}

fn by_hand() -> Solver {
    macro_rules! memoize {
        ($name:ident($($argument:ident: $type:ty),*)) => {
            fn $name(memo: &mut HashMap<($($type,)*), u64, DefaultHashBuilder>, $($argument: $type),*) -> u64 {
                if let Some(&value) = memo.get(&($($argument,)*)) {
                    return value;
                }
                let value = $name!($($argument,)* $name(memo));
                memo.insert(($($argument,)*), value);
                value
            }
        };
    }
    memoize!(partitions(n: u32, most: u32));
    memoize!(paths(x: u32, y: u32));
    memoize!(collatz(n: u64));
    memoize!(descend(n: u64));

    /// Leaves the map to `clear`, because the others' time does not include freeing theirs.
    fn solve<K: 'static>(problem: fn(&mut HashMap<K, u64, DefaultHashBuilder>) -> u64) -> u64 {
        let mut memo = HashMap::default();
        let answer = problem(&mut memo);
        assert!(memo.len() >= 400_000, "the problem has only {} keys", memo.len());
        USED.set(Some(Box::new(memo)));
        answer
    }
    thread_local!(static USED: Cell<Option<Box<dyn Any>>> = const { Cell::new(None) });

    Solver {
        name: "HashMap",
        problems: [
            || solve(|memo| partitions(memo, TOTAL, TOTAL)),
            || solve(|memo| paths(memo, SIDE, SIDE)),
            || solve(|memo| (1..=STARTS).map(|n| collatz(memo, n)).sum()),
        ],
        descend: |n| descend(&mut HashMap::default(), n),
        clear: || USED.set(None),
    }
}

fn row(
    subject: &str,
    work: &str,
    unit: &'static str,
    measure: impl Fn() -> Costs + Copy + Send + 'static,
) -> Row {
    let name = format!("{subject}: {work}, {}", if IS_DEBUG { "debug" } else { "release" });
    let on_a_large_stack = move || -> Fallible<Costs> {
        let thread = thread::Builder::new().stack_size(256 << 20).spawn(measure)?;
        Ok(thread.join().map_err(|_| "a recursion panicked")?)
    };
    Row::new(name, unit, on_a_large_stack).against("cached")
}

fn time_row(subject: &str, ours: Solver, problem: usize, settings: &Settings) -> Row {
    let rounds = if IS_DEBUG { 1 } else { settings.effort.long_runs.min(3) };
    let measure = move || {
        let (solvers, mut expected) = (with_peers(ours), None);
        let mut time = |solver: Solver| {
            let started = Instant::now();
            let answer = solver.problems[problem]();
            let millis = started.elapsed().as_secs_f64() * 1e3;
            (solver.clear)();
            assert_eq!(answer, *expected.get_or_insert(answer), "{} disagrees", solver.name);
            millis
        };
        let times: Vec<_> = (0..rounds).map(|_| solvers.map(&mut time)).collect();
        let cost = |which: usize| median(times.iter().map(|round| round[which]).collect());
        solvers.iter().enumerate().map(|(which, solver)| (solver.name, cost(which))).collect()
    };
    row(subject, PROBLEMS[problem], "ms", measure).runs(settings.effort.long_runs)
}

/// Two descents of different depths, over different keys, cancel out what the ends take.
fn stack_row(subject: &str, ours: Solver) -> Row {
    const LEVELS: u64 = 1_000;
    let bytes = |solver: Solver| {
        let descend = black_box(solver.descend);
        let (shallow, deep) = (descend(LEVELS), descend(FLOOR + 2 * LEVELS));
        (solver.name, shallow.abs_diff(deep) as f64 / LEVELS as f64)
    };
    row(subject, "stack for each level", "B", move || with_peers(ours).map(bytes).into()).runs(1)
}

#[inline(never)]
fn stack_address() -> u64 {
    let local = 0u8;
    black_box(&raw const local).addr() as u64
}
