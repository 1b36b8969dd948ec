"""Each kind of traffic through Rowgate's full job, and through a peer that carries the same bytes."""

import argparse
import json
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from urllib.parse import quote

import bodies
import peers
from certificate import write_certificate
from processes import Client
from speed import CALLERS, NEW_TOKENS, SMALL, SQL, Case, bearer, run_round, target
from stage import HERE, PROXY_CORE, Load, Proxy, Stage, h2load, request, staged, wrk

PROMQL = 'sum by (region) (rate(sales_total{channel="web"}[5m]))'
SEARCH = "/files/complaints?tenantId=big&applicationStatus=PENDINGFORASSIGNMENT&limit=10&offset=0"
FILTERING = "Filtering a 10 MB JSON response"


@dataclass
class Row:
    name: str
    target: float
    requests: Path
    # Whether the peer remembers tokens in a stick table, or verifies each.
    remembers: bool = True
    has_tls: bool = False
    warm_up: Path | None = None
    load: Callable[[Proxy], Load] | None = None


class Bench:
    def __init__(self, stage: Stage) -> None:
        self.stage, self.certificate = stage, write_certificate(stage.folder / "tls.pem")
        self.world, self.database = stage.new_world(SMALL)
        self.tokens = [stage.entra.access_token(user) for user in self.world.users]
        self.files, shared = stage.folder / "files", self.world.shared_value
        self.files.mkdir()
        (self.files / "complaints").write_text(bodies.complaints(shared))
        (self.files / "long").write_text(bodies.rows([shared], 100_000))
        (self.files / "rows").write_text(bodies.rows([shared, "v0-a", "v0-b", "v0-c"]))

    @contextmanager
    def rowgate(self, has_tls: bool = False) -> Iterator[Proxy]:
        more = (HERE / "config" / "paths.toml").read_text()
        more += f'[server.tls]\ncertificate_file = "{self.certificate}"\nprivate_key_file = "{self.certificate}"\n' if has_tls else ""
        with self.stage.rowgate(self.stage.copy_of(self.database), more=more) as proxy:
            yield replace(proxy, certificate=self.certificate if has_tls else None)

    def each(self, name: str, path: str | None = None, body: Callable[[str], str] = lambda _: "") -> Path:
        """A request of each caller. `body` is given their token."""
        return self.stage.save(name, [request(path or target(n), bearer(it), body(it)) for n, it in enumerate(self.tokens)])

    def rows(self, is_wanted: Callable[[str], bool]) -> Iterator[Row]:
        usual, header = self.each("usual"), bearer(self.tokens[0])
        yield Row("A small GET", 1, usual)
        asked = json.dumps({"filter": {"period": "2026-Q4"}, "sort": ["-value"], "limit": 50})
        yield Row("A POST with a JSON rewrite", 1, self.each("json", "/json", lambda _: asked))
        yield Row("PGR's search", 0.7, self.each("pgr", SEARCH, bodies.search))
        yield Row("A 100 KB response", 1, self.each("long", "/files/long"))
        yield Row("TLS with HTTP/1.1", 1, usual, has_tls=True)
        yield Row("TLS with HTTP/2", 1, usual, has_tls=True, load=lambda it: h2load(it, target(0), header, 6000, "-c4", "-m8"))
        yield Row("New TLS handshakes", 1, usual, has_tls=True, load=lambda it: h2load(it, target(0), header, 300, "-c300", "--h1"))
        yield Row("A dashboard's repeated SQL", 1.5, self.each("sql", "/sql", lambda _: json.dumps({"sql": SQL})), remembers=False)
        yield Row("Its PromQL", 2, self.each("promql", f"/prometheus/api/v1/query?query={quote(PROMQL)}"), remembers=False)
        differing = json.dumps({"sql": SQL.replace("2026", "@" * 10)})
        yield Row("SQL that differs every time", 0.8, self.each("new-sql", "/sql", lambda _: differing), remembers=False)
        yield Row("The same SQL, with a declared schema", 0.8, self.each("declared", "/declared/sql", lambda _: differing), remembers=False)
        if is_wanted(name := "Never-seen tokens of known users"):
            new = [request(target(n), bearer(self.stage.entra.access_token(self.world.users[n % CALLERS]))) for n in range(NEW_TOKENS)]
            yield Row(name, 0.8, self.stage.save("new", new), remembers=False, warm_up=usual)

    def compare(self, row: Row, rounds: int, turns: int) -> None:
        peer = partial(peers.haproxy, self.stage, row.remembers, self.certificate if row.has_tls else None)
        own = Case(row.name, partial(self.rowgate, row.has_tls), row.requests, row.warm_up, load=row.load)
        other = Case(f"{row.name}, HAProxy", peer, row.requests, row.warm_up, load=row.load)
        for _ in range(rounds):
            run_round(self.stage, [own, other], turns)
        ratios = [ours[0] / theirs[0] for ours, theirs in zip(own.runs, other.runs, strict=True)]
        against = "HAProxy, stick table" if row.remembers else "HAProxy, jwt_verify"
        show(row.name, against, own.median(0), ratios, row.target, f"{own.median(3):,.0f} and {other.median(3):,.0f}")

    def compare_filtering(self, rounds: int) -> None:
        """By CPU time. Rowgate's includes receiving the response and sending what it keeps."""
        peer = ["taskset", "--cpu-list", str(PROXY_CORE), str(Path(self.stage.binary).with_name("serde-peer")), str(self.files / "rows")]
        requests, own, other, rates = self.each("rows", "/files/rows"), list[float](), list[float](), list[float]()
        for _ in range(rounds):
            with self.rowgate() as proxy:
                kept = json.loads(Client(proxy.address, self.tokens[0]).call("/files/rows"))["rows"]
                if {it["region"] for it in kept} != {self.world.shared_value}:
                    raise RuntimeError("the rows were not filtered")
                before, load = proxy.process.cpu_seconds(), wrk(proxy, requests, 2, connections=1)
                own.append((proxy.process.cpu_seconds() - before) / load.requests * 1e6)
                rates.append(load.requests / load.seconds)
            other.append(float(subprocess.run(peer, check=True, capture_output=True).stdout) * 1000)
        ratios = [theirs / ours for ours, theirs in zip(own, other, strict=True)]
        show(FILTERING, "serde_json", statistics.median(rates), ratios, 0.5, f"{statistics.median(own):,.0f} and {statistics.median(other):,.0f}")


def show(name: str, against: str, rate: float, ratios: list[float], least: float, cpu: str) -> None:
    spread = f"{statistics.median(ratios):.2f} | {min(ratios):.2f} to {max(ratios):.2f}"
    print(f"| {name} | {against} | {rate:,.0f} | {cpu} | {spread} | {least} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--rounds", type=int, default=5, help="each with new processes")
    parser.add_argument("--turns", type=int, default=8, help="for each side, in each round")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the rows' names")
    options = parser.parse_args()

    def is_wanted(name: str) -> bool:
        return any(part in name for part in options.only)

    print(peers.versions().splitlines()[0], file=sys.stderr)
    print("| Path | Against | Requests/s | CPU µs each, and the peer's | Ratio | Range | Target |\n|---|---|---|---|---|---|---|")
    with staged(options.binary) as stage:
        bench = Bench(stage)
        for row in bench.rows(is_wanted):
            if is_wanted(row.name):
                bench.compare(row, options.rounds, options.turns)
        if is_wanted(FILTERING):
            bench.compare_filtering(options.rounds)


if __name__ == "__main__":
    main()
