//! Results that outlast the process. Run it twice:
//! `cargo run --features sqlite --example sqlite [FILE]`.

use std::env;
use std::sync::OnceLock;

use lru_core::lru_cached;
use lru_core::store::Sqlite;

static DISK: OnceLock<Sqlite> = OnceLock::new();

#[lru_cached(store = DISK.get(), version = 1)]
fn primes_below(limit: u32) -> usize {
    println!("counting the primes below {limit}");
    (2..limit).filter(|n| (2..=n.isqrt()).all(|divisor| n % divisor != 0)).count()
}

fn main() {
    let path =
        env::args_os().nth(1).map_or_else(|| env::temp_dir().join("primes.sqlite"), Into::into);
    match Sqlite::open(path) {
        Ok(disk) => _ = DISK.set(disk.on_error(|error| eprintln!("cache: {error}"))),
        // `DISK.get()` is then `None`, and the function is cached in memory only.
        Err(error) => eprintln!("cache: {error}"),
    }
    println!("{}", primes_below(1_000_000));
    println!("{}", primes_below_cache().stats());
}
