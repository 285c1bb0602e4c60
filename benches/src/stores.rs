//! The cost of going to a store, beside the least that a request to it can cost.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use lru_core::SharedCache;
use lru_core::store::{Redis, Sqlite, Store};

use crate::Fallible;
use crate::race::median;
use crate::settings::Settings;

/// Ends the server when it is dropped, so that a failed run leaves no process behind.
struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn micros(calls: u64, mut call: impl FnMut(u64)) -> f64 {
    let time = |n| {
        let started = Instant::now();
        call(n);
        started.elapsed().as_secs_f64() * 1e6
    };
    median((0..calls).map(time).collect())
}

fn row(name: &str, calls: u64, store: impl Store) {
    let cache = SharedCache::builder().limit(1).name("bench").store(store).build();
    let [miss, hit] =
        [(); 2].map(|()| micros(calls, |n| _ = cache.get_or_insert_with(n, || "x".repeat(100))));
    assert_eq!((cache.stats().store_hits, cache.stats().store_errors), (calls, 0));
    // Each of these batches is 20 hits.
    let batch = micros(calls, |n| {
        let first = n * 20 % calls;
        cache.get_or_insert_many(first..first + 20, |_| None);
    });
    assert_eq!(cache.stats().misses, calls);
    println!("| {name} | {hit:.0} | {miss:.0} | {batch:.0} |");
}

pub fn run(settings: &Settings) -> Fallible<()> {
    // A multiple of the size of a batch, so that every batch has stored keys only.
    let calls = if settings.effort.is_smoke { 40 } else { 5_000 };
    let folder = tempfile::tempdir()?;
    let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
    let options = ["--bind", "127.0.0.1", "--save", "", "--port", &address.port().to_string()];
    let mut server = Command::new("redis-server");
    server.args(options).current_dir(&folder).stdout(Stdio::null());
    let _server =
        Server(server.spawn().map_err(|cause| format!("cannot run redis-server: {cause}"))?);
    let connect =
        |_| (thread::sleep(Duration::from_millis(20)), TcpStream::connect(address).ok()).1;
    let mut socket = (0..250).find_map(connect).ok_or("redis-server did not start")?;

    println!("\n| Median, µs | Store hit | Miss and write | Batch of 20 hits |\n|---|--:|--:|--:|");
    row("Redis on loopback", calls, Redis::open(format!("redis://{address}"))?);
    row("SQLite", calls, Sqlite::open(folder.path().join("bench.sqlite"))?);
    let ping = micros(calls, |_| {
        socket
            .write_all(b"PING\r\n")
            .and_then(|()| socket.read_exact(&mut [0; 7]))
            .expect("a reply")
    });
    println!("\nA bare PING takes {ping:.0} µs.");
    Ok(())
}
