//! A `redis-server` of the test's own, on a loopback port.
//!
//! `LRU_REDIS_SERVER` names another program to run, such as `valkey-server`.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::support::eventually;

pub struct Server {
    pub port: u16,
    pub folder: TempDir,
    options: Vec<String>,
    process: Option<Child>,
}

/// A port for this test alone. It is below the range that the system hands to clients, so that it
/// stays free while its server is stopped.
pub fn free_port() -> u16 {
    use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next =
        || (10_000 + (std::process::id() * 61 + TAKEN.fetch_add(1, Relaxed)) % 20_000) as u16;
    std::iter::repeat_with(next)
        .find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
        .unwrap()
}

impl Server {
    pub fn stopped(options: &[&str]) -> Self {
        let options = options.iter().map(ToString::to_string).collect();
        Self { port: free_port(), folder: TempDir::new().unwrap(), options, process: None }
    }

    pub fn started(options: &[&str]) -> Self {
        let mut server = Self::stopped(options);
        server.start();
        server
    }

    pub fn start(&mut self) {
        let program = std::env::var("LRU_REDIS_SERVER").unwrap_or("redis-server".into());
        let mut command = Command::new(&program);
        // A sentinel needs a file to keep its state in.
        let file = self.folder.path().join("redis.conf");
        command.args(file.exists().then_some(file));
        command.args(["--bind", "127.0.0.1", "--save", "", "--port", &self.port.to_string()]);
        command.args(&self.options).current_dir(&self.folder).stdout(Stdio::null());
        let missing = |cause| panic!("the `redis` feature's tests need `{program}`: {cause}");
        self.process = Some(command.spawn().unwrap_or_else(missing));
        eventually(|| TcpStream::connect(("127.0.0.1", self.port)).is_ok());
        assert!(
            self.process.as_mut().unwrap().try_wait().unwrap().is_none(),
            "another has the port"
        );
    }

    pub fn stop(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().and_then(|()| process.wait()).unwrap();
        }
    }

    /// `STOP` pauses it, and `CONT` resumes it.
    pub fn signal(&self, signal: &str) {
        let order = format!("kill -{signal} {}", self.process.as_ref().unwrap().id());
        assert!(Command::new("sh").args(["-c", &order]).status().unwrap().success());
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn connect(&self) -> redis::Connection {
        redis::Client::open(self.url()).unwrap().get_connection().unwrap()
    }

    pub fn run<T: redis::FromRedisValue>(
        &self,
        command: &str,
        arguments: impl redis::ToRedisArgs,
    ) -> T {
        redis::cmd(command).arg(arguments).query(&mut self.connect()).unwrap()
    }

    /// Runs a command whose words are separated by spaces.
    pub fn say<T: redis::FromRedisValue>(&self, line: &str) -> T {
        let words: Vec<&str> = line.split_whitespace().collect();
        self.run(words[0], &words[1..])
    }

    /// The number that follows `label` in the server's `INFO`, or zero.
    pub fn info(&self, label: &str) -> u64 {
        let info: String = self.say("INFO everything");
        let rest = info.split_once(label).map_or("0", |it| it.1);
        rest.split(|it: char| !it.is_ascii_digit()).next().unwrap().parse().unwrap()
    }

    /// How often the server has run a command.
    pub fn calls(&self, command: &str) -> u64 {
        self.info(&format!("cmdstat_{command}:calls="))
    }

    /// Makes the user `app` with the line that the manual gives.
    pub fn add_the_manuals_user(&self) {
        let manual = include_str!("../../docs/stores.md");
        self.say(manual.lines().find(|line| line.starts_with("ACL SETUSER app")).unwrap())
    }

    /// The URL for that user.
    pub fn url_for_app(&self) -> String {
        self.url().replace("//", "//app:password@")
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop();
    }
}
