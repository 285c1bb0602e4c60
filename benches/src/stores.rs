//! The cost of going to a store, beside the least that a request to it can cost.

use std::error::Error;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use lru_core::SharedCache;
use lru_core::store::{Redis, Sqlite, Store};

use crate::race::median;

fn micros(mut call: impl FnMut(u64)) -> f64 {
    let time = |n| {
        let started = Instant::now();
        call(n);
        started.elapsed().as_secs_f64() * 1e6
    };
    median((0..5_000).map(time).collect())
}

fn row(name: &str, store: impl Store) {
    let cache = SharedCache::builder().limit(1).name("bench").store(store).build();
    let [miss, hit] =
        [(); 2].map(|()| micros(|n| _ = cache.get_or_insert_with(n, || "x".repeat(100))));
    assert_eq!((cache.stats().store_hits, cache.stats().store_errors), (5_000, 0));
    // Each of these 5,000 batches is 20 hits.
    let batch = micros(|n| {
        let first = n * 20 % 5_000;
        cache.get_or_insert_many(first..first + 20, |_| None);
    });
    assert_eq!(cache.stats().misses, 5_000);
    println!("| {name} | {hit:.0} | {miss:.0} | {batch:.0} |");
}

pub fn run() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
    let options = ["--bind", "127.0.0.1", "--save", "", "--port", &address.port().to_string()];
    let mut server = Command::new("redis-server")
        .args(options)
        .current_dir(&folder)
        .stdout(Stdio::null())
        .spawn()?;
    let connect =
        |_| (thread::sleep(Duration::from_millis(20)), TcpStream::connect(address).ok()).1;
    let mut socket = (0..250).find_map(connect).ok_or("redis-server did not start")?;

    println!("\n| Median, µs | Store hit | Miss and write | Batch of 20 hits |\n|---|--:|--:|--:|");
    row("Redis on loopback", Redis::open(format!("redis://{address}"))?);
    row("SQLite", Sqlite::open(folder.path().join("bench.sqlite"))?);
    let ping = micros(|_| {
        socket
            .write_all(b"PING\r\n")
            .and_then(|()| socket.read_exact(&mut [0; 7]))
            .expect("a reply")
    });
    println!("\nA bare PING takes {ping:.0} µs.");
    server.kill()?;
    Ok(server.wait().map(drop)?)
}
