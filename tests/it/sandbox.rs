use std::panic::catch_unwind;
use std::rc::Rc;
use std::sync::{Arc, Barrier};
use std::thread;

use lru_core::lru_cached;
use lru_core::testing::{Sandbox, bypass};

use crate::support::{once, ran, runs, secs};

#[lru_cached(key(), ttl = "1h")]
fn first(value: u8) -> u8 {
    ran(value)
}

#[test]
fn threads_do_not_see_one_anothers_entries() {
    let all = Barrier::new(4);
    thread::scope(|scope| {
        for n in 0..4 {
            let all = &all;
            scope.spawn(move || {
                let _sandbox = Sandbox::enter();
                first(n);
                all.wait();
                assert_eq!((first(9), first_cache().stats().misses), (n, 1));
            });
        }
    });
    assert!(first_cache().is_empty());
}

#[test]
fn sandboxes_nest_and_survive_a_panic() {
    let outer = Sandbox::enter();
    once(|| first(1), 1);
    let panicked = catch_unwind(|| {
        let inner = Sandbox::enter();
        once(|| first(2), 2);
        inner.advance(secs(3600));
        panic!("with {} entries", first_cache().len());
    });
    assert_eq!(*panicked.unwrap_err().downcast::<String>().unwrap(), "with 0 entries");
    assert_eq!(first(3), 1);
    outer.advance(secs(3600));
    assert_eq!(first(3), 3);
}

#[tokio::test]
async fn every_kind_of_function_is_sandboxed_and_its_entries_dropped() {
    #[lru_cached(idle = "1h")]
    async fn later<T>() -> Arc<()> {
        ran(Arc::new(()))
    }
    #[lru_cached(local)]
    fn local() -> Rc<()> {
        ran(Rc::new(()))
    }
    let outside = (later::<u8>().await, local());
    let sandbox = Sandbox::enter();
    let inside = (tokio::spawn(later::<u8>()).await.unwrap(), local());
    assert_eq!((runs(), later_cache::<u8>().expires_in(())), (4, Some(secs(3600))));
    drop(sandbox);
    assert_eq!((Arc::strong_count(&inside.0), Rc::strong_count(&inside.1)), (1, 1));
    assert!(Arc::ptr_eq(&outside.0, &later::<u8>().await) && Rc::ptr_eq(&outside.1, &local()));
}

#[test]
fn bypass_ends_with_its_closure() {
    let _sandbox = Sandbox::enter();
    first(1);
    assert_eq!(bypass(|| [first(2), bypass(|| first(3)), first(4)]), [2, 3, 4]);
    assert!(catch_unwind(|| bypass(|| panic!("on purpose"))).is_err());
    assert_eq!((first(5), first_cache().stats().misses), (1, 1));
}
