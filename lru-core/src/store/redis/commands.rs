//! The store's operations as steps of the script, and the claims that this process keeps alive.

use std::collections::HashMap;
use std::sync::{Arc, Once, Weak};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;

use super::clear::Sweep;
use super::clock::Reading;
use super::layout::{Layout, Request};
use super::router::{Response, Router};
use super::subscriber::{self, Subscriber};
use crate::expiry::time::Nanos;
use crate::store::backend::{Backend, Fault, FaultKind, Grant, Key, Listener, Query, Record};
use crate::store::backend::{Reply, Results, Scope, Token, Uncleared, Want, Write};
use crate::store::codec::MAX_VALUE;

/// How often claims are renewed, and the map of the servers is looked after.
const BEAT: Duration = Duration::from_millis(500);

/// What the script returns: a kind, bytes, a number, and the server's time unless it is a hit.
pub(super) type Step = Response<(String, Vec<u8>, i64, i64)>;

impl Step {
    pub(super) fn reading(&self) -> Reading {
        Reading { micros: self.reply.3, sent_at: self.sent_at, received_at: self.received_at }
    }

    /// Whether the mark in this reply may be later than a time of this process.
    pub(super) fn is_marked_after(&self, at: Nanos) -> bool {
        self.reply.2 > self.node.clock.earliest(self.reading(), at)
    }
}

/// The namespace and key of each claim that is held.
type Claims = Mutex<HashMap<Token, (Arc<str>, Key)>>;

pub(super) struct Commands {
    pub(super) router: Arc<Router>,
    pub(super) subscriber: Arc<Subscriber>,
    claims: Arc<Claims>,
    started: Once,
}

impl Commands {
    pub(super) fn new(router: Router, database: i64) -> Self {
        let router = Arc::new(router);
        let subscriber = Arc::new(Subscriber::new(Arc::clone(&router), database));
        Self { router, subscriber, claims: Arc::default(), started: Once::new() }
    }

    /// Starts the threads at the first use. They end when the store is dropped.
    fn start(&self, timeout: Duration) {
        self.started.call_once(|| {
            self.subscriber.start(timeout);
            let (router, claims) = (Arc::downgrade(&self.router), Arc::clone(&self.claims));
            let beat = move || loop {
                thread::sleep(BEAT);
                let Some(router) = router.upgrade() else { return };
                renew(&router, &claims, timeout);
                router.topology.maintain(timeout);
            };
            drop(thread::Builder::new().name("lru-redis-claims".into()).spawn(beat));
        });
    }

    pub(super) fn send(&self, scope: &Scope, requests: &[Request]) -> Results<Step> {
        self.start(scope.timeout);
        self.router.send(requests, scope.timeout)
    }

    /// Returns a test for whether a `clear` came after a given time. On a single server the script
    /// has checked that. On a cluster the mark is in another slot, and is read at the first need.
    fn cleared_after(&self, scope: &Scope) -> impl FnMut(Nanos) -> bool {
        let mut mark = None;
        move |at| {
            let layout = self.router.layout;
            let read = || {
                let request = layout.step("mark", (&scope.namespace, &[]), None, None::<u8>);
                self.send(scope, &[request]).remove(0)
            };
            // If that slot's node is down, the notice of the `clear` is all that we have.
            layout == Layout::Cluster
                && mark.get_or_insert_with(read).as_ref().is_ok_and(|it| it.is_marked_after(at))
        }
    }

    fn write_request(&self, scope: &Scope, write: &Write) -> Request {
        let (layout, target) = (self.router.layout, (&*scope.namespace, &*write.key));
        let token = write.claim.map(|claim| claim.token);
        if write.record.is_none() && !write.invalidates {
            return layout.step("release", target, token, None::<u8>);
        }
        let Grant { given_at, replaces, .. } = write.claim.unwrap_or_default();
        let notice = write.invalidates.then(|| subscriber::notice(scope, &write.key));
        let record = write.record.as_ref().map(|record| (&record.bytes, record.millis));
        let rest =
            (given_at, replaces, &self.subscriber.channel, notice.unwrap_or_default(), record);
        layout.step("write", target, token, rest)
    }
}

/// Renews all claims in one round trip. A failure is left for their computations to report.
fn renew(router: &Router, claims: &Claims, timeout: Duration) {
    let claims = claims.lock().clone();
    let request = |(token, (namespace, key)): (Token, (Arc<str>, Key))| {
        router.layout.step("renew", (&namespace, &key), Some(token), None::<u8>)
    };
    let requests: Vec<Request> = claims.into_iter().map(request).collect();
    if !requests.is_empty() {
        router.send::<()>(&requests, timeout);
    }
}

impl Backend for Commands {
    #[cfg(feature = "tags")]
    fn tags(&self) -> &dyn crate::store::tags::TagBackend {
        self
    }

    fn listen(&self, scope: &Scope, listener: Weak<dyn Listener>) {
        self.subscriber.add(scope, listener);
    }

    fn fetch(&self, scope: &Scope, queries: &[Query], began: Option<Nanos>) -> Results<Reply> {
        let request = |Query { key, want, token }: &Query| {
            let want = match want {
                Want::Value => "value",
                Want::Claim => "claim",
                Want::SoleClaim => "sole",
            };
            let target = (&*scope.namespace, &**key);
            self.router.layout.step(
                "fetch",
                target,
                Some(*token),
                (want, MAX_VALUE, began.is_some()),
            )
        };
        let steps = self.send(scope, &queries.iter().map(request).collect::<Vec<_>>());
        let mut cleared_after = self.cleared_after(scope);
        let reply = |(query, step): (&Query, Result<Step, Fault>)| {
            let step = step?;
            let (kind, bytes, number, now) = &step.reply;
            if kind == "found" {
                let millis = (*number >= 0).then_some(*number);
                return Ok(Reply::Found(Record { bytes: step.reply.1, millis }));
            }
            let Some(token) = std::str::from_utf8(bytes).ok().and_then(|it| it.parse().ok()) else {
                return match kind.as_str() {
                    "unusable" => Ok(Reply::Unusable),
                    _ => Err(step.node.refusal("the claim on a key is corrupt")),
                };
            };
            let revoked = began.is_some_and(|at| step.is_marked_after(at) || cleared_after(at));
            step.node.clock.note(step.reading());
            let replaces = query.want != Want::Value;
            let grant = Grant { token, asked_at: step.sent_at, given_at: *now, replaces, revoked };
            if kind == "busy" {
                return Ok(Reply::Busy(grant));
            }
            let target = (Arc::clone(&scope.namespace), Arc::clone(&query.key));
            self.claims.lock().insert(token, target);
            Ok(Reply::Claimed(grant))
        };
        queries.iter().zip(steps).map(reply).collect()
    }

    fn write(&self, scope: &Scope, writes: &[Write]) -> Results<bool> {
        let requests: Vec<_> = writes.iter().map(|it| self.write_request(scope, it)).collect();
        let mut cleared_after = self.cleared_after(scope);
        let result = |(write, step): (&Write, Result<Step, Fault>)| {
            let step = step?;
            step.node.clock.note(step.reading());
            match step.reply.0.as_str() {
                "revoked" => Ok(false),
                "lost" => Ok(!write.claim.is_some_and(|claim| cleared_after(claim.asked_at))),
                "partial" => {
                    let cause = String::from_utf8_lossy(&step.reply.1);
                    Err(step.node.fault(FaultKind::Partial, &cause))
                }
                _ => Ok(true),
            }
        };
        writes.iter().zip(self.send(scope, &requests)).map(result).collect()
    }

    fn clear(&self, scope: &Scope, uncleared: &mut Uncleared) -> Result<(), Fault> {
        self.start(scope.timeout);
        let (router, layout) = (&*self.router, self.router.layout);
        let revoke = || {
            let request = layout.step("revoke", (&scope.namespace, &[]), None, None::<u8>);
            let step = self.send(scope, &[request]).remove(0);
            let revoked = step.map(|step| step.node.clock.note(step.reading()));
            // On a cluster this only sets the mark, and one node must not hold up the others.
            if layout == Layout::Cluster { Ok(()) } else { revoked }
        };
        let sweep = Sweep::plan(router, scope, uncleared)?;
        // A `clear` that cannot start is repeated often, and must not revoke claims each time.
        sweep.probe()?;
        // Before the scan, so that no claim writes behind it.
        revoke()?;
        let (left, fault) = sweep.run();
        let has_cleared =
            |slot| uncleared.contains(slot) && !left.iter().any(|it| it.slots.contains(&slot));
        // Each notice empties the memory of every process, so an attempt that stalled sends none.
        let is_news = left.is_empty() || layout.slots().any(has_cleared);
        let announce = || {
            // After the scan too, since a computation may have used an entry that was still there.
            revoke()?;
            self.subscriber.publish(&subscriber::notice(scope, &[]), scope.timeout)
        };
        let announced = if is_news { announce() } else { Ok(()) };
        *uncleared = Uncleared::Scans(left);
        fault.map_or(announced, Err)
    }

    fn stop_renewing(&self, token: Token) {
        self.claims.lock().remove(&token);
    }

    fn slot(&self, scope: &Scope, key: &[u8]) -> u16 {
        self.router.layout.slot(&self.router.layout.entry(&scope.namespace, key))
    }
}
