//! Three recursive problems, and a bare `#[cached]` that solves them.

use std::hint::black_box;

use cached::Cached;

/// The names of the problems, in the order of [`Solver::problems`].
pub const PROBLEMS: [&str; 3] = ["partitions", "lattice paths", "Collatz"];

/// The full size of each problem: the number to partition (1.1 million keys), the side of the
/// lattice (a million keys), and the last number to start from (430,000 keys).
pub const SIZES: [usize; 3] = [1_500, 1_000, 200_000];

/// One way to memoize all the problems.
#[derive(Clone, Copy)]
pub struct Solver {
    pub name: &'static str,
    /// Each takes the size of the problem.
    pub problems: [fn(u32) -> u64; 3],
    /// Recurses down to a multiple of [`FLOOR`], and returns the address of the stack there.
    pub descend: fn(u64) -> u64,
    /// Empties the problems' caches, and frees their memory.
    pub clear: fn(),
}

pub const FLOOR: u64 = 10_000;

/// A solver from a name, an attribute, and the statements that free the caches. The counts wrap around.
#[macro_export]
macro_rules! solver {
    ($name:literal, #[$($attribute:tt)*], $clear:block) => {{
        #[$($attribute)*]
        fn partitions(n: u32, most: u32) -> u64 {
            match (n, most) {
                (0, _) => 1,
                (_, 0) => 0,
                _ if most > n => partitions(n, most - 1),
                _ => partitions(n, most - 1).wrapping_add(partitions(n - most, most)),
            }
        }
        #[$($attribute)*]
        fn paths(x: u32, y: u32) -> u64 {
            if x == 0 || y == 0 { 1 } else { paths(x - 1, y).wrapping_add(paths(x, y - 1)) }
        }
        #[$($attribute)*]
        fn collatz(n: u64) -> u64 {
            if n == 1 { 0 } else { 1 + collatz(if n.is_multiple_of(2) { n / 2 } else { 3 * n + 1 }) }
        }
        #[$($attribute)*]
        fn descend(n: u64) -> u64 {
            let is_floor = n.is_multiple_of($crate::recursion::FLOOR);
            if is_floor { $crate::recursion::stack_address() } else { descend(n - 1) }
        }
        $crate::recursion::Solver {
            name: $name,
            problems: [
                |total| partitions(total, total),
                |side| paths(side, side),
                |last| (1..=u64::from(last)).map(collatz).sum(),
            ],
            descend,
            clear: || $clear,
        }
    }};
}

pub fn with_cached() -> Solver {
    solver!("cached", #[cached::cached], {
        PARTITIONS.write().cache_reset();
        PATHS.write().cache_reset();
        COLLATZ.write().cache_reset();
    })
}

#[inline(never)]
pub fn stack_address() -> u64 {
    let local = 0u8;
    black_box(&raw const local).addr() as u64
}
