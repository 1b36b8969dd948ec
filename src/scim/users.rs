//! `/Users`.

use std::sync::Arc;

use serde_json::{Value, json};
use uuid::Uuid;

use super::document::{Document, text};
use super::filter::Filter;
use super::resources::{Resource, Stored, Update};
use super::schema::{ENTERPRISE, ResourceType, USER};
use super::{Scim, ScimError};
use crate::identity::profile_text;
use crate::policy::{Change, Policy, ScimUser, UserKey};
use crate::util::clock;

const MAX_DOCUMENT_BYTES: usize = 64 << 10;

pub struct Users;

impl Resource for Users {
    const TYPE: &ResourceType = &USER;
    const ANSWERS_PATCH: bool = true;

    fn candidates(scim: &Scim, policy: &Policy, filter: Option<&Filter>) -> Vec<Uuid> {
        let required = |name| filter?.required_value(name);
        let by_key = required("externalId").and_then(|id| object_key(scim, id));
        match (required("id"), required("userName"), by_key) {
            (Some(id), _, _) => Vec::from_iter(id.parse().ok()),
            (_, Some(name), _) => Vec::from_iter(policy.scim_user_named(name).map(|user| user.id)),
            (_, _, Some(key)) => Vec::from_iter(policy.scim_user_of(&key).map(|user| user.id)),
            _ => policy.scim_users.keys().copied().collect(),
        }
    }

    fn stored(_: &Scim, policy: &Policy, id: Uuid, _: bool) -> Option<Stored> {
        let user = policy.scim_users.get(&id)?;
        let mut document = sent_attributes(user);
        let groups = user.groups.iter().filter_map(|id| policy.scim_groups.get(id));
        let groups: Vec<Value> = groups
            .map(|group| json!({ "value": group.id, "display": group.display_name }))
            .collect();
        document.extend((!groups.is_empty()).then(|| ("groups".into(), groups.into())));
        Some(Stored { document, created: user.created, modified: user.modified })
    }

    fn write(
        scim: &Scim,
        policy: &Policy,
        id: Uuid,
        update: Update,
    ) -> Result<Vec<Change>, ScimError> {
        let known = policy.scim_users.get(&id).map(Arc::as_ref);
        let document = match update {
            Update::Replace(document) => document,
            Update::Patch(patch) => {
                let mut document = known.map(sent_attributes).unwrap_or_default();
                patch.apply(&USER, &mut document).map(|()| document)?
            }
        };
        let user = describe(scim, id, document, known);
        if user.document.len() > MAX_DOCUMENT_BYTES {
            return Err(ScimError::bad(
                "invalidValue",
                format!("A user's attributes may take {} KiB.", MAX_DOCUMENT_BYTES >> 10),
            ));
        }
        if known.is_some_and(|known| known.document == user.document) {
            return Ok(Vec::new());
        }
        if user.user.is_none() {
            tracing::warn!(
                scim_id = %id,
                "a SCIM user's externalId is not an object id, so their groups and deactivation have \
                 no effect; in Entra's provisioning, map objectId to externalId"
            );
        }
        let affected = [known.and_then(|known| known.user), user.user].into_iter().flatten();
        let mirrors = affected.map(|user| Change::MirrorScim { user, was_deleted: false });
        Ok(std::iter::once(Change::PutScimUser(user.into())).chain(mirrors).collect())
    }

    fn delete(_: &Scim, policy: &Policy, id: Uuid) -> Vec<Change> {
        let linked = policy.scim_users.get(&id).and_then(|user| user.user);
        let mirror = linked.map(|user| Change::MirrorScim { user, was_deleted: true });
        std::iter::once(Change::RemoveScimUser(id)).chain(mirror).collect()
    }
}

fn sent_attributes(user: &ScimUser) -> Document {
    serde_json::from_str(&user.document).unwrap_or_default()
}

fn object_key(scim: &Scim, external_id: &str) -> Option<UserKey> {
    Some(UserKey { directory: scim.directory, object: external_id.trim().parse().ok()? })
}

fn describe(scim: &Scim, id: Uuid, document: Document, known: Option<&ScimUser>) -> ScimUser {
    let user_name = text(&document, "userName").unwrap_or_default().to_owned();
    let resource = Value::Object(document);
    let at = |pointer: &str| profile_text(resource.pointer(pointer)?.as_str());
    let joined_name = || {
        let parts: Vec<String> =
            ["/name/givenName", "/name/familyName"].into_iter().filter_map(at).collect();
        profile_text(Some(&parts.join(" ")))
    };
    let emails = resource.get("emails").and_then(Value::as_array).into_iter().flatten();
    let email = emails.min_by_key(|email| email.get("primary") != Some(&Value::Bool(true)));
    let of_enterprise = ["department", "division", "organization", "costCenter"]
        .map(|name| (name, at(&format!("/{ENTERPRISE}/{name}"))));
    let attributes = of_enterprise.into_iter().chain([("title", at("/title"))]);
    let now = clock::now();
    ScimUser {
        id,
        user_name,
        user: at("/externalId").and_then(|id| object_key(scim, &id)),
        // Leaving `active` out must not undo a deactivation.
        active: resource
            .get("active")
            .and_then(Value::as_bool)
            .unwrap_or(known.is_none_or(|known| known.active)),
        name: at("/displayName").or_else(|| at("/name/formatted")).or_else(joined_name),
        email: email.and_then(|email| profile_text(email.get("value")?.as_str())),
        attributes: attributes
            .filter_map(|(name, value)| Some((name.into(), value?.into())))
            .collect(),
        groups: known.map(|known| known.groups.clone()).unwrap_or_default(),
        document: resource.to_string(),
        created: known.map_or(now, |known| known.created),
        modified: now,
    }
}
