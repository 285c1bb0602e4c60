use std::sync::LazyLock;
use std::task::Poll::{Pending, Ready};

use lru_core::{ManualClock, lru_cached};
use smol::block_on;
use smol::future::yield_now;

use crate::support::{poll, secs};

#[test]
fn one_caller_recomputes_while_the_others_get_the_old_value() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    #[lru_cached(key(), ttl = 10, stale = 5, clock = &*CLOCK)]
    async fn f(result: Result<u8, ()>) -> Result<u8, ()> {
        yield_now().await;
        result
    }
    assert_eq!(block_on(f(Ok(1))), Ok(1));
    CLOCK.advance(secs(10));
    assert_eq!((f_cache().len(), f_cache().get(())), (0, None));
    let mut leader = Box::pin(f(Ok(2)));
    assert_eq!([poll(&mut leader), poll(&mut Box::pin(f(Ok(3))))], [Pending, Ready(Ok(1))]);
    assert_eq!((poll(&mut leader), f_cache().expires_in(())), (Ready(Ok(2)), Some(secs(10))));

    CLOCK.advance(secs(14));
    assert_eq!(block_on(f(Err(()))), Ok(2));
    let mut late = Box::pin(f(Err(())));
    assert_eq!(poll(&mut late), Pending);
    CLOCK.advance(secs(1));
    assert_eq!(poll(&mut late), Ready(Err(())), "failures never extend the window");
}

#[test]
fn an_invalidated_value_is_no_fallback() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    type Hidden = Result<u8, ()>;
    #[lru_cached(key(), idle = 10, stale = 5, clock = &*CLOCK)]
    fn f(result: Hidden, invalidate: fn()) -> Hidden {
        invalidate();
        result
    }
    let invalidations: [fn(); 3] =
        [|| _ = f_cache().remove(()), || f_cache().clear(), || f_cache().retain(|_, _| true)];
    for invalidate in invalidations {
        assert_eq!(f(Ok(1), || ()), Ok(1));
        CLOCK.advance(secs(10));
        assert_eq!([f(Err(()), || ()), f(Err(()), invalidate)], [Ok(1), Err(())]);
    }
}
