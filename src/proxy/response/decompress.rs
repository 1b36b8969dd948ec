//! Undoes a response's `Content-Encoding`, since some services compress whatever is asked.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use http::HeaderMap;
use http::header::CONTENT_ENCODING;

/// It gives a piece at a time, however much its input expands. Every error completes "The response …".
pub struct Decompressor {
    coding: Vec<u8>,
    input: Input,
    /// Made once the first byte is there.
    reader: Option<Box<dyn Read + Send>>,
}

#[derive(Debug, PartialEq)]
pub enum Output {
    Bytes(usize),
    NeedsInput,
    End,
}

/// The compressed bytes that wait, and whether they are the last.
#[derive(Clone, Default)]
struct Input(Arc<Mutex<(VecDeque<u8>, bool)>>);

impl Input {
    fn lock(&self) -> MutexGuard<'_, (VecDeque<u8>, bool)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut *self.lock() {
            (waiting, false) if waiting.is_empty() => Err(ErrorKind::WouldBlock.into()),
            (waiting, _) => waiting.read(buffer),
        }
    }
}

impl Decompressor {
    pub fn new(headers: &HeaderMap) -> Self {
        let codings = headers.get_all(CONTENT_ENCODING).iter();
        let codings: Vec<_> = codings.map(|coding| coding.as_bytes().trim_ascii()).collect();
        let coding = codings.join(&b',').to_ascii_lowercase();
        Self { coding, input: Input::default(), reader: None }
    }

    pub fn feed(&mut self, bytes: &[u8], is_last: bool) {
        let (waiting, has_ended) = &mut *self.input.lock();
        waiting.extend(bytes);
        *has_ended = is_last;
    }

    pub fn read(&mut self, buffer: &mut [u8]) -> Result<Output, String> {
        let reader = match self.reader.take() {
            Some(reader) => reader,
            None => {
                let start = self.input.lock();
                let first_byte = start.0.front().copied();
                let has_ended = start.1;
                drop(start);
                match first_byte {
                    Some(byte) => self.open(byte)?,
                    None if has_ended => return Ok(Output::End),
                    None => return Ok(Output::NeedsInput),
                }
            }
        };
        match self.reader.insert(reader).read(buffer) {
            Ok(0) => Ok(Output::End),
            Ok(count) => Ok(Output::Bytes(count)),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(Output::NeedsInput),
            Err(_) => Err(CORRUPT.into()),
        }
    }

    fn open(&self, first_byte: u8) -> Result<Box<dyn Read + Send>, String> {
        let input = self.input.clone();
        Ok(match self.coding.as_slice() {
            b"" | b"identity" => Box::new(input),
            b"gzip" | b"x-gzip" => Box::new(flate2::read::MultiGzDecoder::new(input)),
            // With zlib's header as the standard has it, or without, as some servers send it.
            b"deflate" if first_byte & 0x0f == 8 => Box::new(flate2::read::ZlibDecoder::new(input)),
            b"deflate" => Box::new(flate2::read::DeflateDecoder::new(input)),
            b"br" => Box::new(brotli::Decompressor::new(input, 4096)),
            b"zstd" => Box::new(zstd::Decoder::new(input).map_err(|_| CORRUPT)?),
            _ => return Err("has an unknown Content-Encoding".into()),
        })
    }
}

const CORRUPT: &str = "cannot be decompressed";

/// A whole response, of up to `limit` bytes once decompressed.
pub fn decompress(headers: &HeaderMap, body: &Bytes, limit: usize) -> Result<Bytes, String> {
    if !headers.contains_key(CONTENT_ENCODING) {
        return Ok(body.clone());
    }
    let mut decompressor = Decompressor::new(headers);
    decompressor.feed(body, true);
    let mut plain = Vec::new();
    let mut piece = vec![0; 64 << 10];
    while let Output::Bytes(count) = decompressor.read(&mut piece)? {
        plain.extend_from_slice(piece.get(..count).unwrap_or_default());
        if plain.len() > limit {
            return Err(too_large(limit));
        }
    }
    Ok(plain.into())
}

pub fn too_large(limit: usize) -> String {
    format!("is larger than {limit} bytes")
}

#[cfg(test)]
mod tests {
    use flate2::Compression;
    use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};

    use super::*;

    fn by_byte(coding: &str, packed: &[u8]) -> Result<Vec<u8>, String> {
        let headers = HeaderMap::from_iter([(CONTENT_ENCODING, coding.parse().unwrap())]);
        let mut decompressor = Decompressor::new(&headers);
        let mut input = packed.chunks(1);
        let mut plain = Vec::new();
        let mut piece = [0; 100];
        loop {
            match decompressor.read(&mut piece)? {
                Output::Bytes(count) => plain.extend_from_slice(&piece[..count]),
                Output::End => return Ok(plain),
                Output::NeedsInput => match input.next() {
                    Some(byte) => decompressor.feed(byte, false),
                    None => decompressor.feed(&[], true),
                },
            }
        }
    }

    #[test]
    fn every_coding_can_wait_for_input_and_notices_a_lost_end() {
        let plain: Vec<u8> = (0..2000).flat_map(|n| format!("{n},NA\n").into_bytes()).collect();
        let encoders: [(&str, Box<dyn Read>); 5] = [
            ("gzip", Box::new(GzEncoder::new(&*plain, Compression::fast()))),
            ("deflate", Box::new(ZlibEncoder::new(&*plain, Compression::fast()))),
            ("deflate", Box::new(DeflateEncoder::new(&*plain, Compression::fast()))),
            ("br", Box::new(brotli::CompressorReader::new(&*plain, 4096, 1, 20))),
            ("zstd", Box::new(zstd::stream::read::Encoder::new(&*plain, 1).unwrap())),
        ];
        for (coding, mut encoder) in encoders {
            let mut packed = Vec::new();
            encoder.read_to_end(&mut packed).unwrap();
            assert!(by_byte(coding, &packed).as_ref() == Ok(&plain), "{coding}");
            let cut = by_byte(coding, &packed[..packed.len() / 2]).map(|plain| plain.len());
            assert_eq!(cut, Err(CORRUPT.into()), "{coding}");
        }
    }
}
