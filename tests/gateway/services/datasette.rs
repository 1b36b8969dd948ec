//! Datasette's table pages, with the routes that docs/rows/services.md gives.

use std::path::Path;

use super::*;
use crate::harness::database::execute;

/// Every parameter of Datasette's pages on the JSON API, CSV export, facets and full-text search.
const ALLOWED: &str = "_shape=arrays _shape=objects _shape=array _shape=array&_nl=on _shape=arrayfirst \
    _shape=object _json=tags _json_infinity=on _timelimit=5000 _size=1 _size=max _size=0 _sort=amount \
    _sort_desc=amount _next=1 _sort=amount&_next=10,1 _sort_desc=amount&_next=$null,1 _col=note _nocol=region \
    _search=order _search=secret _search=secret+OR+order&_searchmode=raw _nofacet=1 _nosuggest=1 _nocount=1 \
    _stream=on _dl=1 _header=off amount__gt=0 amount__lt=1+or+1 region__in=NA,EMEA region__in=";
const REFUSED: &str = "_where=1+or+1 _where=1)+or+(1 _where=exists(select+1+from+orders+where+amount>900) \
    _through={} _labels=on _label=parent _facet=region _facet_array=tags _facet_date=day _facet_size=max \
    _fts_table=orders_fts _fts_pk=id _search_note=secret _trace=1 _ttl=60 _blob_column=note _format=csv \
    sql=select+1 region=EMEA region__exact=EMEA region__not=NA region__notin=NA region__contains=E \
    region__notcontains=N region__endswith=A region__startswith=E region__gt=A region__gte=A region__lt=Z \
    region__lte=Z region__like=E region__notlike=N region__glob=* region__isnull=1 region__notnull=1 \
    region__isblank=1 region__notblank=1 tags__arraycontains=a tags__arraynotcontains=a day__date=2026-01-01 \
    id]+or+1+or+[id=1";

async fn serve(folder: &Path, condition: &str) -> Service {
    let file = folder.join("sales.db").display().to_string();
    let sql = format!(
        "CREATE TABLE orders (id INTEGER PRIMARY KEY, region TEXT, amount INTEGER, note TEXT, tags TEXT,
                              day TEXT, parent INTEGER REFERENCES orders (id));
         INSERT INTO orders SELECT * FROM (VALUES
           (1, 'NA', 10, 'first order', '[\"a\"]', '2026-01-01', NULL),
           (2, 'EMEA', 999, 'secret order', '[\"secret\"]', '2026-01-02', NULL),
           (3, 'NA', 30, 'third order', '[\"b\"]', '2026-01-03', 1),
           (4, 'EMEA', NULL, 'secret too', '[\"secret\"]', '2026-01-04', 1),
           (5, 'NA', NULL, 'fifth order', '[]', '2026-01-05', NULL)) WHERE {condition};
         CREATE VIRTUAL TABLE orders_fts USING fts5 (note, content=\"orders\");
         INSERT INTO orders_fts (rowid, note) SELECT id, note FROM orders"
    );
    execute(&format!("sqlite://{file}?mode=rwc"), &sql).await;
    // The limits are in milliseconds, and a busy machine must not change an answer.
    let mut arguments = vec!["datasette", "serve", &file, "--host=127.0.0.1", "--port=0"];
    for limit in ["sql_time_limit_ms", "facet_suggest_time_limit_ms"] {
        arguments.extend(["--setting", limit, "60000"]);
    }
    Service::start(&arguments, "running on http://").await
}

/// Without what differs from run to run, or says only how the request was written.
fn comparable(reply: &Reply) -> (u16, Value) {
    let Ok(mut json) = serde_json::from_str::<Value>(&reply.text) else {
        return (reply.status, reply.text.as_str().into());
    };
    if let Some(members) = json.as_object_mut() {
        members.retain(|name, _| !["query_ms", "next_url"].contains(&name.as_str()));
    }
    for facet in
        json.get_mut("suggested_facets").and_then(Value::as_array_mut).into_iter().flatten()
    {
        facet["toggle_url"].take();
    }
    (reply.status, json)
}

#[tokio::test]
async fn every_table_parameter_is_refused_or_answers_as_if_hidden_rows_did_not_exist() {
    let folders = [tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap()];
    let (whole, only_na) =
        tokio::join!(serve(folders[0].path(), "1"), serve(folders[1].path(), "column2 = 'NA'"));
    let routes = documented("rows/services.md", "## Datasette");
    let routes = routes.replace("http://127.0.0.1:8001", &whole.url);
    let gateway = Setup::sqlite().await.with("routes", &routes).start().await;
    let token = gateway.manager_of(&["NA"]).await;
    let escaped = |query: &str| query.replace('>', "%3E");

    for path in ["/sales/orders.json", "/sales/orders.csv"] {
        for query in REFUSED.split_whitespace() {
            let refusal = gateway.get(&format!("{path}?{}", escaped(query)), &token).await;
            refusal.problem(400, "unlisted_parameter");
        }
    }
    gateway
        .get("/sales/orders.json?region__in=[%22EMEA%22]", &token)
        .await
        .problem(403, "outside_scope");
    for other in ["/sales.json", "/sales/orders", "/sales/orders/2.json", "/sales/orders_fts.json"]
    {
        gateway.get(other, &token).await.problem(404, "no_route");
    }
    assert_eq!(whole.requests().await, [""; 0]);

    for path in ["/sales/orders.json", "/sales/orders.csv"] {
        for query in ALLOWED.split_whitespace() {
            let reply = gateway.get(&format!("{path}?{query}"), &token).await;
            if path.ends_with("csv") && reply.status == 400 {
                reply.problem(400, "unlisted_parameter");
                continue;
            }
            let other_parameters = if query.starts_with("region__in") { "" } else { query };
            let expected = format!("{path}?region__in=NA&{other_parameters}");
            let expected = Port::new(&only_na.url).get(&expected).await;
            assert_eq!(reply.status, 200, "{path}?{query}: {reply:?}");
            assert_eq!(comparable(&reply), comparable(&expected), "{path}?{query}");
        }
    }

    let csv = gateway.get("/sales/orders.csv?_col=region&_stream=on", &token).await.text;
    assert_eq!(csv, "id,region\r\n1,NA\r\n3,NA\r\n5,NA\r\n");

    // What `allow` prevents: the filter alone does not hold.
    let widened = "/sales/orders.json?region__in=NA&_where=1+or+1";
    assert_mentions(&gateway.get(widened, &gateway.token(&["viewers"])).await.text, &["secret"]);
}
