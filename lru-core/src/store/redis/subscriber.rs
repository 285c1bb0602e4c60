//! The notices by which processes tell each other of invalidations, and the thread that hears them.
//!
//! Redis does not keep a notice for a process that is not listening. So after any gap in the
//! subscription, every copy in memory is dropped.

use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use redis::{RedisResult, Value};

use super::connection::{Connection, Subscription};
use super::node::{Node, describe};
use super::router::Router;
use crate::store::backend::{Fault, FaultKind, Listener, Scope, Token};
use crate::store::error::Error;

/// How often the subscription is tested, or sought again.
const BEAT: Duration = Duration::from_millis(250);
/// A subscription that does not answer for this long, or for the store's timeout, is lost.
const SILENCE: Duration = Duration::from_millis(1250);
/// How often a refused subscription is asked for again.
const RETRY_REFUSED: Duration = Duration::from_secs(1);
/// How often a cache is reminded that its subscription is refused.
const REMIND: Duration = Duration::from_secs(30);

/// The sender's origin in 8 big-endian bytes, the namespace, and a key or for all keys nothing.
pub(super) fn notice(scope: &Scope, key: &[u8]) -> Vec<u8> {
    [&scope.origin.to_be_bytes(), scope.namespace.as_bytes(), key].concat()
}

pub(super) struct Subscriber {
    router: Arc<Router>,
    pub(super) channel: String,
    members: Mutex<Vec<Member>>,
    /// Whether requests have been let through, so that there may be copies.
    is_open: Mutex<bool>,
    opened: Condvar,
}

/// A node, and a connection on which it has accepted the subscription.
type Subscribed = (Arc<Node>, Box<dyn Connection>);

/// A cache that uses the store.
struct Member {
    namespace: Arc<str>,
    origin: Token,
    listener: Weak<dyn Listener>,
    warned_at: Option<Instant>,
}

impl Subscriber {
    pub(super) fn new(router: Arc<Router>, database: i64) -> Self {
        // Redis has one set of channels for all its databases.
        let channel = format!("lru1:invalidate:{database}");
        let (members, is_open, opened) = Default::default();
        Self { router, channel, members, is_open, opened }
    }

    pub(super) fn add(&self, scope: &Scope, listener: Weak<dyn Listener>) {
        let Scope { namespace, origin, .. } = scope.clone();
        let mut members = self.members.lock();
        members.retain(|it| it.listener.strong_count() > 0);
        members.push(Member { namespace, origin, listener, warned_at: None });
    }

    /// Waits for the first attempt to subscribe, so that normally no copy is made before it.
    pub(super) fn start(self: &Arc<Self>, timeout: Duration) {
        let this = Arc::downgrade(self);
        let thread = thread::Builder::new().name("lru-redis-notices".into());
        if thread.spawn(move || run(&this, timeout)).is_ok() {
            let mut is_open = self.is_open.lock();
            self.opened.wait_while_for(&mut is_open, |is_open| !*is_open, timeout.max(BEAT));
            *is_open = true;
        }
    }

    /// Returns whether it was open already.
    fn open(&self) -> bool {
        let was_open = std::mem::replace(&mut *self.is_open.lock(), true);
        self.opened.notify_all();
        was_open
    }

    /// Sends a notice through the first master that takes it. A cluster passes it on to all.
    pub(super) fn publish(&self, notice: &[u8], timeout: Duration) -> Result<(), Fault> {
        let mut result = Ok(());
        for node in self.router.topology.map(timeout)?.nodes() {
            result = node.query(redis::cmd("PUBLISH").arg(&self.channel).arg(notice), timeout);
            if result.is_ok() {
                break;
            }
        }
        result.map_err(|fault| match fault.kind {
            FaultKind::Refused => fault.with_kind(FaultKind::Partial),
            _ => fault,
        })
    }

    /// Subscribes at the master whose turn it is, or the next that takes a connection. Returns an
    /// error only for a refusal.
    fn subscribe(&self, turn: usize, timeout: Duration) -> Result<Option<Subscribed>, Error> {
        let mut nodes = self.router.topology.map(timeout).map(|it| it.nodes()).unwrap_or_default();
        let first = turn % nodes.len().max(1);
        nodes.rotate_left(first);
        let connect = |node: Arc<Node>| node.connect(timeout).ok().map(|it| (node, it));
        let Some((node, mut connection)) = nodes.into_iter().find_map(connect) else {
            return Ok(None);
        };
        // Not through `PubSub::subscribe`, which takes an error reply for success.
        match connection.request(redis::cmd("SUBSCRIBE").arg(&self.channel)) {
            Ok(Value::ServerError(error)) => {
                let cause = format!(
                    "it refused SUBSCRIBE to `{}`, so this process does not hear of invalidations \
                     and may serve old values: {}",
                    self.channel,
                    describe(&error)
                );
                Err(node.refusal(&cause).error)
            }
            reply => Ok(reply.ok().map(|_| (node, connection))),
        }
    }

    fn is_master(&self, node: &Arc<Node>) -> bool {
        self.router.topology.known().is_some_and(|map| map.slots(node).next().is_some())
    }

    fn warn(&self, error: &Error) {
        let is_due =
            |member: &&mut Member| member.warned_at.is_none_or(|at| at.elapsed() >= REMIND);
        let due = |member: &mut Member| {
            member.warned_at = Some(Instant::now());
            member.listener.upgrade()
        };
        let due: Vec<_> = self.members.lock().iter_mut().filter(is_due).filter_map(due).collect();
        due.iter().for_each(|listener| listener.refused(error.clone()));
    }

    fn deliver(&self, notice: &[u8]) {
        let Some((origin, rest)) = notice.split_first_chunk() else { return };
        self.tell(|member| {
            let key = rest.strip_prefix(member.namespace.as_bytes())?;
            (member.origin != Token::from_be_bytes(*origin)).then_some(key)
        });
    }

    /// Tells each member to drop the key that `key_for` returns for it.
    fn tell<'a>(&self, key_for: impl Fn(&Member) -> Option<&'a [u8]>) {
        let concerned = |member: &Member| Some((key_for(member)?, member.listener.upgrade()?));
        let concerned: Vec<_> = self.members.lock().iter().filter_map(concerned).collect();
        for (key, listener) in concerned {
            // Not in this thread, since it runs `on_evict`, which must not hold up other notices.
            let key = key.to_vec();
            blocking::unblock(move || listener.invalidated(&key)).detach();
        }
    }
}

/// Keeps a subscription until the store is dropped.
fn run(subscriber: &Weak<Subscriber>, timeout: Duration) {
    for turn in 0.. {
        let (Some(this), started) = (subscriber.upgrade(), Instant::now()) else { return };
        let subscribed = this.subscribe(turn, timeout);
        let pause = if subscribed.is_err() { RETRY_REFUSED } else { BEAT };
        let subscribed = subscribed.inspect_err(|error| this.warn(error));
        let had_gap = this.open();
        if let Ok(Some((node, mut connection))) = subscribed {
            this.members.lock().iter_mut().for_each(|member| member.warned_at = None);
            if had_gap {
                this.tell(|_| Some(&[]));
            }
            drop(this);
            let mut subscription = connection.as_subscription();
            if listen(subscriber, &node, &mut *subscription, timeout).is_err() {
                node.pool.close_idle();
                subscriber.upgrade().inspect(|this| this.router.topology.doubt());
            }
        }
        thread::sleep(pause.saturating_sub(started.elapsed()));
    }
}

/// Delivers notices until the connection fails, the node is no master, or the store is dropped.
fn listen(
    subscriber: &Weak<Subscriber>,
    node: &Arc<Node>,
    subscription: &mut dyn Subscription,
    timeout: Duration,
) -> RedisResult<()> {
    loop {
        let heard = subscription.next_message(BEAT);
        let Some(this) = subscriber.upgrade() else { return Ok(()) };
        match heard {
            Ok(message) => this.deliver(message.get_payload_bytes()),
            Err(cause) if cause.is_timeout() => subscription.check(SILENCE.max(timeout))?,
            Err(cause) => return Err(cause),
        }
        if !this.is_master(node) {
            return Ok(());
        }
    }
}
