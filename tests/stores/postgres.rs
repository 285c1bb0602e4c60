//! The shared tests on `examples/postgres.rs`, with a server of their own in a temporary folder.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, Mutex, Weak};

use postgres::{Client, NoTls};
use tempfile::TempDir;

use crate::child::Child;
use crate::common::{Bench, Cache, stored};
use crate::custom::Place;
use crate::support::eventually;

#[path = "../../examples/postgres.rs"]
#[allow(dead_code)]
pub mod example;

/// It listens only on a Unix socket in its folder.
struct Server(TempDir);

impl Server {
    fn start() -> Self {
        let server = Self(TempDir::new().unwrap());
        // PostgreSQL refuses to run as root, so root gives the folder to `nobody`.
        if fs::metadata(&server.0).unwrap().uid() == 0 {
            chown(&server.0, Some(65_534), Some(65_534)).unwrap();
        }
        server.run("initdb", &["--no-sync", "--auth=trust", "--username=test", "--no-locale"]);
        let options = format!("-F -h '' -k '{}'", server.0.path().display());
        server.run("pg_ctl", &["start", "--wait", "--log=log", "-o", &options]);
        server
    }

    /// Runs one of PostgreSQL's programs as the owner of the folder.
    fn run(&self, program: &str, arguments: &[&str]) {
        // Debian keeps them off the path.
        let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
        let paths = versions.map(|version| version.path().join("bin").join(program));
        let path = paths.filter(|path| path.exists()).max().unwrap_or(PathBuf::from(program));
        let owner = fs::metadata(&self.0).unwrap();
        let mut command = Command::new(path);
        command.args(["-D", "data"]).args(arguments).current_dir(&self.0);
        let output = command.uid(owner.uid()).gid(owner.gid()).output();
        let output = output.expect("the `postgres` feature's tests need PostgreSQL");
        assert!(output.status.success(), "{program}: {}", String::from_utf8_lossy(&output.stderr));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.run("pg_ctl", &["stop", "--mode=immediate"]);
    }
}

/// One test's part of a server. The server stops when no test uses it.
pub struct Schema {
    server: Arc<Server>,
    name: String,
}

impl Schema {
    fn url(&self) -> String {
        let (folder, name) = (self.server.0.path().display(), &self.name);
        format!(
            "host='{folder}' user=test dbname=postgres application_name={name} options=-csearch_path={name}"
        )
    }

    fn execute(&self, sql: &str) {
        Client::connect(&self.url(), NoTls).unwrap().batch_execute(sql).unwrap();
    }
}

impl Place for Schema {
    type Storage = example::Postgres;

    fn create() -> Self {
        static RUNNING: Mutex<Weak<Server>> = Mutex::new(Weak::new());
        let mut running = RUNNING.lock().unwrap();
        let server = running.upgrade().unwrap_or_else(|| Arc::new(Server::start()));
        *running = Arc::downgrade(&server);
        let schema = Self { server, name: format!("test_{}", fastrand::u64(..)) };
        schema.execute(&format!("CREATE SCHEMA {}", schema.name));
        schema
    }

    fn storage(&self) -> example::Postgres {
        example::Postgres::new(&self.url())
    }

    fn spawn(&self) -> Child {
        Child::spawn("custom", self.url(), &[])
    }
}

common_tests!(Schema);

#[test]
fn an_error_gives_the_servers_reason() {
    let schema = Schema::new();
    let cache: Cache = schema.cache("f");
    cache.insert(1, 10);
    schema.execute("DROP TABLE lru_cache");
    let error = cache.try_insert(1, 11).unwrap_err().to_string();
    assert!(error.contains(r#""lru_cache" does not exist"#), "{error}");
}

#[test]
fn the_example_connects_again_and_gets_the_removal() {
    let schema = Schema::new();
    let cache: Cache = schema.cache("f");
    cache.insert(1, 10);
    schema.execute(
        "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity
         WHERE application_name = current_setting('application_name') AND pid <> pg_backend_pid()",
    );
    assert!(cache.try_remove(&1).is_err());
    eventually(|| stored::<u32, u32>(&schema.cache("f"), 1).is_none());
}
