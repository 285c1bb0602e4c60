//! Another process with a memoized function, which takes its orders line by line.

use std::env;
use std::io::{self, BufRead, BufReader, Lines, Write};
use std::process::{self, ChildStdout, Command, Stdio};

use lru_core::lru_cached;
use lru_core::store::Store;

pub struct Child {
    process: process::Child,
    replies: Lines<BufReader<ChildStdout>>,
}

impl Child {
    /// Runs the ignored test `module::child` of this very program, on the store at `address`.
    pub fn spawn(
        module: &str,
        address: impl AsRef<std::ffi::OsStr>,
        variables: &[(&str, &str)],
    ) -> Self {
        Self::spawn_with(Command::new(env::current_exe().unwrap()), module, address, variables)
    }

    /// The same, with a `command` that runs such a program.
    pub fn spawn_with(
        mut command: Command,
        module: &str,
        address: impl AsRef<std::ffi::OsStr>,
        variables: &[(&str, &str)],
    ) -> Self {
        command.args(["--ignored", "--exact", "--nocapture", &format!("{module}::child")]);
        command.env("LRU_STORE", address).envs(variables.iter().copied());
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Self { replies: BufReader::new(process.stdout.take().unwrap()).lines(), process }
    }

    pub fn send(&mut self, order: &str) {
        writeln!(self.process.stdin.as_mut().unwrap(), "{order}").unwrap();
    }

    pub fn reply(&mut self) -> String {
        let reply =
            self.replies.find_map(|line| Some(line.unwrap().split_once("reply: ")?.1.to_owned()));
        reply.expect("the child has ended")
    }

    pub fn ask(&mut self, order: &str) -> String {
        self.send(order);
        self.reply()
    }
}

/// With SIGKILL.
impl Drop for Child {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).unwrap();
    }
}

pub trait Open: Store + 'static {
    fn at(address: &str) -> Self;
}

fn next_order() -> Option<String> {
    io::stdin().lines().next().map(Result::unwrap)
}

/// Its body reports that it runs, and then waits to be told the value.
#[lru_cached(store = S::at(&env::var("LRU_STORE").unwrap()))]
fn value<S: Open>(key: &str) -> String {
    #[cfg(feature = "tags")]
    env::var("LRU_TAG").iter().for_each(lru_core::tags::add);
    println!("reply: computing {key}");
    next_order().unwrap()
}

pub fn serve<S: Open>() {
    #[cfg(feature = "tags")]
    if env::var("LRU_TAG").is_ok() {
        lru_core::tags::connect(S::at(&env::var("LRU_STORE").unwrap()));
    }
    let cache = value_cache::<S>();
    while let Some(order) = next_order() {
        let reply = match order.split_once(' ').unwrap_or((&order, "")) {
            ("call", key) => value::<S>(key),
            ("peek", key) => cache.peek(key).unwrap_or("none".into()),
            ("remove", key) => format!("{:?}", cache.try_remove(key).map(drop)),
            ("clear", _) => format!("{:?}", cache.try_clear()),
            ("flood", name) => (0..)
                .try_for_each(|n| {
                    cache
                        .try_insert(format!("{name}{n}"), n.to_string().repeat(2_000))
                        .map(|_| println!("reply: {n}"))
                })
                .unwrap_err()
                .to_string(),
            _ => panic!("unknown order {order}"),
        };
        println!("reply: {reply}");
    }
}
