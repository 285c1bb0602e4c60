//! Finds the master that the sentinels have chosen.
//!
//! The `redis` crate's blocking sentinel client is not used. It has no timeouts, so a sentinel or a
//! master that hangs would block it for good.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use redis::ConnectionInfo;

use super::config::settings;
use super::connection::Connector;
use super::node::Node;
use super::pool::Pipeline;
use super::topology::{Directory, Discovery, Map, Poll};
use crate::store::backend::Fault;

/// How long the other sentinels get after the first has answered, in case that one is behind.
const GRACE: Duration = Duration::from_millis(50);

pub(super) struct Sentinel {
    sentinels: Vec<Arc<Node>>,
    question: Pipeline,
    directory: Directory,
    poll: Poll,
    belief: Mutex<Belief>,
}

/// The master that a sentinel names. Each failover raises the epoch.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Master {
    epoch: Option<u64>,
    host: String,
    port: u16,
}

/// The latest master that any sentinel has named. It is remembered, since the sentinels that know
/// of a failover may stop, and one that is behind still names the old master.
#[derive(Default)]
struct Belief {
    master: Master,
    /// The address of each sentinel that has named this master, and whether it still does.
    witnesses: HashMap<String, bool>,
}

impl Belief {
    /// Takes in what some sentinels, given by their addresses, have just answered.
    fn update(&mut self, answers: &[(String, Master)]) {
        let Some(latest) = answers.iter().map(|(_, master)| master).max() else { return };
        self.note(answers);
        // A sentinel goes back only if it was set up anew, which starts the epochs again. If most
        // witnesses have done that, the remembered epoch means nothing any more.
        let standing = self.witnesses.values().filter(|&&still_does| still_does).count();
        let is_withdrawn = self.witnesses.is_empty() || standing * 2 < self.witnesses.len();
        if *latest != self.master && (latest.epoch > self.master.epoch || is_withdrawn) {
            *self = Self { master: latest.clone(), witnesses: HashMap::new() };
            self.note(answers);
        }
    }

    fn note(&mut self, answers: &[(String, Master)]) {
        for (sentinel, master) in answers {
            if *master == self.master || self.witnesses.contains_key(sentinel) {
                self.witnesses.insert(sentinel.clone(), *master == self.master);
            }
        }
    }
}

impl Sentinel {
    pub(super) fn new(
        seeds: &[ConnectionInfo],
        master_name: &str,
        credentials: Option<&(String, String)>,
        mut connector: Connector,
    ) -> Self {
        connector.may_be_anonymous = true;
        // A sentinel has no databases. The number in the URL is the master's.
        let sentinel = |seed: &ConnectionInfo| {
            let settings = seed.redis_settings().clone().set_db(0);
            Arc::new(Node::new(seed.clone().set_redis_settings(settings), connector.clone()))
        };
        let sentinels = seeds.iter().map(sentinel).collect();
        let mut master = seeds[0].clone();
        if let Some((user, password)) = credentials {
            let database = master.redis_settings().db();
            master = master.set_redis_settings(settings(database, Some(user), Some(password)));
            connector.may_be_anonymous = false;
        }
        // In this order, so that the address is at least as new as the epoch.
        let mut question = Pipeline::default();
        for command in ["MASTER", "GET-MASTER-ADDR-BY-NAME"] {
            question
                .push(&redis::cmd("SENTINEL").arg(command).arg(master_name).get_packed_command());
        }
        let directory = Directory::new(master, connector);
        Self { sentinels, question, directory, poll: Poll::default(), belief: Mutex::default() }
    }
}

impl Discovery for Sentinel {
    fn discover(&self, _: Option<&Map>, timeout: Duration) -> Result<Map, Fault> {
        self.directory.prune();
        let question = self.question.clone();
        let answers = self.poll.ask(&self.sentinels, GRACE, move |sentinel| {
            let mut replies = sentinel.request(question.clone(), timeout)?;
            let state: HashMap<String, String> = sentinel.parse(replies.remove(0))?;
            let (host, port): (String, u16) = sentinel.parse(replies.remove(0))?;
            let epoch: Option<u64> = state.get("config-epoch").and_then(|it| it.parse().ok());
            Ok((sentinel.address(), Master { epoch, host, port }))
        })?;
        let mut belief = self.belief.lock();
        belief.update(&answers);
        Ok(Map::whole(self.directory.node(&belief.master.host, belief.master.port)))
    }

    /// After a planned failover the old master still answers, so no request would fail.
    fn max_age(&self) -> Duration {
        Duration::ZERO
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The port that is believed after each round of answers: a sentinel, an epoch and a port.
    fn believed<const N: usize>(rounds: [&[(&str, u64, u16)]; N]) -> [u16; N] {
        let mut belief = Belief::default();
        let answer = |&(sentinel, epoch, port): &(&str, u64, u16)| {
            (sentinel.to_owned(), Master { epoch: Some(epoch), host: String::new(), port })
        };
        rounds.map(|round| {
            belief.update(&round.iter().map(answer).collect::<Vec<_>>());
            belief.master.port
        })
    }

    #[test]
    fn an_earlier_epoch_counts_only_when_most_witnesses_have_gone_back() {
        let all = [("a", 5, 2), ("b", 5, 2), ("c", 5, 2)];
        assert_eq!(believed([&all, &[("a", 0, 1)], &[("b", 0, 1)]]), [2, 2, 1]);
        assert_eq!(believed([&all, &[("a", 0, 1), ("b", 0, 1), ("c", 5, 2)]]), [2, 2]);
    }

    #[test]
    fn another_master_of_the_same_epoch_is_no_news() {
        assert_eq!(believed([&[("a", 4, 1)], &[("b", 4, 2)], &[("b", 5, 2)]]), [1, 1, 2]);
    }
}
