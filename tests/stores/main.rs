//! The stores, with real files, servers and processes.
#![cfg(any(feature = "redis", feature = "sqlite", feature = "custom-store"))]

mod child;
#[macro_use]
mod common;
#[cfg(feature = "redis-cluster")]
mod cluster;
#[cfg(feature = "custom-store")]
mod custom;
#[cfg(feature = "custom-store")]
mod custom_faults;
#[cfg(any(feature = "redis", feature = "sqlite"))]
mod exit;
#[cfg(all(feature = "postgres", unix))]
mod postgres;
#[cfg(feature = "redis")]
mod proxy;
#[cfg(feature = "redis")]
mod redis;
#[cfg(feature = "redis")]
mod redis_faults;
#[cfg(feature = "redis-sentinel")]
mod sentinel;
#[cfg(feature = "redis")]
mod server;
#[cfg(feature = "sqlite")]
mod sqlite;
#[cfg(feature = "sqlite")]
mod sqlite_faults;
#[cfg(feature = "sqlite")]
mod sqlite_upkeep;
#[path = "../it/support.rs"]
#[allow(dead_code)]
mod support;
#[cfg(feature = "tags")]
mod tags;
#[cfg(feature = "redis-tls")]
mod tls;
#[cfg(feature = "redis")]
mod upgrade;
mod upstream;
#[cfg(feature = "sqlite")]
mod values;
