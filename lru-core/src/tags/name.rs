//! The text of a tag, as this process and a store know it.

use std::fmt::{Display, Write};
use std::sync::Arc;

/// The most bytes of a user's text that a name keeps as they are.
const LONGEST: usize = 256;
/// The hexadecimal digits of the hash that ends a shortened text.
const DIGITS: usize = 32;
/// It starts every name but [`ANY`], so that no text can pass for that.
const PREFIX: &str = "t:";
const ANY: &str = "*";

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Name(Arc<str>);

impl Name {
    pub(crate) fn of(tag: &dyn Display) -> Self {
        let mut name = String::with_capacity(64);
        name.push_str(PREFIX);
        write!(name, "{tag}").expect("the `Display` of a tag has returned an error");
        if name.len() > PREFIX.len() + LONGEST {
            let hash = fnv1a(&name.as_bytes()[PREFIX.len()..]);
            let end = (0..=PREFIX.len() + LONGEST - DIGITS).rfind(|&it| name.is_char_boundary(it));
            name = format!("{}{hash:0DIGITS$x}", &name[..end.unwrap_or(0)]);
        }
        Self(name.into())
    }

    /// The tag that every invalidation hits. A value that has too many tags gets this one instead.
    pub(crate) fn any() -> Self {
        Self(ANY.into())
    }

    pub(crate) fn is_any(&self) -> bool {
        &*self.0 == ANY
    }
}

#[cfg(feature = "__store")]
impl Name {
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    /// The reverse of [`as_str`](Self::as_str).
    pub(crate) fn parse(name: &str) -> Option<Self> {
        (name == ANY || name.starts_with(PREFIX)).then(|| Self(name.into()))
    }
}

/// The 128-bit FNV-1a, which is the same in every process. Two tags with one name would only invalidate each other.
fn fnv1a(bytes: &[u8]) -> u128 {
    const OFFSET: u128 = 0x6c62_272e_07bb_0142_62b8_2175_6295_c58d;
    const PRIME: u128 = (1 << 88) + 0x13b;
    bytes.iter().fold(OFFSET, |hash, &byte| (hash ^ u128::from(byte)).wrapping_mul(PRIME))
}
