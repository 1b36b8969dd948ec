//! The lists of a scope's values. One can have tens of thousands, so the syntax tree holds a short
//! string in its place, and the list goes into the text once that has been checked.

use std::cell::{Cell, RefCell};

use super::unsupported;
use crate::rewrite::{RewriteError, RewriteResult};

/// Of all the lists in one statement. A scope is written once for each table read.
const MAX_BYTES: usize = 16 << 20;

pub struct ValueLists {
    /// How each placeholder starts. It is new for each statement, so no caller can write it.
    mark: String,
    lists: RefCell<Vec<String>>,
    bytes: Cell<usize>,
}

impl ValueLists {
    pub fn new() -> Self {
        Self {
            mark: format!("'{}", uuid::Uuid::new_v4().simple()),
            lists: RefCell::default(),
            bytes: Cell::new(0),
        }
    }

    /// A string literal that stands for `list`.
    pub fn placeholder(&self, list: String) -> String {
        let mut lists = self.lists.borrow_mut();
        self.bytes.set(self.bytes.get() + list.len());
        lists.push(list);
        format!("{}{}'", self.mark, lists.len() - 1)
    }

    /// Refuses once the lists and `other_bytes` of conditions are too long together.
    pub fn check_size(&self, other_bytes: usize) -> RewriteResult {
        if self.bytes.get() + other_bytes > MAX_BYTES { Err(too_long()) } else { Ok(()) }
    }

    pub fn fill_in(self, text: &str) -> RewriteResult<String> {
        let lists = self.lists.into_inner();
        let mut pieces = text.split(&self.mark);
        let mut filled = String::with_capacity(text.len() + 256);
        filled += pieces.next().unwrap_or_default();
        for piece in pieces {
            let found = piece.split_once('\'').and_then(|(position, rest)| {
                Some([lists.get(position.parse::<usize>().ok()?)?.as_str(), rest])
            });
            filled.extend(found.ok_or_else(|| unsupported(format_args!("this string")))?);
            if filled.len() > MAX_BYTES {
                return Err(too_long());
            }
        }
        Ok(filled)
    }
}

fn too_long() -> RewriteError {
    unsupported(format_args!(
        "so many reads of tables that your scope takes over {} MiB",
        MAX_BYTES >> 20
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_placeholder_becomes_its_list_and_a_list_is_not_read_again() {
        let lists = ValueLists::new();
        let first = lists.placeholder("'a', 'b'".into());
        let second = lists.placeholder(first.clone());
        let filled = lists.fill_in(&format!("({first}) ({second}) ({first})"));
        assert_eq!(filled.unwrap(), format!("('a', 'b') ({first}) ('a', 'b')"));
    }
}
