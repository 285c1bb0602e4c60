//! The registry, the metrics and the profile.

use std::time::{Duration, Instant};

use lru_core::{SharedCache, lru_cached, registry};

fn named(suffix: &str) -> registry::Cache {
    registry::get(&format!("it::inside::{suffix}"))
        .unwrap_or_else(|| panic!("no {suffix} in\n{}", registry::report()))
}

#[lru_cached]
fn size<T, const N: usize>() -> usize {
    size_of::<T>() * N
}

struct Holder<T>(T);

impl<T> Holder<T> {
    #[lru_cached(ignore(self))]
    async fn method(&self) {}
}

trait Named {
    #[lru_cached(handle = false)]
    async fn default() {}
}

impl Named for u8 {}

#[test]
fn every_instantiation_has_its_own_full_name() {
    #[lru_cached(local)]
    fn local() {}

    assert!(
        registry::get("it::inside::size<u8, 2>").is_none(),
        "it is listed only once it is used"
    );
    assert_eq!((size::<u8, 2>(), size::<u16, 2>(), local()), (2, 4, ()));
    smol::block_on(async { (Holder(1u8).method().await, <u8 as Named>::default().await) });
    for name in [
        "size<u8, 2>",
        "size<u16, 2>",
        "Holder<u8>::method",
        "every_instantiation_has_its_own_full_name::local",
    ] {
        assert_eq!(named(name).len(), 1);
    }
    assert!(
        registry::get("<u8 as it::inside::Named>::default").is_some(),
        "{}",
        registry::report()
    );
}

#[test]
fn functions_with_one_path_are_told_apart() {
    {
        #[lru_cached(limit = 1)]
        fn twin() {}
        twin();
    }
    {
        #[lru_cached(limit = 2)]
        fn twin() {}
        twin();
    }
    let limit =
        |suffix| named(&format!("functions_with_one_path_are_told_apart::twin{suffix}")).limit();
    assert_eq!([limit(""), limit(" #2")], [1, 2]);
}

#[lru_cached(limit = 10)]
fn busy(n: u8) -> u8 {
    let started = Instant::now();
    while started.elapsed() < Duration::from_millis(1) {}
    n
}

#[test]
fn one_is_watched_resized_and_cleared_by_name() {
    assert_eq!([1, 2, 1, 1, 1, 1].map(busy), [1, 2, 1, 1, 1, 1]);
    let cache = named("busy");
    assert!(cache.time_computing() >= Duration::from_millis(2));
    assert!(cache.time_saved().abs_diff(cache.time_computing() * 2) < Duration::from_micros(1));
    cache.set_limit(1);
    let report = registry::report().to_string();
    let row = report.lines().find(|it| it.starts_with("it::inside::busy ")).unwrap();
    assert_eq!(
        row.split_whitespace().collect::<Vec<_>>()[1..8],
        ["1", "1", "4", "2", "66.7", "1", "0"]
    );
    assert_eq!(row.chars().count(), report.lines().next().unwrap().len(), "the columns line up");
    cache.clear();
    assert!(busy_cache().is_empty());
}

#[cfg(feature = "metrics")]
#[test]
fn prometheus_shows_each_function() {
    #[lru_cached(limit = 1)]
    fn counted(n: u8) -> u8 {
        n
    }
    let recorder = metrics_exporter_prometheus::PrometheusBuilder::new().build_recorder();
    for (calls, hits) in [([1, 1, 2], 1), ([2, 2, 2], 4)] {
        assert_eq!(calls.map(counted), calls);
        metrics::with_local_recorder(&recorder, lru_core::metrics::publish);
        let page = recorder.handle().render();
        for (name, value) in [
            ("hits_total", hits),
            ("misses_total", 2),
            ("evictions_total", 1),
            ("entries", 1),
            ("limit", 1),
        ] {
            let line = format!(
                "lru_cache_{name}{{function=\"it::inside::prometheus_shows_each_function::counted\"}} {value}"
            );
            assert!(page.lines().any(|it| it == line), "no {line} in\n{page}");
        }
        assert!(page.contains("# TYPE lru_cache_hits_total counter"));
    }
}

#[test]
fn a_profile_answers_and_draws() {
    #[lru_cached(limit = 3, profile)]
    fn f(n: u8) -> u8 {
        n
    }
    let empty = f_cache().profile().unwrap();
    assert_eq!(
        (empty.hit_ratio_at(5), empty.limit_for(0.5), empty.limit_for(0.0)),
        (0.0, None, Some(0))
    );
    assert!(!empty.to_svg().contains("NaN") && SharedCache::<u8, u8>::new(1).profile().is_none());

    let requests = [1, 1, 2, 3, 4, 1, 4, 4];
    assert_eq!(requests.map(f), requests);
    let profile = f_cache().profile().unwrap();
    assert_eq!(
        [0.25, 0.3, 0.5, 0.51].map(|it| profile.limit_for(it)),
        [Some(1), Some(2), Some(4), None]
    );
    let chart = "\
Hit ratio by limit (8 requests, exact)
1  25.0% |##########                              |
2  37.5% |###############                         |
3  37.5% |###############                         | <- present limit
5  50.0% |####################                    |
";
    assert_eq!(profile.to_string(), chart);
    assert!(profile.to_svg().contains("present limit 3: 37.5%"));
    for limit in [0, usize::MAX - 1, usize::MAX] {
        f_cache().set_limit(limit);
        assert!(f_cache().profile().unwrap().to_svg().ends_with("</svg>\n"));
    }
}
