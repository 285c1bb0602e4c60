use std::collections::BTreeMap;
use std::time::Duration;

use lru_core::store::{ErrorKind, Redis};

use crate::child::{self, Child, Open};
use crate::common::{Bench, Cache, Errors, PATIENT, cache_on, stored};
use crate::server::Server;
use crate::support::{eventually, poll, ran, runs};

pub fn entry_key(namespace: &str, key: &[u8]) -> Vec<u8> {
    [namespace.as_bytes(), b"k:", key].concat()
}

impl Bench for Server {
    type Store = Redis;

    fn new() -> Self {
        Self::started(&[])
    }

    fn open(&self, errors: &Errors) -> Redis {
        Redis::at(&self.url()).on_error(errors.hook())
    }

    fn child(&self) -> Child {
        Child::spawn("redis", self.url(), &[])
    }

    fn put_raw(&self, namespace: &str, key: &[u8], value: &[u8]) {
        self.run("SET", (entry_key(namespace, key), value))
    }

    fn get_raw(&self, namespace: &str, key: &[u8]) -> Option<Vec<u8>> {
        self.run("GET", entry_key(namespace, key))
    }
}

impl Open for Redis {
    fn at(url: &str) -> Self {
        #[cfg(feature = "redis-cluster")]
        if let Some(url) = url.strip_prefix("cluster ") {
            return Self::cluster([url]).unwrap().timeout(PATIENT);
        }
        Self::open(url).unwrap().timeout(PATIENT)
    }
}

#[test]
#[ignore = "the other process of some tests"]
fn child() {
    child::serve::<Redis>();
}

common_tests!(Server);

/// With the default timeout.
pub fn cache_at(url: &str, errors: &Errors) -> Cache {
    cache_on(Redis::open(url).unwrap().on_error(errors.hook()))
}

/// Waits until a new value gets to the store.
pub fn await_recovery(cache: &Cache) {
    eventually(|| cache.try_insert(0, 0).is_ok());
}

#[test]
fn processes_compute_a_key_once_however_long_it_takes() {
    let server = Server::new();
    let mut children = [(); 4].map(|()| server.child());
    assert_eq!(children[0].ask("call a"), "computing a");
    children[1..].iter_mut().for_each(|it| it.send("call a"));
    // Three that ask every 50 ms need longer for this than a lease lasts unrenewed.
    eventually(|| server.calls("evalsha") > 280);
    children[0].send("value");
    assert_eq!(children.map(|mut it| it.reply()), ["value"; 4]);
}

/// Counts how often servers read from their sockets while a batch is missed, written and then hit.
pub fn reads_for_a_batch(servers: &[Server], store: Redis) -> u64 {
    let cache = Cache::builder().limit(0).name("f").store(store).build();
    let batch =
        |keys| cache.get_or_insert_many(keys, |keys| keys.into_iter().map(|key| (key, key)));
    let mut connections: Vec<_> = servers.iter().map(Server::connect).collect();
    let mut reads = || -> u64 {
        let infos =
            connections.iter_mut().map(|it| redis::cmd("INFO").query::<redis::InfoDict>(it));
        infos.map(|info| info.unwrap().get::<u64>("total_reads_processed").unwrap()).sum()
    };
    let attempt = |n: u32| {
        let before = reads();
        assert_eq!([(); 2].map(|()| batch(n * 30..n * 30 + 30))[1][29], Some(n * 30 + 29));
        reads() - before - servers.len() as u64
    };
    // The least of several tries, since connecting and the background cause reads too.
    (0..9).map(attempt).min().unwrap()
}

#[test]
fn a_batch_is_one_round_trip() {
    let servers = [Server::new()];
    assert_eq!(reads_for_a_batch(&servers, Redis::at(&servers[0].url())), 3);
}

#[test]
fn the_lease_of_a_dead_process_expires() {
    let server = Server::new();
    let (mut doomed, mut heir) = (server.child(), server.child());
    assert_eq!(doomed.ask("call a"), "computing a");
    heir.send("call a");
    drop(doomed);
    assert_eq!([heir.reply(), heir.ask("value")], ["computing a", "value"]);
    assert_eq!(server.child().ask("call a"), "value");
}

#[test]
fn max_wait_bounds_the_wait_for_another_process() {
    let server = Server::new();
    let impatient = server.builder("f").max_wait(Duration::from_millis(20)).build();
    let stuck: Cache = server.cache("f");
    assert_eq!(stuck.get_or_insert_with(1, || impatient.get_or_insert_with(1, || 5) + 1), 6);
    assert_eq!(stuck.get_or_insert_with(1, || 0), 5, "the first to finish is stored");
}

#[test]
fn a_cancelled_task_gives_up_its_lease() {
    let server = Server::new();
    let cache: Cache = server.cache("f");
    let mut call = Box::pin(cache.get_or_insert_with_async(1, || ran(std::future::pending())));
    eventually(|| poll(&mut call).is_pending() && runs() == 1);
    let claims = || server.run::<u8>("HLEN", "lru1:0::1:f:0::claims");
    assert_eq!(claims(), 1);
    drop(call);
    eventually(|| claims() == 0);
}

#[test]
fn an_invalidation_drops_the_copies_of_other_processes() {
    let server = Server::new();
    let (mut one, mut other) = (server.child(), server.child());
    for key in ["a", "b"] {
        one.ask(&format!("call {key}"));
        assert_eq!([one.ask("value"), other.ask(&format!("call {key}"))], ["value"; 2]);
    }
    one.ask("remove a");
    eventually(|| other.ask("peek a") == "none");
    assert_eq!(other.ask("peek b"), "value");
    other.ask("clear");
    eventually(|| one.ask("peek b") == "none");
}

#[test]
fn a_slow_callback_holds_up_no_other_notice() {
    let (server, (release, gate)) = (Server::new(), std::sync::mpsc::channel::<()>());
    let gate = std::sync::Mutex::new(gate);
    let stall = move |key: &u32, _: &u32, _| _ = (*key == 1).then(|| gate.lock().unwrap().recv());
    let (cache, other): (Cache, Cache) =
        (server.builder("f").on_evict(stall).build(), server.cache("f"));
    for key in [1, 2] {
        cache.insert(key, key);
        other.remove(&key);
        eventually(|| !cache.contains_key(&key));
    }
    drop(release);
}

#[test]
fn no_process_waits_through_more_than_two_failed_leases() {
    let server = Server::new();
    let cache: Cache = server.builder("f").max_wait(Duration::MAX).build();
    cache.insert(0, 0);
    let hold = |holder: u32| {
        server.run::<()>(
            "HSET",
            ("lru1:0::1:f:0::claims", &[1u8], format!("{holder}:99999999999999")),
        )
    };
    hold(0);
    std::thread::scope(|scope| {
        let call = scope.spawn(|| cache.get_or_insert_with(1, || 10));
        let mut holders = 1..;
        eventually(|| (hold(holders.next().unwrap()), call.is_finished()).1);
    });
    assert_eq!(cache.stats().misses, 1);
}

#[test]
fn a_lost_subscription_drops_every_copy() {
    let server = Server::new();
    let cache: Cache = server.cache("f");
    cache.insert(1, 10);
    assert_eq!((cache.len(), server.run::<u8>("CLIENT", ("KILL", "TYPE", "pubsub"))), (1, 1));
    eventually(|| cache.is_empty());
    assert_eq!(cache.get_or_insert_with(1, || 0), 10);
}

#[test]
fn a_server_that_is_down_or_restarted_fails_no_call() {
    let (mut server, errors) = (Server::stopped(&[]), Errors::default());
    let cache = cache_at(&server.url(), &errors);
    for round in [100, 200] {
        assert!((round..round + 50).all(|n| cache.get_or_insert_with(n, || n) == n));
        assert_eq!(cache.stats().store_errors, 50);
        assert!((1..5).contains(&errors.take().len()), "it stops trying for a while");
        server.start();
        await_recovery(&cache);
        assert_eq!(server.cache::<u32, u32>("f").get_or_insert_with(0, || 1), 0);
        server.stop();
        cache.reset_stats();
        errors.take();
    }
}

#[test]
fn a_paused_server_times_out_and_gets_its_invalidations_later() {
    let (server, errors) = (Server::new(), Errors::default());
    let cache = cache_at(&server.url(), &errors);
    eventually(|| cache.try_insert(1, 10).is_ok());
    server.signal("STOP");
    let mut task = Box::pin(cache.get_or_insert_with_async(2, async || 20));
    assert!(poll(&mut task).is_pending());
    assert_eq!(smol::block_on(task), 20);
    assert!(errors.take().pop().unwrap().to_string().ends_with("timed out"));
    assert_eq!(
        (cache.try_remove(&1).unwrap_err().kind(), cache.peek(&1)),
        (ErrorKind::Unavailable, None)
    );
    server.signal("CONT");
    await_recovery(&cache);
    assert_eq!(
        server.run::<u8>("HLEN", "lru1:0::1:f:0::claims"),
        0,
        "the late request's claim is given up"
    );
    assert_eq!(cache.get_or_insert_with(1, || 11), 11);
}

#[test]
fn a_full_server_or_a_foreign_key_fails_no_call() {
    let (server, errors) = (Server::new(), Errors::default());
    let cache = Cache::builder().name("f").store(server.open(&errors)).build();
    server.run::<()>("LPUSH", (entry_key("lru1:0::1:f:0::", &[1]), "x"));
    assert_eq!(
        (cache.get_or_insert_with(1, || 10), errors.kinds()),
        (10, vec![ErrorKind::Unreadable])
    );
    server.run::<()>("CONFIG", ("SET", "maxmemory", 1));
    assert_eq!(cache.get_or_insert_with(2, || 20), 20);
    assert!(errors.take()[0].to_string().contains("OOM"));
}

#[test]
fn old_values_outlast_what_the_manual_warns_of() {
    let mut server = Server::new();
    let [one, two] = ["1", "2"].map(|it| server.builder::<u32, u32>("f").version(it).build());
    one.insert(1, 10);
    server.say::<()>("SAVE");
    two.try_remove(&1).unwrap();
    let reader: Cache = server.builder("f").version("1").limit(0).build();
    assert_eq!(stored(&reader, 1), Some(10), "another version's removal");

    server.say::<()>("FLUSHDB");
    assert_eq!((stored(&reader, 1), one.peek(&1)), (None, Some(10)), "a flush");

    one.try_remove(&1).unwrap();
    server.stop();
    server.start();
    eventually(|| stored(&reader, 1) == Some(10));
}

#[test]
fn a_renamed_optional_field_reads_as_none_without_an_alias() {
    #[derive(Clone, serde::Serialize, serde::Deserialize)]
    struct Renamed {
        mail: Option<u8>,
        #[serde(alias = "phone")]
        mobile: Option<u8>,
    }
    let server = Server::new();
    let old = BTreeMap::from(["email", "phone"].map(|field| (field.to_owned(), 7u8)));
    server.cache("f").insert(1u32, old);
    let new: Renamed = stored(&server.cache("f"), 1u32).unwrap();
    assert_eq!((new.mail, new.mobile), (None, Some(7)));
}

#[test]
fn the_url_gives_the_password_and_the_database() {
    let (server, errors) = (Server::started(&["--requirepass", "s3/cret"]), Errors::default());
    let at = |password, rest| {
        cache_at(&format!("redis://:{password}@127.0.0.1:{}/{rest}", server.port), &errors)
    };
    let (three, also_three, four) =
        (at("s3%2Fcret", "3"), at("s3%2Fcret", "3?protocol=resp3"), at("s3%2Fcret", "4"));
    assert_eq!(
        [(&three, 3), (&also_three, 0), (&four, 4)].map(|(it, n)| it.get_or_insert_with(1, || n)),
        [3, 3, 4]
    );
    three.clear();
    eventually(|| also_three.is_empty());
    assert_eq!((four.len(), errors.kinds()), (1, vec![]));

    assert_eq!(at("wrong-s3cret", "0").get_or_insert_with(1, || 1), 1);
    let message = errors.take()[0].to_string();
    assert!(message.contains("WRONGPASS") && !message.contains("s3cret"), "{message}");
}

#[test]
fn a_malformed_url_is_refused_without_its_password() {
    for url in [
        "",
        "s3cret",
        "http://:s3cret@127.0.0.1",
        "redis://:s3cret@127.0.0.1:port",
        "redis://:s3cret@127.0.0.1/db",
        "redis://:s3cret@",
    ] {
        let error = Redis::open(url).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Configuration && !format!("{error:?}").contains("s3cret"),
            "{error}"
        );
    }
    assert!(
        !format!("{:?}", Redis::open("redis://:s3cret@127.0.0.1:1").unwrap()).contains("s3cret")
    );
    #[cfg(not(feature = "redis-tls"))]
    assert!(Redis::open("rediss://127.0.0.1").unwrap_err().to_string().contains("redis-tls"));
}
