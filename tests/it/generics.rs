use std::any::type_name;
use std::hash::Hash;
use std::marker::PhantomData;
use std::str::FromStr;

use lru_core::lru_cached;

use crate::support::{once, ran};

#[test]
fn each_instantiation_has_its_own_cache() {
    #[lru_cached]
    fn size<T, const N: usize>() -> usize {
        ran(size_of::<T>() * N)
    }
    macro_rules! each {
        ($($n:literal)*) => { $(once(size::<u8, $n>, $n); once(size::<u32, $n>, 4 * $n);)* };
    }
    each!(1 2 3 4 5 6 7 8 9 10 11 12);
    size_cache::<u8, 1>().clear();
    assert_eq!((size_cache::<u8, 1>().len(), size_cache::<u32, 1>().len()), (0, 1));
}

#[test]
fn parameters_in_keys_and_values() {
    #[lru_cached(limit = N)]
    fn parse<T, const N: usize>(text: &str) -> Result<T, T::Err>
    where
        T: FromStr + Clone + Send + Sync + 'static,
    {
        ran(text.parse())
    }
    #[lru_cached]
    fn own<'a, T>(borrowed: &'a T) -> T::Owned
    where
        T: ?Sized + Hash + Eq + ToOwned + 'a,
        T::Owned: Hash + Eq + Clone + Send + Sync + 'static,
    {
        ran(borrowed.to_owned())
    }
    once(|| parse::<u8, 3>("1"), Ok(1));
    once(|| parse::<f32, 3>("1"), Ok(1.0));
    assert_eq!(parse_cache::<u8, 3>().limit(), 3);
    once(|| own("a"), "a".to_owned());
    once(|| own(&[1][..]), vec![1]);
}

#[test]
fn parameters_of_an_impl_need_not_be_static() {
    struct View<'a, T>(PhantomData<&'a T>);
    impl<T> View<'_, T> {
        #[lru_cached(ignore(self))]
        fn name(&self) -> &'static str {
            ran(type_name::<T>())
        }

        #[lru_cached(handle = Self::width_cache, local)]
        fn width() -> usize {
            ran(size_of::<T>())
        }
    }
    fn name_of<T>(_: &T) -> &'static str {
        View::<T>(PhantomData).name()
    }
    let text = String::new();
    once(|| name_of(&text.as_str()), "&str");
    once(|| name_of(&1u8), "u8");
    once(View::<u8>::width, 1);
    once(View::<u16>::width, 2);
    assert_eq!((View::<u8>::name_cache().len(), View::<u8>::width_cache().len()), (1, 1));
}

#[test]
fn a_generic_method_of_a_trait_may_have_an_accessor() {
    trait Sizes: Sized {
        #[lru_cached]
        fn total<T, const N: usize>() -> usize {
            ran(size_of::<Self>() + N * size_of::<T>())
        }
    }
    impl Sizes for u8 {}
    impl Sizes for u16 {}
    once(u8::total::<u32, 2>, 9);
    once(u16::total::<u32, 2>, 10);
    assert_eq!(u8::total_cache::<u32, 2>().len(), 1);
}

#[test]
fn a_default_method_has_a_cache_for_each_type() {
    trait Shape {
        fn sides(&self) -> u32;

        #[lru_cached(ignore(self), handle = false)]
        fn perimeter(&self, side: u32) -> u32 {
            ran(self.sides() * side)
        }
    }
    struct Polygon<const N: u32>;
    impl<const N: u32> Shape for Polygon<N> {
        #[lru_cached(ignore(self), handle = false)]
        fn sides(&self) -> u32 {
            N
        }
    }
    let shapes: [&dyn Shape; 2] = [&Polygon::<3>, &Polygon::<4>];
    once(|| shapes[0].perimeter(2), 6);
    once(|| shapes[1].perimeter(2), 8);
}
