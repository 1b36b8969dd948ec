//! `/api/tenants/{tenant}/matrix`.

use axum::Json;
use schemars::JsonSchema;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::admin::caller::AdminCaller;
use crate::admin::extract::{JsonBody, Segment};
use crate::policy::{Change, ChangeError, GridCell, Id, Millis, Permission, Policy};
use crate::web::problem::Problem;

const READ: Permission = Permission::new("read", "matrix");
const MANAGE: Permission = Permission::new("manage", "matrix");

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MatrixView {
    pub tenant_id: Id,
    pub version: u64,
    pub cells: Vec<GridCell>,
    pub updated_by: SmolStr,
    pub updated_at: Millis,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SavedGrid {
    version: u64,
    cells: Vec<SentCell>,
    // The rest of what GET gave, so that a client can edit that and send it back.
    tenant_id: Option<Id>,
    #[serde(rename = "updatedBy")]
    #[schemars(with = "Option<String>")]
    _updated_by: Option<IgnoredAny>,
    #[serde(rename = "updatedAt")]
    #[schemars(with = "Option<i64>")]
    _updated_at: Option<IgnoredAny>,
}

/// `value` is checked later, so that its error can name the cell.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct SentCell {
    role: Id,
    function: Id,
    #[serde(default)]
    #[schemars(with = "crate::policy::Cell")]
    value: serde_json::Value,
}

pub async fn read(
    admin_caller: AdminCaller,
    Segment(tenant): Segment<Id>,
) -> Result<Json<MatrixView>, Problem> {
    admin_caller.authority()?.require(&READ, &tenant)?;
    view(admin_caller.policy(), &tenant)
}

pub async fn save(
    admin_caller: AdminCaller,
    Segment(tenant): Segment<Id>,
    body: Result<JsonBody<SavedGrid>, Problem>,
) -> Result<Json<MatrixView>, Problem> {
    admin_caller.authority()?.require(&MANAGE, &tenant)?;
    let JsonBody(grid) = body?;
    if let Some(other) = grid.tenant_id.filter(|named| *named != tenant) {
        return Err(ChangeError::invalid(
            "tenantId",
            format!("this grid is {other}'s, not {tenant}'s"),
        )
        .into());
    }
    let cells = grid.cells.into_iter().map(SentCell::checked).collect::<Result<_, _>>()?;
    commit(
        &admin_caller,
        &tenant,
        Change::SaveMatrix { tenant: tenant.clone(), version: grid.version, cells },
    )
    .await
}

pub async fn reset(
    admin_caller: AdminCaller,
    Segment(tenant): Segment<Id>,
) -> Result<Json<MatrixView>, Problem> {
    commit(&admin_caller, &tenant, Change::ResetMatrix { tenant: tenant.clone() }).await
}

impl SentCell {
    fn checked(self) -> Result<GridCell, ChangeError> {
        let Self { role, function, value } = self;
        match value.as_str().map_or_else(|| value.to_string().parse(), str::parse) {
            Ok(value) => Ok(GridCell { role, function, value }),
            Err(message) => Err(ChangeError::BadCell { role, function, message }),
        }
    }
}

async fn commit(
    admin_caller: &AdminCaller,
    tenant: &Id,
    change: Change,
) -> Result<Json<MatrixView>, Problem> {
    let ((), policy) =
        admin_caller.commit_and_read(move |draft| draft.push(change.clone())).await?;
    view(&policy, tenant)
}

fn view(policy: &Policy, tenant: &str) -> Result<Json<MatrixView>, Problem> {
    let matrix = policy.matrix(tenant)?;
    Ok(Json(MatrixView {
        tenant_id: matrix.tenant_id.clone(),
        version: matrix.version,
        cells: policy.grid(matrix),
        updated_by: matrix.updated_by.clone(),
        updated_at: matrix.updated_at,
    }))
}
