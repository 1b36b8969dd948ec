"""Records what a released binary stores, answers and forwards, for tests/gateway/release.

Usage: pin_release.py BINARY FOLDER, where FOLDER holds a rowgate.toml and a policy.toml.
"""

import base64
import http.client
import http.server
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar
from urllib.parse import urlsplit

# The demo's fictional accounts: an administrator, a viewer, a manager, an owner, an outsider and a case manager.
PEOPLE = ["ada", "vera", "marcus", "owen", "dana", "caseworker"]
CASE = {
    "id": "1",
    "tenantId": "ke.bomet",
    "serviceRequestId": "PGR-1",
    "address": {"id": "2", "locality": {"code": "SOTIK"}},
}
# The one reply of the upstream, in every shape that a route looks for.
UPSTREAM_REPLY = {
    "region": "NA",
    "data": [{"region": "NA"}, {"region": "EMEA"}],
    "total": 2,
    "value": [],
    "ServiceWrappers": [{"service": CASE}],
}
# They differ from run to run, or are wording and not contract.
UNSTABLE_HEADERS = {"host", "traceparent", "x-forwarded-host", "x-request-id"}
UNSTABLE_FIELDS = {"detail", "fixes", "message", "requestId", "requestUrl"}


class Upstream(http.server.BaseHTTPRequestHandler):
    received: ClassVar[list[dict[str, object]]] = []

    def answer(self) -> None:
        body = self.rfile.read(int(self.headers.get("content-length", "0"))).decode()
        headers = {name.lower(): value for name, value in self.headers.items() if name.lower() not in UNSTABLE_HEADERS}
        self.received.append({"method": self.command, "target": self.path, "headers": headers, "body": body})
        reply = json.dumps(UPSTREAM_REPLY).encode()
        self.send_response(200)
        self.send_header("content-type", "application/json")
        self.send_header("content-length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)

    do_GET = do_POST = do_PATCH = do_DELETE = answer

    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        pass


def send(url: str, method: str, headers: dict[str, str], body: object = None) -> tuple[http.client.HTTPResponse, str]:
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    connection.putrequest(method, url.split(parts.netloc, 1)[1], skip_accept_encoding=True)
    content = b"" if body is None else json.dumps(body, separators=(",", ":")).encode()
    framing = {"content-type": "application/json", "content-length": str(len(content))} if content else {}
    for name, value in (headers | framing).items():
        connection.putheader(name, value)
    connection.endheaders(content)
    reply = connection.getresponse()
    return reply, reply.read().decode()


@contextmanager
def running(command: list[str], variables: dict[str, str], last_line: str) -> Iterator[str]:
    """Gives what the process has printed once `last_line` is there, and stops it cleanly."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        process = subprocess.Popen(command, env=variables, stdout=log, stderr=log)
        try:
            for _ in range(1200):
                output = Path(log.name).read_text()
                if last_line in output or process.poll() is not None:
                    break
                time.sleep(0.05)
            if last_line not in output:
                raise RuntimeError(output)
            yield output
        finally:
            process.terminate()
            process.wait(60)


class Gateway:
    def __init__(self, output: str, tokens: dict[str, str]) -> None:
        self.addresses = json.loads(next(line for line in output.splitlines() if '"listening"' in line))
        self.tokens = tokens

    def call(self, caller: str, port: str, request: str, body: object = None) -> tuple[int, str]:
        method, target = request.split(" ")
        headers = {"authorization": f"Bearer {self.tokens[caller]}"}
        reply, text = send(f"http://{self.addresses[port]}{target}", method, headers, body)
        return reply.status, text

    def admin(self, caller: str, request: str, body: object = None) -> Any:
        status, text = self.call(caller, "admin", request, body)
        if status >= http.HTTPStatus.MULTIPLE_CHOICES:
            raise RuntimeError(f"{request}: {text}")
        return json.loads(text or "null")

    def sign_in(self, handle: str) -> str:
        """The login's cookie."""
        start, _ = send(f"http://localhost:{self.addresses['proxy'].split(':')[1]}/oauth2/start", "GET", {})
        at_entra, _ = send(f"{start.headers['location']}&demo_account={handle}", "GET", {})
        done, _ = send(at_entra.headers["location"], "GET", {"cookie": start.headers["set-cookie"].split(";")[0]})
        cookies = [cookie.split(";")[0] for cookie in done.headers.get_all("set-cookie", [])]
        return next(cookie for cookie in cookies if cookie.startswith("rowgate_login="))


def populate(gateway: Gateway, ids: dict[str, str]) -> list[int]:
    """Makes every kind of record. Returns instants between which the manager's rows changed."""
    instants = []

    def mark_instant() -> None:
        time.sleep(0.01)
        instants.append(int(time.time() * 1000))
        time.sleep(0.01)

    for handle in PEOPLE:
        gateway.call(handle, "proxy", "GET /api/kpis/revenue/data")
    gateway.call("dana", "proxy", "GET /reported")
    mark_instant()
    scope = {"tenantId": "acme", "user": ids["marcus"], "dimension": "region", "kpi": "orders"}
    given = gateway.admin("owen", "POST /api/scopes", scope | {"value": "EMEA"})
    mark_instant()
    gateway.admin("owen", f"DELETE /api/scopes/{given['id']}")
    gateway.admin("owen", "POST /api/scopes", scope | {"value": "São Paulo"})

    for region, verdict in [("APAC", "approve"), ("EMEA", "deny"), ("NA", None)]:
        asked = {"tenantId": "acme", "kpi": "orders", "scopes": {"region": [region]}, "reason": "Quarter close"}
        request = gateway.admin("dana", "POST /api/requests", asked)
        if verdict:
            gateway.admin("owen", f"POST /api/requests/{request['id']}/{verdict}", {"note": "Decided"})
    mark_instant()
    for closes in [True, False]:
        review = gateway.admin("owen", "POST /api/reviews", {"tenantId": "acme", "kpi": "orders"})
        decision = {"user": ids["dana"], "verdict": "revoke"} if closes else {"user": ids["marcus"], "verdict": "keep"}
        gateway.admin("owen", f"POST /api/reviews/{review['id']}/decisions", {"decisions": [decision]})
        if closes:
            gateway.admin("owen", f"POST /api/reviews/{review['id']}/close", {"undecided": "keep"})

    matrix = gateway.admin("ada", "GET /api/tenants/acme/matrix")
    matrix["cells"][0]["value"] = "read-only"
    gateway.admin("ada", "PUT /api/tenants/acme/matrix", {"version": matrix["version"], "cells": matrix["cells"]})
    gateway.admin("ada", "POST /api/users/00000000-0000-4000-8000-000000000001/revoke")
    core = "urn:ietf:params:scim:schemas:core:2.0:"
    user = {"schemas": [core + "User"], "userName": "hire@acme.example", "externalId": str(uuid.uuid4())}
    member = gateway.admin("scim", "POST /scim/v2/Users", user | {"displayName": "Demo Hire"})
    group = {"schemas": [core + "Group"], "displayName": "Interns", "externalId": str(uuid.uuid4())}
    gateway.admin("scim", "POST /scim/v2/Groups", group | {"members": [{"value": member["id"]}]})
    return instants


def probes(gateway: Gateway, ids: dict[str, str], instants: list[int]) -> Iterator[tuple[str, str, str, object]]:
    """The calls to replay. Those that read the store come first, since a refusal adds to it."""
    lists = "tenants functions dimensions kpis roles groups bindings grants scopes users requests reviews denials"
    paths = [*lists.split(), "audit?limit=1000", "groups/project/members", "tenants/acme/matrix"]
    paths += [f"reviews/{review['id']}/items" for review in gateway.admin("ada", "GET /api/reviews")["items"]]
    for path in paths:
        yield "ada", "admin", f"GET /api/{path}", None
    for endpoint in ["Users", "Groups"]:
        yield "scim", "admin", f"GET /scim/v2/{endpoint}", None
    for at in instants:
        for handle in ["marcus", "dana"]:
            question = {"tenantId": "acme", "user": ids[handle], "kpi": "orders", "at": at}
            yield "ada", "admin", "POST /api/explain", question

    claimed = {"apiId": "Rainmaker", "userInfo": {"uuid": "anyone"}}
    requests: list[tuple[str, object]] = [
        ("GET /api/kpis", None),
        ("GET /api/kpis/orders/data?year=2026", None),
        ("GET /api/kpis/revenue/data?region=NA&region=EMEA", None),
        ("GET /api/kpis/revenue/report", None),
        ("POST /json", {"filter": {"year": 2026}}),
        ("GET /response", None),
        ("POST /sql", {"sql": "select sum(amount) from sales"}),
        ("GET /odata/Orders?$top=1", None),
        ("GET /prometheus/api/v1/query?query=sum(sales)", None),
        ("GET /reported", None),
        ("PATCH /items/1", {"note": "Late"}),
        ("PATCH /items/1", {"region": "EMEA"}),
    ]
    for handle in ["marcus", "vera", "dana"]:
        for request, body in requests:
            yield handle, "proxy", request, body
    pgr = "POST /pgr-services/v2/request"
    yield "caseworker", "proxy", f"{pgr}/_search?tenantId=ke.bomet", {"RequestInfo": claimed}
    for action in ["ASSIGN", "RESOLVE"]:
        body = {"RequestInfo": claimed, "service": CASE, "workflow": {"action": action}}
        yield "caseworker", "proxy", f"{pgr}/_update", body
    yield "dana", "proxy", "GET /closed", None


def without(value: object, names: set[str]) -> object:
    if isinstance(value, dict):
        return {name: without(inner, names) for name, inner in value.items() if name not in names}
    return [without(item, names) for item in value] if isinstance(value, list) else value


def record(gateway: Gateway, caller: str, port: str, request: str, body: object) -> dict[str, object]:
    Upstream.received.clear()
    status, text = gateway.call(caller, port, request, body)
    is_stored = port == "admin" and request.startswith("GET")
    reply = without(json.loads(text), {"location", "$ref"} if is_stored else UNSTABLE_FIELDS)
    call = {"caller": caller, "port": port, "request": request, "body": body}
    return call | {"status": status, "reply": reply, "forwarded": list(Upstream.received)}


def commands(binary: str, words: list[str]) -> Iterator[dict[str, object]]:
    text = subprocess.check_output([binary, *words, "--help"], text=True)
    yield {"words": words, "flags": re.findall(r"(?<![\w-])--?[A-Za-z][a-z-]*", text.split("Options:")[1])}
    for name in re.findall(r"^  ([a-z]+) ", text.partition("Commands:")[2].partition("\n\n")[0], re.MULTILINE):
        if name != "help":
            yield from commands(binary, [*words, name])


def metrics(text: str) -> Iterator[dict[str, object]]:
    for name, kind in re.findall(r"^# TYPE (\S+) (\S+)", text, re.MULTILINE):
        series = next(line for line in text.splitlines() if line.startswith(name))
        yield {"name": name, "type": kind, "labels": re.findall(r'(\w+)="', series)}


def account(token: str) -> dict[str, object]:
    claims = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
    return {name: claims.get(name) for name in ["oid", "name", "preferred_username", "groups"]}


def dump_postgres(binary: str, config: str, variables: dict[str, str], sqlite: Path) -> str:
    programs, server = Path(os.environ["ROWGATE_POSTGRES_BIN"]), os.environ["ROWGATE_TEST_POSTGRES"]
    name = f"rowgate_pin_{uuid.uuid4().hex}"
    subprocess.run([programs / "psql", server, "--quiet", "--command", f"CREATE DATABASE {name}"], check=True)
    url = urlsplit(server)._replace(path=name).geturl()
    copy = [binary, "database", "copy", "--config", config, "--from", str(sqlite)]
    subprocess.run(copy, env=variables | {"DATABASE": url}, check=True)
    dump = subprocess.check_output([programs / "pg_dump", "--no-owner", url], text=True)
    # Older versions of psql do not know these lines.
    return re.sub(r"^\\(un)?restrict .*\n", "", dump, flags=re.MULTILINE)


def write_lines(file: Path, items: list[dict[str, object]]) -> None:
    file.write_text("".join(json.dumps(item, ensure_ascii=False, separators=(",", ":")) + "\n" for item in items))


def pin(binary: str, folder: Path, demo: Path, entra: str, variables: dict[str, str]) -> None:
    tokens = {handle: send(f"{entra}/demo/token/{handle}", "GET", {})[1] for handle in PEOPLE}
    accounts = {handle: account(token) for handle, token in tokens.items()}
    ids = {handle: str(claims["oid"]) for handle, claims in accounts.items()}
    config = str(folder / "rowgate.toml")
    tokens["scim"] = re.findall(r'^token = "(.*)"', Path(config).read_text(), re.MULTILINE)[0]
    serve, database = [binary, "serve", "--config", config], demo / "pinned.db"
    variables["DATABASE"] = f"sqlite://{database}"

    with running(serve, variables, '"listening"') as output:
        gateway = Gateway(output, tokens)
        cookie = gateway.sign_in("marcus")
        instants = populate(gateway, ids)
    shutil.copy(database, folder / "sqlite.db")
    (folder / "postgres.sql").write_text(dump_postgres(binary, config, variables, database))
    audit = subprocess.check_output([binary, "audit", "verify", "--config", config], env=variables, text=True)

    with running(serve, variables, '"listening"') as output:
        gateway = Gateway(output, tokens)
        write_lines(folder / "calls.jsonl", [record(gateway, *probe) for probe in probes(gateway, ids, instants)])
        write_lines(folder / "metrics.jsonl", list(metrics(gateway.call("ada", "admin", "GET /metrics")[1])))
        write_lines(folder / "openapi.json", [gateway.admin("ada", "GET /api/openapi.json")])
    write_lines(folder / "commands.jsonl", list(commands(binary, [])))
    facts = {
        "accounts": accounts,
        "scimToken": tokens["scim"],
        "loginCookie": cookie,
        "lastAuditHash": re.findall("[0-9a-f]{64}", audit)[-1],
        "upstreamReply": UPSTREAM_REPLY,
    }
    write_lines(folder / "setting.json", [facts])


def main(binary: str, folder: str) -> None:
    upstream = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Upstream)
    threading.Thread(target=upstream.serve_forever, daemon=True).start()
    with tempfile.TemporaryDirectory() as demo, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with running([binary, "demo", "--port", "0", "--admin-port", "0", "--data", demo], {}, "Ctrl-C") as output:
            entra = re.findall(r"Stand-in Entra +(\S+)", output)[0]
            variables = {
                "ENTRA": entra,
                "CLIENT_SECRET": re.findall(r'client_secret = "(.*)"', Path(demo, "rowgate.toml").read_text())[0],
                "UPSTREAM": f"http://127.0.0.1:{upstream.server_port}",
                "CLOSED": f"http://127.0.0.1:{closed.getsockname()[1]}",
            }
            pin(binary, Path(folder), Path(demo), entra, variables)


if __name__ == "__main__":
    main(*sys.argv[1:])
