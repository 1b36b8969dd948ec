"""How fast first-time users are stored, on each database, while known ones keep calling.

usage: provisioning.py ROWGATE_BINARY
"""

import asyncio
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from processes import free_port, new_postgres_database
from speed import SMALL, bearer, target
from stage import Proxy, Stage, request, staged, wrk

NEWCOMERS, CONNECTIONS, ROUNDS = 10_000, 128, 5
WARM_CONNECTIONS, WARM_SECONDS = 4, 3


async def send_each_once(proxy: Proxy, requests: Iterator[str]) -> None:
    async def converse() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", proxy.port)
        for text in requests:
            writer.write(text.encode())
            reply = await asyncio.wait_for(reader.readuntil(b"}]}"), 30)
            if not reply.startswith(b"HTTP/1.1 200"):
                raise RuntimeError(reply)
        writer.close()

    await asyncio.gather(*(converse() for _ in range(CONNECTIONS)))


def in_postgres(stage: Stage, sqlite: Path) -> str:
    url = new_postgres_database()
    config = stage.configure("rowgate.toml", free_port(), side_port=0, database=url, logs="false")
    subprocess.run([stage.binary, "database", "copy", "--config", config, "--from", sqlite], check=True, stdout=subprocess.DEVNULL)
    return url


def measure(stage: Stage, database: str, known: Path, newcomers: list[str]) -> list[float]:
    with stage.rowgate(database) as proxy, ThreadPoolExecutor() as threads:
        wrk(proxy, known, 1)
        side = stage.admin(proxy)
        side.call("/api/tenants")
        version, started = json.loads(side.call("/readyz"))["policyVersion"], time.perf_counter()
        warm = threads.submit(wrk, proxy, known, WARM_SECONDS, WARM_CONNECTIONS)
        asyncio.run(send_each_once(proxy, iter(newcomers)))
        rate, load = NEWCOMERS / (time.perf_counter() - started), warm.result()
        if json.loads(side.call("/readyz"))["policyVersion"] - version < NEWCOMERS or load.refused or load.broken:
            raise RuntimeError(f"not everyone was stored, or a known user was refused: {load}")
        return [rate, load.requests / load.seconds, load.p99_ms]


def main(binary: str) -> None:
    with staged(binary) as stage:
        world, sqlite = stage.new_world(SMALL)
        people = [*world.users, *(world.new_user(SMALL + number) for number in range(NEWCOMERS))]
        requests = [request(target(number), bearer(stage.entra.access_token(it))) for number, it in enumerate(people)]
        known = stage.save("known", requests[:SMALL])
        print("| Database | New users/s | Known users' requests/s meanwhile | Their p99 ms |\n|---|---|---|---|")
        for name, create in [("SQLite", stage.copy_of), ("PostgreSQL", lambda file: in_postgres(stage, file))]:
            runs = [measure(stage, create(sqlite), known, requests[SMALL:]) for _ in range(ROUNDS)]
            rate, warm, p99 = map(statistics.median, zip(*runs, strict=True))
            print(f"| {name} | {rate:,.0f} | {warm:,.0f} | {p99:.1f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
