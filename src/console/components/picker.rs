//! Fields that choose a record or a person by name: a short list, or else a search box.

use super::form::{Choices, Control, Field, Form};
use crate::admin::addresses::find_user;
use crate::admin::api::directory;
use crate::console::context::{Context, blame, invalid};
use crate::console::fields::Fields;
use crate::policy::{Claim, Kind, Record, User, UserKey, WILDCARD};
use crate::web::problem::Problem;

pub const MAX_LISTED: usize = 20;

impl Form<'_> {
    /// `blank` is the label of choosing none.
    pub fn pick(&self, kind: Kind, name: &str, label: &str, blank: &str) -> Field<'_> {
        self.pick_for(kind, name, label, self.values.get(name), &[("", blank)])
    }

    /// One that must be chosen. If there is only one, it is.
    pub fn pick_one(&self, kind: Kind, name: &str, label: &str) -> Field<'_> {
        let is_only = self.cx.visible(kind).take(2).count() == 1;
        let first: &[_] = if is_only { &[] } else { &[("", "Choose…")] };
        self.pick_for(kind, name, label, self.values.get(name), first).required()
    }

    /// `first` are choices that name no record.
    pub fn pick_for(
        &self,
        kind: Kind,
        name: &str,
        label: &str,
        chosen: &str,
        first: &[(&str, &str)],
    ) -> Field<'_> {
        let cx = self.cx;
        let mut listed: Choices =
            cx.visible(kind).take(MAX_LISTED + 1).map(|it| (it.key(), cx.typed(&it))).collect();
        if listed.len() > MAX_LISTED || listed.is_empty() {
            let known = cx.policy().record(kind, chosen).filter(|it| cx.sees(it));
            let field = self.field(name, label, Control::Search(format!("/suggest/{kind}")));
            return field.value(known.map_or(chosen.into(), |it| cx.typed(&it)));
        }
        listed.sort_by_key(|it| it.1.to_lowercase());
        let choices = [super::form::choices_of(first), listed].concat();
        self.field(name, label, Control::Select(choices)).value(cx.resolve(kind, chosen))
    }

    /// A known user.
    pub fn person(&self, name: &str, label: &str) -> Field<'_> {
        let finds = |address: &str| self.cx.admin_caller.find_user(address).ok();
        self.person_from("/suggest/user", name, label, finds)
    }

    /// Anyone in the directory, to give access to.
    pub fn recipient(&self, name: &str, label: &str) -> Field<'_> {
        let finds = |address: &str| {
            self.cx.admin_caller.draft(self.cx.policy()).ok()?.recipient("user", address).ok()
        };
        self.person_from("/suggest/recipient", name, label, finds)
    }

    /// A user's object id is shown as their address, if that `finds` them again.
    fn person_from(
        &self,
        suggestions: &str,
        name: &str,
        label: &str,
        finds: impl Fn(&str) -> Option<UserKey>,
    ) -> Field<'_> {
        let cx = self.cx;
        let given = self.values.get(name);
        let key = (!given.contains('@')).then(|| cx.admin_caller.find_user(given).ok()).flatten();
        let user = key.and_then(|key| cx.policy().users.get(&key));
        let user = user.filter(|it| it.key == cx.viewer() || cx.sees(&Record::User((*it).clone())));
        let address = user.and_then(|it| cx.address_of(it)).filter(|it| finds(it) == key);
        self.field(name, label, Control::Search(suggestions.into())).value(address.unwrap_or(given))
    }

    pub fn person_or_group(&self) -> Field<'_> {
        let field = self.field("who", "Person or group", Control::Search("/suggest/who".into()));
        field
            .hint("Type a name and choose from the list, or give a person's email.")
            .also(&["user", "group"])
            .required()
    }
}

impl Context {
    pub fn visible(&self, kind: Kind) -> impl Iterator<Item = Record> {
        let all = self.visibility(kind).map(|_| self.policy().all(kind));
        all.into_iter().flatten().filter(|it| self.sees(it))
    }

    /// The id for what a picker sent: an id, or a name that only one record has. Anything else
    /// stays as it is, for the operation to refuse.
    pub fn resolve(&self, kind: Kind, text: &str) -> String {
        if text.is_empty()
            || text == WILDCARD
            || self.policy().record(kind, text).is_some_and(|it| self.sees(&it))
        {
            return text.into();
        }
        let folded = text.to_lowercase();
        let mut named = self
            .visible(kind)
            .filter(|it| it.name().is_some_and(|name| name.to_lowercase() == folded));
        match (named.next(), named.next()) {
            (Some(only), None) => only.key(),
            _ => text.into(),
        }
    }

    /// Nothing if the field is empty.
    pub fn picked(&self, fields: &Fields, kind: Kind, name: &str) -> Option<String> {
        fields.filled(name).map(|text| self.resolve(kind, text))
    }

    /// What [`Form::person_or_group`] sent, as the API's field and value.
    pub fn subject(&self, fields: &Fields) -> Result<(&'static str, String), Problem> {
        let text = fields.get("who");
        // Any owner can name a group, so a name must never stand in for a person.
        if is_person(text) && self.policy().record(Kind::Group, text).is_none() {
            return Ok(("user", text.into()));
        }
        let group = self.resolve(Kind::Group, text);
        match self.policy().record(Kind::Group, &group).is_some_and(|it| self.sees(&it)) {
            true => Ok(("group", group)),
            false if is_person(text) => Ok(("user", text.into())),
            false => Err(invalid(
                "who",
                format!("{text:?} is neither an email nor the name of one group"),
            )),
        }
    }

    /// An address that no other known user has.
    pub fn address_of<'u>(&'u self, user: &'u User) -> Option<&'u str> {
        let home = self.admin_caller.home_directory();
        let mut addresses = self.policy().addresses_of(user, home);
        addresses.find(|address| {
            find_user(self.policy(), &Default::default(), home, address) == Ok(user.key)
        })
    }

    /// The `entraId` for what was chosen or typed. A name that no token would carry is refused.
    pub fn entra_group(&self, field: &str, text: &str) -> Result<String, Problem> {
        let chosen = text.strip_suffix(')').and_then(|rest| rest.rsplit_once(" (")).map(|it| it.1);
        if let Ok(id) = chosen.unwrap_or(text).parse::<uuid::Uuid>() {
            return Ok(id.to_string());
        }
        let value = Claim::fold(text);
        if self.policy().scan_users(User::touch_groups).any(|it| it.entra_groups.contains(&value)) {
            return Ok(text.into());
        }
        let directory = self.sent.filled("directory").map(str::parse::<uuid::Uuid>);
        if directory.is_some_and(|id| id != Ok(self.admin_caller.home_directory())) {
            return Err(invalid(field, "for a group of another directory, paste its object id"));
        }
        let query = Fields::of([("search", text)]).parameters()?;
        let found = self.call(|it| directory::groups(it, query)).map_err(|it| blame(field, it))?;
        let is_called = |name: &str| Claim::fold(name) == value;
        let mut named = found.items.iter().filter(|it| it.name.as_deref().is_some_and(is_called));
        match (named.next(), named.next()) {
            (Some(only), None) => Ok(only.id.clone()),
            (Some(_), Some(_)) => Err(invalid(field, "several Entra groups have this name; choose one from the list")),
            (None, _) => Err(invalid(
                field,
                format!(
                    "no Entra group of this name was found; choose one from the list, or paste its object id. {}",
                    found.note.unwrap_or_default()
                ).trim_end(),
            )),
        }
    }

    /// A record's name, unless that would be taken for another.
    pub fn typed(&self, record: &Record) -> String {
        let name = record.name().filter(|name| {
            self.resolve(record.kind(), name) == record.key()
                && !(record.kind() == Kind::Group && is_person(name))
        });
        name.map_or_else(|| record.key(), Into::into)
    }
}

/// An email or a user's id.
fn is_person(text: &str) -> bool {
    text.contains(['@', ':']) || text.parse::<uuid::Uuid>().is_ok()
}
