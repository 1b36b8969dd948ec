"""How long a revocation takes to hold on three nodes that share one PostgreSQL.

usage: cluster.py ROWGATE_BINARY
"""

import json
import os
import statistics
import sys
import time
from contextlib import ExitStack

from processes import Client, psql, wait_until
from provisioning import in_postgres
from speed import SMALL, target
from stage import staged

NODES, REVOCATIONS = 3, 200


def cut_listeners(url: str) -> None:
    """For good: the nodes keep their other connections, and can open no new one."""
    server, name = os.environ["ROWGATE_TEST_POSTGRES"], url.rpartition("/")[2]
    psql(server, f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    psql(server, f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query LIKE 'LISTEN%' AND datname = '{name}'")


def await_status(callers: list[Client], status: int) -> None:
    path = f"{target(0)}&region=lent"
    wait_until(f"every node answers {status}", lambda: all(it.status(path) == status for it in callers))


def main(binary: str) -> None:
    with staged(binary) as stage, ExitStack() as stack:
        world, sqlite = stage.new_world(SMALL)
        url, user = in_postgres(stage, sqlite), world.users[0]
        nodes = [stack.enter_context(stage.rowgate(url, core=None)) for _ in range(NODES)]
        callers = [Client(it.address, stage.entra.access_token(user)) for it in nodes]
        scope = {"tenantId": "big", "user": user["key"], "dimension": "d0", "value": "lent"}

        print("| Notifications | Median ms | Slowest ms |\n|---|---|---|")
        for name in ["Delivered", "Lost"]:
            if name == "Lost":
                cut_listeners(url)
            times = []
            for number in range(REVOCATIONS):
                admin = stage.admin(nodes[number % NODES])
                given = json.loads(admin.call("/api/scopes", scope))
                await_status(callers, 200)
                # From before it is sent, until the last node refuses.
                started = time.perf_counter()
                admin.call(f"/api/scopes/{given['id']}", method="DELETE")
                await_status(callers, 403)
                times.append((time.perf_counter() - started) * 1000)
            print(f"| {name} | {statistics.median(times):.0f} | {max(times):.0f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
