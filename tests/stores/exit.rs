//! A command whose function fails, and which then ends at once, leaves no claim behind.

use std::env;
use std::process::{self, Command};

use lru_core::lru_cached;

use crate::child::Open;

#[lru_cached(store = S::at(&env::var("LRU_STORE").unwrap()))]
async fn failing<S: Open>(panics: bool) -> Result<u8, ()> {
    assert!(!panics, "on purpose");
    Err(())
}

const ENDINGS: [&str; 5] = ["error", "panic", "batch", "worker", "panic in a thread"];

fn fail_and_exit<S: Open>() {
    let (address, ending) = (env::var("LRU_STORE").unwrap(), env::var("LRU_ENDING").unwrap());
    let cache = || crate::common::cache_on(S::at(&address));
    let _ = std::panic::catch_unwind(|| match ending.as_str() {
        "error" => _ = smol::block_on(failing::<S>(false)),
        "panic" => _ = smol::block_on(failing::<S>(true)),
        "batch" => _ = cache().try_get_or_insert_many(0..9, |_| Err::<Vec<_>, _>(())),
        // The thread that meets the error is still there when the process ends.
        "worker" => {
            let cache = cache();
            let task = async move { cache.try_get_or_insert_with_async(1, async || Err(())).await };
            smol::block_on(smol::spawn(task)).unwrap_err();
        }
        _ => _ = cache().get_or_insert_with(1, || panic!("on purpose")),
    });
    process::exit(3);
}

/// Runs the ignored test `child` with each ending, and then counts the `claims`.
fn assert_no_claim_is_left(child: &str, address: &str, claims: impl Fn() -> usize) {
    for ending in ENDINGS.repeat(3) {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["--ignored", "--exact", child]).env("LRU_STORE", address);
        let status = command.env("LRU_ENDING", ending).output().unwrap().status;
        assert_eq!((status.code(), claims()), (Some(3), 0), "{ending}");
    }
}

#[cfg(feature = "redis")]
mod redis {
    use crate::common::Bench;

    #[test]
    #[ignore = "the other process of a test"]
    fn child() {
        super::fail_and_exit::<lru_core::store::Redis>();
    }

    #[test]
    fn a_command_that_fails_leaves_no_claim() {
        let server = crate::server::Server::new();
        let claims = || server.say::<Vec<String>>("KEYS *claims").len();
        super::assert_no_claim_is_left("exit::redis::child", &server.url(), claims);
    }
}

#[cfg(feature = "sqlite")]
mod sqlite {
    use crate::common::Bench;

    #[test]
    #[ignore = "the other process of a test"]
    fn child() {
        super::fail_and_exit::<lru_core::store::Sqlite>();
    }

    #[test]
    fn a_command_that_fails_leaves_no_claim() {
        let disk = crate::sqlite::Disk::new();
        let path = disk.path().display().to_string();
        super::assert_no_claim_is_left("exit::sqlite::child", &path, || disk.claims());
    }
}
