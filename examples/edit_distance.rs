//! Dynamic programming as plain recursion, with a cache that lives as long as its problem.

use lru_core::lru_cached;

/// The edits that turn `from[i..]` into `to[j..]`.
///
/// The words stay the same throughout the recursion, so the key is only `(i, j)`. With `per_call`,
/// the next pair of words starts with an empty cache.
#[lru_cached(per_call, ignore(from, to))]
fn distance(from: &[char], to: &[char], i: usize, j: usize) -> usize {
    let rest = |i, j| distance(from, to, i, j);
    match (from.get(i), to.get(j)) {
        (None, _) => to.len() - j,
        (_, None) => from.len() - i,
        (a, b) if a == b => rest(i + 1, j + 1),
        _ => 1 + rest(i + 1, j + 1).min(rest(i + 1, j)).min(rest(i, j + 1)),
    }
}

fn main() {
    let pairs = [
        ("kitten", "sitting", 3),
        ("intention", "execution", 5),
        // Without the cache, this pair would take more than 10^19 calls.
        ("abcdefghijklmnopqrstuvwxyz0", "ABCDEFGHIJKLMNOPQRSTUVWXYZ1", 27),
    ];
    for (from, to, expected) in pairs {
        let edits = distance(&Vec::from_iter(from.chars()), &Vec::from_iter(to.chars()), 0, 0);
        println!("{from} -> {to}: {edits} edits");
        assert_eq!(edits, expected);
    }
}
