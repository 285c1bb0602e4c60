//! Redis Cluster. One takes two seconds to form, so some tests try several things in turn.

use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use lru_core::store::{ErrorKind, Redis};

use crate::child::{Child, Open};
use crate::common::{Bench, Cache, Errors, F, PATIENT, cache_on, stored};
use crate::redis_faults::{exercise, serves_hits_and_removals_when_full};
use crate::server::{Server, free_port};
use crate::support::{eventually, ran, runs, secs};

pub struct Cluster(pub Vec<Server>);

impl Cluster {
    /// The first three nodes share the slots. `options` returns more for each node, and the port
    /// at which the others meet it if that is not its plain one.
    fn with(nodes: usize, options: impl Fn() -> (String, Option<u16>)) -> Self {
        let start = |_| {
            let (bus, (more, port)) = (free_port(), options());
            let options = format!(
                "--cluster-enabled yes --cluster-port {bus} --cluster-require-full-coverage no \
                 --cluster-node-timeout 4000 --cluster-allow-replica-migration no \
                 --repl-diskless-sync-delay 0 {more}"
            );
            let server = Server::started(&options.split_whitespace().collect::<Vec<_>>());
            (format!("CLUSTER MEET 127.0.0.1 {} {bus}", port.unwrap_or(server.port)), server)
        };
        let (meetings, nodes): (Vec<String>, Vec<Server>) = (0..nodes).map(start).unzip();
        for (node, slots) in nodes.iter().zip(["0 5460", "5461 10922", "10923 16383"]) {
            node.say::<()>(&format!("CLUSTER ADDSLOTSRANGE {slots}"));
        }
        for (position, node) in nodes.iter().enumerate() {
            node.run::<()>("CLUSTER", ("SET-CONFIG-EPOCH", position + 1));
        }
        for (position, node) in nodes.iter().enumerate() {
            meetings[..position].iter().for_each(|meeting| node.say::<()>(meeting));
        }
        let is_ready = |node: &Server| {
            let info: String = node.say("CLUSTER INFO");
            info.contains("cluster_state:ok") && info.contains("cluster_slots_ok:16384")
        };
        eventually(|| nodes.iter().all(is_ready));
        Self(nodes)
    }

    fn of(nodes: usize) -> Self {
        Self::with(nodes, Default::default)
    }

    fn store(&self) -> Redis {
        Redis::cluster([self.0[0].url()]).unwrap().timeout(PATIENT)
    }

    /// Runs a command on the node that has its key.
    pub fn run<T: redis::FromRedisValue>(
        &self,
        command: &str,
        arguments: impl redis::ToRedisArgs,
    ) -> T {
        let ask =
            |node: &Server| redis::cmd(command).arg(&arguments).query(&mut node.connect()).ok();
        self.0.iter().find_map(ask).unwrap()
    }

    /// The slot of a key below 24 of the cache `f`.
    fn slot(&self, key: u32) -> u16 {
        self.0[0].run("CLUSTER", ("KEYSLOT", entry_key(F, &[key as u8])))
    }

    /// The keys below 24 that start on a node.
    fn keys_of(&self, node: u16) -> Vec<u32> {
        (0..24).filter(|&key| (self.slot(key).max(1) - 1) / 5461 == node).collect()
    }

    fn set_slot(&self, on: usize, slot: u16, state: &str, node: usize) {
        let id: String = self.0[node].say("CLUSTER MYID");
        self.0[on].run("CLUSTER", ("SETSLOT", slot, state, id))
    }

    fn begin_move(&self, slot: u16, from: usize, to: usize) {
        self.set_slot(to, slot, "IMPORTING", from);
        self.set_slot(from, slot, "MIGRATING", to);
    }

    fn move_keys(&self, slot: u16, from: usize, to: usize) {
        for key in self.0[from].run::<Vec<Vec<u8>>>("CLUSTER", ("GETKEYSINSLOT", slot, 1000)) {
            self.0[from].run::<()>("MIGRATE", ("127.0.0.1", self.0[to].port, key, 0, 10_000));
        }
    }

    fn end_move(&self, slot: u16, from: usize, to: usize) {
        self.move_keys(slot, from, to);
        let rest = (0..self.0.len()).filter(|&node| node != to);
        [to].into_iter().chain(rest).for_each(|on| self.set_slot(on, slot, "NODE", to));
    }
}

pub fn entry_key(namespace: &str, key: &[u8]) -> Vec<u8> {
    let plain = crate::redis::entry_key(namespace, key);
    [format!("lru1:{{{:08x}}}", crc32fast::hash(&plain)).as_bytes(), &plain[5..]].concat()
}

impl Bench for Rc<Cluster> {
    type Store = Redis;

    fn new() -> Self {
        Rc::new(Cluster::of(3))
    }

    fn open(&self, errors: &Errors) -> Redis {
        self.store().on_error(errors.hook())
    }

    fn child(&self) -> Child {
        Child::spawn("redis", format!("cluster {}", self.0[1].url()), &[])
    }

    fn put_raw(&self, namespace: &str, key: &[u8], value: &[u8]) {
        self.run("HSET", (entry_key(namespace, key), "value", value, "expires", "never"))
    }

    fn get_raw(&self, namespace: &str, key: &[u8]) -> Option<Vec<u8>> {
        self.run("HGET", (entry_key(namespace, key), "value"))
    }
}

#[test]
fn it_is_a_store_like_the_others() {
    let cluster = <Rc<Cluster> as Bench>::new();
    let emptied = || {
        cluster.0.iter().for_each(|node| node.say::<()>("FLUSHALL"));
        Rc::clone(&cluster)
    };
    common_tests!(in turn { emptied() });
    let limit =
        |bytes| cluster.0.iter().for_each(|it| it.run("CONFIG", ("SET", "maxmemory", bytes)));
    serves_hits_and_removals_when_full(emptied().store(), limit);
}

#[test]
fn entries_spread_and_claims_and_notices_cross_the_nodes() {
    let cluster = <Rc<Cluster> as Bench>::new();
    let sizes = || cluster.0.iter().map(|node| node.say::<u32>("DBSIZE")).collect::<Vec<_>>();
    let dead = format!("redis://127.0.0.1:{}", free_port());
    let store = Redis::cluster([dead, cluster.0[2].url()]).unwrap().timeout(PATIENT);
    // Redis would take these braces for a hash tag.
    let cache = Cache::builder().name("f::{{closure}}").store(store.prefix("{app}")).build();
    (0..300).for_each(|n| _ = cache.get_or_insert_with(n, || n));
    assert!(sizes().iter().all(|size| (70..130).contains(size)), "{:?}", sizes());
    cache.try_clear().unwrap();
    assert_eq!(sizes().iter().sum::<u32>(), 1, "the mark of the `clear`");

    let reads = crate::redis::reads_for_a_batch(&cluster.0, cluster.store().prefix("batch"));
    assert_eq!(reads, 3 * 3, "a batch is one round trip to each node");

    cluster.0.iter().for_each(Server::add_the_manuals_user);
    exercise(|| Redis::at(&format!("cluster {}", cluster.0[0].url_for_app())));

    let [mut one, mut other] = [(); 2].map(|()| cluster.child());
    for key in ["a", "b", "c", "d"] {
        assert_eq!(one.ask(&format!("call {key}")), format!("computing {key}"));
        other.send(&format!("call {key}"));
        assert_eq!([one.ask("value"), other.reply()], ["value"; 2]);
    }

    let cache: Cache = cluster.cache("h");
    let evict = || cluster.run::<()>("DEL", entry_key("lru1:0::1:h:0::", &[1]));
    assert_eq!([1, 1].map(|n| cache.get_or_insert_with(n, || ran((evict(), 10).1))), [10; 2]);
    assert_eq!(runs(), 1, "a lost claim is not an invalidation");

    let error = cache_on(Redis::at(&cluster.0[0].url())).try_insert(1, 10).unwrap_err();
    assert!(error.to_string().contains("`Redis::cluster`"), "{error}");
}

#[test]
fn it_works_while_slots_move() {
    let cluster = Cluster::of(4);
    cluster.0.iter().for_each(Server::add_the_manuals_user);
    let open = || Redis::at(&format!("cluster {}", cluster.0[0].url_for_app()));
    let [cache, other] =
        [(); 2].map(|()| Cache::builder().limit(0).name("f").store(open()).build());
    let keys = cluster.keys_of(0);
    // The last node has no slot yet, so no map names it.
    let (key, slot) = (keys[0], cluster.slot(keys[0]));
    cache.get_or_insert_with(key, || 1);
    cluster.begin_move(slot, 0, 3);
    for _ in ["on the old node", "on the new node"] {
        assert_eq!(stored(&other, key), Some(1));
        other.try_remove(&key).unwrap();
        cache.get_or_insert_with(key, || (other.try_remove(&key).unwrap(), 2).1);
        assert_eq!(stored(&other, key), None);
        cache.get_or_insert_with(key, || 3);
        cluster.move_keys(slot, 0, 3);
        other.try_clear().unwrap();
        assert_eq!(stored(&other, key), None);
        cache.try_insert(key, 1).unwrap();
    }
    cluster.end_move(slot, 0, 3);
    assert_eq!(stored(&other, key), Some(1));

    // A claim moves with its slot.
    let (key, slot) = (keys[1], cluster.slot(keys[1]));
    let mover = cache_on(open());
    mover.get_or_insert_with(key, || {
        (cluster.begin_move(slot, 0, 1), cluster.end_move(slot, 0, 1), 5).2
    });
    assert_eq!(stored(&other, key), Some(5));

    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            for &key in &keys[2..] {
                cluster.begin_move(cluster.slot(key), 0, 2);
                cluster.end_move(cluster.slot(key), 0, 2);
            }
            is_done.store(true, SeqCst);
        });
        for round in (10..).take_while(|_| !is_done.load(SeqCst)) {
            keys.iter().for_each(|&key| _ = cache.try_insert(key, round).unwrap());
            assert!(keys.iter().all(|&key| stored(&other, key) == Some(round)));
            cache.try_clear().unwrap();
            assert!(keys.iter().all(|&key| stored(&other, key).is_none()));
        }
    });
    assert_eq!([cache, other, mover].map(|it| it.stats().store_errors), [0; 3]);
}

/// Clears while the node `to` has the entry of a slot that is moving, and does not answer.
fn clear_reaches_a_stalled_importer(to: usize) {
    let cluster = Cluster::of(4);
    cluster.0.iter().for_each(Server::add_the_manuals_user);
    let store = Redis::at(&format!("cluster {}", cluster.0[0].url_for_app()));
    let cache = Cache::builder().limit(0).name("f").store(store.timeout(secs(1))).build();
    let keys = cluster.keys_of(0);
    let (moved, slot) = (keys[0], cluster.slot(keys[0]));
    eventually(|| keys.iter().all(|&key| cache.try_insert(key, 1).is_ok()));
    cluster.begin_move(slot, 0, to);
    cluster.move_keys(slot, 0, to);

    cluster.0[to].signal("STOP");
    assert_eq!(cache.try_clear().unwrap_err().kind(), ErrorKind::Unavailable);
    cluster.0[to].signal("CONT");
    eventually(|| {
        assert_eq!([moved, keys[1]].map(|key| stored(&cache, key)), [None; 2]);
        cache.try_insert(keys[2], 2).is_ok() && cluster.0[to].calls("unlink") > 0
    });
    cluster.end_move(slot, 0, to);
    assert_eq!(
        cluster.0[to].run::<Option<Vec<u8>>>("HGET", (entry_key(F, &[moved as u8]), "value")),
        None
    );
    eventually(|| cache.try_insert(moved, 2).is_ok());
}

#[test]
fn a_clear_reaches_a_stalled_master_that_imports_a_slot() {
    clear_reaches_a_stalled_importer(1);
}

#[test]
fn a_clear_reaches_a_stalled_node_that_imports_its_first_slot() {
    clear_reaches_a_stalled_importer(3);
}

#[test]
fn a_clear_that_was_interrupted_follows_a_slot_that_has_moved_since() {
    let cluster = Cluster::of(3);
    let (cache, key) = (cache_on(cluster.store()), cluster.keys_of(0)[0]);
    cache.try_insert(key, 1).unwrap();
    cluster.0[0].say::<()>("ACL SETUSER default -scan");
    cache.try_clear().unwrap_err();
    // The entry goes to a node that has been scanned already.
    cluster.begin_move(cluster.slot(key), 0, 1);
    cluster.end_move(cluster.slot(key), 0, 1);
    cluster.0[0].say::<()>("ACL SETUSER default +scan");
    eventually(|| {
        assert_eq!(stored(&cache, key), None);
        cluster.0[1].calls("unlink") > 0
    });
}

#[test]
fn the_claim_of_a_dead_process_expires_whatever_other_keys_do() {
    let cluster = <Rc<Cluster> as Bench>::new();
    assert_eq!(cluster.child().ask("call a"), "computing a");
    let names = cluster.0.iter().flat_map(|node| node.say::<Vec<Vec<u8>>>("KEYS *"));
    let [claim] = &names.collect::<Vec<_>>()[..] else { panic!("one key holds the claim") };
    let life = || cluster.run::<i64>("PTTL", claim);
    eventually(|| life() < 59_900);
    let (before, mut other) = (life(), cluster.child());
    assert_eq!([other.ask("call b"), other.ask("value")], ["computing b", "value"]);
    assert!((1..=before).contains(&life()));
}

#[test]
fn a_node_that_is_down_costs_only_its_own_keys() {
    let (mut cluster, errors) = (Cluster::of(4), Errors::default());
    let id: String = cluster.0[0].say("CLUSTER MYID");
    eventually(|| cluster.0[3].say::<String>("CLUSTER NODES").contains(&id));
    cluster.0[3].run::<()>("CLUSTER", ("REPLICATE", id));
    let open = || cluster.store().timeout(Duration::from_millis(500)).on_error(errors.hook());
    let cache = Cache::builder().limit(0).name("f").store(open()).build();
    let listener = cache_on(open());
    let [first, second, third] = [0, 1, 2].map(|node| cluster.keys_of(node));
    (0..24).for_each(|n| _ = cache.try_insert(n, n).unwrap());
    eventually(|| {
        stored(&listener, 0) == Some(0) && cluster.0[3].say::<usize>("DBSIZE") == first.len()
    });
    let hits =
        |keys: &[u32]| keys.iter().filter(|&&n| cache.get_or_insert_with(n, || 99) == n).count();

    cluster.0[1].signal("STOP");
    assert_eq!([&second, &first, &third].map(|it| hits(it)), [0, first.len(), third.len()]);
    cache.try_remove(&second[0]).unwrap_err();
    cluster.0[1].signal("CONT");
    eventually(|| stored(&cache, second[1]).is_some());
    assert_eq!(stored(&cache, second[0]), None);

    let busy = Cache::builder().limit(0).name("busy").store(open()).build();
    thread::scope(|scope| {
        scope.spawn(move || {
            let right = |n: u32| busy.get_or_insert_with(n % 100, || n % 100) == n % 100;
            assert!((0..).take_while(|_| busy.stats().store_errors < 100).all(right));
        });
        let calls = cluster.0[0].calls("evalsha");
        eventually(|| cluster.0[0].calls("evalsha") > calls + 50);
        cluster.0[0].stop();
    });
    assert_eq!([&first, &third].map(|it| hits(it)), [0, third.len()]);
    assert_eq!(cache.try_clear().unwrap_err().kind(), ErrorKind::Unavailable);
    assert_eq!(stored(&cache, third[0]), None);
    // The others are read and written while the `clear` is pending, and notices still arrive.
    eventually(|| {
        cache.try_insert(third[0], 7).unwrap();
        stored(&listener, third[0]) == Some(7) && listener.contains_key(&third[0])
    });
    cache.try_remove(&third[0]).unwrap();
    eventually(|| !listener.contains_key(&third[0]));
    cache.try_insert(third[1], 8).unwrap();

    // The replica still has the entries, and the `clear` must reach it.
    cluster.0[3].say::<()>("CLUSTER FAILOVER TAKEOVER");
    eventually(|| {
        (assert_eq!(stored(&cache, first[1]), None), cache.try_insert(first[0], 9)).1.is_ok()
    });
    assert_eq!([first[0], first[1], third[1]].map(|n| stored(&cache, n)), [Some(9), None, Some(8)]);
}

/// A cluster with TLS, and the URL of one of its nodes.
#[cfg(feature = "redis-tls")]
fn secure_cluster(authority: &crate::tls::Authority) -> (Cluster, String) {
    let seed = std::cell::Cell::new(0);
    let cluster = Cluster::with(3, || {
        let (options, port) = authority.options();
        seed.set(port);
        (options + " --tls-cluster yes", Some(port))
    });
    (cluster, crate::tls::url(seed.get()))
}

#[cfg(feature = "redis-tls")]
#[test]
fn the_certificates_go_to_every_node() {
    let authority = crate::tls::Authority::new();
    let (_cluster, seed) = secure_cluster(&authority);
    exercise(|| authority.trust(Redis::cluster([&seed])));
}

#[cfg(feature = "redis-tls")]
#[test]
fn nodes_that_announce_addresses_are_checked_against_the_given_name() {
    let authority = crate::tls::Authority::for_host();
    let (_cluster, seed) = secure_cluster(&authority);
    let open = || authority.trust(Redis::cluster([&seed]));
    assert!(cache_on(open()).try_insert(1, 10).unwrap_err().to_string().contains("certificate"));
    exercise(|| open().tls_server_name(crate::tls::HOST).unwrap());
}

#[test]
fn wrong_urls_are_refused_and_a_wrong_server_is_reported() {
    for (urls, cause) in [
        (&[][..], "no Redis URL"),
        (&["redis://127.0.0.1:1", "127.0.0.1:2"], "its form is"),
        (&["redis://127.0.0.1:1/2"], "database 0"),
    ] {
        let error = Redis::cluster(urls).unwrap_err();
        assert!(error.kind() == ErrorKind::Configuration && error.to_string().contains(cause));
    }
    let (server, errors) = (Server::new(), Errors::default());
    let cache =
        cache_on(Redis::cluster([server.url()]).unwrap().timeout(PATIENT).on_error(errors.hook()));
    assert_eq!([1, 1].map(|n| cache.get_or_insert_with(n, || ran(10))), [10; 2]);
    assert!(runs() == 1 && errors.take()[0].to_string().contains("cluster support disabled"));
}
