//! Streams the keys of a trace, however an editor has saved it.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;

const BATCH: usize = 1024;

/// Passes on the keys in batches, so that a caller can time its own work apart from the reading.
pub fn for_each_batch(path: &str, visit: impl FnMut(&[String])) -> Result<(), String> {
    File::open(path)
        .and_then(|file| read(file, visit))
        .map_err(|cause| format!("cannot read {path}: {cause}"))
}

/// A key is a line without the space around it. Blank lines are skipped.
fn read(input: impl Read, mut visit: impl FnMut(&[String])) -> io::Result<()> {
    let mut input = BufReader::new(input);
    // With no byte-order mark, UTF-16 shows by the zero beside each line feed.
    let start = input.fill_buf()?;
    let holds = |pair: &[u8]| start.chunks(2).any(|it| it == pair);
    let label = [(b"\n\0", "utf-16le"), (b"\0\n", "utf-16be")].into_iter().find(|it| holds(it.0));
    let encoding = label.and_then(|it| encoding_rs::Encoding::for_label(it.1.as_bytes()));
    let mut decoder = DecodeReaderBytesBuilder::new();
    decoder.encoding(encoding).bom_override(true).utf8_passthru(true).strip_bom(true);
    let mut input = BufReader::new(decoder.build(input));

    let (mut keys, mut line, mut number, mut any) = (Vec::new(), Vec::new(), 0, false);
    while next_line(&mut input, &mut line)? {
        number += 1;
        let Some(key) = std::str::from_utf8(&line).ok().filter(|it| !it.contains('\0')) else {
            return Err(io::Error::other(format!(
                "line {number} is neither UTF-8 nor UTF-16; save the file as UTF-8"
            )));
        };
        // Files that were joined may have a byte-order mark on any line.
        let key = key.trim_start_matches('\u{feff}').trim();
        if !key.is_empty() {
            keys.push(key.to_owned());
            any = true;
        }
        if keys.len() == BATCH {
            visit(&keys);
            keys.clear();
        }
    }
    visit(&keys);
    if any { Ok(()) } else { Err(io::Error::other("it has no keys")) }
}

/// Reads up to LF, CRLF or a lone CR. Gives false at the end of the input.
fn next_line(input: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<bool> {
    line.clear();
    while let Some(byte) = input.by_ref().bytes().next().transpose()? {
        if byte == b'\r' && input.fill_buf()?.starts_with(b"\n") {
            input.consume(1);
        }
        if matches!(byte, b'\r' | b'\n') {
            return Ok(true);
        }
        line.push(byte);
    }
    Ok(!line.is_empty())
}

#[cfg(test)]
mod tests {
    fn keys(bytes: &[u8]) -> Result<Vec<String>, String> {
        let mut all = Vec::new();
        super::read(bytes, |keys| all.extend_from_slice(keys))
            .map(|()| all)
            .map_err(|it| it.to_string())
    }

    #[test]
    fn every_form_reads_as_the_clean_file() {
        for text in [
            "a\nb é\na\n",
            "a\r\nb é\r\na",
            "\u{feff}a\n\n b é\t\n\r\na\n\n",
            "\u{feff}a\rb é\ra\r",
        ] {
            let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
            for bytes in
                [text.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
            {
                assert_eq!(keys(&bytes).unwrap(), ["a", "b é", "a"], "{bytes:?}");
            }
        }
        assert_eq!(keys("k\n".repeat(2_500).as_bytes()).unwrap().len(), 2_500);
    }

    #[test]
    fn errors_name_their_cause() {
        assert!(keys(b"a\r\n\r\ncaf\xe9\r\n").unwrap_err().starts_with("line 3 is neither UTF-8"));
        assert_eq!(keys(b"\n \n").unwrap_err(), "it has no keys");
        assert!(
            super::for_each_batch("missing.txt", |_| ())
                .unwrap_err()
                .starts_with("cannot read missing.txt: ")
        );
    }
}
