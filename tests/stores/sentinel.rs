//! Redis Sentinel.

use std::fs;

use lru_core::store::{ErrorKind, Redis};

use crate::common::{Bench, Cache, Errors, F, PATIENT, cache_on, stored};
use crate::redis_faults::exercise;
use crate::server::Server;
use crate::support::eventually;

/// A sentinel that watches the master `main` on a port, and needs no other to agree.
fn sentinel(port: u16, settings: &str, options: &str) -> Server {
    let options: Vec<&str> = ["--sentinel"].into_iter().chain(options.split_whitespace()).collect();
    let mut server = Server::stopped(&options);
    let file = format!(
        "sentinel monitor main 127.0.0.1 {port} 1\nsentinel down-after-milliseconds main 1000\n\
         sentinel failover-timeout main 3000\n{settings}\n"
    );
    fs::write(server.folder.path().join("redis.conf"), file).unwrap();
    server.start();
    server
}

/// A master, its replica, and a sentinel that knows both.
fn deployment() -> [Server; 3] {
    let master = Server::started(&["--repl-diskless-sync-delay", "0"]);
    let replica = Server::started(&["--replicaof", "127.0.0.1", &master.port.to_string()]);
    eventually(|| replica.say::<String>("INFO replication").contains("master_link_status:up"));
    let sentinel = sentinel(master.port, "", "");
    eventually(|| {
        let replicas: Vec<Vec<String>> = sentinel.say("SENTINEL REPLICAS main");
        replicas.concat().windows(2).any(|pair| pair == ["master-link-status", "ok"])
    });
    [master, replica, sentinel]
}

/// Checks that calls and the subscription follow a failover, which `fail` brings about.
fn follows(fail: impl FnOnce(&mut Server, &Server)) {
    let [mut master, replica, sentinel] = deployment();
    // The first sentinel accepts connections, and never answers.
    let hung = Server::new();
    hung.signal("STOP");
    let open = || Redis::sentinel([hung.url(), sentinel.url()], "main").unwrap();
    let (cache, listener) = (cache_on(open()), cache_on(open()));
    eventually(|| cache.try_insert(1, 10).is_ok() && stored(&listener, 1) == Some(10));
    let reader: Cache = replica.builder("f").limit(0).build();
    eventually(|| stored(&reader, 1) == Some(10));

    fail(&mut master, &sentinel);
    let mut keys = 100..;
    eventually(|| {
        let key = keys.next().unwrap();
        assert_eq!(cache.get_or_insert_with(key, || key), key);
        sentinel.say::<(String, u16)>("SENTINEL GET-MASTER-ADDR-BY-NAME main").1 == replica.port
    });
    // From here on, only what is written to the new master can be read there.
    eventually(|| {
        let key = keys.next().unwrap();
        cache.get_or_insert_with(key, || key) == key && stored(&reader, key) == Some(key)
    });
    let subscribers = || replica.say::<(String, u32)>("PUBSUB NUMSUB lru1:invalidate:0").1;
    eventually(|| subscribers() == 3 && !listener.contains_key(&1));
    eventually(|| stored(&listener, 1) == Some(10) && listener.contains_key(&1));
    cache.try_remove(&1).unwrap();
    eventually(|| !listener.contains_key(&1));
}

#[test]
fn it_follows_when_the_master_dies() {
    follows(|master, _| master.stop());
}

#[test]
fn it_follows_when_the_master_hangs() {
    follows(|master, _| master.signal("STOP"));
}

#[test]
fn it_follows_a_planned_failover() {
    follows(|_, sentinel| sentinel.say("SENTINEL FAILOVER main"));
}

#[test]
fn the_sentinel_with_the_latest_epoch_is_believed() {
    let (old, new) = (Server::new(), Server::new());
    let behind = sentinel(old.port, "", "");
    let mut current = sentinel(new.port, "sentinel config-epoch main 5", "");
    current.stop();
    let cache = cache_on(Redis::sentinel([behind.url(), current.url()], "main").unwrap());
    let subscribers = |it: &Server| it.say::<(String, u32)>("PUBSUB NUMSUB lru1:invalidate:0").1;
    eventually(|| cache.try_insert(1, 10).is_ok() && subscribers(&old) == 1);
    // The old master still works, so only the sentinels can tell that it is replaced.
    current.start();
    eventually(|| cache.try_insert(1, 10).is_ok() && new.say::<u32>("DBSIZE") > 0);
    eventually(|| [&old, &new].map(subscribers) == [0, 1]);
}

/// Waits until a store has acted on an answer that the sentinel gives from now on.
fn await_questions(sentinel: &Server) {
    let mut connection = sentinel.connect();
    let mut count = || -> u64 {
        let info: redis::InfoDict = redis::cmd("INFO").query(&mut connection).unwrap();
        info.get("total_commands_processed").unwrap()
    };
    // Each question is two commands, and each look at the count is one.
    let (before, mut looks) = (count(), 0);
    eventually(|| {
        looks += 1;
        count() >= before + looks + 10
    });
}

#[test]
fn a_sentinel_that_is_behind_does_not_bring_the_old_master_back() {
    let (old, new) = (Server::new(), Server::new());
    let behind = [(); 2].map(|()| sentinel(old.port, "", ""));
    let mut current = sentinel(new.port, "sentinel config-epoch main 5", "");
    let urls = [&behind[0], &behind[1], &current].map(Server::url);
    let cache = cache_on(Redis::sentinel(urls, "main").unwrap().timeout(PATIENT));
    eventually(|| cache.try_insert(1, 10).is_ok() && new.get_raw(F, &[1]).is_some());
    current.stop();
    await_questions(&behind[0]);
    cache.try_remove(&1).unwrap();
    assert_eq!(new.get_raw(F, &[1]), None);
}

#[test]
fn sentinels_that_are_set_up_anew_are_believed() {
    let (old, new) = (Server::new(), Server::new());
    let watcher = sentinel(old.port, "sentinel config-epoch main 5", "");
    let cache = cache_on(Redis::sentinel([watcher.url()], "main").unwrap().timeout(PATIENT));
    cache.try_insert(1, 10).unwrap();
    // This starts the epochs again from zero.
    watcher.say::<()>("SENTINEL REMOVE main");
    watcher.say::<()>(&format!("SENTINEL MONITOR main 127.0.0.1 {} 1", new.port));
    eventually(|| cache.try_insert(1, 10).is_ok() && new.get_raw(F, &[1]).is_some());
}

#[test]
fn a_sentinels_user_is_not_forced_on_a_master_without_a_password() {
    let master = Server::new();
    let watcher = sentinel(master.port, "requirepass other\nuser app on >password +@all", "");
    let open = || Redis::sentinel([watcher.url_for_app() + "/3"], "main").unwrap().timeout(PATIENT);
    exercise(open);
    // A user that was given for the master itself must be accepted there.
    let cache = cache_on(open().master_credentials("app", "password").unwrap());
    assert!(cache.try_insert(1, 10).unwrap_err().to_string().contains("WRONGPASS"));
}

#[test]
fn a_password_goes_wherever_it_is_needed() {
    let (plain, guarded) = (Server::new(), Server::new());
    guarded.add_the_manuals_user();
    guarded.say::<()>("CONFIG SET requirepass master");
    let open = |sentinel: &Server, credentials: &str| {
        let url = sentinel.url().replace("//", &format!("//{credentials}@")) + "/3";
        Redis::sentinel([url], "main").unwrap().timeout(PATIENT)
    };
    let (access, own) = ("sentinel auth-pass main master", "requirepass watcher");
    let watcher = sentinel(guarded.port, access, "");
    exercise(|| open(&watcher, ":master"));
    exercise(|| open(&watcher, "app:password"));
    let watcher = sentinel(plain.port, own, "");
    exercise(|| open(&watcher, ":watcher"));
    let watcher = sentinel(guarded.port, &format!("{access}\n{own}"), "");
    exercise(|| open(&watcher, ":watcher").master_credentials("app", "password").unwrap());
    let rights = "+sentinel|master +sentinel|get-master-addr-by-name";
    let limited = sentinel(guarded.port, &format!("{own}\nuser app on >password {rights}"), "");
    exercise(|| open(&limited, "app:password"));
    for credentials in [":watcher", ":master"] {
        let error = cache_on(open(&watcher, credentials)).try_insert(1, 10).unwrap_err();
        assert!(error.to_string().contains("WRONGPASS"), "{error}");
    }
}

#[cfg(feature = "redis-tls")]
#[test]
fn the_certificates_go_to_the_sentinels_and_the_master() {
    use crate::tls::{Authority, HOST, url};
    for (authority, name) in [(Authority::new(), None), (Authority::for_host(), Some(HOST))] {
        let [(for_master, master_port), (for_sentinel, port)] =
            [(); 2].map(|()| authority.options());
        let _master = Server::started(&for_master.split(' ').collect::<Vec<_>>());
        let _sentinel =
            sentinel(master_port, "tls-replication yes\nrequirepass watcher", &for_sentinel);
        let open = || Redis::sentinel([url(port).replace("//", "//:watcher@")], "main");
        exercise(|| {
            authority.trust(name.into_iter().try_fold(open().unwrap(), Redis::tls_server_name))
        });
    }
}

#[test]
fn a_wrong_name_is_reported() {
    let (master, errors) = (Server::new(), Errors::default());
    let sentinel = sentinel(master.port, "", "");
    let store = Redis::sentinel([sentinel.url()], "other").unwrap().timeout(PATIENT);
    assert_eq!(cache_on(store.on_error(errors.hook())).get_or_insert_with(1, || 10), 10);
    assert!(errors.take()[0].to_string().contains("No such master"));
    for result in [
        Redis::sentinel([sentinel.url()], ""),
        Redis::sentinel([""; 0], "main"),
        Redis::open(master.url()).unwrap().master_credentials("app", "password"),
    ] {
        assert_eq!(result.unwrap_err().kind(), ErrorKind::Configuration);
    }
}
