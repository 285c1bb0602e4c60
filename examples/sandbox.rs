//! Tests of a memoized function that neither share entries nor sleep.
//! Run them with `cargo test --features testing --example sandbox`.

use lru_core::lru_cached;

struct Bank {
    rate: f64,
}

#[lru_cached(ttl = "1h", ignore(bank))]
fn exchange_rate(bank: &Bank, currency: &str) -> f64 {
    println!("asking the bank for {currency}");
    bank.rate
}

fn main() {
    println!("{}", exchange_rate(&Bank { rate: 1.1 }, "EUR"));
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use lru_core::testing::{Sandbox, bypass};

    use super::*;

    #[test]
    fn a_rate_is_kept_for_an_hour() {
        let sandbox = Sandbox::enter();
        assert_eq!(exchange_rate(&Bank { rate: 1.1 }, "EUR"), 1.1);
        sandbox.advance(Duration::from_secs(3599));
        assert_eq!(exchange_rate(&Bank { rate: 1.2 }, "EUR"), 1.1);
        sandbox.advance(Duration::from_secs(1));
        assert_eq!(exchange_rate(&Bank { rate: 1.2 }, "EUR"), 1.2);
    }

    #[test]
    fn another_test_has_its_own_cache_and_can_turn_it_off() {
        let _sandbox = Sandbox::enter();
        assert_eq!(exchange_rate(&Bank { rate: 7.0 }, "EUR"), 7.0);
        assert_eq!(bypass(|| exchange_rate(&Bank { rate: 8.0 }, "EUR")), 8.0);
    }
}
