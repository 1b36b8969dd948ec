//! What a dimension's tree, a grant's rows and the values in them must satisfy.

use std::collections::BTreeSet;

use super::validate::{Checked, text};
use crate::policy::model::records::*;
use crate::policy::{ChangeError, KpiAccess, Policy};

const MAX_TREE_VALUES: usize = 100_000;
/// Of one user or group, on one KPI.
const MAX_GRANTS: usize = 1000;
const MAX_GRANTED_VALUES: usize = 10_000;
/// With an unknown value, to name the nearest. An import can have one in every row.
const MAX_COMPARED_VALUES: usize = 100;

impl Policy {
    pub(super) fn validate_rows(&self, grant: &Grant, kpi: &Kpi) -> Checked {
        let Some(rows) = &grant.rows else { return Ok(()) };
        let invalid = |message: String| Err(ChangeError::invalid("rows", message));
        if grant.access != KpiAccess::Restricted {
            return invalid(format!(
                "{} access is to every row, so `rows` needs RESTRICTED",
                grant.access
            ));
        }
        if kpi.dimensions.is_empty() {
            return invalid(format!("{} has no dimensions, so only FULL access opens it", kpi.id));
        }
        if let Some(other) = rows.keys().find(|id| !kpi.dimensions.contains(*id)) {
            return invalid(format!("KPI {} has no dimension {other:?}", kpi.id));
        }
        let others = self.grants_like(grant);
        if others.len() >= MAX_GRANTS
            && others.iter().filter(|known| known.id != grant.id).count() >= MAX_GRANTS
        {
            return invalid(format!(
                "a user or a group has at most {MAX_GRANTS} grants on one KPI"
            ));
        }
        for dimension in kpi.dimensions.iter().filter_map(|id| self.dimensions.get(id)) {
            match rows.get(&dimension.id) {
                Some(RowValues::Every) => {}
                Some(RowValues::OfCaller(wanted)) => check_attribute("rows", dimension, wanted)?,
                Some(RowValues::Listed(values)) if values.len() > MAX_GRANTED_VALUES => {
                    return invalid(format!(
                        "name at most {MAX_GRANTED_VALUES} values of {}",
                        dimension.id
                    ));
                }
                Some(RowValues::Listed(values)) if !values.is_empty() => {
                    values.iter().try_for_each(|value| check_value("rows", dimension, value))?;
                }
                Some(RowValues::Listed(_)) | None => {
                    return invalid(format!(
                        "name a value of {}, or \"*\" for all: without one the grant opens no rows",
                        dimension.id
                    ));
                }
            }
        }
        Ok(())
    }
}

pub(super) fn check_value(field: &'static str, dimension: &Dimension, value: &str) -> Checked {
    text(field, value)?;
    if dimension.knows(value) {
        return Ok(());
    }
    let nearest = dimension.values.as_ref().and_then(|values| nearest(values, value));
    let hint = nearest.map(|known| format!("; the nearest is {known:?}")).unwrap_or_default();
    Err(ChangeError::invalid(
        field,
        format!("{value:?} is not a known value of {}{hint}", dimension.id),
    ))
}

/// In a long list it looks only at the neighbours of a few spellings, and takes only a close one.
fn nearest<'v>(values: &'v BTreeSet<Id>, value: &str) -> Option<&'v Id> {
    const NEIGHBOURS: usize = 8;
    const CLOSE: usize = 2;
    let folded = value.to_lowercase();
    let distance = |known: &&Id| strsim::osa_distance(&known.to_lowercase(), &folded);
    if values.len() <= MAX_COMPARED_VALUES {
        return values.iter().min_by_key(distance);
    }
    let capitalised =
        value.chars().take(1).flat_map(char::to_uppercase).chain(folded.chars().skip(1));
    let spellings = [
        value.into(),
        folded.as_str().into(),
        value.to_uppercase().into(),
        Id::from_iter(capitalised),
    ];
    let neighbours = BTreeSet::from_iter(spellings.iter().flat_map(|spelling| {
        let before = values.range::<Id, _>(..spelling).rev().take(NEIGHBOURS);
        before.chain(values.range::<Id, _>(spelling..).take(NEIGHBOURS))
    }));
    neighbours.into_iter().min_by_key(distance).filter(|known| distance(known) <= CLOSE)
}

pub(super) fn check_attribute(
    field: &'static str,
    dimension: &Dimension,
    wanted: &CallerValues,
) -> Checked {
    if dimension.attributes.contains(&wanted.attribute) {
        return Ok(());
    }
    let message = format!(
        "{:?} may not decide {}: an administrator must first list it in the dimension's `attributes`",
        wanted.attribute, dimension.id
    );
    Err(ChangeError::invalid(field, message))
}

pub(super) fn check_tree(dimension: &Dimension) -> Checked {
    let invalid = |message: String| Err(ChangeError::invalid("parents", message));
    if dimension.parents.len() > MAX_TREE_VALUES {
        return invalid(format!("at most {MAX_TREE_VALUES} values may have a parent"));
    }
    for (child, parent) in &dimension.parents {
        if child == WILDCARD || parent == WILDCARD {
            return invalid("\"*\" is every value, so it has no place in a tree".into());
        }
        [child, parent]
            .into_iter()
            .try_for_each(|value| check_value("parents", dimension, value))?;
        let lineage = Vec::from_iter(dimension.lineage(child).map(Id::as_str));
        let repeats =
            |(at, value): &(usize, &&str)| lineage.iter().take(*at).any(|it| it == *value);
        if lineage.len() > MAX_TREE_DEPTH {
            return invalid(match lineage.iter().enumerate().find(repeats) {
                Some((_, value)) => format!("{value:?} would be below itself"),
                None => format!(
                    "a tree has at most {MAX_TREE_DEPTH} levels, and {child:?} is further down"
                ),
            });
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn in_a_long_list_only_a_close_value_is_suggested() {
        let values = (0..1000)
            .map(|number| format!("Site {number}").into())
            .chain(["Zagreb".into()])
            .collect();
        let suggested =
            ["site 417", "ZAGRBE", "Mars"].map(|value| nearest(&values, value).map(Id::as_str));
        assert_eq!(suggested, [Some("Site 417"), Some("Zagreb"), None]);
    }

    #[test]
    fn a_tree_has_no_cycle_no_star_and_a_bounded_depth() {
        let check = |pairs: Vec<(String, String)>| {
            let parents = pairs.into_iter().map(|(child, parent)| (child.into(), parent.into()));
            let dimension = Dimension { parents: parents.collect(), ..Dimension::default() };
            check_tree(&dimension).map_err(|error| error.to_string())
        };
        let chain =
            |links| (0..links).map(|at: usize| (at.to_string(), (at + 1).to_string())).collect();
        assert_eq!(check(chain(MAX_TREE_DEPTH - 1)), Ok(()));
        assert!(check(chain(MAX_TREE_DEPTH)).unwrap_err().contains("32 levels"));
        for (pairs, fault) in [
            (&[("a", "a")][..], "\"a\" would be below itself"),
            (&[("a", "b"), ("b", "c"), ("c", "b")], "\"b\" would be below itself"),
            (&[("a", "*")], "no place"),
            (&[("a", "")], "is empty"),
        ] {
            let pairs = pairs.iter().map(|(child, parent)| (child.to_string(), parent.to_string()));
            assert!(check(pairs.collect()).unwrap_err().contains(fault), "{fault}");
        }
    }
}
