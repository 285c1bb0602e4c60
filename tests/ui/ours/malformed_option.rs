use lru_core::lru_cached;

#[lru_cached(limit = 1, limit = 2)]
fn f0(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(limit)]
fn f1(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(limit = "100")]
fn f2(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(local = true)]
fn f3(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(key = "u8")]
fn f4(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(limit = 1 ttl = 2)]
fn f5(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(key(id: u8))]
fn f6(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(ignore(id: u8 = user))]
fn f7(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(limit = user)]
fn g0(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(bypass_if = |user| user > 3)]
fn g1(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(hasher = RandomState::new())]
fn g2(user: u8, db: u8) -> u8 { user + db }

fn main() {
    f0(1, 2);
    f1(1, 2);
    f2(1, 2);
    f3(1, 2);
    f4(1, 2);
    f5(1, 2);
    f6(1, 2);
    f7(1, 2);
    f0_cache().clear();
}
