//! Sends the pending releases of claims before the process ends.
//!
//! A task or a panicking thread leaves the release of its claim to the background. A command may
//! exit before that runs, and its next run would then wait for the claim to lapse. Safe Rust has no
//! `atexit`, but the thread that ends the process drops its thread-local values first.

use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;

use parking_lot::Mutex;

use super::link::Link;

/// The longest that the end of a thread is delayed.
const PATIENCE: Duration = Duration::from_secs(1);

/// The links that have ever left a release to the background.
static LINKS: Mutex<Vec<Weak<Link>>> = Mutex::new(Vec::new());

thread_local!(static GUARD: Guard = const { Guard });

/// Makes the end of this thread wait for the pending releases of all threads.
pub(super) fn guard_this_thread() {
    // This fails only if the thread is ending already.
    let _ = GUARD.try_with(|_| ());
}

/// Notes that the link has a pending release.
pub(super) fn watch(link: &Arc<Link>) {
    guard_this_thread();
    let mut links = LINKS.lock();
    links.retain(|it| it.strong_count() > 0 && it.as_ptr() != Arc::as_ptr(link));
    links.push(Arc::downgrade(link));
}

struct Guard;

impl Drop for Guard {
    fn drop(&mut self) {
        let mut links: Vec<Arc<Link>> = LINKS.lock().iter().filter_map(Weak::upgrade).collect();
        links.retain(|link| link.has_releases());
        if links.is_empty() {
            return;
        }
        // Another thread sends them, since a client or `on_error` may need thread-local values.
        let (done, wait) = mpsc::channel::<()>();
        let send = move || {
            links.iter().for_each(|link| link.send_releases());
            drop(done);
        };
        blocking::unblock(send).detach();
        let _ = wait.recv_timeout(PATIENCE);
    }
}
