use lru_core::lru_cached;

#[lru_cached(key(usr))]
fn f0(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(ignore(connection))]
fn f1(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(ignore(self))]
fn f2(user: u8, db: u8) -> u8 { user + db }

#[lru_cached(key(user, user))]
fn f3(user: u8, db: u8) -> u8 { user + db }

fn main() {
    f0(1, 2);
    f1(1, 2);
    f2(1, 2);
    f3(1, 2);
    f0_cache().clear();
}
