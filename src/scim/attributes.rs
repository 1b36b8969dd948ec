//! The attributes that Rowgate takes from a SCIM user.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::Value;
use smol_str::{SmolStr, ToSmolStr};
use uuid::Uuid;

use super::schema::ENTERPRISE;
use crate::identity::profile_text;
use crate::policy::{Change, MANAGER_ATTRIBUTE, Policy, ScimUser};
use crate::store::{Actor, Proposal, Store};
use crate::util::background;

const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// How soon a manager's resource that gets its object id late takes effect for their reports.
const RECHECK_INTERVAL: Duration = Duration::from_secs(600);
const RETRY_PAUSE: Duration = Duration::from_secs(10);
const USERS_AT_ONCE: usize = 250;

/// Some are taken only while they decide rows, since one that SCIM maintains can come from nowhere
/// else. `known` is the resource as it was.
pub fn of_resource(
    policy: &Policy,
    resource: &Value,
    known: Option<&ScimUser>,
) -> BTreeMap<SmolStr, SmolStr> {
    let text = |value: Option<&Value>| profile_text(value?.as_str()).map(SmolStr::from);
    let enterprise =
        |name: &'static str| (name, text(resource.get(ENTERPRISE).and_then(|it| it.get(name))));
    let core = |name: &'static str| (name, text(resource.get(name)));
    let addresses = resource.get("addresses").and_then(Value::as_array).into_iter().flatten();
    let address =
        addresses.min_by_key(|address| address.get("primary") != Some(&Value::Bool(true)));
    let of_address = |name: &'static str| (name, text(address.and_then(|it| it.get(name))));

    let always = ["department", "division", "organization", "costCenter"].map(enterprise);
    let manager = (MANAGER_ATTRIBUTE, manager(policy, resource, known));
    let further = [manager, enterprise("employeeNumber"), core("userType")];
    let deciding = policy.deciding_attributes();
    let further = further.into_iter().chain(["locality", "region", "country"].map(of_address));
    let all = always
        .into_iter()
        .chain([core("title")])
        .chain(further.filter(|(name, _)| deciding.contains(*name)));
    all.filter_map(|(name, value)| Some((name.into(), value?))).collect()
}

/// Entra names a manager by the id of their resource here. Any other GUID is taken for an object id.
fn manager(policy: &Policy, resource: &Value, known: Option<&ScimUser>) -> Option<SmolStr> {
    let sent = |resource: &Value| -> Option<Uuid> {
        resource.get(ENTERPRISE)?.pointer("/manager/value")?.as_str()?.trim().parse().ok()
    };
    let id = sent(resource)?;
    if let Some(manager) = policy.scim_users.get(&id) {
        return Some(manager.user?.object.to_smolstr());
    }
    // A manager who has left still links their reports to those above.
    let unchanged = known.filter(|known| sent(&document_of(known)) == Some(id));
    let stored = unchanged.and_then(|known| known.attributes.get(MANAGER_ATTRIBUTE)).cloned();
    Some(stored.unwrap_or_else(|| id.to_smolstr()))
}

fn document_of(user: &ScimUser) -> Value {
    serde_json::from_str(&user.document).unwrap_or_default()
}

/// Never ends. When a dimension starts to list an attribute, it takes that from the stored resources,
/// since Entra sends only what changes.
pub async fn keep_current(store: Arc<Store>) {
    let mut taken_for = BTreeSet::new();
    let mut taken_at = Instant::now();
    loop {
        if let Ok(policy) = store.policy() {
            let deciding = policy.deciding_attributes();
            if deciding != taken_for
                || !deciding.is_empty() && taken_at.elapsed() > RECHECK_INTERVAL
            {
                match take_again(&store, policy).await {
                    Ok(()) => (taken_for, taken_at) = (deciding, Instant::now()),
                    Err(error) => {
                        tracing::warn!(%error, "attributes cannot be taken from the SCIM users");
                        tokio::time::sleep(RETRY_PAUSE).await;
                    }
                }
            }
        }
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

async fn take_again(store: &Store, policy: Arc<Policy>) -> anyhow::Result<()> {
    let outdated = background::spawn_blocking("scim-attributes", move || {
        Vec::from_iter(
            policy.scim_users.keys().copied().filter(|id| !changes_for(&policy, id).is_empty()),
        )
    });
    for ids in outdated.await?.chunks(USERS_AT_ONCE).map(Vec::from) {
        let propose = move |policy: &Policy| {
            let changes = ids.iter().flat_map(|id| changes_for(policy, id)).collect();
            Ok(Proposal { actor: Actor::System("scim"), changes })
        };
        store.commit(propose).await?;
    }
    Ok(())
}

fn changes_for(policy: &Policy, id: &Uuid) -> Vec<Change> {
    let Some(known) = policy.scim_users.get(id) else { return Vec::new() };
    let attributes = of_resource(policy, &document_of(known), Some(known));
    if attributes == known.attributes {
        return Vec::new();
    }
    let mirror = known.user.map(|user| Change::MirrorScim { user, was_deleted: false });
    let resource = Change::PutScimUser(ScimUser { attributes, ..ScimUser::clone(known) }.into());
    std::iter::once(resource).chain(mirror).collect()
}
