//! A network between a store and the test's server, which can be slow or lose its connections.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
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
                    let is_known = move || number >= state.forgotten.load(SeqCst);
                    thread::spawn(move || carry(from, to, delay, is_known));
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

fn carry(mut from: TcpStream, mut to: TcpStream, delay: Duration, is_known: impl Fn() -> bool) {
    to.set_nodelay(true).unwrap();
    let mut buffer = vec![0; 64 << 10];
    while let Ok(size @ 1..) = from.read(&mut buffer) {
        thread::sleep(delay);
        if is_known() && to.write_all(&buffer[..size]).is_err() {
            break;
        }
    }
    drop(to.shutdown(Shutdown::Both));
}
