//! The store's operations as Redis commands, and the claims that this process keeps alive.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Once, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use redis::{FromRedisValue, Script, ToRedisArgs};

use super::server::Server;
use super::watcher::{self, Audience, Watched};
use crate::store::backend::{Ask, Backend, Listener, Record, Reply, Scope, Token};
use crate::store::codec::MAX_VALUE;
use crate::store::error::Error;

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("entry.lua")));

pub(super) struct Commands {
    shared: Arc<Shared>,
    watching: Once,
}

struct Shared {
    server: Server,
    audience: Audience,
    /// The namespace and key of each claim that is held.
    claims: Mutex<HashMap<Token, (String, Vec<u8>)>>,
}

fn claims_key(namespace: &str) -> String {
    format!("{namespace}claims")
}

fn entry_key(namespace: &str, key: &[u8]) -> Vec<u8> {
    [namespace.as_bytes(), b"k:", key].concat()
}

impl Shared {
    fn step<T: FromRedisValue>(
        &self,
        timeout: Duration,
        (step, namespace, key): (&str, &str, &[u8]),
        claim: Option<Token>,
        rest: impl ToRedisArgs,
    ) -> Result<T, Error> {
        let mut call = SCRIPT.key(claims_key(namespace));
        call.key(entry_key(namespace, key)).arg(step).arg(key);
        call.arg(claim.map(|it| it.to_string()).unwrap_or_default()).arg(rest);
        self.server.request(timeout, |connection| call.invoke(connection))
    }

    /// The claims go first, so that none writes behind the scan, and again with the notice.
    fn clear(&self, scope: &Scope) -> Result<(), Error> {
        let Scope { namespace, timeout, .. } = scope;
        let mut revoke = redis::pipe();
        revoke.del(claims_key(namespace));
        self.server.request(*timeout, |connection| revoke.exec(connection))?;
        let escape = |it: char| ["*?[]\\".contains(it).then_some('\\'), Some(it)];
        let pattern = namespace.chars().flat_map(escape).flatten().collect::<String>() + "k:*";
        let mut cursor = 0u64;
        loop {
            cursor = self.server.request(*timeout, |connection| {
                let scan = redis::cmd("SCAN")
                    .arg(cursor)
                    .arg("MATCH")
                    .arg(&pattern)
                    .arg("COUNT")
                    .arg(1000)
                    .query(connection);
                let (next, keys): (u64, Vec<Vec<u8>>) = scan?;
                if !keys.is_empty() {
                    redis::cmd("UNLINK").arg(keys).exec(connection)?;
                }
                Ok(next)
            })?;
            if cursor == 0 {
                break;
            }
        }
        revoke.publish(watcher::channel(&self.server), watcher::notice(scope, &[]));
        self.server.request(*timeout, |connection| revoke.exec(connection))
    }
}

impl Watched for Shared {
    fn server(&self) -> &Server {
        &self.server
    }

    fn audience(&self) -> &Audience {
        &self.audience
    }

    fn renew_claims(&self, timeout: Duration) {
        let claims = self.claims.lock().clone();
        // After a failure the rest would fail too. Their computations will report it.
        let _ = claims.iter().try_for_each(|(token, (namespace, key))| {
            self.step(timeout, ("renew", namespace, key), Some(*token), None::<u8>)
                .map(|_: bool| ())
        });
    }
}

impl Commands {
    pub(super) fn new(server: Server) -> Self {
        let shared =
            Arc::new(Shared { server, audience: Audience::default(), claims: Mutex::default() });
        Self { shared, watching: Once::new() }
    }

    /// Subscribes before the first copy is made, so that no invalidation of it is missed.
    fn ready(&self, scope: &Scope) -> &Shared {
        self.watching
            .call_once(|| watcher::start(Arc::<Shared>::clone(&self.shared), scope.timeout));
        &self.shared
    }
}

impl Backend for Commands {
    fn listen(&self, scope: &Scope, listener: Weak<dyn Listener>) {
        self.shared.audience.add(scope, listener);
    }

    fn fetch(&self, scope: &Scope, key: &[u8], ask: Ask, claim: Token) -> Result<Reply, Error> {
        let ask = match ask {
            Ask::Value => "value",
            Ask::Claim => "claim",
            Ask::SoleClaim => "sole",
        };
        let target = ("fetch", scope.namespace.as_str(), key);
        let (kind, bytes, number): (String, Vec<u8>, i64) =
            self.ready(scope).step(scope.timeout, target, Some(claim), (ask, MAX_VALUE))?;
        Ok(match kind.as_str() {
            "found" => Reply::Found(Record { bytes, millis: (number >= 0).then_some(number) }),
            "busy" => Reply::Busy(number),
            "claimed" => {
                self.shared.claims.lock().insert(claim, (scope.namespace.clone(), key.to_vec()));
                Reply::Claimed
            }
            _ => Reply::Unfit,
        })
    }

    fn write(
        &self,
        scope: &Scope,
        key: &[u8],
        record: &Record,
        claim: Option<Token>,
        announce: bool,
    ) -> Result<bool, Error> {
        let notice = if announce { watcher::notice(scope, key) } else { Vec::new() };
        let rest = (watcher::channel(&self.shared.server), notice, &record.bytes, record.millis);
        self.ready(scope).step(scope.timeout, ("write", &scope.namespace, key), claim, rest)
    }

    fn release(&self, scope: &Scope, key: &[u8], claim: Token) -> Result<(), Error> {
        self.shared.step(scope.timeout, ("release", &scope.namespace, key), Some(claim), None::<u8>)
    }

    fn forget(&self, claim: Token) {
        self.shared.claims.lock().remove(&claim);
    }

    fn remove(&self, scope: &Scope, key: Option<&[u8]>) -> Result<(), Error> {
        let shared = self.ready(scope);
        let Some(key) = key else { return shared.clear(scope) };
        let rest = (watcher::channel(&shared.server), watcher::notice(scope, key));
        shared.step(scope.timeout, ("remove", &scope.namespace, key), None, rest)
    }
}
