//! Changes in the making: each is authorised, then applied to a copy that the next one sees.

use std::sync::Arc;

use uuid::Uuid;

use super::addresses::Addresses;
use super::recipients::Recipients;
use crate::policy::analysis::Warning;
use crate::policy::{
    Attribution, Authority, Change, ChangeError, Edit, Kind, Millis, Policy, Record, Stamp,
    Subject, User, UserKey, Visibility,
};
use crate::web::problem::Problem;

pub struct Draft<'a> {
    /// As it was before the first change, so that no change can authorise a later one.
    pub authority: Authority<'a>,
    pub policy: Policy,
    pub now: Millis,
    pub home: Uuid,
    pub changes: Vec<Change>,
    pub edits: Vec<Edit>,
    /// How many of `changes` only create someone whom Graph found.
    pub newcomers: usize,
    pub(super) recipients: &'a Recipients,
    /// False under the write lock, which has the answers of the trial run before it.
    pub(super) may_call_graph: bool,
    pub(super) addresses: Addresses,
}

impl Draft<'_> {
    pub fn push(&mut self, change: Change) -> Result<(), Problem> {
        self.authority.may(&self.policy, &change, self.now)?;
        if let Some(creation) = self.newcomer_for(&change) {
            self.apply(creation)?;
            self.newcomers += 1;
        }
        self.apply(change)
    }

    fn apply(&mut self, change: Change) -> Result<(), Problem> {
        let outcome = self.policy.apply(&change, &self.stamp())?;
        self.edits.extend(outcome.into_iter().flat_map(|it| it.edits));
        self.changes.push(change);
        Ok(())
    }

    /// Unauthorised, and so never among `changes`.
    pub fn apply_unchecked(&mut self, change: &Change) -> Result<(), ChangeError> {
        for change in self.newcomer_for(change).iter().chain([change]) {
            let edits = self.policy.apply_unchecked(change, &self.stamp())?;
            self.edits.extend(edits);
        }
        Ok(())
    }

    /// Someone to give access to, who may not be known yet.
    pub fn recipient(&self, field: &'static str, name: &str) -> Result<UserKey, ChangeError> {
        self.look_up([name]);
        let found = self.recipients.find(&self.policy, &self.addresses, name);
        found.map_err(|fault| ChangeError::invalid(field, fault))
    }

    /// The user as stored, or else as Graph described a recipient.
    pub fn known_or_found(&self, key: &UserKey) -> Result<Arc<User>, ChangeError> {
        self.policy.user(key).cloned().or_else(|missing| self.recipients.user(key).ok_or(missing))
    }

    /// Someone to look at or to take access from.
    pub fn user(&self, field: &'static str, name: &str) -> Result<UserKey, ChangeError> {
        self.look_up(name.contains('@').then_some(name));
        self.recipients
            .find_any(&self.policy, &self.addresses, name)
            .map_err(|fault| ChangeError::invalid(field, fault))
    }

    /// Where the changes so far do more, or less, than they say.
    pub fn warnings(&self) -> Vec<Warning> {
        let giving =
            self.visibility().map(|it| self.policy.giving_warnings(&self.edits, &it, self.now));
        [self.exclusion_warnings(), giving.unwrap_or_default()].concat()
    }

    /// Names the excluded users to whom the changes so far give something of that KPI.
    pub fn exclusion_warnings(&self) -> Vec<Warning> {
        let warnings =
            self.visibility().map(|it| self.policy.exclusion_warnings(&self.edits, &it, self.now));
        warnings.unwrap_or_default()
    }

    fn visibility(&self) -> Option<Visibility> {
        let kinds = [Kind::Exclusion, Kind::Grant, Kind::Scope, Kind::Binding];
        kinds.into_iter().find_map(|kind| self.authority.visibility(kind, self.now).ok())
    }

    pub fn signature(&self) -> Attribution {
        Attribution { by: self.authority.user().key, at: self.now }
    }

    /// An end date as it is stored.
    pub fn future(
        &self,
        given: Option<crate::util::clock::Moment>,
    ) -> Result<Option<Millis>, ChangeError> {
        match given.map(|it| it.end()) {
            Some(end) if end <= self.now => Err(ChangeError::invalid(
                "validUntil",
                "validUntil is in the past; as a number it is epoch milliseconds",
            )),
            end => Ok(end),
        }
    }

    /// Asks Graph about many names in few calls, before each is needed.
    pub fn look_up<'n>(&self, names: impl IntoIterator<Item = &'n str>) {
        let mut names = names.into_iter().peekable();
        let deals_with_users = || {
            self.authority.tenants_with(&Kind::User.reading()).is_ok()
                || self.authority.may_give_access(self.now).is_ok()
        };
        if self.may_call_graph && names.peek().is_some() && deals_with_users() {
            self.recipients.look_up(&self.policy, names);
        }
    }

    /// Creates the user whom `change` gives something to, if only Graph knows them.
    fn newcomer_for(&self, change: &Change) -> Option<Change> {
        let (Change::Create(record) | Change::Update(record)) = change else { return None };
        let key = match (record, record.subject()) {
            (Record::Membership(member), _) => member.user,
            (_, Some(Subject::User(key))) => key,
            _ => return None,
        };
        let user = self.recipients.user(&key).filter(|_| !self.policy.users.contains_key(&key))?;
        Some(Change::Create(Record::User(user)))
    }

    fn stamp(&self) -> Stamp {
        Stamp { actor: self.authority.user().key.object.to_string().into(), at: self.now }
    }
}
