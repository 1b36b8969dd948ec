"""Each bulk operation at a usual size, and with both it and the policy ten times as large.

usage: bulk.py ROWGATE_BINARY
"""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http import HTTPStatus

from processes import Client, free_port, new_postgres_database
from provisioning import in_postgres
from speed import LARGE, TENTH, target
from stage import Proxy, Stage, staged
from world import KPIS, Json, World

# As shares of the number of users.
ROWS, CHANGES = 5, 10
NEWCOMER_INTERVAL = 0.05
# Ten times the work that costs more than this many times as much is nearer to quadratic than linear.
MAX_RATIO = 45

Operation = tuple[str, Callable[[], object]]


def address(number: int) -> str:
    return f"u{number}@big.example"


def upload(admin: Client, path: str, heading: str, rows: Iterable[str], status: int = HTTPStatus.OK) -> Callable[[], None]:
    text = "\n".join([heading, *rows])

    def send() -> None:
        reply, content = admin.send("POST", path, text)
        if reply.status != status:
            raise RuntimeError(f"{path}: {reply.status} {content[:500]!r}")

    return send


def imports(admin: Client, world: World) -> Iterator[Operation]:
    each, scopes = range(world.size // ROWS), partial(upload, admin, "/api/scopes/import")
    yield "An import of scopes for one group", scopes("tenant,group,dimension,value", (f"big,g1,d1,w{n}" for n in each))
    yield "The same, giving each a last day", scopes("tenant,group,dimension,value,valid_until", (f"big,g1,d1,w{n},2099-01-01" for n in each))
    yield "An import of grants for one group", scopes("tenant,group,kpi,d0,d1", (f"big,g2,k{n % KPIS},w{n},*" for n in each))
    yield "An import that names users by address", scopes("tenant,user,dimension,value", (f"big,{address(n)},d1,w" for n in each))
    yield "An import that names groups in another case", scopes("tenant,group,dimension,value", (f"big,G{n % world.groups},d1,x{n}" for n in each))
    admin.call("/api/dimensions", {"id": "site", "name": "Site", "tenantId": "big", "values": [f"Site {n}" for n in each]})
    refused = scopes("tenant,group,dimension,value", (f"big,g1,site,Sight {n}" for n in each), HTTPStatus.UNPROCESSABLE_ENTITY)
    yield "An import of unknown values, which is refused", refused
    yield "An import of a tree", upload(admin, "/api/dimensions/site/parents/import", "value,parent", (f"Site {n},Site {n // 10}" for n in each[1:]))


def changes(admin: Client, world: World) -> Iterator[Operation]:
    def send(make: Callable[[int], Json]) -> Callable[[], bytes]:
        return partial(admin.call, "/api/changes", {"changes": [make(n) for n in range(world.size // CHANGES)]})

    admin.call("/api/groups", {"id": "local", "name": "Local", "tenantId": "big"})
    yield "Changes that add members by address", send(lambda n: {"op": "addMember", "group": "local", "user": address(n)})
    yield "Changes that remove them", send(lambda n: {"op": "removeMember", "group": "local", "user": address(n)})
    yield "Changes of users' attributes", send(lambda n: {"op": "updateUser", "user": address(n), "value": {"attributes": {"floor": "1"}}})
    yield "Changes that create groups", send(lambda n: {"op": "create", "kind": "group", "value": {"id": f"new-{n}", "name": "New", "tenantId": "big"}})
    yield "Changes that delete them", send(lambda n: {"op": "delete", "kind": "group", "id": f"new-{n}"})


def review(admin: Client, world: World) -> Iterator[Operation]:
    yield "Opening a review of everyone", partial(admin.call, "/api/reviews", {"tenantId": "big", "kpi": "k0"})
    path = f"/api/reviews/{json.loads(admin.call('/api/reviews'))['items'][0]['id']}"
    decisions = [{"user": address(n), "verdict": "revoke"} for n in range(world.size // CHANGES)]
    yield "Revoking a tenth by address", partial(admin.call, f"{path}/decisions", {"decisions": decisions})
    yield "Closing it", partial(admin.call, f"{path}/close", {"undecided": "keep"})


def timed(stage: Stage, proxy: Proxy, world: World, operation: Callable[[], object]) -> tuple[float, float]:
    """Its seconds, and the longest that a first-time user waited meanwhile."""
    done, waits = threading.Event(), list[float]()

    def newcomers() -> None:
        while not done.wait(NEWCOMER_INTERVAL):
            waits.append(Client(proxy.address, stage.entra.access_token(world.new_user(-1))).time(target(0)) / 1000)

    with ThreadPoolExecutor() as pool:
        arriving, started = pool.submit(newcomers), time.perf_counter()
        try:
            operation()
        finally:
            seconds = time.perf_counter() - started
            done.set()
        arriving.result()
    return seconds, max(waits, default=0)


def policy_file_seconds(stage: Stage, groups: int, is_postgres: bool) -> float:
    """Into an empty database. Each group has a binding and a scope."""
    lines = ['tenants = [{ id = "big" }]', 'dimensions = [{ id = "d0" }]', 'roles = [{ id = "r0" }]']
    for n in range(groups):
        lines += ["[[groups]]", f'id = "team-{n}"', f'entra_id = "team-{n}"']
        lines += ["[[bindings]]", 'tenant = "big"', 'role = "r0"', f'group = "team-{n}"']
        lines += ["[[scopes]]", 'tenant = "big"', f'group = "team-{n}"', 'dimension = "d0"', f'value = "v{n}"']
    file = stage.folder / f"policy-{groups}.toml"
    file.write_text("\n".join(lines))
    database = new_postgres_database() if is_postgres else f"sqlite://{file}.db"
    config = stage.configure("rowgate.toml", free_port(), side_port=0, database=database, logs="false")
    started = time.perf_counter()
    subprocess.run([stage.binary, "policy", "apply", "--config", config, file], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def measure(stage: Stage, size: int, is_postgres: bool) -> dict[str, tuple[float, float]]:
    figures = {"A policy file's groups": (policy_file_seconds(stage, size // ROWS, is_postgres), 0.0)}
    world, sqlite = stage.new_world(size, has_sign_in_names=True)
    for operations in [imports, changes, review]:
        with stage.rowgate(in_postgres(stage, sqlite) if is_postgres else stage.copy_of(sqlite), core=None) as proxy:
            for name, operation in operations(stage.admin(proxy), world):
                figures[name] = timed(stage, proxy, world, operation)
    return figures


def main(binary: str) -> None:
    cells, slow = dict[str, list[str]](), list[str]()
    for is_postgres in [False, True]:
        with staged(binary) as stage:
            stage.has_graph = False
            usual, large = measure(stage, TENTH, is_postgres), measure(stage, LARGE, is_postgres)
        for name, (seconds, wait) in large.items():
            ratio = seconds / usual[name][0]
            cells.setdefault(name, []).extend([f"{seconds:.2f}", f"{ratio:.0f}", f"{wait:.2f}" if wait else ""])
            if ratio > MAX_RATIO:
                slow.append(name)
    print("| Operation | SQLite, s | Ratio | Longest wait, s | PostgreSQL, s | Ratio | Longest wait, s |\n|---|---|---|---|---|---|---|")
    for name, row in cells.items():
        print(f"| {name} | {' | '.join(row)} |")
    if slow:
        raise RuntimeError(f"these grow faster than their size: {slow}")


if __name__ == "__main__":
    main(sys.argv[1])
