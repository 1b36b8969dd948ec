"""A million users: memory, the time to ready, and what a starting node does to another's writes.

usage: million.py ROWGATE_BINARY
"""

import csv
import sqlite3
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from processes import Client, new_postgres_database, psql
from speed import CALLERS, bearer, target
from stage import Proxy, Stage, request, staged, wrk

USERS, WRITE_INTERVAL = 1_000_000, 0.1


def in_postgres(stage: Stage, sqlite: Path) -> str:
    """With COPY, which is quicker than `rowgate database copy`."""
    url, file = new_postgres_database(), stage.folder / "records.csv"
    with stage.rowgate(url):
        pass
    with closing(sqlite3.connect(sqlite)) as db, file.open("w", newline="") as output:
        csv.writer(output).writerows(db.execute("SELECT kind, record_key, body FROM records"))
    psql(url, f"\\copy records (kind, record_key, body) FROM '{file}' CSV")
    psql(url, "VACUUM ANALYZE records")
    return url


def show(database: str, proxy: Proxy, requests: Path) -> None:
    wrk(proxy, requests, 2)
    load = wrk(proxy, requests, 3)
    if load.refused or load.broken:
        raise RuntimeError(f"a known user was refused: {load}")
    figures = f"{proxy.seconds_to_ready:.0f} | {proxy.process.peak_megabytes():,.0f} | {load.requests / load.seconds:,.0f}"
    print(f"| {database} | {figures} |", flush=True)


def write_while_another_starts(stage: Stage, first: Proxy, url: str, token: str) -> list[float]:
    """Each write's milliseconds."""
    admin, times = stage.admin(first), list[float]()

    def start() -> None:
        with stage.rowgate(url, core=None) as second:
            if Client(second.address, token).status(f"{target(0)}&region=new-{max(0, len(times) - 10)}") != 200:
                raise RuntimeError("the new node lacks what was written while it loaded")

    with ThreadPoolExecutor() as pool:
        starting = pool.submit(start)
        while not starting.done():
            times.append(admin.time("/api/scopes", {"tenantId": "big", "group": "g0", "dimension": "d0", "value": f"new-{len(times)}"}))
            time.sleep(WRITE_INTERVAL)
        starting.result()
    return times


def main(binary: str) -> None:
    with staged(binary) as stage:
        world, sqlite = stage.new_world(USERS)
        tokens = [stage.entra.access_token(user) for user in world.users[:: USERS // CALLERS]]
        requests = stage.save("usual", [request(target(n), bearer(it)) for n, it in enumerate(tokens)])
        url = in_postgres(stage, sqlite)
        print("| Database | Ready s | Peak MB | Requests/s |\n|---|---|---|---|")
        with stage.rowgate(f"sqlite://{sqlite}") as proxy:
            show("SQLite", proxy, requests)
        with stage.rowgate(url) as proxy:
            show("PostgreSQL", proxy, requests)
            times = sorted(write_while_another_starts(stage, proxy, url, tokens[0]))
        print(f"\nWhile a second node started, {len(times)} writes took {times[len(times) // 2]:.0f} ms each, and at most {times[-1]:.0f} ms.")


if __name__ == "__main__":
    main(sys.argv[1])
