//! The notice for a recursion that the default limit cannot hold. It goes to the real standard error.

use std::process::Command;
use std::sync::Barrier;
use std::thread;

use lru_core::lru_cached;

/// Calls with this many distinct keys evict a little over 100,000 entries.
const TOO_MANY: u32 = 100_300;

/// Makes a function whose call with `(calls, true)` makes that many calls of itself.
macro_rules! wide {
    ($name:ident $(<$generic:ident>)? $(, $($option:tt)*)?) => {
        #[lru_cached($($($option)*)?)]
        fn $name$(<$generic: 'static>)?(n: u32, is_outermost: bool) {
            if is_outermost {
                (0..n).for_each(|n| $name$(::<$generic>)?(n, false));
            }
        }
    };
}

wide!(generic<T>, local);
wide!(with_a_limit, limit = 256);
wide!(plain);

#[lru_cached]
async fn later(n: u32, is_outermost: bool) {
    for n in 0..if is_outermost { n } else { 0 } {
        Box::pin(later(n, false)).await;
    }
}

/// It does not recurse. With a barrier, it waits there once it has begun, and again before it ends.
#[lru_cached(ignore(barrier))]
fn flat(_n: u32, barrier: Option<&Barrier>) {
    if let Some(barrier) = barrier {
        barrier.wait();
        barrier.wait();
    }
}

/// Makes many calls of `flat`, during a slow one on another thread.
#[lru_cached]
fn caller_of_another() {
    let barrier = Barrier::new(2);
    thread::scope(|scope| {
        scope.spawn(|| flat(TOO_MANY, Some(&barrier)));
        barrier.wait();
        (0..TOO_MANY).for_each(|n| flat(n, None));
        barrier.wait();
    });
}

#[test]
#[ignore = "the other process of the tests below"]
fn child() {
    match std::env::var("NOTICE_CASE").as_deref() {
        Ok("twice") => {
            generic::<u8>(TOO_MANY, true);
            thread::spawn(|| generic::<u16>(TOO_MANY, true)).join().unwrap();
        }
        Ok("async") => smol::block_on(later(TOO_MANY, true)),
        Ok("harmless") => {
            with_a_limit(TOO_MANY, true);
            caller_of_another();
            plain(51_000, true);
            plain(51_001, true);
        }
        _ => {}
    }
}

fn stderr_of(case: &str) -> String {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", "notice::child", "--ignored"]).env("NOTICE_CASE", case);
    let output = command.output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("ok. 1 passed"), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn it_names_the_function_and_the_remedy_once() {
    for (case, name) in [("twice", "`it::notice::generic<u8>`"), ("async", "`it::notice::later`")] {
        let notice = stderr_of(case);
        assert_eq!(notice.lines().count(), 1, "{notice}");
        for part in [name, "`limit = usize::MAX`", "`per_call`"] {
            assert!(notice.contains(part), "{notice}");
        }
    }
}

#[test]
fn a_limit_a_loop_or_shorter_recursions_print_nothing() {
    assert_eq!(stderr_of("harmless"), "");
}
