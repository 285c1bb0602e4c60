use lru_core::lru_cached;

#[lru_cached(limt = 10)]
fn f0(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(size = 10)]
fn f1(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(time = 60)]
fn f2(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(Capacity: 10)]
fn f3(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(TimeToLive: 5)]
fn f4(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(convert = r#"{ user }"#)]
fn f5(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(result = true)]
fn f6(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(frobnicate)]
fn f7(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(100)]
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
