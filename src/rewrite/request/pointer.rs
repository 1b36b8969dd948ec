//! RFC 6901 pointers, where `*` stands for every item of a list.

use std::fmt;
use std::str::FromStr;

use smallvec::{SmallVec, smallvec};
use smol_str::SmolStr;

use super::json::Json;
use crate::policy::Denial;
use crate::rewrite::{RewriteError, RewriteResult};
use crate::util::text::{could_be_read_as, is_same_in_any_case};

pub(in crate::rewrite) const EVERY_ITEM: &str = "*";

type Places<'j> = SmallVec<[Option<&'j Json>; 2]>;

#[derive(Clone, Debug, PartialEq)]
pub struct Pointer {
    tokens: Vec<SmolStr>,
    written: SmolStr,
    is_for_responses: bool,
}

impl FromStr for Pointer {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if !text.is_empty() && !text.starts_with('/') {
            return Err(format!(
                "{text:?} is not a JSON pointer: it starts with \"/\", as in \"/filter/region\""
            ));
        }
        let tokens =
            text.split('/').skip(1).map(|token| token.replace("~1", "/").replace("~0", "~").into());
        Ok(Self { tokens: tokens.collect(), written: text.into(), is_for_responses: false })
    }
}

impl fmt::Display for Pointer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.written)
    }
}

impl Pointer {
    /// For a pointer that this program spells out, with nothing to escape.
    pub fn to(tokens: &[&str]) -> Self {
        Self {
            tokens: tokens.iter().map(|token| (*token).into()).collect(),
            written: format!("/{}", tokens.join("/")).into(),
            is_for_responses: false,
        }
    }

    /// The same pointer, into what a service wrote. No framework will bind that again, so a key
    /// such as `region.name` is no rival of `region` there.
    pub fn for_responses(self) -> Self {
        Self { is_for_responses: true, ..self }
    }

    /// The rest of this pointer, if it leads into every item of the list at `list`.
    pub fn within_items_of(&self, list: &Pointer) -> Option<Self> {
        let (item, rest) = self.tokens.strip_prefix(list.tokens.as_slice())?.split_first()?;
        (item == EVERY_ITEM).then(|| Self { tokens: rest.to_vec(), ..self.clone() })
    }

    pub fn tokens(&self) -> &[SmolStr] {
        &self.tokens
    }

    pub fn names_one_place(&self) -> bool {
        !self.tokens.iter().any(|token| token == EVERY_ITEM)
    }

    /// Its tokens up to the last `*`, if it has one.
    pub fn through_last_list(&self) -> Option<&[SmolStr]> {
        self.tokens.get(..=self.tokens.iter().rposition(|token| token == EVERY_ITEM)?)
    }

    /// What stands at each place that it names; `None` where nothing does.
    pub fn find<'j>(&self, root: &'j Json) -> RewriteResult<Places<'j>> {
        let mut places: Places = smallvec![Some(root)];
        for token in &self.tokens {
            let mut next = Places::new();
            for place in places {
                match place {
                    None => next.push(None),
                    // A null parent clears all below it, which is not the same as leaving it out.
                    Some(Json::Null) => next.push(place),
                    Some(Json::List(items)) if token == EVERY_ITEM => {
                        next.extend(items.iter().map(Some))
                    }
                    Some(Json::List(items)) => next.push(items.get(self.index(token)?)),
                    Some(Json::Object(members)) if token != EVERY_ITEM => {
                        next.push(
                            self.position(members, token)?
                                .and_then(|at| members.get(at))
                                .map(|(_, value)| value),
                        );
                    }
                    Some(_) => return Err(self.wrong_shape()),
                }
            }
            places = next;
        }
        Ok(places)
    }

    pub fn find_one<'j>(&self, root: &'j Json) -> RewriteResult<Option<&'j Json>> {
        Ok(self.find(root)?.into_iter().next().flatten().filter(|value| **value != Json::Null))
    }

    pub fn is_absent(&self, root: &Json) -> RewriteResult<bool> {
        Ok(self.find(root)?.iter().all(Option::is_none))
    }

    /// Every value at its places, a list's items too. Nothing unless each place has a value.
    pub fn scalars<'j>(&self, root: &'j Json) -> RewriteResult<Option<Vec<&'j str>>> {
        Ok(scalars_of(self.find(root)?.into_iter()).filter(|values| !values.is_empty()))
    }

    /// Whether it has [`scalars`](Self::scalars), and each `is_allowed`.
    pub fn has_only(&self, root: &Json, is_allowed: impl Fn(&str) -> bool) -> bool {
        // Most rows have one value, in nested objects, and then nothing needs to be collected.
        let one = self.tokens.iter().try_fold(root, |parent, token| match parent {
            Json::Object(members) if token != EVERY_ITEM => {
                Some(&members.get(self.position(members, token).ok()??)?.1)
            }
            _ => None,
        });
        match one.and_then(Json::as_scalar) {
            Some(value) => is_allowed(value),
            None => {
                self.scalars(root).ok().flatten().is_some_and(|all| all.into_iter().all(is_allowed))
            }
        }
    }

    /// Whether it and `other` part ways, so that neither leads into the other.
    pub fn is_apart_from(&self, other: &Self) -> bool {
        self.tokens.iter().zip(&other.tokens).any(|(own, theirs)| own != theirs)
    }

    /// The same as `scalars`, but a place where nothing stands is passed over. A null is not.
    pub fn present_scalars<'j>(&self, root: &'j Json) -> RewriteResult<Option<Vec<&'j str>>> {
        Ok(scalars_of(self.find(root)?.into_iter().filter(Option::is_some)))
    }

    /// The values at each of its places. A place with no value has none.
    pub fn scalars_by_place<'j>(&self, root: &'j Json) -> RewriteResult<Vec<Vec<&'j str>>> {
        let at = |place| scalars_of(std::iter::once(place)).unwrap_or_default();
        Ok(self.find(root)?.into_iter().map(at).collect())
    }

    /// Its one place, which is made, as null, if it is missing.
    pub fn place<'j>(&self, root: &'j mut Json) -> RewriteResult<&'j mut Json> {
        self.tokens.iter().try_fold(root, |parent, token| {
            if *parent == Json::Null {
                *parent = Json::Object(Vec::new());
            }
            let child = match parent {
                Json::List(items) => items.get_mut(self.index(token)?),
                Json::Object(members) => {
                    let at = self.position(members, token)?.unwrap_or_else(|| {
                        members.push((token.clone(), Json::Null));
                        members.len() - 1
                    });
                    members.get_mut(at).map(|(_, value)| value)
                }
                _ => None,
            };
            child.ok_or_else(|| self.wrong_shape())
        })
    }

    /// Removes the members that it names, wherever they are there.
    pub fn remove(&self, root: &mut Json) {
        fn remove(value: &mut Json, tokens: &[SmolStr]) {
            match (value, tokens) {
                (Json::Object(members), [last]) => members.retain(|(name, _)| name != last),
                (Json::Object(members), [first, rest @ ..]) => {
                    members
                        .iter_mut()
                        .filter(|(name, _)| name == first)
                        .for_each(|(_, child)| remove(child, rest));
                }
                (Json::List(items), [first, rest @ ..]) => {
                    let named = items
                        .iter_mut()
                        .enumerate()
                        .filter(|(at, _)| first == EVERY_ITEM || first.parse() == Ok(*at));
                    named.for_each(|(_, item)| remove(item, rest));
                }
                _ => {}
            }
        }
        remove(root, &self.tokens);
    }

    fn index(&self, token: &str) -> RewriteResult<usize> {
        token.parse().map_err(|_| self.wrong_shape())
    }

    fn wrong_shape(&self) -> RewriteError {
        RewriteError::Body(format!("The body's objects and lists do not lead to {self}."))
    }

    /// Many servers bind keys ignoring case and punctuation, so another spelling could replace the
    /// one that is checked.
    fn position(&self, members: &[(SmolStr, Json)], key: &str) -> RewriteResult<Option<usize>> {
        let found = members.iter().enumerate().find(|(_, (name, _))| name == key);
        let is_rival = |(at, (name, value)): &(usize, &(SmolStr, Json))| {
            if found.is_some_and(|(own, _)| own == *at) {
                false
            } else if self.is_for_responses {
                let differs = || found.is_none_or(|(_, (_, own))| own != value);
                is_same_in_any_case(name, key) && differs()
            } else {
                name != key && could_be_read_as(name, key)
            }
        };
        match members.iter().enumerate().find(is_rival) {
            None => Ok(found.map(|(at, _)| at)),
            Some((_, (name, _))) => Err(RewriteError::Ambiguous(format!(
                "The body's key {:?} could be read as {key:?}: use that spelling.",
                Denial::quote(name)
            ))),
        }
    }
}

fn scalars_of<'j>(places: impl Iterator<Item = Option<&'j Json>>) -> Option<Vec<&'j str>> {
    let mut values = Vec::new();
    for place in places {
        match place? {
            Json::List(items) if !items.is_empty() => {
                for item in items {
                    values.push(item.as_scalar()?);
                }
            }
            other => values.push(other.as_scalar()?),
        }
    }
    Some(values)
}
