//! A dynamic library must stay in memory while the background thread runs its code.
#![cfg(all(target_os = "linux", target_env = "gnu"))]

use std::{env, fs, thread};

use libloading::Library;

/// Loads a new copy of the plugin, calls `function` on a thread that then ends, and closes the plugin.
/// Returns whether it is still in memory.
fn stays_after(function: &str) -> bool {
    let built = env::current_exe().unwrap().with_file_name("liblru_plugin.so");
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let copy = folder.path().join("plugin.so");
    fs::copy(built, &copy).unwrap();

    // SAFETY: The plugin has no initializers, and each of its functions has this type.
    let plugin = unsafe { Library::new(&copy) }.unwrap();
    let call = *unsafe { plugin.get::<extern "C" fn(u32) -> u32>(function.as_bytes()) }.unwrap();
    assert_eq!(thread::spawn(move || call(21)).join().unwrap(), 42);
    plugin.close().unwrap();

    let name = folder.path().file_name().unwrap().to_str().unwrap();
    fs::read_to_string("/proc/self/maps").unwrap().contains(name)
}

#[test]
fn a_library_that_has_started_no_thread_is_unloaded() {
    assert!(!stays_after("lasting"));
}

#[test]
fn a_library_that_has_started_the_timer_stays() {
    // Each round is a race between the start of the timer thread and the unloading.
    for _ in 0..50 {
        assert!(stays_after("expiring"));
    }
}
