//! What a recursion keeps, and for how long.

use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::thread;

use lru_core::lru_cached;

use crate::support::{ran, runs};

#[test]
fn a_local_recursion_is_memoized_while_its_thread_exits() {
    /// For each destructor: the runs of the body, and the copies of the value that outlive the call.
    static COUNTS: Mutex<Vec<(usize, usize)>> = Mutex::new(Vec::new());

    #[lru_cached(local, ignore(token))]
    fn fib(token: &Arc<()>, n: u8) -> Arc<()> {
        if n > 1 {
            other(token, n - 1);
            other(token, n - 2);
        }
        ran(Arc::clone(token))
    }
    fn other(token: &Arc<()>, n: u8) {
        fib(token, n);
    }
    struct Last;
    impl Drop for Last {
        fn drop(&mut self) {
            let token = Arc::new(());
            runs();
            other(&token, 20);
            COUNTS.lock().unwrap().push((runs(), Arc::strong_count(&token) - 1));
        }
    }
    thread_local!(static FIRST: Last = const { Last });
    thread_local!(static SECOND: Last = const { Last });
    // Destructors run in reverse, so the function's cache is gone by the time that these two run.
    let work = || FIRST.with(|_| SECOND.with(|_| other(&Arc::new(()), 0)));
    thread::spawn(work).join().unwrap();
    assert_eq!(*COUNTS.lock().unwrap(), [(21, 0); 2]);
}

#[test]
fn per_call_keeps_no_key_without_a_value() {
    #[lru_cached(per_call, cache_if = |_| n % 2 == 0)]
    fn step(token: &Rc<()>, n: u32) -> Result<usize, ()> {
        match n {
            0 => (1..=100).for_each(|n| _ = step(token, n)),
            11.. => return if n % 2 == 0 { Err(()) } else { Ok(0) },
            _ => {}
        }
        Ok(Rc::strong_count(token))
    }
    assert_eq!(step(&Rc::new(()), 0), Ok(1 + 5), "the keys 2, 4, 6, 8 and 10");
}

#[test]
fn per_call_forgets_the_old_value_after_a_refresh_that_is_refused() {
    macro_rules! reads {
        ($($option:tt)*) => {{
            #[lru_cached(per_call, key(outer), refresh_if = force, cache_if = |it| *it > 0, $($option)*)]
            fn read(outer: bool, value: u32, force: bool) -> u32 {
                let calls = [(1, false), (0, true), (2, false), (3, false)];
                let digit = |sum, (value, force)| sum * 10 + read(false, value, force);
                if outer { calls.into_iter().fold(0, digit) } else { value }
            }
            read(true, 0, false)
        }};
    }
    assert_eq!([reads!(), reads!(limit = 9)], [1022, 1022]);
}
