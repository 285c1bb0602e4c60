//! A whole program: the web service of [`peers::service`], under load from a second process.
//!
//! The clients keep their connections open, and each sends its next request when it has an answer.
//! They share the machine's cores with the service.

use std::env;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::process::Command;
use std::time::Duration;

use fastrand::Rng;
use peers::programs::LIMIT;
use peers::service::{Server, Site, expected, query, render};

use crate::Fallible;
use crate::benchmark::{Benchmark, Costs, NamedCosts, OURS, Row, SHARDED, print_costs, read_costs};
use crate::race::{Effort, Runner, Work, costs, seconds, take_turns, until};
use crate::settings::{LOAD_OPTION, Settings};

const CLIENTS: u64 = 8;

#[lru_core::lru_cached(limit = LIMIT)]
async fn with_default(product: u64) -> String {
    query(product).await
}

sharded! {
    async fn with_shards(product: u64) -> String {
        query(product).await
    }
}

fn sites() -> Vec<Site> {
    let ours: Vec<Site> = vec![
        (OURS, |products| render(products, with_default)),
        (SHARDED, |products| render(products, with_shards)),
    ];
    [ours, peers::service::sites()].concat()
}

pub fn benchmarks(settings: &Settings) -> Vec<Benchmark> {
    let effort = settings.effort;
    let benchmark = |misses: u8| {
        let row =
            |it| Row::of_program(format!("web service, {misses}% misses: {it}"), "µs", misses);
        let rows = ["wall time for each page", "median", "99th percentile"].map(row);
        Benchmark::with_rows(rows, move || {
            let server = Server::start(sites())?;
            let mut clients = Command::new(env::current_exe()?);
            clients
                .args([LOAD_OPTION, &format!("{},{misses}", server.port)])
                .args(effort.options());
            let figures: [NamedCosts; 3] = read_costs(&mut clients)?
                .try_into()
                .map_err(|_| "the clients left out a figure")?;
            let named = |costs: NamedCosts| -> Costs {
                sites().iter().zip(costs).map(|(site, cost)| (site.0, cost.1)).collect()
            };
            Ok(figures.map(named))
        })
    };
    [2, 20].map(benchmark).into()
}

/// The second process. `target` is `PORT,MISS_PERCENT`.
pub fn load(target: &str, effort: Effort) -> Fallible<()> {
    let (port, misses) = target.split_once(',').ok_or("the load's target is PORT,MISS_PERCENT")?;
    let (port, misses, sites) = (port.parse()?, misses.parse()?, sites());

    // Fill each cache, and check that every contender gives the right pages.
    let mut client = Client::connect(port)?;
    for (index, (name, _)) in sites.iter().enumerate() {
        for page in 0..effort.size(250) as u64 {
            if client.get(index, 50, page)? != expected(page, 50).as_bytes() {
                return Err(format!("{name} gave a wrong page").into());
            }
        }
    }

    let runner = |seed| -> io::Result<Runner> {
        let (mut client, mut random) = (Client::connect(port)?, Rng::with_seed(seed));
        Ok(Box::new(move |site, end| {
            let mut latencies = Vec::new();
            let calls = until(end, || {
                let get = || _ = client.get(site, misses, random.u64(..)).expect("a page");
                latencies.push(seconds(get) * 1e6);
                1
            });
            Work { calls, latencies }
        }))
    };
    let runners = (0..CLIENTS).map(runner).collect::<Result<_, _>>()?;
    let records = take_turns(runners, sites.len(), Duration::from_millis(60), effort);
    print_costs(&costs(&sites, &records, |it| it.nanos_per_call() / 1e3));
    for percent in [50, 99] {
        print_costs(&costs(&sites, &records, |it| it.latency(percent)));
    }
    Ok(())
}

struct Client(BufReader<TcpStream>);

impl Client {
    fn connect(port: u16) -> io::Result<Self> {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        stream.set_nodelay(true)?;
        // A contender that hangs then fails the run.
        stream.set_read_timeout(Some(Duration::from_secs(30)))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Returns the body of the response.
    fn get(&mut self, site: usize, miss_percent: u8, page: u64) -> Fallible<Vec<u8>> {
        let request =
            format!("GET /{site}/{miss_percent}/{page} HTTP/1.1\r\nHost: localhost\r\n\r\n");
        self.0.get_mut().write_all(request.as_bytes())?;
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") && self.0.read_line(&mut head)? > 0 {}
        let length = head.lines().find_map(|it| it.strip_prefix("content-length: "));
        let length = length.filter(|_| head.starts_with("HTTP/1.1 200"));
        let mut body =
            vec![0; length.ok_or_else(|| format!("the service said {head:?}"))?.parse()?];
        self.0.read_exact(&mut body)?;
        Ok(body)
    }
}
