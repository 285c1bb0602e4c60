use std::borrow::Cow;
use std::ffi::{CStr, OsStr};
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lru_core::{SharedCache, lru_cached};

use crate::support::{once, ran, runs};

#[test]
fn recursion_runs_each_key_once() {
    #[lru_cached]
    fn fib(n: u64) -> u64 {
        ran(if n < 2 { n } else { fib(n - 1) + fib(n - 2) })
    }
    assert_eq!((fib(90), runs()), (2_880_067_194_370_816_120, 91));
    assert_eq!((fib_cache().stats().hits, fib_cache().stats().misses), (88, 91));
}

#[test]
fn references_are_keyed_by_their_owned_form() {
    #[lru_cached]
    #[allow(clippy::too_many_arguments)]
    fn f(
        a: &str,
        b: &[u8],
        c: &Path,
        d: &u32,
        e: &OsStr,
        g: &CStr,
        h: &&str,
        i: Arc<str>,
    ) -> String {
        ran(format!("{a}{b:?}{}{d}{e:?}{g:?}{h}{i}", c.display()))
    }
    let call = |a| f(a, &[1], Path::new("p"), &2, OsStr::new("o"), c"c", &"h", "i".into());
    once(|| call("a"), r#"a[1]p2"o""c"hi"#.into());
    once(|| call("b"), r#"b[1]p2"o""c"hi"#.into());
    let (a, b, c, d, ..): (String, Vec<u8>, PathBuf, u32, _, _, String, Arc<str>) =
        f_cache().oldest().unwrap().0;
    assert_eq!((a, b, c, d), ("a".into(), vec![1], "p".into(), 2));
    assert!(f_cache().keys().all(|key| f_cache().contains_key(&key)));
}

#[test]
fn nested_references_hash_as_their_owned_form() {
    #[lru_cached]
    fn f<'a>(
        a: &[&'a str],
        b: Option<&'a str>,
        c: Cow<'_, str>,
        d: Vec<(&str, Option<&[u8]>)>,
        e: &[&u32],
        g: [&str; 2],
    ) -> usize {
        ran(a.len() + b.map_or(0, str::len) + c.len() + d.len() + e.len() + g.len())
    }
    once(
        || {
            f(
                &["a", "b"],
                Some("cd"),
                "e".into(),
                vec![("f", Some(&[1]))],
                &[&1, &2, &3],
                ["g", "h"],
            )
        },
        11,
    );
    once(|| f(&["ab"], None, String::new().into(), vec![], &[], ["", ""]), 3);
    once(|| f(&["ab"], Some(""), String::new().into(), vec![], &[], ["", ""]), 3);
    type Key = (
        Vec<String>,
        Option<String>,
        String,
        Vec<(String, Option<Vec<u8>>)>,
        Vec<u32>,
        [String; 2],
    );
    let cache: &SharedCache<Key, usize> = f_cache();
    assert_eq!(cache.keys().filter(|key| cache.contains_key(key)).count(), 3);
}

#[test]
fn floats_are_keyed_by_their_bits() {
    #[lru_cached]
    fn f(x: f64, y: &f32, z: &[f64], w: Option<(f32, [f64; 2])>) -> String {
        ran(format!("{x} {y} {z:?} {}", w.is_some()))
    }
    once(|| f(0.0, &1.5, &[1.0, 2.0, 3.0], None), "0 1.5 [1.0, 2.0, 3.0] false".into());
    once(|| f(-0.0, &1.5, &[1.0, 2.0, 3.0], None), "-0 1.5 [1.0, 2.0, 3.0] false".into());
    once(|| f(f64::NAN, &1.5, &[], Some((1.0, [2.0; 2]))), "NaN 1.5 [] true".into());
    assert_eq!(f_cache().oldest().unwrap().0.1, 1.5f32.to_bits());
    assert_eq!(f_cache().keys().filter(|key| f_cache().contains_key(key)).count(), 3);
}

#[test]
fn every_pattern() {
    #[derive(Clone, PartialEq, Eq, Hash)]
    struct Point {
        x: u8,
        name: String,
    }
    #[lru_cached(bypass_if = x == 0)]
    #[allow(clippy::toplevel_ref_arg, clippy::too_many_arguments)]
    fn f(
        (a, _): (u8, u8),
        Point { x, name }: Point,
        &b: &u8,
        [c, ..]: [u8; 2],
        _: u8,
        mut d: u8,
        ref e: u8,
        all @ (g,): (u8,),
    ) -> String {
        d += 1;
        ran(format!("{a}{x}{name}{b}{c}{d}{e}{g}{}", all.0))
    }
    let call = |x, unused| f((1, 0), Point { x, name: "n".into() }, &3, [4, 0], unused, 4, 6, (7,));
    once(|| call(2, 0), "12n345677".into());
    once(|| call(2, 1), "12n345677".into());
    assert_eq!((call(0, 0), call(0, 0), runs()), ("10n345677".into(), "10n345677".into(), 2));
}

#[test]
#[allow(clippy::toplevel_ref_arg, clippy::boxed_local)]
fn ref_mut_and_floats_behind_a_pointer() {
    #[lru_cached]
    fn f(ref mut text: String, weights: Arc<[f32]>, scale: Box<f64>) -> String {
        text.push('!');
        ran(format!("{text} {weights:?} {scale}"))
    }
    once(|| f("a".into(), [1.5].into(), 2.0.into()), "a! [1.5] 2".into());
    assert!(f_cache().contains_key(("a", &[1.5f32.to_bits()][..], &2f64.to_bits())));
}

#[test]
fn names_that_generated_code_might_use() {
    #[lru_cached]
    fn r#match(
        r#type: u8,
        cache: u8,
        key: u8,
        value: u8,
        __lru_ticket: u8,
        __lru_cache: u8,
        __lru_output: u8,
    ) -> u8 {
        ran(r#type + cache + key + value + __lru_ticket + __lru_cache + __lru_output)
    }
    once(|| r#match(1, 2, 3, 4, 5, 6, 7), 28);
    assert_eq!(match_cache().len(), 1);
}

#[test]
fn conditional_parameters() {
    #[lru_cached(ignore(log))]
    fn f(
        #[cfg(test)] a: u8,
        #[cfg(not(test))] a: Missing,
        #[cfg(not(test))] log: Missing,
        b: u8,
    ) -> u8 {
        ran(a + b)
    }
    once(|| f(1, 2), 3);
    assert_eq!(f_cache().peek((&1, &2)), Some(3));
}

#[test]
fn none_and_more_than_twelve() {
    #[lru_cached]
    fn none() -> u8 {
        ran(1)
    }
    #[lru_cached]
    #[allow(clippy::too_many_arguments)]
    fn many(
        a: u8,
        b: u8,
        c: u8,
        d: u8,
        e: u8,
        f: u8,
        g: u8,
        h: u8,
        i: u8,
        j: u8,
        k: u8,
        l: u8,
        m: &str,
        n: u8,
    ) -> usize {
        ran(usize::from(a + b + c + d + e + f + g + h + i + j + k + l + n) + m.len())
    }
    once(none, 1);
    assert_eq!((none_cache().peek(()), none_cache().remove(())), (Some(1), Some(1)));
    once(|| many(1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, "m", 1), 14);
    once(|| many(1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, "m", 2), 15);
}

#[test]
fn ignored_arguments_need_nothing() {
    struct Opaque;
    #[lru_cached(ignore(log, label, _))]
    fn f(log: &mut Vec<String>, label: impl Display, _: Opaque, n: u8) -> u8 {
        log.push(label.to_string());
        ran(n)
    }
    let mut log = Vec::new();
    once(|| f(&mut log, "a", Opaque, 1), 1);
    assert_eq!((f(&mut log, 2, Opaque, 1), runs(), log), (1, 0, vec!["a".to_owned()]));
}

#[test]
fn derived_keys() {
    struct User {
        id: u64,
        name: String,
    }
    #[lru_cached(key(n, id: u64 = user.id, name: &str = &user.name, owned: String = user.name, low: &str = &tag.as_ref().to_lowercase(), a: u8 = a))]
    fn f(user: User, tag: impl AsRef<str>, (a, _b): (u8, u8), n: u8) -> String {
        ran(user.name + &(n + a).to_string())
    }
    once(|| f(User { id: 1, name: "x".into() }, "T", (1, 1), 2), "x3".into());
    assert_eq!((f(User { id: 1, name: "x".into() }, "t", (1, 2), 2), runs()), ("x3".into(), 0));
    assert!(f_cache().contains_key((&2, &1, "x", "x", "t", &1)));
}

#[test]
fn keys_that_collide_are_told_apart() {
    #[derive(Clone, PartialEq, Eq)]
    struct Clash(u8);
    impl std::hash::Hash for Clash {
        fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
    }
    #[lru_cached]
    fn f(key: Clash) -> u8 {
        ran(key.0)
    }
    (0..50).for_each(|n| once(|| f(Clash(n)), n));
}

#[test]
fn arguments_drop_in_their_order() {
    struct Loud<'a>(u8, &'a std::cell::RefCell<Vec<u8>>);
    impl Drop for Loud<'_> {
        fn drop(&mut self) {
            self.1.borrow_mut().push(self.0);
        }
    }
    #[lru_cached(key())]
    fn f(_a: Loud<'_>, _: Loud<'_>, c: Loud<'_>) {
        c.1.borrow_mut().push(0);
    }
    let log = Default::default();
    f(Loud(1, &log), Loud(2, &log), Loud(3, &log));
    assert_eq!(log.take(), [0, 3, 2, 1]);
}
