//! Finds the values that CBOR would not give back as they were.
//!
//! It writes `Some(x)` as `x`, so `Some(None)` and `Some(())` would both read back as `None`.

use serde::de::value::Error;
use serde::ser::{self, Error as _, Serialize, Serializer};

pub(super) fn check(value: &impl Serialize) -> Result<(), String> {
    value.serialize(OUTSIDE).map_err(|cause| cause.to_string())
}

#[derive(Clone, Copy)]
struct Scan {
    in_some: bool,
}

const OUTSIDE: Scan = Scan { in_some: false };

macro_rules! accept {
    ($output:ty = $value:expr; $($method:ident($($input:ty),*))*) => {$(
        fn $method(self, $(_: $input),*) -> Result<$output, Error> {
            Ok($value)
        }
    )*};
}

macro_rules! compound {
    ($($kind:ident: $($method:ident($($name:ty)?))+;)*) => {$(
        impl ser::$kind for Scan {
            type Ok = ();
            type Error = Error;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $(_: $name,)? part: &T) -> Result<(), Error> {
                part.serialize(OUTSIDE)
            })+

            accept!(() = (); end());
        }
    )*};
}

compound! {
    SerializeSeq: serialize_element();
    SerializeTuple: serialize_element();
    SerializeTupleStruct: serialize_field();
    SerializeTupleVariant: serialize_field();
    SerializeMap: serialize_key() serialize_value();
    SerializeStruct: serialize_field(&'static str);
    SerializeStructVariant: serialize_field(&'static str);
}

impl Serializer for Scan {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    accept! { () = ();
        serialize_bool(bool) serialize_char(char) serialize_str(&str) serialize_bytes(&[u8])
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_u128(u128)
        serialize_f32(f32) serialize_f64(f64) serialize_unit_variant(&'static str, u32, &'static str)
    }

    accept! { Self = OUTSIDE;
        serialize_seq(Option<usize>) serialize_map(Option<usize>) serialize_tuple(usize)
        serialize_tuple_struct(&'static str, usize) serialize_struct(&'static str, usize)
        serialize_tuple_variant(&'static str, u32, &'static str, usize)
        serialize_struct_variant(&'static str, u32, &'static str, usize)
    }

    fn serialize_none(self) -> Result<(), Error> {
        if self.in_some {
            Err(Error::custom("a `Some` of `None` or `()` would read back as `None`"))
        } else {
            Ok(())
        }
    }

    fn serialize_unit(self) -> Result<(), Error> {
        self.serialize_none()
    }

    fn serialize_unit_struct(self, _: &'static str) -> Result<(), Error> {
        self.serialize_none()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, inner: &T) -> Result<(), Error> {
        inner.serialize(Self { in_some: true })
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        inner: &T,
    ) -> Result<(), Error> {
        inner.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        _: &'static str,
        inner: &T,
    ) -> Result<(), Error> {
        inner.serialize(OUTSIDE)
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}
