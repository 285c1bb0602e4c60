//! A hash of all that serde sees of a value: its data, and the names and kinds of its types.
//!
//! It ignores the order within a sequence or a map, since two equal hash sets differ in that.

use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;
use serde::de::value::Error;
use serde::ser::{self, Serialize, Serializer};

pub(super) fn fingerprint(value: &impl Serialize) -> Result<u64, String> {
    value.serialize(Hasher).map_err(|cause| cause.to_string())
}

fn hash(item: impl Hash) -> u64 {
    FixedState::default().hash_one(item)
}

type Name = &'static str;

struct Hasher;

/// A compound value: the sum of its parts, each hashed with its position, name or key.
struct Parts {
    sum: u64,
    /// The position or the key of the next part. In a sequence it stays zero.
    label: u64,
}

impl Parts {
    fn add(&mut self, label: impl Hash, part: &(impl Serialize + ?Sized)) -> Result<(), Error> {
        self.sum = self.sum.wrapping_add(hash((label, part.serialize(Hasher)?)));
        Ok(())
    }
}

macro_rules! parts {
    ($($kind:ident { $(fn $method:ident($this:ident, $($name:ident,)? &$part:ident) $body:block)+ })*) => {$(
        impl ser::$kind for Parts {
            type Ok = u64;
            type Error = Error;

            $(fn $method<T: Serialize + ?Sized>(&mut $this, $($name: Name,)? $part: &T) -> Result<(), Error> $body)+

            fn end(self) -> Result<u64, Error> {
                Ok(self.sum)
            }
        }
    )*};
}

parts! {
    SerializeSeq { fn serialize_element(self, &part) { self.add(0, part) } }
    SerializeTuple { fn serialize_element(self, &part) { self.label += 1; self.add(self.label, part) } }
    SerializeTupleStruct { fn serialize_field(self, &part) { ser::SerializeTuple::serialize_element(self, part) } }
    SerializeTupleVariant { fn serialize_field(self, &part) { ser::SerializeTuple::serialize_element(self, part) } }
    SerializeStruct { fn serialize_field(self, name, &part) { self.add(name, part) } }
    SerializeStructVariant { fn serialize_field(self, name, &part) { self.add(name, part) } }
    SerializeMap {
        fn serialize_key(self, &key) { key.serialize(Hasher).map(|key| self.label = key) }
        fn serialize_value(self, &part) { self.add(self.label, part) }
    }
}

/// Methods that hash their own name with the listed arguments.
macro_rules! methods {
    ($output:ty = $finish:expr; $($method:ident($($name:ident: $kind:ty),* $(; $unused:ty)?))*) => {$(
        fn $method(self, $($name: $kind,)* $(_: $unused)?) -> Result<$output, Error> {
            Ok($finish(hash((stringify!($method), $($name),*))))
        }
    )*};
}

impl Serializer for Hasher {
    type Ok = u64;
    type Error = Error;
    type SerializeSeq = Parts;
    type SerializeTuple = Parts;
    type SerializeTupleStruct = Parts;
    type SerializeTupleVariant = Parts;
    type SerializeMap = Parts;
    type SerializeStruct = Parts;
    type SerializeStructVariant = Parts;

    methods! { u64 = u64::from;
        serialize_bool(it: bool) serialize_char(it: char) serialize_str(it: &str) serialize_bytes(it: &[u8])
        serialize_i8(it: i8) serialize_i16(it: i16) serialize_i32(it: i32) serialize_i64(it: i64)
        serialize_u8(it: u8) serialize_u16(it: u16) serialize_u32(it: u32) serialize_u64(it: u64)
        serialize_i128(it: i128) serialize_u128(it: u128) serialize_none() serialize_unit()
        serialize_unit_struct(name: Name) serialize_unit_variant(name: Name, index: u32; Name)
    }

    methods! { Parts = |sum| Parts { sum, label: 0 };
        serialize_seq(; Option<usize>) serialize_map(; Option<usize>) serialize_tuple(; usize)
        serialize_tuple_struct(name: Name; usize) serialize_struct(name: Name; usize)
        serialize_tuple_variant(name: Name, index: u32, variant: Name; usize)
        serialize_struct_variant(name: Name, index: u32, variant: Name; usize)
    }

    fn serialize_f32(self, number: f32) -> Result<u64, Error> {
        Ok(hash(("f32", self.serialize_f64(number.into())?)))
    }

    /// One NaN is as good as another.
    fn serialize_f64(self, number: f64) -> Result<u64, Error> {
        Ok(hash(("f64", (!number.is_nan()).then(|| number.to_bits()))))
    }

    fn serialize_some<T: Serialize + ?Sized>(self, inner: &T) -> Result<u64, Error> {
        self.serialize_newtype_variant("Option", 1, "Some", inner)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: Name,
        inner: &T,
    ) -> Result<u64, Error> {
        Ok(hash((name, inner.serialize(self)?)))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: Name,
        index: u32,
        _: Name,
        inner: &T,
    ) -> Result<u64, Error> {
        Ok(hash((name, index, inner.serialize(self)?)))
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}
