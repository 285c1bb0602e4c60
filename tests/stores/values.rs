//! Which values are stored, and which would not come back as they were.

use std::collections::{HashMap, HashSet};
use std::fmt::Debug;
use std::net::IpAddr;

use lru_core::SharedCache;
use lru_core::store::ErrorKind;
use serde::{Deserialize, Deserializer, Serialize};

use crate::common::{Bench, Errors, F, Value, stored};
use crate::sqlite::Disk;

/// Whether another process gets the value. If not, there was an error, and memory has the value.
fn is_shared<V: Value + Debug>(value: V) -> bool {
    let (disk, errors) = (Disk::new(), Errors::default());
    let cache = || SharedCache::builder().name("f").store(disk.open(&errors)).build();
    let first = cache();
    first.get_or_insert_with(1, || value);
    assert!(first.contains_key(&1));
    let is_shared = stored(&cache(), 1).is_some();
    assert_eq!(errors.kinds(), if is_shared { vec![] } else { vec![ErrorKind::Unwritable] });
    is_shared
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
enum User {
    Basic { id: u32 },
    Full { id: u32, name: String },
}

#[test]
fn an_untagged_variant_that_an_earlier_one_matches_is_not_stored() {
    #[derive(Clone, Debug, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Number {
        Meters(u64),
        Feet(u64),
        Small(u8),
    }
    let full = User::Full { id: 1, name: "a".into() };
    assert!(is_shared(User::Basic { id: 1 }) && is_shared(Number::Meters(1)));
    assert!(!is_shared(full.clone()));
    assert!(!is_shared(HashMap::from([(1, vec![User::Basic { id: 2 }, full])])));
    assert!(!is_shared(Number::Feet(1)));
    assert!(!is_shared(Some(Number::Small(1))));
}

#[test]
fn what_could_never_be_read_is_not_stored() {
    #[derive(Clone, Debug, Serialize, Deserialize)]
    #[serde(tag = "type")]
    enum Event {
        Login { from: IpAddr },
        Count { total: u128 },
        Logout { user: u32 },
    }
    #[derive(Clone, Debug, Serialize, Deserialize)]
    struct Text(#[serde(deserialize_with = "as_str")] String);
    fn as_str<'a, D: Deserializer<'a>>(input: D) -> Result<String, D::Error> {
        struct Visitor;
        impl serde::de::Visitor<'_> for Visitor {
            type Value = String;
            fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str("a string")
            }
            fn visit_str<E>(self, text: &str) -> Result<String, E> {
                Ok(text.to_owned())
            }
        }
        input.deserialize_str(Visitor)
    }
    assert!(is_shared(Event::Logout { user: 1 }) && is_shared(Text("x".repeat(4_096))));
    assert!(!is_shared(Event::Login { from: [127, 0, 0, 1].into() }));
    assert!(!is_shared(Event::Count { total: u128::MAX }));
    assert!(!is_shared(Text("x".repeat(4_097))));
}

#[test]
fn the_check_lets_ordinary_values_through() {
    assert!(is_shared((0..100).map(|n| (n, HashSet::from([n, 7, 8]))).collect::<HashMap<_, _>>()));
    assert!(is_shared((f64::NAN, -0.0f32, 0.1f32, u128::MAX, i128::MIN, 'é', ())));
    assert!(is_shared(serde_json::json!({ "a": [1, -1, 1.5, null, "b"], "c": {} })));
    assert!(is_shared((IpAddr::from([127, 0, 0, 1]), std::time::Duration::MAX, Some(Some(1)))));
}

#[test]
fn bytes_take_half_the_room_with_serde_bytes() {
    let (disk, bytes) = (Disk::new(), vec![200u8; 10_000]);
    let size = || disk.get_raw(F, &[1]).unwrap().len();
    disk.cache("f").insert(1, bytes.clone());
    assert_eq!(size(), 20_008);
    let bytes = serde_bytes::ByteBuf::from(bytes);
    disk.cache("f").insert(1, bytes.clone());
    assert_eq!((size(), stored(&disk.cache("f"), 1)), (10_008, Some(bytes)));
}
