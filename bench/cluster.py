"""How long a revocation takes to hold on three nodes that share one PostgreSQL.

usage: cluster.py ROWGATE_BINARY
"""

import json
import random
import statistics
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from urllib.parse import urlsplit

from processes import Client, wait_until
from provisioning import in_postgres
from relay import Relay
from speed import LARGE, SMALL, target
from stage import Stage, staged
from world import Json

NODES, REVOCATIONS, VANISHINGS, REVIEWS = 3, 200, 30, 3
PROMISED_MS = 2000


def await_status(callers: list[Client], status: int) -> None:
    path = f"{target(0)}&region=lent"
    wait_until(f"every node answers {status}", lambda: all(it.status(path) == status for it in callers))


def measure(stage: Stage, name: str, url: str, user: Json, count: int, before_each: Callable[[Client], object] = lambda _: None) -> float:
    """Prints a row, and gives the slowest time."""
    with ExitStack() as stack:
        nodes = [stack.enter_context(stage.rowgate(url, core=None)) for _ in range(NODES)]
        callers = [Client(it.address, stage.entra.access_token(user)) for it in nodes]
        scope, times = {"tenantId": "big", "user": user["key"], "dimension": "d0", "value": "lent"}, []
        for number in range(count):
            admin = stage.admin(nodes[number % NODES])
            given = json.loads(admin.call("/api/scopes", scope))
            await_status(callers, 200)
            before_each(admin)
            # From before it is sent, until the last node refuses.
            started = time.perf_counter()
            admin.call(f"/api/scopes/{given['id']}", method="DELETE")
            await_status(callers, 403)
            times.append((time.perf_counter() - started) * 1000)
        print(f"| {name} | {statistics.median(times):.0f} | {max(times):.0f} |", flush=True)
        return max(times)


def measure_after_reviews(stage: Stage) -> float:
    """Each node must read the review's record before the removal that follows it."""
    (world, sqlite), kpis = stage.new_world(LARGE), iter(range(REVIEWS))

    def open_review(admin: Client) -> None:
        admin.call("/api/reviews", {"tenantId": "big", "kpi": f"k{next(kpis)}"})

    return measure(stage, "A review of 100,000 people has just opened", in_postgres(stage, sqlite), world.users[0], REVIEWS, open_review)


def main(binary: str) -> None:
    with staged(binary) as stage:
        world, sqlite = stage.new_world(SMALL)
        url, user = in_postgres(stage, sqlite), world.users[0]
        port = urlsplit(url).port or 5432
        relay, deaf = Relay(port), Relay(port, refused=b"LISTEN")

        def through(it: Relay) -> str:
            return url.replace(f":{port}/", f":{it.port}/")

        def forget_at_any_moment(_: Client) -> None:
            time.sleep(random.uniform(0.2, 0.4))
            relay.forget()

        print("| | Median ms | Slowest ms |\n|---|---|---|")
        slowest = max(
            measure(stage, "Notifications arrive", url, user, REVOCATIONS),
            measure(stage, "Every connection has just vanished", through(relay), user, VANISHINGS, forget_at_any_moment),
            measure(stage, "No node can listen", through(deaf), user, REVOCATIONS),
            measure_after_reviews(stage),
        )
    if slowest > PROMISED_MS:
        raise RuntimeError(f"a revocation took over {PROMISED_MS} ms")


if __name__ == "__main__":
    main(sys.argv[1])
