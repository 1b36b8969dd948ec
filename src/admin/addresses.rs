//! Finds a known user by an address or an object id.

use std::cell::{Cell, OnceCell};
use std::collections::{BTreeSet, HashMap};

use uuid::Uuid;

use crate::policy::{Policy, User, UserKey};

/// Finds users by the addresses that the directory vouches for. The first lookup reads every user,
/// and the second indexes them, so it serves one policy or the drafts of one.
#[derive(Default)]
pub struct Addresses {
    was_used: Cell<bool>,
    index: OnceCell<Holders>,
}

/// By address, in lower case.
type Holders = HashMap<String, BTreeSet<UserKey>>;

impl Addresses {
    /// The disabled ones too.
    pub fn holders(&self, policy: &Policy, home: Uuid, address: &str) -> BTreeSet<UserKey> {
        let folded = address.to_lowercase();
        let found = match self.was_used.replace(true) {
            true => {
                self.index.get_or_init(|| holders(policy, home, |_| true)).get(&folded).cloned()
            }
            false => {
                holders(policy, home, |own| !own.is_ascii() || own.eq_ignore_ascii_case(&folded))
                    .remove(&folded)
            }
        };
        found.unwrap_or_default()
    }
}

fn holders(policy: &Policy, home: Uuid, is_wanted: impl Fn(&str) -> bool) -> Holders {
    let mut keys = Holders::new();
    for user in policy.scan_users(User::touch_names) {
        for address in policy.addresses_of(user, home).filter(|address| is_wanted(address)) {
            keys.entry(address.to_lowercase()).or_default().insert(user.key);
        }
    }
    keys
}

/// Those who are not disabled. One who is not known yet is not.
pub fn live_ones(policy: &Policy, keys: &BTreeSet<UserKey>) -> BTreeSet<UserKey> {
    let is_live = |key: &UserKey| policy.users.get(key).is_none_or(|user| user.is_active());
    keys.iter().copied().filter(is_live).collect()
}

pub fn only_holder(address: &str, holders: &BTreeSet<UserKey>) -> Result<UserKey, String> {
    match (holders.first(), holders.len()) {
        (Some(key), 1) => Ok(*key),
        (Some(_), count) => {
            Err(format!("{count} users have the address {address:?}: give an object id"))
        }
        (None, _) => Err(format!(
            "no user has the address {address:?}, as far as Entra vouches for it: give their \
             sign-in name or object id"
        )),
    }
}

/// By an address, or by object id: the home directory's, or else the only one. `tid:oid` is exact.
/// An address finds a disabled user only if nobody else has it.
pub fn find_user(
    policy: &Policy,
    known: &Addresses,
    home: Uuid,
    id: &str,
) -> Result<UserKey, String> {
    let users = &policy.users;
    let id = id.trim();
    if id.contains('@') {
        let holders = known.holders(policy, home, id);
        let live = live_ones(policy, &holders);
        return only_holder(id, if live.is_empty() { &holders } else { &live });
    }
    let key = UserKey::parse(id, home)?;
    if users.contains_key(&key) || id.contains(':') {
        return Ok(key);
    }
    let mut elsewhere = policy.users_with_id(key.object);
    match (elsewhere.next(), elsewhere.next()) {
        (Some(_), Some(_)) => {
            Err(format!("several directories have a user {id}: write <directory>:{id}"))
        }
        (only, _) => Ok(only.unwrap_or(key)),
    }
}
