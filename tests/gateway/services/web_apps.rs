//! Real web apps in Chromium, through sign-in and over TLS, with the recipes of docs/web-apps.md.

use std::path::Path;
use std::process::Command;

use super::{documented, example};
use crate::harness::process::Process;
use crate::harness::tools::{passes, tool};
use crate::harness::*;

const PAGE: &str = "web-apps.md";

/// A gateway for `https://app.example.com` and `https://other.example.com`.
async fn gateway(mut setup: Setup, routes: &str) -> Gateway {
    let hosts = ["app.example.com", "other.example.com"];
    let certified = rcgen::generate_simple_self_signed(hosts.map(String::from)).unwrap();
    let pem = certified.cert.pem() + &certified.signing_key.serialize_pem();
    std::fs::write(setup.folder.path().join("own.pem"), pem).unwrap();
    let uris = hosts
        .map(|host| ["callback", "signed_out"].map(|end| format!("https://{host}/oauth2/{end}")));
    setup.entra.settings().redirect_uris = uris.concat();
    setup.entra.add_account("pat", Account { note: Some(String::new()), ..person(&["viewers"]) });
    setup.config = setup.config.split("[[routes]]").next().unwrap().to_owned() + routes;
    setup.config = setup.config.replace("\"main\"", "\"acme\"").replace("\"USER\"", "\"VIEWER\"");
    let server = "public_url = 'https://app.example.com'\ntls = { certificate_file = 'own.pem' }";
    setup.with_secret().with("server", server).start().await
}

async fn run_journey(name: &str, gateway: &Gateway) {
    let said = passes(tool("node", "web-apps.js", &[name, &gateway.node.proxy.address])).await;
    assert_mentions(&said, &["the journey passed"]);
}

/// A shell command in `folder`, with the tests' Python programs on its path.
fn shell(folder: &Path, line: &str) -> Command {
    let python = std::env::var("ROWGATE_TEST_PYTHON").unwrap();
    let mut command = Command::new("sh");
    command.args(["-c", line]).current_dir(folder).env_clear().env("HOME", folder);
    command
        .env("PATH", format!("{}:/usr/bin:/bin", Path::new(&python).parent().unwrap().display()));
    command
}

/// Starts the app with `line` on a free port in place of 8000, and takes the journey.
async fn use_app(name: &str, setup: Setup, line: &str, more_route_keys: &str) {
    let port = database::unused_port().to_string();
    let _app = Process::spawn(shell(
        setup.folder.path(),
        &format!("exec {}", line.replace("8000", &port)),
    ));
    eventually("the app listens", async || {
        tokio::net::TcpStream::connect(format!("127.0.0.1:{port}")).await.ok()
    })
    .await;
    let routes = documented(PAGE, "## The route").replace("8000", &port) + more_route_keys;
    run_journey(name, &gateway(setup, &routes).await).await;
}

#[tokio::test]
async fn djangos_admin_logs_in_and_saves_a_form() {
    let setup = Setup::sqlite().await;
    let mut prepare = shell(
        setup.folder.path(),
        "django-admin startproject shop . && printf %s \"$SETTINGS\" >> shop/settings.py && python manage.py migrate \
         && python manage.py createsuperuser --noinput --username admin --email admin@acme.example",
    );
    prepare
        .env("SETTINGS", example(PAGE, "## Django", "python"))
        .env("DJANGO_SUPERUSER_PASSWORD", "a test password");
    passes(prepare).await;
    use_app("django", setup, "python manage.py runserver --noreload 127.0.0.1:8000", "").await;
}

#[tokio::test]
async fn streamlit_shows_the_users_name() {
    let setup = Setup::sqlite().await;
    std::fs::write(setup.folder.path().join("app.py"), example(PAGE, "## Streamlit", "python"))
        .unwrap();
    let line =
        example(PAGE, "## Streamlit", "sh").trim().to_owned() + " --browser.gatherUsageStats false";
    use_app("streamlit", setup, &line, "").await;
}

#[tokio::test]
async fn a_jupyter_cell_runs() {
    let setup = Setup::sqlite().await;
    let notebook = json!({
        "nbformat": 4,
        "nbformat_minor": 4,
        "metadata": { "kernelspec": { "name": "python3", "display_name": "Python 3" } },
        "cells": [{ "cell_type": "code", "source": "42 ** 2", "metadata": {}, "outputs": [], "execution_count": null }],
    });
    std::fs::write(setup.folder.path().join("notes; draft.ipynb"), notebook.to_string()).unwrap();
    // These let it run in a container, and keep it from asking PyPI for updates and extensions.
    let offline = " --allow-root --LabApp.extension_manager=readonly \
                   --LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate";
    let line = example(PAGE, "## JupyterLab", "sh").trim().to_owned() + offline;
    use_app("jupyter", setup, &line, &documented(PAGE, "## JupyterLab")).await;
}

#[tokio::test]
async fn fastapis_docs_make_a_call() {
    let setup = Setup::sqlite().await;
    std::fs::write(
        setup.folder.path().join("main.py"),
        include_str!("../../tools/orders_service.py"),
    )
    .unwrap();
    use_app("fastapi", setup, &example(PAGE, "## FastAPI", "sh"), "").await;
}

#[tokio::test]
async fn datasette_links_to_its_next_page() {
    let setup = Setup::sqlite().await;
    let mut create = shell(
        setup.folder.path(),
        "python -c 'import sqlite3, os; sqlite3.connect(\"sales.db\").executescript(os.environ[\"SQL\"])'",
    );
    create.env("SQL", "CREATE TABLE orders (region); INSERT INTO orders VALUES ('NA'), ('EMEA')");
    passes(create).await;
    use_app("datasette", setup, &example(PAGE, "## Datasette", "sh"), "").await;
}

#[tokio::test]
async fn two_hosts_sign_in_and_out_independently() {
    let routes = r#"
        [[routes]]
        hosts = ["app.example.com", "other.example.com"]
        path = "/me"
        upstream = "page"
        access = "authenticated"

        [[routes]]
        path = "/public"
        upstream = "page"
        access = "public"
    "#;
    let page = rowgate::demo::Server::start(|_| axum::Router::new().fallback(async || "A page"))
        .await
        .unwrap();
    let upstream = format!("[upstreams.page]\nservers = ['{}']", page.url());
    run_journey("hosts", &gateway(Setup::sqlite().await, &(upstream + routes)).await).await;
}
