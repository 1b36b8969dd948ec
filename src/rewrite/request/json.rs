//! JSON that survives a round trip: numbers keep their digits, members their order, and a
//! duplicate key is an error. serde_json offers the first only as a switch for the whole program,
//! and the last not at all; it still reads and writes every string that has an escape.

mod parser;

use std::fmt;

use smol_str::SmolStr;

pub use parser::ListReader;
use parser::{Parser, plain_length};

#[derive(Clone, Debug, PartialEq)]
pub enum Json {
    Null,
    /// A number, `true` or `false`, as it was written.
    Bare(SmolStr),
    Text(SmolStr),
    List(Vec<Json>),
    Object(Vec<(SmolStr, Json)>),
}

impl Json {
    /// The error completes "The body …".
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        Parser::parse(bytes, None)
    }

    /// Hands each item of one list to a reader, and leaves that list empty, so that a long one is
    /// never in memory as a tree.
    pub fn parse_around(bytes: &[u8], list: ListReader) -> Result<Self, String> {
        Parser::parse(bytes, Some(list))
    }

    /// The same as `to_string`, without the formatter's cost.
    pub fn to_text(&self) -> String {
        let mut text = String::with_capacity(256);
        self.write(&mut text);
        text
    }

    pub fn write(&self, out: &mut String) {
        match self {
            Self::Null => out.push_str("null"),
            Self::Bare(text) => out.push_str(text),
            Self::Text(text) => write_string(text, out),
            Self::List(items) => {
                out.push('[');
                for (position, item) in items.iter().enumerate() {
                    out.extend((position > 0).then_some(','));
                    item.write(out);
                }
                out.push(']');
            }
            Self::Object(members) => {
                out.push('{');
                for (position, (name, value)) in members.iter().enumerate() {
                    out.extend((position > 0).then_some(','));
                    write_string(name, out);
                    out.push(':');
                    value.write(out);
                }
                out.push('}');
            }
        }
    }

    pub fn text(text: &str) -> Self {
        Self::Text(text.into())
    }

    pub fn object<const N: usize>(members: [(&str, Json); N]) -> Self {
        Self::Object(members.map(|(name, value)| (name.into(), value)).into())
    }

    /// An object's member with exactly this name.
    pub fn member(&self, name: &str) -> Option<&Self> {
        let Self::Object(members) = self else { return None };
        members.iter().find(|(own, _)| own == name).map(|(_, value)| value)
    }

    pub fn member_mut(&mut self, name: &str) -> Option<&mut Self> {
        let Self::Object(members) = self else { return None };
        members.iter_mut().find(|(own, _)| own == name).map(|(_, value)| value)
    }

    /// Replaces or adds a member, if this is an object.
    pub fn set_member(&mut self, name: &str, value: Self) {
        if let Some(own) = self.member_mut(name) {
            *own = value;
        } else if let Self::Object(members) = self {
            members.push((name.into(), value));
        }
    }

    pub fn as_text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// A string's content, or a number's digits.
    pub fn as_scalar(&self) -> Option<&str> {
        match self {
            Self::Bare(text) | Self::Text(text) => Some(text),
            Self::Null | Self::List(_) | Self::Object(_) => None,
        }
    }
}

impl fmt::Display for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.to_text())
    }
}

fn write_string(text: &str, out: &mut String) {
    if plain_length(text.as_bytes()) == text.len() {
        out.push('"');
        out.push_str(text);
        out.push('"');
    } else {
        out.push_str(&serde_json::Value::from(text).to_string());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_read_is_written_as_it_was() {
        for text in [
            r#"{"b":[1.50,-0,1E+9,0.1e-2,true,false,null],"a":{},"":[]}"#,
            r#"["a long string, with \"quotes\", \\ and \n in it","東京 and more than eight bytes"]"#,
        ] {
            assert_eq!(Json::parse(text.as_bytes()).unwrap().to_text(), text);
        }
        let spaced = "\u{feff} { \"a\" :\t[ 1 ,\r\n\"\\u0041\" ] } ";
        assert_eq!(Json::parse(spaced.as_bytes()).unwrap().to_text(), r#"{"a":[1,"A"]}"#);
    }

    #[test]
    fn only_json_is_read() {
        let faulty = "01 1. .5 - +1 1e 1e+ 1.e1 0x1 tru nullx NaN [1,] [,1] [1 {\"a\"} {\"a\":1,} {a:1} \
                      \"a \"a\tb\" \"\\x\" \"\\ud800\" []] [1}";
        for text in faulty.split(' ').chain(["", "1 2", "[1 2]"]) {
            assert!(Json::parse(text.as_bytes()).unwrap_err().contains("not valid"), "{text}");
        }
    }

    #[test]
    fn a_repeated_key_is_found_in_an_object_of_any_size_and_in_any_spelling() {
        for others in [0, 5, 500] {
            let members = String::from_iter((0..others).map(|at| format!("\"k{at}\":0,")));
            let read =
                |last: &str| Json::parse(format!("{{\"a\":0,{members}\"{last}\":0}}").as_bytes());
            assert!(read("A").is_ok());
            assert!(read("\\u0061").unwrap_err().contains("twice"));
        }
    }

    #[test]
    fn keys_that_differ_only_in_the_middle_or_in_their_object_are_not_repeated() {
        let alike = r#"{"sale_1_total":{"sale_1_total":1},"sale_2_total":2,"#;
        let read = |last: &str| Json::parse(format!("[{alike}\"{last}\":3}},4]").as_bytes());
        assert!(read("sale_3_total").unwrap().to_text().ends_with(":3},4]"));
        assert_eq!(read("sale_1_total"), Err(r#"has a key twice: "sale_1_total""#.into()));
    }
}
