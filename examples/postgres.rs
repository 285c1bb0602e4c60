//! A store of your own, on PostgreSQL. Run it twice:
//! `cargo run --features postgres --example postgres "host=localhost user=app"`.

use std::{env, io, sync::Mutex, time::Duration};

use lru_core::lru_cached;
use lru_core::store::{Custom, Storage};
use postgres::{Client, NoTls, Row, types::ToSql};

/// Versions come from a sequence, so none comes again after its row is deleted.
const SETUP: &str = "SELECT pg_advisory_xact_lock(hashtext('lru_cache'));
    CREATE TABLE IF NOT EXISTS lru_cache
        (key text PRIMARY KEY, bytes bytea NOT NULL, keep_until timestamptz, version bigserial);
    DELETE FROM lru_cache WHERE keep_until < now()";
const INSERT: &str = "INSERT INTO lru_cache VALUES ($1, $2, now() + $3 * interval '1 second')
    ON CONFLICT DO NOTHING RETURNING version";
const UPDATE: &str = "UPDATE lru_cache
    SET bytes = $2, keep_until = now() + $3 * interval '1 second', version = DEFAULT
    WHERE key = $1 AND version = $4 RETURNING version";

pub struct Postgres {
    url: String,
    idle: Mutex<Vec<Client>>,
}

impl Postgres {
    pub fn new(url: &str) -> Self {
        Self { url: url.to_owned(), idle: Mutex::default() }
    }

    /// A connection that fails is not used again, so the store outlasts a restart of the server.
    fn query(&self, sql: &str, values: &[&(dyn ToSql + Sync)]) -> io::Result<Option<Row>> {
        let connect = || {
            let mut client = Client::connect(&self.url, NoTls)?;
            client.batch_execute(SETUP).map(|()| client)
        };
        let idle = self.idle.lock().unwrap().pop();
        let mut client = idle.map_or_else(connect, Ok).map_err(io::Error::other)?;
        let row = client.query_opt(sql, values).map_err(io::Error::other)?;
        self.idle.lock().unwrap().push(client);
        Ok(row)
    }
}

impl Storage for Postgres {
    type Version = i64;

    fn get(&self, key: &str) -> io::Result<Option<(Vec<u8>, i64)>> {
        let row = self.query("SELECT bytes, version FROM lru_cache WHERE key = $1", &[&key])?;
        Ok(row.map(|row| (row.get(0), row.get(1))))
    }

    fn put(
        &self,
        key: &str,
        bytes: &[u8],
        keep: Option<Duration>,
        expected: Option<&i64>,
    ) -> io::Result<bool> {
        let seconds = keep.map(|keep| keep.as_secs_f64());
        let written = match expected {
            None => self.query(INSERT, &[&key, &bytes, &seconds])?,
            Some(version) => self.query(UPDATE, &[&key, &bytes, &seconds, version])?,
        };
        Ok(written.is_some())
    }
}

fn database() -> Custom {
    let url = env::args().nth(1).expect("the argument is a connection string");
    let store = Custom::new(Postgres::new(&url)).timeout(Duration::from_secs(2));
    store.on_error(|error| eprintln!("cache: {error}"))
}

#[lru_cached(ttl = "1h", store = database(), version = 1)]
fn collatz_steps(start: u64) -> usize {
    let next = |&n: &u64| (n > 1).then(|| if n % 2 == 0 { n / 2 } else { 3 * n + 1 });
    std::iter::successors(Some(start), next).count() - 1
}

fn main() {
    println!("{}\n{}", collatz_steps(27), collatz_steps_cache().stats());
}
