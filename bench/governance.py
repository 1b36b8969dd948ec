"""Times the governance API on a large policy, and the proxy meanwhile. All on loopback.

usage: governance.py ROWGATE_BINARY
"""

import json
import re
import statistics
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from processes import Client
from world import Json, World

USERS, HISTORY_ROWS, RUNS = 100_000, 1_000_000, 5


@contextmanager
def demo(binary: str, folder: str) -> Iterator[list[str]]:
    """Gives the addresses of the gateway, its side port and the stand-in Entra."""
    command = [binary, "demo", "--port", "0", "--admin-port", "0", "--data", folder]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            found = (re.search(r"http://(\S+)", line) for line in process.stdout or [])
            addresses = (match[1] for match in found if match)
            yield [next(addresses) for _ in range(3)]
        finally:
            process.terminate()


def measure(name: str, admin: Client, proxy: Client, path: str, body: Json | None) -> None:
    done, proxied = threading.Event(), list[float]()

    def traffic() -> None:
        while not proxied or not done.wait(0.005):
            proxied.append(proxy.time("/api/kpis/orders/data"))

    thread = threading.Thread(target=traffic)
    thread.start()
    try:
        times = [admin.time(path, body) for _ in range(RUNS)]
    finally:
        done.set()
        thread.join()
    print(f"| {name} | {statistics.median(times):.0f} ms | {max(proxied):.0f} ms |", flush=True)


def main(binary: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        with demo(binary, folder):
            pass
        config = (Path(folder) / "rowgate.toml").read_text()
        World(re.findall(r'tenant_id = "(.+)"', config)[0], USERS).fill_with_history(Path(folder) / "demo.db", HISTORY_ROWS)
        with demo(binary, folder) as (gateway, side, entra):
            ada, marcus = (Client(entra).call(f"/demo/token/{it}").decode() for it in ["ada", "marcus"])
            admin, proxy = Client(side, ada.strip()), Client(gateway, marcus.strip())
            user = json.loads(admin.call("/api/users?search=u99999@"))["items"][0]["id"]
            binding = {"tenantId": "big", "role": "r7", "group": "g0"}
            what_if: Json = {"changes": [{"op": "create", "kind": "binding", "value": binding}]}
            everything: Json = {"filter": {}}
            cases: list[tuple[str, str, Json | None]] = [
                ("A matrix page", "matrix/permissions?tenantId=big", None),
                ("The same, searching for one email", "matrix/permissions?search=u99999@", None),
                ("Explain a denial, with fixes", "explain", {"tenantId": "big", "user": user, "kpi": "k101"}),
                ("Statistics", "matrix/scope-stats", everything),
                ("Who sees what: a page", "kpis/k101/access?tenantId=big", None),
                ("Its totals", "kpis/k101/access/totals?tenantId=big", None),
                ("A breakdown", "matrix/scope-breakdown", everything),
                ("What-if: a role for a 10,000-member group", "simulate", what_if),
                ("A 13-point timeline", "matrix/scope-timeseries", everything),
            ]
            print("| Call | Median | Slowest proxied request meanwhile |\n|---|---|---|")
            for name, path, body in cases:
                measure(name, admin, proxy, f"/api/{path}", body)


if __name__ == "__main__":
    main(sys.argv[1])
