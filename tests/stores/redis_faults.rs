//! A server that refuses, evicts or is full, and a network that is slow or loses connections.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use lru_core::store::{ErrorKind, Redis};

use crate::child::Open;
use crate::common::{Bench, Cache, Errors, F, cache_on, stored};
use crate::proxy::Proxy;
use crate::redis::{await_recovery, cache_at};
use crate::server::Server;
use crate::support::{eventually, ran, runs};

fn as_app(server: &Server, errors: &Errors) -> Redis {
    Redis::at(&server.url_for_app()).on_error(errors.hook())
}

/// Does everything that the store can ask of a server, with two handles.
pub fn exercise(open: impl Fn() -> Redis) {
    let [one, other] = [(); 2].map(|()| cache_on(open()));
    let expiring = Cache::builder().name("g").ttl(Duration::from_secs(60)).store(open()).build();
    for n in 0..20 {
        assert_eq!([one.get_or_insert_with(n, || n), other.get_or_insert_with(n, || 0)], [n; 2]);
        expiring.try_insert(n, n).unwrap();
    }
    assert_eq!(stored(&one, 99), None);
    one.try_remove(&1).unwrap();
    eventually(|| other.len() == 19);
    one.try_clear().unwrap();
    eventually(|| other.is_empty());
    assert_eq!(stored(&other, 2), None);
    assert_eq!([one, other, expiring].map(|it| it.stats().store_errors), [0; 3]);
}

#[test]
fn the_manuals_rights_are_enough() {
    let server = Server::new();
    server.add_the_manuals_user();
    exercise(|| Redis::at(&(server.url_for_app() + "/2")));
}

#[test]
fn a_refused_subscription_is_reported_and_asked_for_again() {
    let (server, errors) = (Server::new(), Errors::default());
    server.say::<()>("ACL SETUSER app on >password ~* +@all");
    let store = as_app(&server, &errors);
    let cache = cache_on(&store);
    assert_eq!((cache.get_or_insert_with(1, || 10), cache.stats().store_errors), (10, 1));
    let message = errors.take()[0].to_string();
    assert!(message.contains("SUBSCRIBE") && message.contains("NOPERM"), "{message}");
    let later = Cache::builder().name("g").store(&store).build();
    eventually(|| later.stats().store_errors == 1);

    cache.insert(2, 20);
    let error = cache.try_remove(&2).expect_err("the others were not told");
    assert_eq!((error.kind(), server.get_raw(F, &[2])), (ErrorKind::Unavailable, None));
    server.say::<()>("ACL SETUSER app &*");
    eventually(|| cache.is_empty());
    cache.try_remove(&2).unwrap();
}

#[test]
fn a_refused_clear_concerns_only_its_function() {
    let (server, errors) = (Server::new(), Errors::default());
    server.say::<()>("ACL SETUSER app on >password ~* &* +@all -scan");
    let store = as_app(&server, &errors);
    let (refused, other) =
        (cache_on(&store), Cache::builder().limit(0).name("g").store(&store).build());
    refused.insert(1, 10);
    assert!(refused.try_clear().unwrap_err().to_string().contains("NOPERM"));
    assert_eq!([1, 1].map(|n| refused.get_or_insert_with(n, || ran(11))), [11, 11]);
    // It is repeated while another process computes, and must not revoke that claim.
    let elsewhere: Cache = server.cache("f");
    errors.take();
    elsewhere.get_or_insert_with(2, || (eventually(|| !errors.take().is_empty()), 20).1);
    assert!(elsewhere.contains_key(&2));
    assert_eq!([1, 1].map(|n| other.get_or_insert_with(n, || ran(n))), [1, 1]);
    assert_eq!((runs(), other.stats().store_errors), (2, 0));

    server.say::<()>("ACL SETUSER app +scan");
    await_recovery(&refused);
    assert_eq!(server.get_raw(F, &[1]), None);
}

#[test]
fn a_server_that_became_a_replica_serves_hits_and_is_connected_to_again() {
    let (server, errors) = (Server::new(), Errors::default());
    let proxy = Proxy::new(&server, Duration::ZERO);
    let store = Redis::at(&proxy.url()).on_error(errors.hook());
    let cache = Cache::builder().limit(0).name("f").store(store).build();
    cache.get_or_insert_with(1, || 10);
    let master = Server::new();
    master.signal("STOP");
    server.run::<()>("REPLICAOF", ("127.0.0.1", master.port));
    let before = proxy.connections();
    assert_eq!([2, 1].map(|n| cache.get_or_insert_with(n, || n)), [2, 10]);
    assert!(errors.take()[0].to_string().contains("READONLY"));
    assert_eq!(proxy.connections(), before + 1);
}

#[test]
fn misses_on_a_replica_share_their_connections() {
    let master = Server::new();
    master.signal("STOP");
    let replica = Server::started(&["--replicaof", "127.0.0.1", &master.port.to_string()]);
    let proxy = Proxy::new(&replica, Duration::ZERO);
    let (cache, started) = (cache_on(Redis::at(&proxy.url())), Instant::now());
    assert!((0..200).all(|n| cache.get_or_insert_with(n, || n) == n));
    assert_eq!(cache.stats().store_errors, 200);
    // The subscription, the first connection, its replacement, and then one in each second.
    let connections = proxy.connections();
    assert!(connections as u64 <= 3 + started.elapsed().as_secs(), "{connections}");
    // It still looks for a new master behind the name.
    let mut keys = 200..;
    eventually(|| (stored(&cache, keys.next().unwrap()), proxy.connections() > connections).1);
}

#[test]
fn an_outage_that_the_background_meets_first_is_reported() {
    let (server, errors) = (Server::new(), Errors::default());
    let proxy = Proxy::new(&server, Duration::ZERO);
    let cache = cache_on(Redis::at(&proxy.url()).on_error(errors.hook()));
    cache.get_or_insert_with(1, || {
        drop(proxy);
        server.say::<u32>("CLIENT KILL TYPE normal");
        // Long enough for a renewal of the claim to fail.
        thread::sleep(Duration::from_millis(800));
        10
    });
    assert_eq!(errors.kinds(), [ErrorKind::Unavailable]);
}

/// Fills a server with keys that never expire.
pub fn fill(server: &Server, keys: u32) {
    server.say(&format!("DEBUG POPULATE {keys}"))
}

const DEBUG: &[&str] = &["--enable-debug-command", "local"];

#[test]
fn a_lost_claim_is_not_an_invalidation() {
    let server = Server::new();
    let (cache, other): (Cache, Cache) = (server.cache("f"), server.cache("f"));
    let evict_claims = || server.run::<()>("DEL", format!("{F}claims"));
    for _ in 0..3 {
        cache.get_or_insert_with(1, || ran((evict_claims(), 10).1));
    }
    assert_eq!((runs(), server.get_raw(F, &[1])), (1, None));
    // Without notices, only the store can tell that the claim was not merely lost.
    server.say::<()>("ACL SETUSER default resetchannels");
    cache.get_or_insert_with(2, || (other.remove(&2), evict_claims(), 20).2);
    assert!(!cache.contains_key(&2));
}

#[test]
fn memory_caches_while_the_server_evicts_the_claims() {
    let server = Server::started(DEBUG);
    fill(&server, 20_000);
    let cache: Cache = server.cache("f");
    cache.get_or_insert_with(0, || 0);
    server.say::<()>("CONFIG SET maxmemory-policy volatile-lru");
    for key in 1..20 {
        for _ in 0..5 {
            server.say::<()>("CONFIG SET maxmemory 0");
            cache
                .get_or_insert_with(key, || ran((server.say::<()>("CONFIG SET maxmemory 1"), 1).1));
        }
    }
    assert_eq!((runs(), server.info("evicted_keys:")), (19, 19));
}

/// `limit` sets the `maxmemory` of every server.
pub fn serves_hits_and_removals_when_full(store: Redis, limit: impl Fn(u32)) {
    let cache = Cache::builder().limit(1).name("f").store(store).build();
    (0..100).for_each(|n| _ = cache.insert(n, n));
    limit(1);
    for n in 0..100 {
        assert_eq!([n, n + 100].map(|key| cache.get_or_insert_with(key, || 0)), [n, 0]);
    }
    cache.try_remove(&1).unwrap();
    assert!(cache.try_insert(2, 22).unwrap_err().to_string().contains("OOM"));
    assert_eq!([3, 1, 2].map(|n| stored(&cache, n)), [Some(3), None, None]);
    cache.try_clear().unwrap();
    assert_eq!(stored(&cache, 3), None);
    limit(0);
}

#[test]
fn a_full_server_still_serves_hits_and_removals() {
    let server = Server::new();
    let limit = |bytes| server.run("CONFIG", ("SET", "maxmemory", bytes));
    serves_hits_and_removals_when_full(server.open(&Errors::default()), limit);
}

#[test]
fn a_clear_that_failed_is_done_once_and_by_no_call() {
    let (server, errors) = (Server::started(DEBUG), Errors::default());
    fill(&server, 100_000);
    server.say::<()>("ACL SETUSER app on >password ~* &* +@all -scan");
    // Each of the hundred pages of the scan takes 10 ms.
    let proxy = Proxy::new(&server, Duration::from_millis(10));
    let url = proxy.url().replace("//", "//app:password@");
    let cache = cache_on(Redis::at(&url).on_error(errors.hook()));
    cache.insert(1, 10);
    cache.try_clear().unwrap_err();
    server.say::<()>("ACL SETUSER app +scan");
    eventually(|| server.calls("scan") > 1);
    thread::scope(|scope| {
        for n in 1..=16 {
            let cache = &cache;
            scope.spawn(move || assert_eq!(cache.get_or_insert_with(n, || n), n));
        }
    });
    assert!(server.calls("scan") < 95, "the calls have waited for the scan");
    eventually(|| server.calls("publish") == 2);
    assert!(server.calls("scan") < 110 && server.get_raw(F, &[1]).is_none());
}

/// A server with 50 pages of entries of the cache `f`, and a `clear` that has stalled among them.
fn stalled_clear(rights: &str) -> (Server, Proxy, Cache) {
    let server = Server::started(DEBUG);
    server.say::<()>(&format!("DEBUG POPULATE 50000 {F}k"));
    server.add_the_manuals_user();
    server.say::<()>(&format!("ACL SETUSER app {rights}"));
    let proxy = Proxy::new(&server, Duration::ZERO);
    let url = proxy.url().replace("//", "//app:password@");
    let cache = cache_on(Redis::at(&url).timeout(Duration::from_secs(1)));
    proxy.allow_scans(20);
    cache.try_clear().unwrap_err();
    (server, proxy, cache)
}

/// Waits for the notice that ends a `clear`, and returns how many entries are left.
fn left_after_clear(server: &Server, mut meanwhile: impl FnMut()) -> usize {
    eventually(|| (meanwhile(), server.calls("publish") > 0).1);
    server.say::<Vec<Vec<u8>>>("KEYS *k:*").len()
}

#[test]
fn a_clear_goes_on_from_where_it_stalled() {
    let (server, proxy, _cache) = stalled_clear("");
    // Other keys stay, so that a scan from the beginning would never get to the end.
    fill(&server, 20_000);
    let stall_again = || _ = proxy.has_lost_a_scan().then(|| proxy.allow_scans(15));
    assert_eq!(left_after_clear(&server, stall_again), 0);
}

#[test]
fn a_clear_starts_again_if_the_server_may_have_restarted() {
    // A restart puts the keys in another order. Without `INFO`, it cannot be ruled out.
    for rights in ["", "-info"] {
        let (mut server, proxy, _cache) = stalled_clear(rights);
        server.say::<()>("SAVE");
        server.stop();
        server.start();
        eventually(|| server.info("\nloading:") == 0);
        server.add_the_manuals_user();
        server.say::<()>(&format!("ACL SETUSER app {rights}"));
        proxy.allow_scans(usize::MAX);
        assert_eq!(left_after_clear(&server, || ()), 0);
    }
}

#[test]
fn the_claims_of_dead_processes_go_while_the_function_has_traffic() {
    let (server, claims) = (Server::new(), format!("{F}claims"));
    server.add_the_manuals_user();
    let (now, _): (u64, u64) = server.say("TIME");
    let plant = |key: &str, age: u64| {
        server.run::<()>("HSET", (&claims, key, format!("7:{}", (now - age) * 1000)))
    };
    (0..200).for_each(|n| plant(&format!("dead {n}"), 61));
    // Its process may only have stalled, and can still write if nobody takes the key.
    plant("late", 5);
    let cache = cache_on(as_app(&server, &Errors::default()));
    (0..200).for_each(|n| _ = cache.get_or_insert_with(n, || n));
    assert_eq!(server.run::<Vec<String>>("HKEYS", &claims), ["late"]);
}

#[test]
fn the_rights_that_earlier_releases_asked_for_are_still_enough() {
    let server = Server::new();
    server.add_the_manuals_user();
    server.say::<()>("ACL SETUSER app -info -hrandfield");
    exercise(|| Redis::at(&server.url_for_app()));
}

#[test]
fn thousands_of_claims_stay_alive_and_delay_no_notice() {
    const CLAIMS: u32 = 2_000;
    let server = Server::new();
    let proxy = Proxy::new(&server, Duration::from_millis(2));
    let (busy, other) =
        (Arc::new(cache_on(Redis::at(&proxy.url()))), server.cache::<u32, u32>("f"));
    let started = Arc::new(AtomicUsize::new(0));
    let compute = |n| {
        let (busy, started) = (Arc::clone(&busy), Arc::clone(&started));
        let body = move || (started.fetch_add(1, SeqCst), std::future::pending()).1;
        smol::spawn(async move { busy.get_or_insert_with_async(n, body).await })
    };
    let _tasks: Vec<_> = (100..100 + CLAIMS).map(compute).collect();
    eventually(|| started.load(SeqCst) == CLAIMS as usize);
    let deadlines = || -> Vec<u64> {
        let claims: Vec<String> = server.run("HVALS", format!("{F}claims"));
        claims.iter().map(|it| it.split_once(':').unwrap().1.parse().unwrap()).collect()
    };
    // Until every claim has been renewed twice, and so while renewals are under way.
    let (goal, mut key) = (deadlines().into_iter().max().unwrap() + 600, 0);
    eventually(|| {
        key = (key + 1) % 100;
        busy.insert(key, 1);
        other.remove(&key);
        eventually(|| !busy.contains_key(&key));
        let (seconds, micros): (u64, u64) = server.say("TIME");
        let (deadlines, now) = (deadlines(), seconds * 1000 + micros / 1000);
        assert!(deadlines.len() == CLAIMS as usize && deadlines.iter().all(|&it| it > now));
        deadlines.iter().all(|&it| it > goal)
    });
    assert_eq!(busy.stats().store_errors, 0);
}

/// Makes 40 requests in each of 64 threads.
fn crowd(cache: &Cache) {
    let barrier = Barrier::new(64);
    thread::scope(|scope| {
        for thread in 0..64 {
            let barrier = &barrier;
            scope.spawn(move || {
                barrier.wait();
                for n in thread * 20..thread * 20 + 20 {
                    assert_eq!(cache.get_or_insert_with(n, || n), n);
                }
            });
        }
    });
}

#[test]
fn the_pool_is_bounded_and_each_caller_gets_its_own_reply() {
    let server = Server::new();
    let proxy = Proxy::new(&server, Duration::from_millis(2));
    let store = Redis::at(&proxy.url());
    let (writer, reader) = (cache_on(&store), cache_on(&store));
    crowd(&writer);
    crowd(&reader);
    assert_eq!((writer.stats().store_errors, reader.stats().store_hits), (0, 1_280));
    assert_eq!(proxy.connections(), 17, "the pool, and the subscription");
}

#[test]
fn connections_that_were_dropped_silently_cost_one_timeout() {
    let (server, errors) = (Server::new(), Errors::default());
    let proxy = Proxy::new(&server, Duration::from_millis(2));
    let store = Redis::at(&proxy.url()).timeout(Duration::from_secs(1)).on_error(errors.hook());
    let cache = cache_on(store);
    crowd(&cache);
    errors.take();
    proxy.forget_connections();
    let mut keys = 10_000..;
    eventually(|| {
        let before = cache.stats().store_errors;
        stored(&cache, keys.next().unwrap());
        cache.stats().store_errors == before
    });
    assert!(errors.take().len() <= 1);
    eventually(|| cache.is_empty());
    cache.insert(1, 10);
    cache_at(&server.url(), &errors).remove(&1);
    eventually(|| cache.is_empty());
}
