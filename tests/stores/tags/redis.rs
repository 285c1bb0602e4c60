use std::process::Command;
use std::thread;
use std::time::Duration;

use lru_core::store::Redis;

use super::{Site, TAGS, World, timeout};
use crate::child::Child;
use crate::common::{Bench, Cache};
use crate::redis::entry_key;
use crate::server::Server;
use crate::support::eventually;

impl Site for Server {
    const MODULE: &str = "tags::redis";
    const NOTIFIES: bool = true;

    fn address(&self) -> String {
        self.add_the_manuals_user();
        self.url_for_app()
    }

    fn at(address: &str) -> Redis {
        Redis::open(address).unwrap().timeout(timeout())
    }

    fn lose_tags(&self, with_marks: bool) {
        let pattern = if with_marks { "*:4:tags:*" } else { "*:4:tags:k:*" };
        self.run::<Vec<Vec<u8>>>("KEYS", pattern).into_iter().for_each(|key| self.run("DEL", key));
    }

    fn during_outage(&self, action: &mut dyn FnMut()) {
        self.signal("STOP");
        action();
        self.signal("CONT");
    }

    fn put_stamp(&self, name: &str, stamp: i64) {
        self.run("SET", (entry_key(TAGS, name.as_bytes()), format!("{stamp}:1")))
    }
}

tag_tests!(Server);

#[test]
fn a_tagged_hit_takes_one_more_round_trip_however_many_tags_it_has() {
    let world = World::<Server>::new();
    let mut process = world.process();
    assert_eq!(
        [process.ask("batch 1 2 3 4"), process.ask("forget")],
        ["empty,empty,empty,empty 4", "4"]
    );
    // The subscription's pings and the claims' renewals are read too, so the least of some tries counts.
    let reads = |_| {
        let before = world.site.info("total_reads_processed:");
        let idle = world.site.info("total_reads_processed:") - before;
        assert!(process.ask("batch 1 2 3 4").ends_with(" 0") && process.ask("forget") == "4");
        world.site.info("total_reads_processed:").saturating_sub(before + 2 * idle)
    };
    assert!((0..9).map(reads).min() <= Some(2));
}

#[test]
fn a_gap_in_the_subscription_drops_every_tagged_copy() {
    let world = World::<Server>::new();
    let mut process = world.process();
    assert_eq!([process.ask("memory 7"), process.ask("copies")], ["empty 1", "2"]);
    world.site.say::<()>("CLIENT KILL TYPE pubsub");
    eventually(|| process.ask("copies") == "0");
}

#[test]
fn a_full_server_still_takes_an_invalidation() {
    let world = World::<Server>::new();
    let mut process = world.process();
    assert_eq!(process.ask("stored 7"), "empty 1");
    world.site.say::<()>("CONFIG SET maxmemory 1");
    world.write("7", "new");
    assert_eq!(world.process().ask("stored 7"), "new 1");
}

#[test]
fn the_record_of_a_tag_lasts_as_long_as_its_longest_value() {
    let world = World::<Server>::new();
    let (mut process, left) =
        (world.process(), || world.site.run::<i64>("TTL", entry_key(TAGS, b"t:row:7")));
    process.ask("page memory 7");
    assert!((3_601..=3_661).contains(&left()));
    process.ask("stored 7");
    process.ask("page stored 7");
    assert_eq!(left(), -1);
}

#[test]
fn a_later_caller_does_not_wait_for_the_claim_of_a_body_that_has_the_tag() {
    let server = Server::new();
    let cache: Cache = server.builder("f").max_wait(Duration::MAX).build();
    cache.get_or_insert_with(0, || {
        lru_core::tags::add("claimed");
        lru_core::tags::invalidate("claimed");
        let later = thread::spawn({
            let cache = cache.clone();
            move || cache.get_or_insert_with(0, || 2)
        });
        eventually(|| later.is_finished());
        1
    });
    assert_eq!(cache.get(&0), Some(2));
}

/// `LRU_RELEASED` is the path of this test program, as built from a released commit.
#[test]
#[ignore = "it needs a build of the release"]
fn a_released_process_never_serves_a_tagged_entry() {
    let (server, program) = (Server::started(&[]), std::env::var_os("LRU_RELEASED").unwrap());
    let released = || Child::spawn_with(Command::new(&program), "redis", server.url(), &[]);
    let mut current = Child::spawn("redis", server.url(), &[("LRU_TAG", "row")]);
    assert_eq!([current.ask("call a"), current.ask("tagged")], ["computing a", "tagged"]);
    assert_eq!(Child::spawn("redis", server.url(), &[("LRU_TAG", "row")]).ask("call a"), "tagged");
    assert_eq!(released().ask("call a"), "computing a");
}
