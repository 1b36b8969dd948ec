//! Finds whom access is being given to. Graph is asked first, since it knows who has an address
//! today, and knows those who have never signed in.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::runtime::Handle;
use uuid::Uuid;

use super::addresses::{Addresses, find_user, live_ones, only_holder};
use crate::identity::{ADDRESSES_PER_CALL, Graph, GraphError};
use crate::policy::{Policy, User, UserKey};

const CALLS_AT_ONCE: usize = 8;
/// For all of an import's names.
const DEADLINE: Duration = Duration::from_secs(60);
const MAX_ADDRESS_BYTES: usize = 256;

/// What Graph has said during one request.
pub struct Recipients {
    graph: Option<Arc<Graph>>,
    home: Uuid,
    runtime: Handle,
    answers: Mutex<Answers>,
}

#[derive(Default)]
struct Answers {
    /// By lower-case address: those whose sign-in name it is, and those whose mail it is.
    addresses: HashMap<String, [BTreeSet<UserKey>; 2]>,
    /// None for an object id that is no user's.
    users: HashMap<UserKey, Option<Arc<User>>>,
    has_failed: bool,
}

impl Recipients {
    pub fn new(graph: Option<Arc<Graph>>, home: Uuid) -> Self {
        Self { graph, home, runtime: Handle::current(), answers: Mutex::default() }
    }

    /// Asks Graph about each address, and each object id that `policy` lacks. It blocks.
    pub fn look_up<'n>(&self, policy: &Policy, names: impl IntoIterator<Item = &'n str>) {
        let Some(graph) = self.graph.clone().filter(|_| !self.answers().has_failed) else { return };
        let (addresses, keys) = self.unanswered(policy, names);
        if addresses.is_empty() && keys.is_empty() {
            return;
        }
        let (sender, receiver) = mpsc::channel();
        let asking = ask(graph, self.home, addresses.clone(), keys.clone());
        let task = self.runtime.spawn(async move { _ = sender.send(asking.await) });
        match receiver.recv_timeout(DEADLINE).unwrap_or(Err(GraphError::Late)) {
            Ok(users) => self.answers().add(addresses, keys, users),
            Err(error) => {
                task.abort();
                tracing::warn!(%error, "Graph cannot be asked, so only known users can be named");
                self.answers().has_failed = true;
            }
        }
    }

    /// The one live holder of an address, or the user with an object id.
    pub fn find(&self, policy: &Policy, known: &Addresses, name: &str) -> Result<UserKey, String> {
        let name = name.trim();
        if !name.contains('@') {
            let key = find_user(policy, known, self.home, name)?;
            return match self.is_disabled_in_entra(&key) && !policy.users.contains_key(&key) {
                true => Err(format!("the account {} is disabled in Entra", key.object)),
                false => Ok(key),
            };
        }
        let holders = self.holders(policy, known, name);
        let live = self.live_ones(policy, &holders);
        if live.is_empty() && !holders.is_empty() {
            return Err(format!(
                "the account that had the address {name:?} is disabled: if it is the one that you \
                 mean, give its object id"
            ));
        }
        let note = match self.has_graph_failed() && live.is_empty() {
            true => "; Microsoft Graph cannot be asked now, so only known users are found",
            false => "",
        };
        only_holder(name, &live).map_err(|fault| fault + note)
    }

    /// Someone to look at or to take access from: the same person as for giving, or else a known
    /// user who is disabled or gone.
    pub fn find_any(
        &self,
        policy: &Policy,
        known: &Addresses,
        name: &str,
    ) -> Result<UserKey, String> {
        let name = name.trim();
        if !self.answers().addresses.contains_key(&name.to_lowercase()) {
            return find_user(policy, known, self.home, name);
        }
        let holders = self.holders(policy, known, name);
        match self.live_ones(policy, &holders) {
            _ if holders.is_empty() => find_user(policy, known, self.home, name),
            live if live.is_empty() => only_holder(name, &holders),
            live => only_holder(name, &live),
        }
    }

    /// One whom Graph has described as enabled.
    pub fn user(&self, key: &UserKey) -> Option<Arc<User>> {
        self.answers().users.get(key)?.clone().filter(|user| user.active)
    }

    pub fn has_graph_failed(&self) -> bool {
        self.answers().has_failed
    }

    /// A sign-in name comes before a mail, even a disabled account's.
    fn holders(&self, policy: &Policy, known: &Addresses, address: &str) -> BTreeSet<UserKey> {
        let mut holders = known.holders(policy, self.home, address);
        match self.answers().addresses.get(&address.to_lowercase()) {
            Some([by_sign_in_name, _]) if !by_sign_in_name.is_empty() => {
                holders.clone_from(by_sign_in_name);
            }
            Some([_, by_mail]) => {
                holders.retain(|key| key.directory != self.home);
                holders.extend(by_mail);
            }
            None => {}
        }
        holders
    }

    fn live_ones(&self, policy: &Policy, holders: &BTreeSet<UserKey>) -> BTreeSet<UserKey> {
        let mut live = live_ones(policy, holders);
        live.retain(|key| !self.is_disabled_in_entra(key));
        live
    }

    fn is_disabled_in_entra(&self, key: &UserKey) -> bool {
        self.answers().users.get(key).and_then(Option::as_ref).is_some_and(|user| !user.active)
    }

    fn unanswered<'n>(
        &self,
        policy: &Policy,
        names: impl IntoIterator<Item = &'n str>,
    ) -> (Vec<String>, Vec<UserKey>) {
        let answers = self.answers();
        let mut addresses = BTreeSet::new();
        let mut keys = BTreeSet::new();
        for name in names.into_iter().map(str::trim) {
            match UserKey::parse(name, self.home) {
                Ok(key) if key.directory == self.home && !policy.users.contains_key(&key) => {
                    keys.insert(key);
                }
                Err(_) if could_be_address(name) => _ = addresses.insert(name.to_lowercase()),
                _ => {}
            }
        }
        addresses.retain(|address| !answers.addresses.contains_key(address));
        keys.retain(|key| !answers.users.contains_key(key));
        (Vec::from_iter(addresses), Vec::from_iter(keys))
    }

    fn answers(&self) -> MutexGuard<'_, Answers> {
        self.answers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Answers {
    fn add(&mut self, addresses: Vec<String>, keys: Vec<UserKey>, users: Vec<User>) {
        let mut asked: HashMap<_, [BTreeSet<UserKey>; 2]> =
            addresses.into_iter().map(|address| (address, Default::default())).collect();
        self.users.extend(keys.into_iter().map(|key| (key, None)));
        for user in users {
            let folded = |address: &Option<String>| address.as_deref().unwrap_or("").to_lowercase();
            if let Some([by_sign_in_name, _]) = asked.get_mut(&folded(&user.username)) {
                by_sign_in_name.insert(user.key);
            }
            if let Some([_, by_mail]) = asked.get_mut(&folded(&user.email)) {
                by_mail.insert(user.key);
            }
            self.users.insert(user.key, Some(user.into()));
        }
        self.addresses.extend(asked);
    }
}

/// Graph would refuse a whole call over one that is not.
fn could_be_address(text: &str) -> bool {
    text.contains('@') && text.len() <= MAX_ADDRESS_BYTES && !text.contains(char::is_control)
}

async fn ask(
    graph: Arc<Graph>,
    home: Uuid,
    addresses: Vec<String>,
    keys: Vec<UserKey>,
) -> Result<Vec<User>, GraphError> {
    let graph = &graph;
    let batches = Vec::from_iter(addresses.chunks(ADDRESSES_PER_CALL).map(Vec::from));
    let by_address = stream::iter(batches)
        .map(|batch| async move { graph.users_with_addresses(home, &batch).await });
    let by_id =
        stream::iter(keys).map(|key| async move { graph.user(key).await.map(Vec::from_iter) });
    let by_id = by_id.buffer_unordered(CALLS_AT_ONCE);
    by_address.buffer_unordered(CALLS_AT_ONCE).chain(by_id).try_concat().await
}
