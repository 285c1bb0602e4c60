//! Random graphs of cached functions over a table that changes. Every result must be the uncached one.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};
use std::thread;

use fastrand::Rng;
use lru_core::{ManualClock, lru_cached, tags};

use super::Cache;
use crate::support::{ran, runs, secs};

const ROWS: usize = 6;
const NODES: usize = 14;

/// How a node is memoized.
#[derive(Clone, Copy)]
enum Kind {
    Blocking,
    Task,
    Batch,
    SharedError,
    Local,
    PerCall,
    Uncached,
}

#[derive(Clone, Copy)]
enum Step {
    /// With `true`, the tag is added only after the row was read.
    Row(usize, bool),
    Node(usize),
    /// Calls one of two nodes, by a row. So the graph changes with the table.
    Either(usize, [usize; 2]),
}

struct Graph {
    id: u64,
    /// Each row only grows, and so does every node that has no `Either`.
    table: [AtomicU32; ROWS],
    nodes: Vec<(Kind, Vec<Step>, Cache)>,
    clock: ManualClock,
}

#[lru_cached(local, key(id: u64 = graph.id, node), limit = 20)]
fn local(graph: &Graph, node: usize) -> u32 {
    graph.body(node)
}

#[lru_cached(per_call, key(node))]
fn per_call(graph: &Graph, node: usize) -> u32 {
    graph.body(node)
}

impl Graph {
    fn new(random: &mut Rng, branches: bool, is_lossless: bool) -> Self {
        static IDS: AtomicU64 = AtomicU64::new(0);
        use Kind::*;
        let clock = ManualClock::new();
        let node = |node: usize| {
            let kinds = [Blocking, Task, Batch, SharedError, Local, PerCall, Uncached];
            let kind = kinds[random.usize(..if is_lossless { 3 } else { 7 })];
            let mut builder = Cache::builder().shards(random.usize(1..3)).clock(clock.clone());
            if !is_lossless {
                builder = builder.limit(random.usize(..4)).ttl(secs(random.u64(1..9)));
                builder = builder.stale(secs(random.u64(..9))).error_ttl(secs(5));
            }
            let step =
                |_| match random.usize(..if node == 0 { 1 } else { 3 + usize::from(branches) }) {
                    0 => Step::Row(random.usize(..ROWS), random.bool()),
                    1 | 2 => Step::Node(random.usize(..node)),
                    _ => Step::Either(random.usize(..ROWS), [(); 2].map(|()| random.usize(..node))),
                };
            (kind, (0..2).map(step).collect(), builder.build())
        };
        let nodes = (0..NODES).map(node).collect();
        Self { id: IDS.fetch_add(1, SeqCst), table: Default::default(), nodes, clock }
    }

    fn tag(&self, row: usize) -> String {
        format!("graph {} row {row}", self.id)
    }

    fn evaluate(
        &self,
        node: usize,
        row: &dyn Fn(usize, bool) -> u32,
        call: &dyn Fn(usize) -> u32,
    ) -> u32 {
        let step = |step: &Step| match *step {
            Step::Row(number, is_late) => row(number, is_late),
            Step::Node(other) => call(other),
            Step::Either(number, others) => call(others[row(number, false) as usize % 2]),
        };
        self.nodes[node].1.iter().map(step).sum()
    }

    fn uncached(&self, node: usize, table: &[u32; ROWS]) -> u32 {
        self.evaluate(node, &|row, _| table[row], &|it| self.uncached(it, table))
    }

    fn body(&self, node: usize) -> u32 {
        let row = |row: usize, is_late: bool| {
            (!is_late).then(|| tags::add(self.tag(row)));
            let value = self.table[row].load(SeqCst);
            is_late.then(|| (thread::yield_now(), tags::add(self.tag(row))));
            value
        };
        ran(self.evaluate(node, &row, &|it| self.call(it)))
    }

    fn call(&self, node: usize) -> u32 {
        let (kind, _, cache) = &self.nodes[node];
        let body = || self.body(node);
        match kind {
            Kind::Blocking => cache.get_or_insert_with(0, body),
            Kind::Task => smol::block_on(cache.get_or_insert_with_async(0, async || body())),
            Kind::Batch => cache.get_or_insert_many([0], |_| [(0, body())])[0].unwrap(),
            Kind::SharedError => {
                let split = || match body() {
                    even if even % 2 == 0 => Ok(even),
                    odd => Err(odd),
                };
                cache.try_get_or_insert_with_shared(0, split).unwrap_or_else(|it| *it)
            }
            Kind::Local => local(self, node),
            Kind::PerCall => per_call(self, node),
            Kind::Uncached => body(),
        }
    }

    fn snapshot(&self) -> [u32; ROWS] {
        self.table.each_ref().map(|it| it.load(SeqCst))
    }

    fn write(&self, row: usize) {
        self.table[row].fetch_add(1, SeqCst);
        tags::invalidate(self.tag(row));
    }

    fn uses(&self, node: usize, row: usize) -> bool {
        self.uncached(node, &std::array::from_fn(|it| u32::from(it == row))) > 0
    }
}

fn seeds(count: u64) -> impl Iterator<Item = (u64, Rng)> {
    let first = std::env::var("LRU_SEED").map_or(0, |it| it.parse().unwrap());
    (first..first + count).map(|seed| (seed, Rng::with_seed(seed)))
}

#[test]
fn every_result_is_the_uncached_one() {
    for (seed, mut random) in seeds(150) {
        let graph = Graph::new(&mut random, true, false);
        for _ in 0..200 {
            match (random.u8(..10), random.usize(..NODES)) {
                (0 | 1, _) => graph.write(random.usize(..ROWS)),
                (2, _) => graph.clock.advance(secs(1)),
                (_, node) => assert_eq!(
                    graph.call(node),
                    graph.uncached(node, &graph.snapshot()),
                    "seed {seed}"
                ),
            }
        }
    }
}

#[test]
fn a_write_recomputes_exactly_the_nodes_that_used_the_row() {
    for (seed, mut random) in seeds(50) {
        let graph = Graph::new(&mut random, false, true);
        let call_all = || ((0..NODES).rev().for_each(|node| _ = graph.call(node)), runs()).1;
        assert_eq!(call_all(), NODES);
        for row in 0..ROWS {
            graph.write(row);
            assert_eq!(
                call_all(),
                (0..NODES).filter(|&it| graph.uses(it, row)).count(),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn no_thread_sees_a_row_from_before_an_invalidation_that_has_returned() {
    for (seed, mut random) in seeds(20) {
        let (graph, settled) =
            (Graph::new(&mut random, false, false), <[AtomicU32; ROWS]>::default());
        let work = |mut random: Rng, row: usize| {
            for _ in 0..400 {
                if random.u8(..8) == 0 {
                    graph.write(row);
                    settled[row].fetch_add(1, SeqCst);
                }
                let node = random.usize(..NODES);
                let least = graph.uncached(node, &settled.each_ref().map(|it| it.load(SeqCst)));
                let value = graph.call(node);
                assert!(
                    (least..=graph.uncached(node, &graph.snapshot())).contains(&value),
                    "seed {seed}"
                );
            }
        };
        thread::scope(|scope| {
            for (row, random) in (0..4).map(|row| (row, random.fork())) {
                scope.spawn(move || work(random, row));
            }
        });
    }
}
