//! Which Redis keys hold an entry, and the script that works on them.

use std::ops::Range;
use std::sync::LazyLock;

use redis::{Script, ToRedisArgs};

use super::topology::SLOTS;
use crate::store::backend::Token;

/// A command, and the slot of its key.
pub(super) struct Request {
    pub(super) slot: u16,
    pub(super) command: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    Single,
    /// Everything about an entry is in one key, and that key has a hash tag of its own.
    Cluster,
}

/// What every namespace starts with. On a cluster the hash tag follows it, so that braces in a
/// function's name or key are never taken for the tag.
const START: &str = "lru1:";
/// The hexadecimal digits of a hash tag.
const TAG: usize = 8;

macro_rules! source {
    ($layout:literal) => {
        concat!(
            include_str!("common.lua"),
            include_str!("tags.lua"),
            include_str!($layout),
            include_str!("steps.lua")
        )
    };
}

impl Layout {
    pub(super) fn source(self) -> &'static str {
        match self {
            Self::Single => source!("single.lua"),
            Self::Cluster => source!("cluster.lua"),
        }
    }

    fn digest(self) -> &'static str {
        static SCRIPTS: LazyLock<[Script; 2]> =
            LazyLock::new(|| [Layout::Single, Layout::Cluster].map(|it| Script::new(it.source())));
        SCRIPTS[self as usize].get_hash()
    }

    /// The name of the Redis key that holds a value.
    pub(super) fn entry(self, namespace: &str, key: &[u8]) -> Vec<u8> {
        let mut name = [namespace.as_bytes(), b"k:", key].concat();
        if self == Self::Cluster {
            let tag = format!("{{{:0TAG$x}}}", crc32fast::hash(&name));
            name.splice(START.len()..START.len(), tag.into_bytes());
        }
        name
    }

    /// Matches the entries of a namespace. The empty key is left out, since it holds only a mark.
    pub(super) fn pattern(self, namespace: &str) -> String {
        let escape = |it: char| ["*?[]\\".contains(it).then_some('\\'), Some(it)];
        let mut pattern = namespace.chars().flat_map(escape).flatten().collect::<String>() + "k:?*";
        if self == Self::Cluster {
            pattern.insert_str(START.len(), &format!("{{{}}}", "?".repeat(TAG)));
        }
        pattern
    }

    /// Every slot that [`slot`](Self::slot) can return.
    pub(super) fn slots(self) -> Range<u16> {
        if self == Self::Cluster { 0..SLOTS } else { 0..1 }
    }

    /// The slot of a name that [`entry`](Self::entry) made.
    pub(super) fn slot(self, entry: &[u8]) -> u16 {
        match (self, entry.get(START.len() + 1..START.len() + 1 + TAG)) {
            #[cfg(feature = "redis-cluster")]
            (Self::Cluster, Some(tag)) => super::cluster::slot(tag),
            _ => 0,
        }
    }

    /// One step of the script.
    pub(super) fn step(
        self,
        step: &str,
        (namespace, key): (&str, &[u8]),
        token: Option<Token>,
        rest: impl ToRedisArgs,
    ) -> Request {
        let (entry, mut command) = (self.entry(namespace, key), redis::cmd("EVALSHA"));
        command.arg(self.digest());
        match self {
            Self::Single => {
                command.arg(3).arg(&entry);
                command.arg(format!("{namespace}claims")).arg(format!("{namespace}marks"))
            }
            Self::Cluster => command.arg(1).arg(&entry),
        };
        command.arg(step).arg(key).arg(token.map(|it| it.to_string()).unwrap_or_default());
        Request { slot: self.slot(&entry), command: command.arg(rest).get_packed_command() }
    }
}
