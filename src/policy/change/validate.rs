//! What a new record must satisfy. Every reference in a policy leads to a record that its tenant
//! may use, so the evaluator never has to guess.

use std::sync::Arc;

use imbl::OrdMap;

use super::validate_rows::{check_attribute, check_value};
use crate::policy::model::records::*;
use crate::policy::{
    AccessRequest, ChangeError, MANAGER_ATTRIBUTE, MAX_ATTRIBUTE_VALUES, Policy, Record,
    RequestStatus, Review, ReviewDecision, User, UserKey, UserSettings, id_in_any_case,
};

const MAX_TEXT_LENGTH: usize = 256;
const MAX_REMARK_LENGTH: usize = 2000;
const MAX_ATTRIBUTES: usize = 100;
/// Of a user's pending requests, and of the values in one.
const MAX_ASKED: usize = 200;

pub(super) type Checked = Result<(), ChangeError>;

impl Policy {
    pub(in crate::policy) fn validate_new(&self, record: &Record) -> Checked {
        self.validate(record)?;
        let is_taken = match record {
            Record::Binding(it) => self.bindings.contains_key(&it.id),
            Record::Grant(it) => self.grants.contains_key(&it.id),
            Record::Scope(it) => self.scopes.contains_key(&it.id),
            Record::Exclusion(it) => self.exclusions.contains_key(&it.id),
            _ => false,
        };
        unique(is_taken, || format!("{} {}", record.kind().noun(), record.key()))
    }

    /// A binding, grant, scope or exclusion may have the id of one that it replaces.
    pub(super) fn validate(&self, record: &Record) -> Checked {
        // With a twin, removing one would look like a revocation and be none.
        if let Some(twin) = self.find_duplicate(record) {
            return Err(ChangeError::Exists(format!(
                "this {} exists already, as {}",
                twin.kind().noun(),
                twin.key()
            )));
        }
        match record {
            Record::AccessRequest(it) => self.validate_request(it),
            Record::Review(it) => self.validate_review(it),
            Record::ReviewDecision(it) => self.validate_decision(it),
            Record::Tenant(it) => named("tenant", &self.tenants, &it.id, &it.name),
            Record::Function(it) => named("function", &self.functions, &it.id, &it.name),
            Record::Dimension(it) => self.validate_dimension(it),
            Record::Kpi(it) => self.validate_kpi(it),
            Record::Role(it) => self.validate_role(it),
            Record::Group(it) => self.validate_group(it),
            Record::Membership(it) => self.validate_membership(it),
            Record::Binding(it) => self.validate_binding(it),
            Record::Grant(it) => self.validate_grant(it),
            Record::Scope(it) => self.validate_scope(it),
            Record::Exclusion(it) => self.validate_exclusion(it),
            Record::User(it) => {
                check_settings(&User::new(it.key).settings(), &it.settings())?;
                unique(self.users.contains_key(&it.key), || format!("user {}", it.key.object))?;
                let texts = [("name", &it.name), ("email", &it.email)];
                texts
                    .iter()
                    .try_for_each(|(field, it)| it.iter().try_for_each(|it| text(field, it)))
            }
            Record::Matrix(_)
            | Record::ScimUser(_)
            | Record::ScimGroup(_)
            | Record::FormerTenant(_)
            | Record::DirectoryRead(_) => Err(ChangeError::invalid(
                "kind",
                format!("a {} cannot be created by itself", record.kind()),
            )),
        }
    }

    fn validate_dimension(&self, dimension: &Dimension) -> Checked {
        if dimension.id.eq_ignore_ascii_case(TENANT_DIMENSION) {
            let message =
                "the dimension \"tenant\" is reserved: it always holds the request's tenant";
            return Err(ChangeError::invalid("id", message));
        }
        named("dimension", &self.dimensions, &dimension.id, &dimension.name)?;
        dimension.values.iter().flatten().try_for_each(|value| text("values", value))?;
        dimension.attributes.iter().try_for_each(|name| text("attributes", name))?;
        super::validate_rows::check_tree(dimension)?;
        self.owner_exists(&dimension.tenant_id)
    }

    fn validate_kpi(&self, kpi: &Kpi) -> Checked {
        named("KPI", &self.kpis, &kpi.id, &kpi.name)?;
        self.owner_exists(&kpi.tenant_id)?;
        let tenant = kpi.tenant_id.as_deref();
        kpi.grant_role.iter().try_for_each(|id| usable("grant_role", &self.roles, id, tenant))?;
        kpi.dimensions.iter().try_for_each(|id| usable("dimensions", &self.dimensions, id, tenant))
    }

    fn validate_role(&self, role: &Role) -> Checked {
        named("role", &self.roles, &role.id, &role.name)?;
        self.owner_exists(&role.tenant_id)?;
        (role.admin_permissions.iter().try_for_each(crate::policy::Permission::check_admin))
            .map_err(|message| ChangeError::invalid("admin_permissions", message))?;
        // A global role may name a tenant's KPI or group: it has effect only in that tenant.
        let tenant = role.tenant_id.as_deref();
        for kpi in role.kpis.keys().filter(|kpi| *kpi != WILDCARD) {
            match tenant {
                Some(_) => usable("kpis", &self.kpis, kpi, tenant)?,
                None => _ = find("kpis", &self.kpis, kpi)?,
            }
        }
        for group in &role.contains {
            match tenant {
                Some(_) => usable("contains", &self.groups, group, tenant)?,
                None => _ = find("contains", &self.groups, group)?,
            }
        }
        role.functions.iter().try_for_each(|(function, value)| {
            self.check_column(function, *value)
                .map_err(|message| ChangeError::invalid("functions", message))
        })
    }

    fn validate_group(&self, group: &Group) -> Checked {
        named("group", &self.groups, &group.id, &group.name)?;
        self.owner_exists(&group.tenant_id)?;
        group.entra.iter().try_for_each(|claim| text("entra_id", &claim.value))
    }

    fn validate_membership(&self, member: &Membership) -> Checked {
        if find("members", &self.groups, &member.group)?.entra.is_some() {
            let message =
                format!("{} is an Entra group: change its members in Entra", member.group);
            return Err(ChangeError::invalid("members", message));
        }
        self.user_exists(&member.user)?;
        let taken = self.memberships_by_user.get(&member.user).any(|known| known == member);
        unique(taken, || format!("member {} of {}", member.user.object, member.group))
    }

    fn validate_binding(&self, binding: &Binding) -> Checked {
        let tenant = self.tenant_and_subject(&binding.tenant_id, &binding.subject)?;
        usable("role", &self.roles, &binding.role, tenant)?;
        if let Some(kpis) = &binding.kpis {
            if kpis.is_empty() {
                let message = "name at least one KPI, or leave `kpis` out to give the whole role";
                return Err(ChangeError::invalid("kpis", message));
            }
            kpis.iter().try_for_each(|kpi| usable("kpis", &self.kpis, kpi, tenant))?;
        }
        Ok(())
    }

    fn validate_grant(&self, grant: &Grant) -> Checked {
        let tenant = self.tenant_and_subject(&grant.tenant_id, &grant.subject)?;
        usable("kpi", &self.kpis, &grant.kpi, tenant)?;
        self.validate_rows(grant, find("kpi", &self.kpis, &grant.kpi)?)
    }

    fn validate_exclusion(&self, exclusion: &Exclusion) -> Checked {
        let tenant =
            self.tenant_and_subject(&exclusion.tenant_id, &Subject::User(exclusion.user))?;
        usable("kpi", &self.kpis, &exclusion.kpi, tenant)?;
        exclusion.reason.iter().try_for_each(|reason| check_remark("reason", reason))
    }

    fn validate_scope(&self, scope: &Scope) -> Checked {
        let tenant = self.tenant_and_subject(&scope.tenant_id, &scope.subject)?;
        let dimension = self.dimension_of(tenant, scope.kpi.as_ref(), &scope.dimension)?;
        match &scope.value {
            ScopeValue::Fixed(value) => check_value("value", dimension, value),
            ScopeValue::OfCaller(wanted) => check_attribute("attribute", dimension, wanted),
        }
    }

    /// A dimension that the tenant may use, and that the KPI has.
    fn dimension_of(
        &self,
        tenant: Option<&str>,
        kpi: Option<&Id>,
        id: &Id,
    ) -> Result<&Dimension, ChangeError> {
        usable("dimension", &self.dimensions, id, tenant)?;
        if let Some(kpi) = kpi {
            usable("kpi", &self.kpis, kpi, tenant)?;
            if !find("kpi", &self.kpis, kpi)?.dimensions.contains(id) {
                let message = format!("KPI {kpi} has no dimension {id}");
                return Err(ChangeError::invalid("dimension", message));
            }
        }
        find("dimension", &self.dimensions, id)
    }

    fn validate_request(&self, request: &AccessRequest) -> Checked {
        let tenant = self.tenant_and_subject(&request.tenant_id, &Subject::User(request.user))?;
        usable("kpi", &self.kpis, &request.kpi, tenant)?;
        check_remark("reason", &request.reason)?;
        let values = || {
            request
                .scopes
                .iter()
                .flat_map(|(dimension, values)| values.iter().map(move |it| (dimension, it)))
        };
        let pending = || {
            self.requests_by_user
                .get(&request.user)
                .filter(|it| it.status == RequestStatus::Pending)
        };
        if values().count() > MAX_ASKED || pending().count() >= MAX_ASKED {
            return Err(ChangeError::invalid(
                "scopes",
                format!(
                    "ask for at most {MAX_ASKED} values, in at most {MAX_ASKED} pending requests"
                ),
            ));
        }
        values().try_for_each(|(dimension, value)| {
            check_value("value", self.dimension_of(tenant, Some(&request.kpi), dimension)?, value)
        })?;

        let kpi = find("kpi", &self.kpis, &request.kpi)?;
        let access = self.access(self.user(&request.user)?);
        let held = access.pooled_scopes(&request.tenant_id, kpi, request.created_at);
        if let Some(open) = kpi
            .dimensions
            .iter()
            .find(|it| !held.contains_key(*it) && !values().any(|(named, _)| named == *it))
        {
            return Err(ChangeError::invalid(
                "scopes",
                format!(
                    "name a value of {open}, or \"*\" for all: without one {} shows no rows",
                    kpi.id
                ),
            ));
        }
        let twin = pending().find(|it| {
            (&it.tenant_id, &it.kpi, &it.scopes)
                == (&request.tenant_id, &request.kpi, &request.scopes)
        });
        unique(twin.is_some(), || "such a pending request".into())
    }

    fn validate_review(&self, review: &Review) -> Checked {
        find("tenant", &self.tenants, &review.tenant_id)?;
        usable("kpi", &self.kpis, &review.kpi, Some(&review.tenant_id))?;
        let is_open = self.reviews.values().any(|it| {
            it.closed.is_none() && (&it.tenant_id, &it.kpi) == (&review.tenant_id, &review.kpi)
        });
        unique(is_open, || format!("an open review of {}", review.kpi))
    }

    fn validate_decision(&self, decision: &ReviewDecision) -> Checked {
        match self.reviews.get(&decision.review) {
            Some(review) if review.closed.is_some() => {
                Err(ChangeError::Settled("this review is closed".into()))
            }
            Some(review)
                if review.items.binary_search_by_key(&decision.user, |it| it.user).is_ok() =>
            {
                Ok(())
            }
            _ => Err(ChangeError::invalid(
                "user",
                format!("{} is not in this review", decision.user.object),
            )),
        }
    }

    fn tenant_and_subject<'t>(
        &self,
        tenant: &'t Id,
        subject: &Subject,
    ) -> Result<Option<&'t str>, ChangeError> {
        find("tenant", &self.tenants, tenant)?;
        match subject {
            Subject::User(user) => self.user_exists(user)?,
            Subject::Group(group) => usable("group", &self.groups, group, Some(tenant))?,
            Subject::AppRole(claim) => text("app_role", &claim.value)?,
        }
        Ok(Some(tenant))
    }

    fn owner_exists(&self, owner: &Option<Id>) -> Checked {
        owner.iter().try_for_each(|tenant| find("tenant", &self.tenants, tenant).map(drop))
    }

    fn user_exists(&self, user: &UserKey) -> Checked {
        if self.users.contains_key(user) {
            return Ok(());
        }
        let message =
            format!("there is no user {}: users appear with their first request", user.object);
        Err(ChangeError::invalid("user", message))
    }
}

/// A record that others refer to by its id.
trait Referable {
    const NOUN: &str;
    fn owner(&self) -> &Option<Id>;
}

macro_rules! referable {
    ($($kind:ty = $noun:literal),+) => {
        $(impl Referable for $kind {
            const NOUN: &str = $noun;
            fn owner(&self) -> &Option<Id> {
                &self.tenant_id
            }
        })+
    };
}
referable!(Dimension = "dimension", Kpi = "KPI", Role = "role", Group = "group");

impl Referable for Tenant {
    const NOUN: &str = "tenant";
    fn owner(&self) -> &Option<Id> {
        &None
    }
}

fn find<'t, T: Referable>(
    field: &'static str,
    table: &'t OrdMap<Id, Arc<T>>,
    id: &str,
) -> Result<&'t T, ChangeError> {
    let missing = || ChangeError::invalid(field, format!("there is no {} {id:?}", T::NOUN));
    table.get(id).map(Arc::as_ref).ok_or_else(missing)
}

fn usable<T: Referable>(
    field: &'static str,
    table: &OrdMap<Id, Arc<T>>,
    id: &str,
    tenant: Option<&str>,
) -> Checked {
    let owner = find(field, table, id)?.owner();
    let message = match tenant {
        Some(tenant) if is_usable_in(tenant, owner) => return Ok(()),
        None if owner.is_none() => return Ok(()),
        Some(tenant) => format!("tenant {tenant} has no {} {id:?}", T::NOUN),
        None => format!("{} {id} belongs to a tenant, so nothing global can use it", T::NOUN),
    };
    Err(ChangeError::invalid(field, message))
}

fn named<T>(noun: &str, table: &OrdMap<Id, Arc<T>>, id: &Id, name: &str) -> Checked {
    if !is_id(id) {
        let message = format!(
            "{id:?} is not an id: use up to {MAX_ID_LENGTH} letters, digits, \"_\" and \"-\", in parts joined by \".\""
        );
        return Err(ChangeError::invalid("id", message));
    }
    text("name", name)?;
    // An upstream that ignores case would take two such ids for one.
    match id_in_any_case(table, id) {
        Some(known) => Err(ChangeError::Exists(format!("{noun} {known} exists already"))),
        None => Ok(()),
    }
}

fn unique(taken: bool, what: impl FnOnce() -> String) -> Checked {
    if taken { Err(ChangeError::Exists(format!("{} exists already", what()))) } else { Ok(()) }
}

/// A reason or a note, which may have several lines.
pub fn check_remark(field: &'static str, value: &str) -> Checked {
    let is_clean = !value.contains(|c: char| c.is_control() && !c.is_ascii_whitespace());
    match is_clean && (1..=MAX_REMARK_LENGTH).contains(&value.trim().chars().count()) {
        true => Ok(()),
        false => Err(ChangeError::invalid(
            field,
            format!("write a {field} of up to {MAX_REMARK_LENGTH} characters of plain text"),
        )),
    }
}

/// Only what changes is checked, since Entra may have stored what nobody may type.
pub(super) fn check_settings(before: &UserSettings, after: &UserSettings) -> Checked {
    let invalid = |message: String| Err(ChangeError::invalid("attributes", message));
    if after.attributes.len() > MAX_ATTRIBUTES.max(before.attributes.len()) {
        return invalid(format!("a user has at most {MAX_ATTRIBUTES} attributes"));
    }
    for (name, values) in &after.attributes {
        if before.attributes.get(name) == Some(values) {
            continue;
        }
        if values.len() > MAX_ATTRIBUTE_VALUES {
            return invalid(format!("an attribute has at most {MAX_ATTRIBUTE_VALUES} values"));
        }
        if name == MANAGER_ATTRIBUTE && values.len() > 1 {
            return invalid("a user has one manager".into());
        }
        values.iter().chain([name]).try_for_each(|it| text("attributes", it))?;
    }
    match after.disabled_in.iter().find(|tenant| !is_id(tenant)) {
        Some(other) => {
            Err(ChangeError::invalid("disabled_in", format!("{other:?} is no tenant's id")))
        }
        None => Ok(()),
    }
}

pub(super) fn text(field: &'static str, value: &str) -> Checked {
    let fault = if value.is_empty() {
        "is empty".to_owned()
    } else if value.chars().count() > MAX_TEXT_LENGTH {
        format!("is longer than {MAX_TEXT_LENGTH} characters")
    } else if value.chars().any(char::is_control) {
        "holds a control character".to_owned()
    } else if value.trim() != value {
        format!("{value:?} starts or ends with a space")
    } else {
        return Ok(());
    };
    Err(ChangeError::invalid(field, format!("{field} {fault}")))
}
