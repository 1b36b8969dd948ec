"""Requests a second through Rowgate and its peers, each on one core, with the load on another."""

import argparse
import json
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import peers
from entra import with_bad_signature
from processes import Client
from stage import Load, Proxy, Stage, request, staged, wrk
from world import KPIS, Json

CALLERS, SMALL, TENTH, LARGE, ROUTES = 1000, 1000, 10_000, 100_000, 1000
TURN_SECONDS = 0.3
# More than can be verified in a turn.
NEW_TOKENS = 12_000
SQL = "SELECT c.month, SUM(s.amount) FROM sales s JOIN calendar c ON c.day = s.day WHERE s.year = 2026 GROUP BY c.month"

FULL, PUBLIC, LOGGING = "Rowgate, the full job", "Rowgate, a public route", "Rowgate, access logs on"
CHANGING, BIG = "Rowgate, a change a second", "Rowgate, 100,000 users and 1,000 routes"
VERIFYING, ENVOY = "HAProxy, jwt_verify", "Envoy, jwt_authn and rbac"
# A case, what it is held against, and the least ratio.
TARGETS = [(FULL, VERIFYING, 2), (FULL, ENVOY, 3.5), (FULL, PUBLIC, 0.9)]
TARGETS += [(LOGGING, FULL, 0.85), (BIG, FULL, 0.9), (CHANGING, FULL, 0.95)]


@dataclass
class Case:
    name: str
    start: Callable[[], AbstractContextManager[Proxy]]
    requests: Path
    # Sent before the clock starts, if a process must see each of `requests` only once.
    warm_up: Path | None = None
    is_refused: bool = False
    is_changing: bool = False
    # One turn's load, in place of wrk's.
    load: Callable[[Proxy], Load] | None = None
    runs: list[list[float]] = field(default_factory=list)

    def median(self, column: int) -> float:
        return statistics.median(run[column] for run in self.runs)


def target(number: int, service: str = "s0") -> str:
    return f"/{service}/kpis/k{number % KPIS}/data?period=2026-Q4"


def bearer(token: str) -> str:
    return f"Authorization: Bearer {token}"


def sign_in(stage: Stage, proxy: Proxy, user: Json) -> str:
    """Gives the login's cookie."""
    browser = Client(proxy.address)
    begun = browser.send("GET", "/oauth2/start")[0]
    asked = dict(parse_qsl(urlsplit(begun.headers["Location"]).query))
    browser.headers["Cookie"] = begun.headers["Set-Cookie"].partition(";")[0]
    back = browser.send("GET", f"/oauth2/callback?state={asked['state']}&code={stage.entra.code(user, asked['nonce'])}")[0]
    # Rowgate takes 50 sign-ins a second.
    time.sleep(0.02)
    return back.headers["Set-Cookie"].partition(";")[0]


@contextmanager
def changing(stage: Stage, proxy: Proxy) -> Iterator[None]:
    """Gives or removes a scope of a group that everyone is in, so every decision must be made again."""
    admin = stage.admin(proxy)
    given = [it for it in json.loads(admin.call("/api/scopes?group=g0&limit=1000"))["items"] if it["value"] == "x"]

    def change() -> None:
        time.sleep(TURN_SECONDS / 6)
        if given:
            admin.call(f"/api/scopes/{given[0]['id']}", method="DELETE")
        else:
            admin.call("/api/scopes", {"tenantId": "big", "group": "g0", "dimension": "d1", "value": "x"})

    with ThreadPoolExecutor() as pool:
        made = pool.submit(change)
        yield
        made.result()


def cases(stage: Stage, is_wanted: Callable[[str], bool]) -> Iterator[Case]:
    world, database = stage.new_world(SMALL)
    tokens = [stage.entra.access_token(user) for user in world.users]

    def each(name: str, make: Callable[[int, str], str]) -> Path:
        return stage.save(name, [make(number, bearer(token)) for number, token in enumerate(tokens)])

    def small(logs: bool = False) -> AbstractContextManager[Proxy]:
        return stage.rowgate(stage.copy_of(database), logs=logs)

    usual = each("usual", lambda number, token: request(target(number), token))
    # Those that are compared stand close together, and so run close together.
    yield Case("Apache, mod_auth_openidc", lambda: peers.apache(stage), usual)
    yield Case(ENVOY, lambda: peers.envoy(stage), usual)
    yield Case(VERIFYING, lambda: peers.haproxy(stage, remembers=False), usual)
    yield Case(FULL, small, usual)
    yield Case(PUBLIC, small, each("public", lambda number, token: request(target(number, "public"), token)))
    yield Case(CHANGING, small, usual, is_changing=True)
    yield Case(LOGGING, lambda: small(logs=True), usual)
    for name, size, routes in [(BIG, LARGE, ROUTES), ("Rowgate, 10,000 users and 100 routes", TENTH, ROUTES // 10)]:
        if is_wanted(name):
            yield sized(stage, name, size, routes)

    denied = each("denied", lambda number, token: request(target(number) + "&region=elsewhere", token))
    yield Case("Rowgate, denials", small, denied, is_refused=True)
    if is_wanted(name := "Rowgate, cookies"):
        with stage.rowgate(f"sqlite://{database}") as proxy:
            cookies = [sign_in(stage, proxy, user) for user in world.users]
        yield Case(name, small, stage.save("cookies", [request(target(n), f"Cookie: {it}") for n, it in enumerate(cookies)]))


def sized(stage: Stage, name: str, size: int, routes: int) -> Case:
    world, database = stage.new_world(size)
    callers = enumerate(world.users[:: size // CALLERS])
    requests = [request(target(n, f"s{n % routes}"), bearer(stage.entra.access_token(user))) for n, user in callers]
    return Case(name, lambda: stage.rowgate(f"sqlite://{database}", routes), stage.save(f"size-{size}", requests))


def prepare(stage: Stage, case: Case, proxy: Proxy) -> None:
    forged = with_bad_signature(stage.admin_token)
    # Twice, in case it remembers the first.
    if {Client(proxy.address, forged, proxy.certificate).status(target(0)) for _ in range(2)} - {401, 403}:
        raise RuntimeError(f"{case.name} does not refuse a bad signature")
    # Until one second of load has gone through every caller.
    if not any(wrk(proxy, case.warm_up or case.requests, 1).requests > CALLERS for _ in range(20)):
        print(f"{case.name} may not be warm", file=sys.stderr)


def take_turn(stage: Stage, case: Case, proxy: Proxy, turn: int) -> Load:
    # One for each second of load, and a little more.
    with changing(stage, proxy) if case.is_changing and turn % int(1 / TURN_SECONDS) == 0 else nullcontext():
        load = case.load(proxy) if case.load else wrk(proxy, case.requests, TURN_SECONDS)
    is_repeated = case.warm_up and load.requests > NEW_TOKENS
    if load.broken or load.refused != (load.requests if case.is_refused else 0) or is_repeated:
        raise RuntimeError(f"{case.name} was not answered as it should be: {load}")
    return load


def run_round(stage: Stage, chosen: list[Case], turns: int) -> None:
    """Short turns, back and forth, so that a machine whose speed drifts favours none."""
    with ExitStack() as stack:
        started = [(case, stack.enter_context(case.start()), list[Load]()) for case in chosen]
        for case, proxy, _ in started:
            prepare(stage, case, proxy)
        # Or one's background work, such as writing its denials, would run in the others' turns.
        for _, proxy, _ in started:
            proxy.process.pause()
            stack.callback(proxy.process.resume)
        cpu_before = [proxy.process.cpu_seconds() for _, proxy, _ in started]
        for turn in range(turns):
            for case, proxy, loads in started[:: -1 if turn % 2 else 1]:
                if turn == 0 or not case.warm_up:
                    proxy.process.resume()
                    loads.append(take_turn(stage, case, proxy, turn))
                    proxy.process.pause()
        for (case, proxy, loads), cpu in zip(started, cpu_before, strict=True):
            count, seconds = sum(it.requests for it in loads), sum(it.seconds for it in loads)
            p50, p99 = statistics.median(it.p50_ms for it in loads), statistics.median(it.p99_ms for it in loads)
            each = (proxy.process.cpu_seconds() - cpu) / count * 1e6
            case.runs.append([count / seconds, p50, p99, each, proxy.process.peak_megabytes(), proxy.seconds_to_ready])


def report(measured: dict[str, Case]) -> None:
    print("| | Requests/s | Range | p50 ms | p99 ms | CPU µs each | Peak MB | Ready s |\n|---|---|---|---|---|---|---|---|")
    for case in measured.values():
        rate, p50, p99, cpu, memory, ready = map(case.median, range(6))
        low, high = (pick(run[0] for run in case.runs) for pick in (min, max))
        shown = f"{ready:.2f}" if ready else ""
        print(f"| {case.name} | {rate:,.0f} | {low:,.0f} to {high:,.0f} | {p50:.1f} | {p99:.1f} | {cpu:.0f} | {memory:.0f} | {shown} |")
    print("\n| | Against | Ratio | Range | Target |\n|---|---|---|---|---|")
    for name, other, least in TARGETS:
        if name in measured and other in measured:
            ratios = [own[0] / theirs[0] for own, theirs in zip(measured[name].runs, measured[other].runs, strict=True)]
            print(f"| {name} | {other} | {statistics.median(ratios):.2f} | {min(ratios):.2f} to {max(ratios):.2f} | {least} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--rounds", type=int, default=5, help="each with new processes")
    parser.add_argument("--turns", type=int, default=9, help="for each case, in each round")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the cases' names")
    options = parser.parse_args()

    def is_wanted(name: str) -> bool:
        return any(part in name for part in options.only)

    print(peers.versions(), end="\n\n")
    with staged(options.binary) as stage:
        chosen = [case for case in cases(stage, is_wanted) if is_wanted(case.name)]
        for number in range(options.rounds):
            print(f"round {number + 1} of {options.rounds}", file=sys.stderr)
            run_round(stage, chosen, options.turns)
        report({case.name: case for case in chosen})


if __name__ == "__main__":
    main()
