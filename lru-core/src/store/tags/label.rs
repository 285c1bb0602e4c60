//! Format 2: a value of format 1, behind a label with its tags. Earlier releases take it for unusable.

use crate::store::backend::Token;
use crate::store::codec::{self, MAX_VALUE};
use crate::store::{Error, ErrorKind};
use crate::tags::{MOST_TAGS, Name};

const FORMAT: u8 = 2;

/// Each tag of a value, with its stamp.
pub(super) type Label = Vec<(Name, Token)>;

pub(super) fn attach(label: &Label, value: &[u8]) -> Result<Vec<u8>, Error> {
    let mut pairs: Vec<_> = label.iter().map(|(name, stamp)| (name.as_str(), stamp)).collect();
    pairs.sort_unstable();
    let mut list = Vec::new();
    ciborium::into_writer(&pairs, &mut list).expect("text and numbers can be written to memory");
    let bytes = [&[FORMAT][..], &crc32fast::hash(&list).to_be_bytes(), &list, value].concat();
    if bytes.len() > MAX_VALUE {
        let message =
            format!("a value cannot be stored: with its tags it exceeds {MAX_VALUE} bytes");
        return Err(Error::new(ErrorKind::Unwritable, message));
    }
    Ok(bytes)
}

/// Takes the label off, and leaves the value. That of another format is empty.
pub(super) fn detach(bytes: &mut Vec<u8>) -> Result<Label, Error> {
    let Some(([FORMAT, sum @ ..], rest)) = bytes.split_first_chunk::<5>() else {
        return Ok(Label::new());
    };
    let mut value = rest;
    let pairs: Option<Vec<(String, Token)>> = ciborium::from_reader(&mut value).ok();
    let is_intact = crc32fast::hash(&rest[..rest.len() - value.len()]).to_be_bytes() == *sum;
    let label = pairs
        .filter(|pairs| is_intact && (1..=MOST_TAGS).contains(&pairs.len()))
        .and_then(|it| {
            it.into_iter().map(|(name, stamp)| Some((Name::parse(&name)?, stamp))).collect()
        })
        .ok_or_else(|| codec::unreadable("its tags are corrupt"))?;
    bytes.drain(..bytes.len() - value.len());
    Ok(label)
}
