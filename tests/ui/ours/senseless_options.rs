use lru_core::lru_cached;

#[lru_cached(key(user), ignore(db))]
fn f0(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(cache = CACHE, limit = 1)]
fn f1(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(cache = CACHE, local)]
fn f2(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(cache = CACHE, handle = memo)]
fn f3(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(stale = "1m")]
fn f4(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(version = 2)]
fn f5(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(max_weight = 10)]
fn f6(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(weigher = |_, _| 1)]
fn f7(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(local, store = redis())]
fn f8(user: u8, db: u8) -> u8 { user + db }

fn main() {
    f0(1, 2);
    f1(1, 2);
    f2(1, 2);
    f3(1, 2);
    f4(1, 2);
    f5(1, 2);
    f6(1, 2);
    f7(1, 2);
    f8(1, 2);
    f0_cache().clear();
}
