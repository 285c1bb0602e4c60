use std::rc::Rc;

use lru_core::store::Redis;

use super::{Site, TAGS, timeout};
use crate::cluster::{Cluster, entry_key};

impl Site for Rc<Cluster> {
    const MODULE: &str = "tags::cluster";
    const NOTIFIES: bool = true;

    fn address(&self) -> String {
        self.0[0].url()
    }

    fn at(address: &str) -> Redis {
        Redis::cluster([address]).unwrap().timeout(timeout())
    }

    fn lose_tags(&self, with_marks: bool) {
        self.0.iter().for_each(|node| node.lose_tags(with_marks));
    }

    fn during_outage(&self, action: &mut dyn FnMut()) {
        self.0.iter().for_each(|node| node.signal("STOP"));
        action();
        self.0.iter().for_each(|node| node.signal("CONT"));
    }

    fn put_stamp(&self, name: &str, stamp: i64) {
        self.run("SET", (entry_key(TAGS, name.as_bytes()), format!("{stamp}:1")))
    }
}

tag_tests!(Rc<Cluster>);
