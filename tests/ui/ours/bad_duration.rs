use lru_core::lru_cached;

#[lru_cached(ttl = "5 fortnights")]
fn f0(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(ttl = "5")]
fn f1(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(idle = "soon")]
fn f2(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(ttl = 1.5)]
fn f3(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(ttl = 30ms)]
fn f4(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(ttl = -1)]
fn f5(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(ttl = "99999999999999999999d")]
fn f6(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(ttl = 60 * 5)]
fn g0(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(ttl = lru_core::ticks(5))]
fn g1(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(ttl = "Duration::from_secs(60)")]
fn quoted(n: u8) -> u8 { n }

fn main() {
    f0(1, 2);
    f1(1, 2);
    f2(1, 2);
    f3(1, 2);
    f4(1, 2);
    f5(1, 2);
    f6(1, 2);
    f0_cache().clear();
}
