//! Changes in the making: each is authorised, then applied to a copy that the next one sees.

use uuid::Uuid;

use crate::policy::{
    Attribution, Authority, Change, ChangeError, Edit, Millis, Policy, Stamp, UserKey,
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
}

impl Draft<'_> {
    pub fn push(&mut self, change: Change) -> Result<(), Problem> {
        self.authority.may(&self.policy, &change, self.now)?;
        let outcome = self.policy.apply(&change, &self.stamp())?;
        self.edits.extend(outcome.into_iter().flat_map(|it| it.edits));
        self.changes.push(change);
        Ok(())
    }

    /// Unauthorised, and so never among `changes`.
    pub fn apply_unchecked(&mut self, change: &Change) -> Result<(), ChangeError> {
        let edits = self.policy.apply_unchecked(change, &self.stamp())?;
        self.edits.extend(edits);
        Ok(())
    }

    pub fn user(&self, field: &'static str, name: &str) -> Result<UserKey, ChangeError> {
        super::api::users::find_user(&self.policy, self.home, name)
            .map_err(|fault| ChangeError::invalid(field, fault))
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

    fn stamp(&self) -> Stamp {
        Stamp { actor: self.authority.user().key.object.to_string().into(), at: self.now }
    }
}
