//! Dynamic programming as plain recursion, with a cache that lives as long as its problem.

use lru_core::{SharedCache, lru_cached};

struct Words {
    from: Vec<char>,
    to: Vec<char>,
    memo: SharedCache<(usize, usize), usize>,
}

impl Words {
    fn new(from: &str, to: &str) -> Self {
        Self {
            from: from.chars().collect(),
            to: to.chars().collect(),
            memo: SharedCache::new(usize::MAX),
        }
    }

    /// The edits that turn `from[i..]` into `to[j..]`.
    #[lru_cached(cache = self.memo)]
    fn distance(&self, i: usize, j: usize) -> usize {
        match (self.from.get(i), self.to.get(j)) {
            (None, _) => self.to.len() - j,
            (_, None) => self.from.len() - i,
            (a, b) if a == b => self.distance(i + 1, j + 1),
            _ => {
                1 + self
                    .distance(i + 1, j + 1)
                    .min(self.distance(i + 1, j))
                    .min(self.distance(i, j + 1))
            }
        }
    }
}

fn main() {
    for (from, to, expected) in [("kitten", "sitting", 3), ("intention", "execution", 5)] {
        let words = Words::new(from, to);
        let edits = words.distance(0, 0);
        println!("{from} -> {to}: {edits} edits; {}", words.memo.stats());
        assert_eq!(edits, expected);
    }
}
