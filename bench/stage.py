"""What the benchmarks share: the stand-in Entra, an nginx upstream, Rowgate's configuration and wrk."""

import json
import math
import os
import random
import re
import signal
import sqlite3
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from string import Template

from entra import CLIENT, DIRECTORY, Entra
from processes import Client, Process, free_port, running, wait_until
from world import World, claim

HERE = Path(__file__).parent
PROXY_CORE, LOAD_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
ADMINISTRATORS = claim(2**100)


@dataclass
class Proxy:
    port: int
    process: Process
    side_port: int = 0
    seconds_to_ready: float = 0
    # Set if it speaks TLS.
    certificate: Path | None = None

    @property
    def address(self) -> str:
        return f"127.0.0.1:{self.port}"

    @property
    def url(self) -> str:
        return f"{'https' if self.certificate else 'http'}://{self.address}"


@dataclass
class Load:
    requests: int
    seconds: float
    p50_ms: float
    p99_ms: float
    refused: int
    broken: int


def request(target: str, credential: str, body: str = "") -> str:
    """As it goes over the wire. `credential` is a whole header."""
    framing = f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n" if body else ""
    head = f"{'POST' if body else 'GET'} {target} HTTP/1.1\r\nHost: localhost\r\nAccept: application/json\r\n"
    return f"{head}{credential}\r\n{framing}\r\n{body}"


class Stage:
    def __init__(self, binary: str, folder: Path) -> None:
        self.binary, self.folder, self.entra, self.upstream = binary, folder, Entra(), free_port()
        self.has_graph = True
        administrator = {"key": f":{CLIENT}", "name": "Admin", "email": "admin@big.example"}
        self.admin_token = self.entra.access_token({**administrator, "entraGroups": [ADMINISTRATORS]})

    def configure(self, template: str, port: int, more: str = "", **values: object) -> Path:
        """Fills in one of the files in `config`."""
        known = {"folder": self.folder, "upstream": self.upstream, "entra": self.entra.url, "issuer": self.entra.issuer}
        known |= {"directory": DIRECTORY, "client": CLIENT, "everyone": claim(0), "administrators": ADMINISTRATORS}
        known["graph"] = json.dumps(self.has_graph)
        file = self.folder / f"{port}-{template}"
        file.write_text(Template((HERE / "config" / template).read_text() + more).substitute(known, port=port, **values))
        return file

    def new_world(self, size: int, has_hierarchy: bool = False, has_sign_in_names: bool = False) -> tuple[World, Path]:
        world = World(DIRECTORY, size, is_uniform=True, has_hierarchy=has_hierarchy, has_sign_in_names=has_sign_in_names)
        database = Path(tempfile.mkdtemp(dir=self.folder), "world.db")
        with self.rowgate(f"sqlite://{database}"):
            pass
        world.fill(database)
        return world, database

    def copy_of(self, database: Path) -> str:
        copy = Path(tempfile.mkdtemp(dir=self.folder), database.name)
        with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(copy)) as target:
            source.backup(target)
        return f"sqlite://{copy}"

    @contextmanager
    def rowgate(
        self, database: str, routes: int = 1, logs: bool = False, core: int | None = PROXY_CORE, more: str = ""
    ) -> Iterator[Proxy]:
        port, side_port = free_port(), free_port()
        route = (HERE / "config" / "route.toml").read_text()
        more += "".join(route.replace("$number", str(number)) for number in range(routes))
        config = self.configure("rowgate.toml", port, more, side_port=side_port, database=database, logs=json.dumps(logs))
        started, log = time.perf_counter(), self.folder / f"{port}.log"
        with running([self.binary, "serve", "--config", str(config)], side_port, log, core) as process:
            wait_until("Rowgate is ready", lambda: Client(f"127.0.0.1:{side_port}").status("/readyz") == 200)
            yield Proxy(port, process, side_port, time.perf_counter() - started)
        log.unlink()

    def admin(self, proxy: Proxy) -> Client:
        return Client(f"127.0.0.1:{proxy.side_port}", self.admin_token)

    def save(self, name: str, requests: list[str]) -> Path:
        file = self.folder / f"{name}.requests"
        file.write_bytes("\0".join(requests).encode())
        return file


def wrk(proxy: Proxy, requests: Path, seconds: float, connections: int = 32) -> Load:
    options = ["--threads=1", f"--connections={connections}", f"--duration={math.ceil(seconds)}s", f"--script={HERE / 'rotate.lua'}"]
    command = ["taskset", "--cpu-list", str(LOAD_CORE), "wrk", *options, proxy.url, "--", str(requests), str(random.getrandbits(31))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        # It takes only whole seconds, but stops at the next tenth when it is interrupted.
        if seconds % 1 and child.stdout and child.stdout.readline():
            time.sleep(seconds - 0.05)
            child.send_signal(signal.SIGINT)
        return Load(**json.loads(child.communicate()[0].splitlines()[-1]))


def h2load(proxy: Proxy, target: str, header: str, count: int, *options: str) -> Load:
    """The same request `count` times. It gives no percentiles."""
    command = ["taskset", "--cpu-list", str(LOAD_CORE), "h2load", f"--requests={count}", f"--header={header}", *options, proxy.url + target]
    said = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    rate, passed = float(re.findall(r"([\d.]+) req/s", said)[0]), int(re.findall(r"(\d+) 2xx", said)[0])
    return Load(count, count / rate, 0, 0, refused=count - passed, broken=0)


@contextmanager
def staged(binary: str) -> Iterator[Stage]:
    with tempfile.TemporaryDirectory() as folder:
        # nginx and Apache drop their rights.
        Path(folder).chmod(0o755)
        stage = Stage(binary, Path(folder))
        command = ["nginx", "-e", "stderr", "-c", str(stage.configure("nginx.conf", stage.upstream))]
        with running(command, stage.upstream, stage.folder / "nginx.log", LOAD_CORE):
            yield stage
