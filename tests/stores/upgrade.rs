//! A process of release 0.1.0 and a current one on the same server. Commits 87317e9 and d420d6a
//! both had that version.

use std::process::Command;

use crate::child::Child;
use crate::common::{Bench, Cache, F, stored};
use crate::redis::entry_key;
use crate::server::Server;
use crate::support::eventually;

const CHANNEL: &str = "lru1:invalidate:0";

/// Runs a step of the script of commit 87317e9 on a key below 24, as the holder of `token`.
fn old_step<T: redis::FromRedisValue>(
    server: &Server,
    (step, key, token): (&str, u8, &str),
    rest: impl redis::ToRedisArgs,
) -> T {
    let keys = (2, format!("{F}claims"), entry_key(F, &[key]));
    let script = include_str!("../fixtures/entry-v1.lua");
    server.run("EVAL", (script, keys, step, &[key], token, rest))
}

fn old_fetch(server: &Server, key: u8) -> String {
    old_step::<(String, (), ())>(server, ("fetch", key, "7"), ("value", 1000)).0
}

fn old_remove(server: &Server, key: u8) {
    old_step(server, ("remove", key, ""), (CHANNEL, [&[0; 8], F.as_bytes(), &[key]].concat()))
}

#[test]
fn the_released_script_and_ours_share_claims_and_notices() {
    let server = Server::new();
    let cache: Cache = server.cache("f");
    cache.get_or_insert_with(1, || (assert_eq!(old_fetch(&server, 1), "busy"), 10).1);
    assert_eq!(old_fetch(&server, 1), "found");
    let ten = server.get_raw(F, &[1]).unwrap();
    let old_write = |key| old_step::<bool>(&server, ("write", key, "7"), (CHANNEL, "", &ten));

    assert_eq!(old_fetch(&server, 2), "claimed");
    let asked = server.calls("evalsha");
    std::thread::scope(|scope| {
        let waiter = scope.spawn(|| stored(&cache, 2));
        eventually(|| server.calls("evalsha") > asked + 1);
        assert_eq!((old_write(2), waiter.join().unwrap()), (true, Some(10)));
    });

    old_remove(&server, 1);
    cache.get_or_insert_with(3, || (old_remove(&server, 3), 30).1);
    eventually(|| !cache.contains_key(&1) && !cache.contains_key(&3));
    assert_eq!(server.get_raw(F, &[3]), None);

    let mut connection = server.connect();
    let mut subscription = connection.as_pubsub();
    subscription.subscribe(CHANNEL).unwrap();
    let cases: [(&dyn Fn(), &[u8]); 2] =
        [(&|| _ = cache.remove(&4), &[4]), (&|| cache.clear(), &[])];
    for (invalidate, key) in cases {
        assert_eq!(old_fetch(&server, 4), "claimed");
        invalidate();
        assert!(!old_write(4));
        let notice = subscription.get_message().unwrap();
        assert_eq!(notice.get_payload_bytes()[8..], [F.as_bytes(), key].concat());
    }
}

/// `LRU_RELEASED` is the path of this test program, as built from either of those commits.
#[test]
#[ignore = "it needs a build of the release"]
fn a_released_process_and_a_current_one_share_a_server() {
    let (server, program) = (Server::new(), std::env::var_os("LRU_RELEASED").unwrap());
    let mut old = Child::spawn_with(Command::new(program), "redis", server.url(), &[]);
    let mut new = server.child();
    for round in 0..4 {
        let (one, other) = if round % 2 == 0 { (&mut old, &mut new) } else { (&mut new, &mut old) };
        let invalidate = if round < 2 { "remove a" } else { "clear" };
        assert_eq!(one.ask("call a"), "computing a");
        other.send("call a");
        assert_eq!([one.ask("value"), other.reply()], ["value"; 2]);
        assert_eq!(one.ask(invalidate), "Ok(())");
        eventually(|| other.ask("peek a") == "none");

        assert_eq!(other.ask("call a"), "computing a");
        assert_eq!([one.ask(invalidate), other.ask("late")], ["Ok(())", "late"]);
        eventually(|| other.ask("peek a") == "none");
        assert_eq!(server.say::<Vec<Vec<u8>>>("KEYS *k:*").len(), 0);
    }
}
