//! The stored cases.

use axum::Json;
use serde_json::{Value, json};

use super::Data;
use super::accounts::{Account, uuid_of};
use super::workflow::Step;
use crate::demo::company::stable_id;

pub const LOCALITIES: [&str; 4] = ["SILIBWET", "LONGISA", "SOTIK", "MOGOGOSIEK"];
pub const SERVICE_CODES: [&str; 4] =
    ["NoWaterSupply", "StreetLightNotWorking", "DamagedRoad", "Flooding"];
/// The one that handles every service code.
pub const DEPARTMENT: &str = "PUBLIC_WORKS";

#[derive(Clone)]
pub struct Case {
    pub id: String,
    pub number: String,
    pub address_id: String,
    pub tenant: String,
    pub locality: String,
    pub service_code: String,
    /// The complainant's uuid.
    pub account_id: String,
    pub rating: Option<i64>,
    pub last_modified_by: String,
    /// Oldest first.
    pub history: Vec<Step>,
}

pub fn sample() -> Vec<Case> {
    let at_home = LOCALITIES.map(|locality| ("ke.bomet", locality));
    // The second is another organisation, whose id only starts like `ke`.
    let elsewhere = [("ke.nakuru", "SOTIK"), ("kenya.water", "SOTIK")];
    let mut cases = Vec::new();
    for (tenant, locality) in at_home.into_iter().chain(elsewhere) {
        for code in SERVICE_CODES.into_iter().take(3) {
            let resident = uuid_of("resident");
            cases.push(Case {
                history: vec![Step::filed_by(&resident)],
                ..Case::new(cases.len() + 1, tenant, locality, code, &resident)
            });
        }
    }
    cases
}

impl Case {
    pub fn new(number: usize, tenant: &str, locality: &str, code: &str, account_id: &str) -> Self {
        Self {
            id: stable_id(&format!("case {number}")).to_string(),
            number: format!("PGR-{number:04}"),
            address_id: stable_id(&format!("address {number}")).to_string(),
            tenant: tenant.into(),
            locality: locality.into(),
            service_code: code.into(),
            account_id: account_id.into(),
            rating: None,
            last_modified_by: account_id.into(),
            history: Vec::new(),
        }
    }

    pub fn status(&self) -> &'static str {
        self.history.last().map_or("", |step| step.status)
    }

    /// An undotted tenant is a bare prefix (`PGRQueryBuilder`).
    pub fn is_in(&self, tenant: &str) -> bool {
        if tenant.contains('.') { self.tenant == tenant } else { self.tenant.starts_with(tenant) }
    }

    fn to_wrapper(&self, data: &Data) -> Value {
        let last = self.history.last();
        json!({
            "service": {
                "id": self.id,
                "tenantId": self.tenant,
                "serviceRequestId": self.number,
                "serviceCode": self.service_code,
                "accountId": self.account_id,
                "citizen": data.accounts.by_uuid(&self.account_id).map(Account::to_json),
                "rating": self.rating,
                "applicationStatus": self.status(),
                "source": "web",
                "additionalDetail": { "department": DEPARTMENT },
                "address": { "id": self.address_id, "locality": { "code": self.locality } },
                "auditDetails": { "lastModifiedBy": self.last_modified_by },
            },
            "workflow": {
                "action": last.map(|step| &step.action),
                "assignes": last.map(|step| &step.assignees),
            },
        })
    }
}

impl Data {
    /// The two totals are not limited by the search.
    pub fn wrap<'c>(&self, found: impl IntoIterator<Item = &'c Case>) -> Json<Value> {
        let closed = self.cases.iter().filter(|case| case.status() == "CLOSEDAFTERRESOLUTION");
        Json(json!({
            "responseInfo": { "status": "successful" },
            "ServiceWrappers": Vec::from_iter(found.into_iter().map(|case| case.to_wrapper(self))),
            "complaintsResolved": closed.count(),
            "averageResolutionTime": 4,
        }))
    }
}
