//! Fields that choose a record or a person by name: a short list, or else a search box.

use maud::html;

use super::form::{Choices, Control, Field, Form};
use super::labels;
use crate::admin::api::users;
use crate::console::context::{Answer, Context, Reply, invalid};
use crate::console::fields::Fields;
use crate::policy::{Kind, Record, WILDCARD};
use crate::web::problem::Problem;

pub const MAX_LISTED: usize = 20;
const MAX_SUGGESTIONS: usize = 10;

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

    pub fn person(&self, name: &str, label: &str) -> Field<'_> {
        let cx = self.cx;
        let given = self.values.get(name);
        let key = cx.admin_caller.find_user(given).ok().filter(|_| !given.contains('@'));
        let user = key.and_then(|key| cx.policy().users.get(&key));
        let user = user.filter(|it| it.key == cx.viewer() || cx.sees(&Record::User((*it).clone())));
        let address =
            user.and_then(|it| it.address()).filter(|it| cx.admin_caller.find_user(it).ok() == key);
        self.field(name, label, Control::Search(format!("/suggest/{}", Kind::User)))
            .value(address.unwrap_or(given))
    }

    pub fn person_or_group(&self) -> Field<'_> {
        let field = self.field("who", "Person or group", Control::Search("/suggest/who".into()));
        field.hint("A person's email, or a group's name.").also(&["user", "group"]).required()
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

/// The options of a search box.
pub fn suggest(cx: &Context) -> Answer {
    let kinds = match cx.segment(1).as_str() {
        "who" => vec![Kind::Group, Kind::User],
        kind => Vec::from_iter(kind.parse().ok()),
    };
    let search = cx.query.get("search").to_lowercase();
    let mut found = Choices::new();
    for kind in kinds {
        if kind == Kind::User {
            let query = cx
                .query
                .only(&["search"])
                .with("limit", MAX_SUGGESTIONS.to_string())
                .parameters()?;
            let people =
                cx.call(|it| users::list(it, query)).into_iter().flat_map(|page| page.items);
            found
                .extend(people.map(|it| {
                    (it.email.unwrap_or(it.id.to_string()), it.name.unwrap_or_default())
                }));
            continue;
        }
        let holds = |it: &Record| {
            it.name().is_some_and(|name| {
                format!("{name}\n{}", it.key()).to_lowercase().contains(&search)
            })
        };
        let records = cx.visible(kind).filter(holds).take(MAX_SUGGESTIONS);
        found.extend(
            records.map(|it| (cx.typed(&it), format!("{} {}", labels::kind(kind), it.key()))),
        );
    }
    Ok(Reply::Fragment(
        html! { @for (value, label) in found { option value=(value) label=(label) {} } },
    ))
}
