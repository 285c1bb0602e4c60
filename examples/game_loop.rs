//! Time in game ticks: a route is searched again only once it is ten ticks old.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use lru_core::{TickClock, lru_cached, ticks};

static TICK: AtomicU64 = AtomicU64::new(0);

fn tick() -> u64 {
    TICK.load(Relaxed)
}

#[lru_cached(
    ttl = ticks(10),
    clock = TickClock::new(tick),
    on_evict = |(from, to), _, cause| println!("tick {}: {from} -> {to} is dropped ({cause:?})", tick()),
)]
fn route(from: &str, to: &str) -> Vec<String> {
    println!("tick {}: searching {from} -> {to}", tick());
    let crossing = if tick() < 15 { "bridge" } else { "ford" };
    [from, crossing, to].map(String::from).to_vec()
}

fn main() {
    let mut crossings = Vec::new();
    while tick() < 30 {
        crossings.push(route("base", "mine").swap_remove(1));
        TICK.fetch_add(1, Relaxed);
    }
    println!("{}", route_cache().stats());
    assert_eq!(crossings.iter().position(|it| it == "ford"), Some(20));
}
