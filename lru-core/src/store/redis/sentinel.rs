//! Finds the master that the sentinels have chosen.
//!
//! The `redis` crate's blocking sentinel client is not used. It has no timeouts, so a sentinel or a
//! master that hangs would block it for good.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use redis::ConnectionInfo;

use super::config::settings;
use super::node::{Anonymous, Node};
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
}

impl Sentinel {
    pub(super) fn new(
        seeds: &[ConnectionInfo],
        master_name: &str,
        credentials: Option<&(String, String)>,
    ) -> Self {
        // A sentinel has no databases. The number in the URL is the master's.
        let sentinel = |seed: &ConnectionInfo| {
            let settings = seed.redis_settings().clone().set_db(0);
            Arc::new(Node::new(seed.clone().set_redis_settings(settings), Anonymous::IfAccepted))
        };
        let mut master = seeds[0].clone();
        if let Some((user, password)) = credentials {
            let database = master.redis_settings().db();
            master = master.set_redis_settings(settings(database, Some(user), Some(password)));
        }
        // In this order, so that the address is at least as new as the epoch.
        let mut question = Pipeline::default();
        for command in ["MASTER", "GET-MASTER-ADDR-BY-NAME"] {
            question
                .push(&redis::cmd("SENTINEL").arg(command).arg(master_name).get_packed_command());
        }
        let directory = Directory::new(master, Anonymous::IfNoPassword);
        let sentinels = seeds.iter().map(sentinel).collect();
        Self { sentinels, question, directory, poll: Poll::default() }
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
            // Each failover raises the epoch.
            let epoch: Option<u64> = state.get("config-epoch").and_then(|it| it.parse().ok());
            Ok((epoch, host, port))
        })?;
        let (_, host, port) = answers.into_iter().max().expect("a poll returns an answer");
        Ok(Map::whole(self.directory.node(&host, port)))
    }

    /// After a planned failover the old master still answers, so no request would fail.
    fn max_age(&self) -> Duration {
        Duration::ZERO
    }
}
