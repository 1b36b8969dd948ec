//! Text files as people really save them.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

const MAX_FILE_BYTES: u64 = 256 << 20;

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and with any line ending.
pub fn read_text(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot be read: {error}"))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(format!("is larger than {} MiB", MAX_FILE_BYTES >> 20));
    }
    decode_text(&bytes)
}

pub fn decode_text(bytes: &[u8]) -> Result<String, String> {
    let encoding = match (Encoding::for_bom(bytes), bytes) {
        (_, [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..]) => {
            return Err("is UTF-32 or not text: save it as UTF-8".into());
        }
        (Some((marked, _)), _) => marked,
        (None, [_, 0, ..]) => UTF_16LE,
        (None, [0, ..]) => UTF_16BE,
        (None, _) => UTF_8,
    };
    let (text, malformed) = encoding.decode_with_bom_removal(bytes);
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    if malformed {
        // A code page cannot be told from its bytes, and a wrong guess would change a scope's value.
        let line = text.lines().take_while(|line| !line.contains('\u{fffd}')).count() + 1;
        return Err(format!("is not valid {} at line {line}: save it as UTF-8", encoding.name()));
    }
    Ok(text)
}
