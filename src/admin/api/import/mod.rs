//! `/api/scopes/import`.

mod end_date;
mod pool;
mod row;
mod table;
pub mod tree;
mod values;

use std::collections::{BTreeSet, HashMap};

use axum::Json;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use uuid::Uuid;

use super::resources::{self, Resource};
use crate::admin::caller::AdminCaller;
use crate::admin::draft::Draft;
use crate::admin::extract::{Parameters, Upload};
use crate::admin::spreadsheet::{self, Row, Sheet};
use crate::policy::analysis::Warning;
use crate::policy::{Change, ChangeError, Id, Kind, Millis, Record, TenantSet};
use crate::util::clock;
use crate::util::enums::string_enum;
use crate::web::problem::Problem;
use row::RowReader;
use table::{Table, is_column, is_heading_of};

const MAX_PREVIEWED: usize = 200;

string_enum! {
    LegacyEncoding { Windows1252 = "windows-1252" }
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Options {
    /// Checks the file and saves nothing. It needs no value.
    #[serde(default)]
    dry_run: bool,
    /// Confirms that a CSV file which is not Unicode is in this encoding.
    encoding: Option<LegacyEncoding>,
}

#[derive(Default, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Imported {
    pub dry_run: bool,
    /// Scopes and grants.
    pub created: usize,
    /// Those that exist and get an earlier end.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub shortened: usize,
    /// Those that exist already, or are given twice.
    pub unchanged: usize,
    /// Of a dry run, the first 200 scopes that it would create or shorten.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub preview: Vec<resources::Scope>,
    /// Likewise, its grants.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub preview_grants: Vec<resources::Grant>,
    /// Where the file does less than it says.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
    /// The values that are right only if `encoding` is.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub decoded_values: BTreeSet<Id>,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

struct File {
    table: Table,
    /// It is not Unicode, and was read as Windows-1252.
    is_legacy_text: bool,
    is_encoding_confirmed: bool,
}

/// What the rows so far have given.
#[derive(Default)]
struct Progress {
    imported: Imported,
    /// By a record's JSON without its id and end: the first row that gave it, and that end.
    given: HashMap<String, (usize, Option<Millis>)>,
}

pub async fn import(
    admin_caller: AdminCaller,
    Parameters(Options { dry_run, encoding }): Parameters<Options>,
    Upload(bytes): Upload,
) -> Result<Json<Imported>, Problem> {
    let authority = admin_caller.authority()?;
    let may_give = |kind: Kind| authority.visibility_by(&kind.managing(), clock::now());
    let visibility =
        may_give(Kind::Scope).or_else(|denial| may_give(Kind::Grant).map_err(|_| denial))?;
    let read = move |admin_caller: &AdminCaller| {
        let policy = admin_caller.policy();
        let dimensions = policy
            .dimensions
            .values()
            .filter(|it| visibility.sees(policy, &Record::Dimension((*it).clone())));
        let dimensions = Vec::from_iter(dimensions);
        let is_dimension = |heading: &str| dimensions.iter().any(|it| is_heading_of(it, heading));
        let kpis = policy
            .kpis
            .values()
            .filter(|kpi| visibility.sees(policy, &Record::Kpi((*kpi).clone())));
        let kpis = Vec::from_iter(kpis.flat_map(|kpi| [kpi.id.as_str(), &kpi.name]));
        let of_file = |fault: String| invalid(format!("The file {fault}."));
        let Sheet { rows, is_legacy_text } =
            spreadsheet::read(&bytes, &|heading| is_column(heading) || is_dimension(heading))
                .map_err(of_file)?;
        let table = Table::new(rows, &is_dimension, &kpis).map_err(of_file)?;
        Ok(File { table, is_legacy_text, is_encoding_confirmed: encoding.is_some() })
    };
    let file = admin_caller.compute_long(read).await?;
    let imported = match dry_run {
        true => admin_caller.compute_long(move |it| file.import(&mut it.draft(it.policy())?)).await,
        false => admin_caller.commit(move |draft| file.import(draft)).await,
    };
    let mut imported = Imported { dry_run, ..imported? };
    imported.preview.retain(|_| dry_run);
    imported.preview_grants.retain(|_| dry_run);
    Ok(Json(imported))
}

impl File {
    fn import(&self, draft: &mut Draft) -> Result<Imported, Problem> {
        let Table { rows, .. } = &self.table;
        draft.look_up(rows.iter().filter_map(|row| self.table.cells(row).ok()?.user));
        let mut reader = RowReader::new(self);
        let mut progress = Progress::default();
        let mut errors = Vec::new();
        for row in rows {
            let given = reader.records(row, draft).and_then(|records| {
                records.into_iter().try_for_each(|record| progress.give(row, record, draft))
            });
            errors.extend(given.err().map(|problem| (row.number, problem.detail)));
        }
        errors.extend(reader.pooling_faults());
        errors.sort();
        refuse_rows(&errors)?;
        let warnings = draft.warnings();
        Ok(Imported { decoded_values: reader.decoded_values, warnings, ..progress.imported })
    }
}

impl Progress {
    /// Makes the scope or the grant hold until its end, and no longer.
    fn give(&mut self, row: &Row, record: Record, draft: &mut Draft) -> Result<(), Problem> {
        let end = record.valid_until();
        let key = record.reissued(Uuid::nil(), None).to_json();
        let (first_row, first_end) = *self.given.entry(key).or_insert((row.number, end));
        if first_end != end {
            let noun = record.kind().noun();
            return Err(invalid(format!(
                "row {first_row} gives the same {noun} with another last day"
            )));
        }
        let mut longer = draft.policy.giving_the_same(&record);
        let exists = longer.iter().any(|known| known.valid_until() == end);
        longer
            .retain(|known| end.is_some_and(|end| known.valid_until().is_none_or(|own| own > end)));

        let mut surplus = longer.iter();
        if exists && longer.is_empty() {
            self.imported.unchanged += 1;
            return Ok(());
        } else if !exists {
            draft.push(match surplus.next().and_then(|known| known.key().parse().ok()) {
                Some(id) => Change::Update(record.reissued(id, end)),
                None => Change::Create(record.clone()),
            })?;
        }
        surplus.try_for_each(|known| draft.push(Change::Delete(known.kind(), known.key())))?;

        let imported = &mut self.imported;
        *(if longer.is_empty() { &mut imported.created } else { &mut imported.shortened }) += 1;
        if imported.preview.len() + imported.preview_grants.len() < MAX_PREVIEWED {
            imported.preview.extend(Resource::view(&record, &draft.policy, &TenantSet::Everywhere));
            imported.preview_grants.extend(Resource::view(
                &record,
                &draft.policy,
                &TenantSet::Everywhere,
            ));
        }
        Ok(())
    }
}

/// Each error is a row's number and what is wrong with it.
fn refuse_rows(errors: &[(usize, String)]) -> Result<(), Problem> {
    let Some((number, message)) = errors.first() else { return Ok(()) };
    let detail =
        format!("Nothing was imported. Bad rows: {}. Row {number}: {message}", errors.len());
    let errors: Vec<_> =
        errors.iter().map(|(row, message)| json!({ "row": row, "message": message })).collect();
    Err(invalid(detail).with_reason(json!({ "field": "file", "errors": errors })))
}

fn unconfirmed_encoding(value: &str) -> String {
    format!(
        "the file is not UTF-8, and as Windows-1252 the value reads {value:?}; save it as CSV UTF-8, \
         or confirm that reading with ?encoding=windows-1252"
    )
}

fn invalid(message: String) -> Problem {
    ChangeError::invalid("file", message).into()
}
