//! The stores, with real files, servers and processes.
#![cfg(any(feature = "redis", feature = "sqlite"))]

mod child;
#[macro_use]
mod common;
#[cfg(feature = "redis")]
mod redis;
#[cfg(feature = "redis")]
mod server;
#[cfg(feature = "sqlite")]
mod sqlite;
#[path = "../it/support.rs"]
#[allow(dead_code)]
mod support;
