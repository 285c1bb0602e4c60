//! The thread that hears other processes' invalidations, and renews this one's claims.

use std::sync::{Arc, Weak, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use redis::RedisResult;

use super::server::Server;
use crate::store::backend::{Listener, Scope, Token};

/// How often claims are renewed and the subscription is tested, or sought again.
const BEAT: Duration = Duration::from_millis(500);
/// A subscription that is silent for this long is lost. That costs every copy, so it is generous.
const SILENCE: Duration = Duration::from_secs(2);

/// Redis has one set of channels for all its databases.
pub(super) fn channel(server: &Server) -> String {
    format!("lru1:invalidate:{}", server.database())
}

/// The sender's origin in 8 big-endian bytes, the namespace, and a key or for all keys nothing.
pub(super) fn notice(scope: &Scope, key: &[u8]) -> Vec<u8> {
    [&scope.origin.to_be_bytes(), scope.namespace.as_bytes(), key].concat()
}

/// The caches that use one server.
#[derive(Default)]
pub(super) struct Audience(Mutex<Vec<Member>>);

struct Member {
    namespace: String,
    origin: Token,
    listener: Weak<dyn Listener>,
}

impl Audience {
    pub(super) fn add(&self, scope: &Scope, listener: Weak<dyn Listener>) {
        let mut members = self.0.lock();
        members.retain(|it| it.listener.strong_count() > 0);
        members.push(Member { namespace: scope.namespace.clone(), origin: scope.origin, listener });
    }

    fn deliver(&self, notice: &[u8]) {
        let Some((origin, rest)) = notice.split_first_chunk() else { return };
        self.tell(|member| {
            let key = rest.strip_prefix(member.namespace.as_bytes())?;
            (member.origin != Token::from_be_bytes(*origin)).then_some(key)
        });
    }

    /// Tells each member of the key that `concern` gives for it, where an empty one means all.
    fn tell<'a>(&self, concern: impl Fn(&Member) -> Option<&'a [u8]>) {
        let concerned: Vec<_> = self
            .0
            .lock()
            .iter()
            .filter_map(|it| Some((concern(it)?, it.listener.upgrade()?)))
            .collect();
        for (key, listener) in concerned {
            // Not here, since it runs `on_evict`, which must not hold up the claims or other notices.
            let key = (!key.is_empty()).then(|| key.to_vec());
            blocking::unblock(move || listener.invalidated(key.as_deref())).detach();
        }
    }
}

pub(super) trait Watched: Send + Sync {
    fn server(&self) -> &Server;
    fn audience(&self) -> &Audience;
    fn renew_claims(&self, timeout: Duration);
}

/// Returns once the first attempt to subscribe has ended. The thread ends when the store is dropped.
pub(super) fn start(store: Arc<dyn Watched>, timeout: Duration) {
    let (first, ended) = mpsc::channel::<()>();
    let (store, mut first) = (Arc::downgrade(&store), Some(first));
    let watch = move || {
        while listen(&store, timeout, &mut first).is_err() {
            first = None;
            thread::sleep(BEAT);
            store.upgrade().inspect(|it| it.renew_claims(timeout));
        }
    };
    if thread::Builder::new().name("lru-redis".into()).spawn(watch).is_ok() {
        let _ = ended.recv();
    }
}

/// Listens until the subscription is lost, or the store is gone.
fn listen(
    store: &Weak<dyn Watched>,
    timeout: Duration,
    first: &mut Option<mpsc::Sender<()>>,
) -> RedisResult<()> {
    let Some(strong) = store.upgrade() else { return Ok(()) };
    let mut connection = strong.server().connect(timeout)?;
    connection.set_read_timeout(Some(timeout))?;
    connection.set_write_timeout(Some(timeout))?;
    let mut subscription = connection.as_pubsub();
    subscription.subscribe(channel(strong.server()))?;
    if first.take().is_none() {
        // Whatever was said in the meantime is lost.
        strong.audience().tell(|_| Some(&[]));
    }
    drop(strong);
    let mut beat = Instant::now();
    loop {
        subscription.set_read_timeout(Some(BEAT))?;
        let heard = subscription.get_message();
        let Some(store) = store.upgrade() else { return Ok(()) };
        match heard {
            Ok(message) => store.audience().deliver(message.get_payload_bytes()),
            Err(cause) if cause.is_timeout() => {}
            Err(cause) => return Err(cause),
        }
        if beat.elapsed() >= BEAT {
            beat = Instant::now();
            store.renew_claims(timeout);
            subscription.set_read_timeout(Some(SILENCE.max(timeout)))?;
            subscription.ping::<redis::Value>()?;
        }
    }
}
