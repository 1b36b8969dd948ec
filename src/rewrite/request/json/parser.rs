//! Reads JSON as RFC 8259 has it, and refuses a key that stands twice.

use std::borrow::Cow;
use std::collections::HashSet;

use smol_str::SmolStr;

use super::Json;
use crate::policy::Denial;
use crate::util::text::is_same_in_any_case;

const MAX_DEPTH: usize = 128;
/// Up to this many keys, comparing each pair is quicker than putting them in a set.
const FEW_KEYS: usize = 64;

/// Takes the items of one list as they are read.
pub struct ListReader<'r> {
    /// The keys that lead to it, through objects only.
    pub keys: &'r [SmolStr],
    /// The keys that lead from an item to each field that is needed. The rest of the item is checked,
    /// but may be left out. None asks for whole items.
    pub fields: Option<&'r [&'r [SmolStr]]>,
    /// Gets each item, and its whole text.
    pub take: &'r mut dyn FnMut(Json, &str),
}

pub struct Parser<'t, 'r> {
    text: &'t str,
    at: usize,
    list: Option<ListReader<'r>>,
    /// Those of the open objects, so that each gets a vector of its own size at once.
    members: Vec<(SmolStr, Json)>,
    /// The keys of the open objects, including those that are left out.
    open_keys: Vec<Key>,
}

/// Enough of a key to tell it from nearly every other, and to read it again.
#[derive(Clone, Copy)]
struct Key {
    hash: u32,
    at: usize,
}

/// It is boxed, since a small result is quicker to return.
type Parsed<T> = Result<T, Box<str>>;

impl<'t, 'r> Parser<'t, 'r> {
    pub fn parse(bytes: &'t [u8], list: Option<ListReader<'r>>) -> Result<Json, String> {
        let text = str::from_utf8(bytes).map_err(|_| "is not UTF-8")?;
        let at = if text.starts_with('\u{feff}') { '\u{feff}'.len_utf8() } else { 0 };
        let keys = list.as_ref().map(|list| list.keys);
        let (members, open_keys) = (Vec::with_capacity(16), Vec::with_capacity(32));
        let mut parser = Self { text, at, list, members, open_keys };
        let value = parser.value(0, keys)?;
        if parser.peek().is_some() { Err(parser.malformed().into()) } else { Ok(value) }
    }

    /// `keys` lead from this value to the reader's list, if that is in it.
    #[inline(always)]
    fn value(&mut self, depth: usize, keys: Option<&[SmolStr]>) -> Parsed<Json> {
        match self.peek() {
            Some(b'"') => Ok(Json::Text(SmolStr::new(self.string()?))),
            Some(b'[') if keys.is_some_and(<[_]>::is_empty) => self.list_for_reader(depth),
            Some(b'[') => self.list(depth),
            Some(b'{') => self.object(depth, keys),
            _ => Ok(match self.word()? {
                "null" => Json::Null,
                word => Json::Bare(word.into()),
            }),
        }
    }

    #[inline(never)]
    fn list(&mut self, depth: usize) -> Parsed<Json> {
        let mut items = Vec::new();
        self.each_item(depth, |parser| parser.value(depth + 1, None).map(|it| items.push(it)))?;
        items.shrink_to_fit();
        Ok(Json::List(items))
    }

    #[inline(never)]
    fn object(&mut self, depth: usize, keys: Option<&[SmolStr]>) -> Parsed<Json> {
        let first = self.members.len();
        self.each_member(depth, |parser, name| {
            let further = keys.and_then(<[_]>::split_first).filter(|(next, _)| *next == name);
            let value = parser.value(depth + 1, further.map(|(_, rest)| rest))?;
            parser.members.push((name.into(), value));
            Ok(())
        })?;
        Ok(Json::Object(Vec::from_iter(self.members.drain(first..))))
    }

    #[inline(never)]
    fn list_for_reader(&mut self, depth: usize) -> Parsed<Json> {
        let Some(ListReader { fields, take, .. }) = self.list.take() else {
            return self.list(depth);
        };
        self.each_item(depth, |parser| {
            parser.peek();
            let start = parser.at;
            let item = match fields {
                Some(fields) => parser.fields(depth + 1, fields, 0)?,
                None => parser.value(depth + 1, None)?,
            };
            take(item, parser.text.get(start..parser.at).ok_or_else(|| parser.malformed())?);
            Ok(())
        })?;
        Ok(Json::List(Vec::new()))
    }

    /// An object with only the members that `fields` name at `level`, or any other value whole.
    fn fields(&mut self, depth: usize, fields: &[&[SmolStr]], level: usize) -> Parsed<Json> {
        if self.peek() != Some(b'{') {
            return self.value(depth, None);
        }
        let (start, mut members, mut has_other_case) = (self.at, Vec::new(), false);
        self.each_member(depth, |parser, name| {
            let (mut is_named, mut is_field) = (false, false);
            for keys in fields {
                if let Some(key) = keys.get(level).filter(|key| is_same_in_any_case(key, name)) {
                    (is_named, is_field) = (true, is_field || keys.len() == level + 1);
                    has_other_case |= key != name;
                }
            }
            let value = match (is_named, is_field) {
                (false, _) => return parser.skip(depth + 1),
                (true, true) => parser.value(depth + 1, None)?,
                (true, false) => parser.fields(depth + 1, fields, level + 1)?,
            };
            members.push((name.into(), value));
            Ok(())
        })?;
        // A pointer compares the whole values of keys that differ only in case.
        if has_other_case {
            self.at = start;
            return self.object(depth, None);
        }
        Ok(Json::Object(members))
    }

    /// Checks a value as `value` does, and builds nothing.
    #[inline(always)]
    fn skip(&mut self, depth: usize) -> Parsed<()> {
        match self.peek() {
            Some(b'"') => self.string().map(drop),
            Some(b'[' | b'{') => self.skip_nested(depth),
            _ => self.word().map(drop),
        }
    }

    #[inline(never)]
    fn skip_nested(&mut self, depth: usize) -> Parsed<()> {
        match self.peek() {
            Some(b'[') => self.each_item(depth, |parser| parser.skip(depth + 1)),
            _ => self.each_member(depth, |parser, _| parser.skip(depth + 1)),
        }
    }

    /// From a list's opening bracket. `read` must read one item.
    #[inline(always)]
    fn each_item(
        &mut self,
        depth: usize,
        mut read: impl FnMut(&mut Self) -> Parsed<()>,
    ) -> Parsed<()> {
        let mut has_more = self.opens(depth, b']')?;
        while has_more {
            read(self)?;
            has_more = self.continues(b']')?;
        }
        Ok(())
    }

    /// From an object's opening brace. `read` gets a key, and must read its value.
    #[inline(always)]
    fn each_member(
        &mut self,
        depth: usize,
        mut read: impl FnMut(&mut Self, &str) -> Parsed<()>,
    ) -> Parsed<()> {
        let first = self.open_keys.len();
        // A bit for each key's hash. While no two keys share one, none can stand twice.
        let (mut seen, mut may_repeat) = (0_u64, false);
        let mut has_more = self.opens(depth, b'}')?;
        while has_more {
            if self.peek() != Some(b'"') {
                return Err(self.malformed());
            }
            let at = self.at;
            let name = self.string()?;
            if !self.take(b':') {
                return Err(self.malformed());
            }
            let hash = quick_hash(&name);
            let bit = 1 << (hash >> 26);
            if seen & bit != 0 && !may_repeat {
                let earlier = self.open_keys.get(first..).unwrap_or_default();
                may_repeat = earlier.len() > FEW_KEYS || earlier.iter().any(|key| key.hash == hash);
            }
            seen |= bit;
            self.open_keys.push(Key { hash, at });
            read(self, &name)?;
            has_more = self.continues(b'}')?;
        }
        if may_repeat {
            self.refuse_repeated_key(first)?;
        }
        self.open_keys.truncate(first);
        Ok(())
    }

    /// Among the keys from `first` on. Servers differ on whether the first or the last one counts.
    #[cold]
    fn refuse_repeated_key(&mut self, first: usize) -> Parsed<()> {
        let (end, keys) = (self.at, self.open_keys.split_off(first));
        let mut seen = HashSet::with_capacity(keys.len());
        for key in keys {
            self.at = key.at;
            if let Some(name) = seen.replace(self.string()?) {
                return Err(format!("has a key twice: {:?}", Denial::quote(&name)).into());
            }
        }
        self.at = end;
        Ok(())
    }

    /// Reads an opening bracket or brace, and says whether anything comes before `close`.
    #[inline(always)]
    fn opens(&mut self, depth: usize, close: u8) -> Parsed<bool> {
        if depth == MAX_DEPTH {
            return Err(format!("nests deeper than {MAX_DEPTH} levels").into());
        }
        self.at += 1;
        Ok(!self.take(close))
    }

    /// Reads the comma after an item, or else `close`.
    #[inline(always)]
    fn continues(&mut self, close: u8) -> Parsed<bool> {
        let has_more = self.take(b',');
        if has_more || self.take(close) { Ok(has_more) } else { Err(self.malformed()) }
    }

    /// From its opening quote.
    #[inline(always)]
    fn string(&mut self) -> Parsed<Cow<'t, str>> {
        let start = self.at + 1;
        let end = start + plain_length(self.text.as_bytes().get(start..).unwrap_or_default());
        match self.text.get(start..end) {
            Some(plain) if self.text.as_bytes().get(end) == Some(&b'"') => {
                self.at = end + 1;
                Ok(plain.into())
            }
            _ => self.escaped_string().map(Cow::Owned),
        }
    }

    #[cold]
    fn escaped_string(&mut self) -> Parsed<String> {
        let rest = self.text.get(self.at..).unwrap_or_default();
        let mut strings = serde_json::Deserializer::from_str(rest).into_iter::<String>();
        let text = strings.next().and_then(Result::ok).ok_or_else(|| self.malformed())?;
        self.at += strings.byte_offset();
        Ok(text)
    }

    /// A number, `true`, `false` or `null`.
    #[inline(always)]
    fn word(&mut self) -> Parsed<&'t str> {
        let rest = self.text.as_bytes().get(self.at..).unwrap_or_default();
        let length = match rest {
            [b'n', b'u', b'l', b'l', ..] | [b't', b'r', b'u', b'e', ..] => Some(4),
            [b'f', b'a', b'l', b's', b'e', ..] => Some(5),
            _ => after_number(rest).map(|after| rest.len() - after.len()),
        };
        let word = length.and_then(|length| self.text.get(self.at..self.at + length));
        let word = word.ok_or_else(|| self.malformed())?;
        self.at += word.len();
        Ok(word)
    }

    #[inline(always)]
    fn peek(&mut self) -> Option<u8> {
        loop {
            match self.text.as_bytes().get(self.at)? {
                b' ' | b'\t' | b'\n' | b'\r' => self.at += 1,
                other => return Some(*other),
            }
        }
    }

    #[inline(always)]
    fn take(&mut self, symbol: u8) -> bool {
        // As a branch, so that the processor need not wait for the byte to know where to go on.
        if self.text.as_bytes().get(self.at) != Some(&symbol) && self.peek() != Some(symbol) {
            return false;
        }
        self.at += 1;
        true
    }

    #[cold]
    fn malformed(&self) -> Box<str> {
        format!("is not valid JSON at byte {}", self.at).into()
    }
}

/// What follows the number with which `bytes` start.
#[inline(always)]
fn after_number(bytes: &[u8]) -> Option<&[u8]> {
    fn after_digits(bytes: &[u8]) -> Option<&[u8]> {
        let count = bytes.iter().take_while(|byte| byte.is_ascii_digit()).count();
        bytes.get(count..).filter(|_| count > 0)
    }
    let mut rest = match bytes.strip_prefix(b"-").unwrap_or(bytes) {
        [b'0', rest @ ..] => rest,
        whole => after_digits(whole)?,
    };
    if let [b'.', fraction @ ..] = rest {
        rest = after_digits(fraction)?;
    }
    match rest {
        [b'e' | b'E', b'+' | b'-', exponent @ ..] | [b'e' | b'E', exponent @ ..] => {
            after_digits(exponent)
        }
        _ => Some(rest),
    }
}

/// Of a name's length, and of its first and last four bytes.
#[inline(always)]
fn quick_hash(name: &str) -> u32 {
    let bytes = name.as_bytes();
    let ends = match (bytes.first_chunk(), bytes.last_chunk()) {
        (Some(first), Some(last)) => {
            u64::from(u32::from_le_bytes(*first)) << 32 | u64::from(u32::from_le_bytes(*last))
        }
        _ => bytes.iter().fold(0, |ends, byte| ends << 8 | u64::from(*byte)),
    };
    (ends.wrapping_add(bytes.len() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
}

/// How many bytes come before the first quote, backslash or control character. It tests eight at once.
#[inline(always)]
pub fn plain_length(bytes: &[u8]) -> usize {
    const EACH: u64 = u64::MAX / 255;
    // The high bit of the first byte that is less than `limit`, and perhaps of later ones.
    let below =
        |word: u64, limit: u8| word.wrapping_sub(EACH * u64::from(limit)) & !word & (EACH << 7);
    let equal = |word: u64, byte: u8| below(word ^ (EACH * u64::from(byte)), 1);
    let (words, rest) = bytes.as_chunks::<8>();
    for (position, word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(*word);
        let found = below(word, b' ') | equal(word, b'"') | equal(word, b'\\');
        if found != 0 {
            return position * 8 + found.trailing_zeros() as usize / 8;
        }
    }
    let is_plain = |byte: &&u8| !matches!(byte, b'"' | b'\\' | ..b' ');
    words.len() * 8 + rest.iter().take_while(is_plain).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_special_byte_is_found_at_every_position() {
        for (byte, position) in (0..=255).flat_map(|byte| (0..19).map(move |at| (byte, at))) {
            let mut bytes = [b'a'; 19];
            bytes[position] = byte;
            let is_special = byte < b' ' || b"\"\\".contains(&byte);
            assert_eq!(plain_length(&bytes), if is_special { position } else { 19 });
        }
    }
}
