//! A network between a store and the test's server, which can be slow or lose its connections.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use crate::server::Server;

pub struct Proxy {
    port: u16,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    accepted: AtomicUsize,
    /// The connections with a lower number carry nothing any more, but stay open.
    forgotten: AtomicUsize,
    is_closed: AtomicBool,
    /// How many more `SCAN` requests get through, if that is limited.
    scans_left: Mutex<Option<usize>>,
    has_lost_a_scan: AtomicBool,
}

impl State {
    /// Whether to pass on these bytes of the connection with this number.
    fn passes(&self, number: usize, bytes: &[u8]) -> bool {
        let is_scan = || bytes.windows(8).any(|it| it == b"\r\nSCAN\r\n");
        match &mut *self.scans_left.lock().unwrap() {
            Some(0) if is_scan() => {
                self.has_lost_a_scan.store(true, SeqCst);
                return false;
            }
            Some(left) if is_scan() => *left -= 1,
            _ => {}
        }
        number >= self.forgotten.load(SeqCst)
    }
}

impl Proxy {
    /// Delays each request by `latency`.
    pub fn new(server: &Server, latency: Duration) -> Self {
        let (listener, target) = (TcpListener::bind("127.0.0.1:0").unwrap(), server.port);
        let proxy = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let state = Arc::clone(&proxy.state);
        thread::spawn(move || {
            for client in
                listener.incoming().flatten().take_while(|_| !state.is_closed.load(SeqCst))
            {
                let Ok(server) = TcpStream::connect(("127.0.0.1", target)) else { continue };
                let number = state.accepted.fetch_add(1, SeqCst);
                for (from, to, delay) in
                    [(&client, &server, latency), (&server, &client, Duration::ZERO)]
                {
                    let (from, to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                    let state = Arc::clone(&state);
                    let passes = move |bytes: &[u8]| state.passes(number, bytes);
                    thread::spawn(move || carry(from, to, delay, passes));
                }
            }
        });
        proxy
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn connections(&self) -> usize {
        self.state.accepted.load(SeqCst)
    }

    /// Lets this many `SCAN` requests through, and loses those after them.
    pub fn allow_scans(&self, count: usize) {
        *self.state.scans_left.lock().unwrap() = Some(count);
    }

    /// Whether a `SCAN` was lost since this was last asked.
    pub fn has_lost_a_scan(&self) -> bool {
        self.state.has_lost_a_scan.swap(false, SeqCst)
    }

    /// Drops the open connections without a word, as a NAT does. New ones work.
    pub fn forget_connections(&self) {
        self.state.forgotten.store(self.connections(), SeqCst);
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.state.is_closed.store(true, SeqCst);
        drop(TcpStream::connect(("127.0.0.1", self.port)));
    }
}

fn carry(mut from: TcpStream, mut to: TcpStream, delay: Duration, passes: impl Fn(&[u8]) -> bool) {
    to.set_nodelay(true).unwrap();
    let mut buffer = vec![0; 64 << 10];
    while let Ok(size @ 1..) = from.read(&mut buffer) {
        thread::sleep(delay);
        if passes(&buffer[..size]) && to.write_all(&buffer[..size]).is_err() {
            break;
        }
    }
    drop(to.shutdown(Shutdown::Both));
}
