//! Strict readers for the text and names in a request.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

/// Maps together all spellings that a case-blind server takes as equal, such as `ſ` and `s`, the
/// Kelvin sign and `k`, or Turkish `İ` and `i`.
pub fn fold_case(text: &str) -> String {
    const DOT_ABOVE: char = '\u{307}';
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let upper = text.chars().flat_map(char::to_uppercase);
    upper.flat_map(char::to_lowercase).filter(|c| *c != DOT_ABOVE).collect()
}

/// By [`fold_case`].
#[inline(always)]
pub fn is_same_in_any_case(one: &str, other: &str) -> bool {
    #[inline(never)]
    fn compare(one: &str, other: &str) -> bool {
        match one.is_ascii() && other.is_ascii() {
            true => one.eq_ignore_ascii_case(other),
            false => fold_case(one) == fold_case(other),
        }
    }
    match (one.as_bytes().first(), other.as_bytes().first()) {
        // Most names differ at once.
        (Some(own @ ..0x80), Some(theirs @ ..0x80)) if !own.eq_ignore_ascii_case(theirs) => false,
        _ => compare(one, other),
    }
}

/// Lenient decoders differ on what they make of a bad escape, so one is an error, named for the
/// caller.
pub fn percent_decode(text: &str) -> Result<Cow<'_, str>, &'static str> {
    if !text.as_bytes().contains(&b'%') {
        return Ok(text.into());
    }
    if !text.split('%').skip(1).all(starts_with_hex_pair) {
        return Err("a \"%\" that two hexadecimal digits do not follow");
    }
    percent_decode_str(text).decode_utf8().map_err(|_| "bytes that are not UTF-8")
}

/// Of only letters, digits, `-` and `_`, which nothing in a URL escapes or gives a meaning.
pub fn is_plain_word(text: &str) -> bool {
    // With no branch for each byte, which a mix of letters and digits would keep mispredicting.
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() | (byte == b'-') | (byte == b'_');
    text.bytes().fold(true, |all, byte| all & is_plain(byte))
}

pub fn starts_with_hex_pair(text: &str) -> bool {
    text.as_bytes().get(..2).is_some_and(|pair| pair.iter().all(u8::is_ascii_hexdigit))
}

/// Frameworks ignore case, rewrite punctuation (`_region` resets `region` in Spring), and read
/// `region[0]` or `region.x` as part of `region`.
pub fn could_be_read_as(given: &str, name: &str) -> bool {
    if given.bytes().chain(name.bytes()).all(|byte| byte.is_ascii_alphanumeric()) {
        return given.eq_ignore_ascii_case(name);
    }
    let given = fold_case(given);
    let name = fold_case(name);
    let letters = |text: &str| text.chars().filter(|c| c.is_alphanumeric()).collect::<String>();
    let is_part_of = |part: &str, whole: &str| {
        let parents = part.match_indices(['[', '.']).filter_map(|(at, _)| part.get(..at));
        // No real name nests deeper, and the cap keeps a name of only dots cheap.
        parents.take(16).any(|parent| letters(parent) == letters(whole))
    };
    letters(&given) == letters(&name) || is_part_of(&given, &name) || is_part_of(&name, &given)
}

/// A parameter by which frameworks let a POST stand for another method. PHP reads `.` as `_`.
pub fn is_method_override(name: &str) -> bool {
    ["_method", ".method"].iter().any(|known| name.eq_ignore_ascii_case(known))
}
