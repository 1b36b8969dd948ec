"""Servers as child processes on loopback, and a client for them."""

import http.client
import json
import os
import random
import signal
import socket
import ssl
import subprocess
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PATIENCE = 120
# Below the ports that the system hands out, so that nothing takes one before its server starts.
UNTRIED_PORTS = random.sample(range(20_000, 30_000), 10_000)


def free_port() -> int:
    while UNTRIED_PORTS:
        port = UNTRIED_PORTS.pop()
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError("no port from 20000 to 29999 is free")


def wait_until(what: str, is_so: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(OSError):
            if is_so():
                return
        time.sleep(0.002)
    raise TimeoutError(f"gave up waiting until {what}")


class Client:
    def __init__(self, address: str, token: str = "", certificate: Path | None = None) -> None:
        self.connection = http.client.HTTPConnection(address, timeout=PATIENCE)
        if certificate:
            self.connection = http.client.HTTPSConnection(address, timeout=PATIENCE, context=ssl.create_default_context(cafile=certificate))
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def send(self, method: str, path: str, body: str | None = None) -> tuple[http.client.HTTPResponse, bytes]:
        self.connection.request(method, path, body, self.headers)
        reply = self.connection.getresponse()
        return reply, reply.read()

    def status(self, path: str) -> int:
        return self.send("GET", path)[0].status

    def call(self, path: str, body: object = None, method: str = "") -> bytes:
        """One that must succeed."""
        text = None if body is None else json.dumps(body)
        reply, content = self.send(method or ("POST" if text else "GET"), path, text)
        if reply.status >= http.HTTPStatus.MULTIPLE_CHOICES:
            raise RuntimeError(f"{path}: {reply.status} {content!r}")
        return content

    def time(self, path: str, body: object = None) -> float:
        """In milliseconds."""
        started = time.perf_counter()
        self.call(path, body)
        return (time.perf_counter() - started) * 1000


class Process:
    """A process with its children."""

    def __init__(self, pid: int) -> None:
        self.pid = pid

    def peak_megabytes(self) -> float:
        lines = (line for it in self._family() for line in (it / "status").read_text().splitlines())
        return sum(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6

    def cpu_seconds(self) -> float:
        fields = ((it / "stat").read_text().rpartition(")")[2].split() for it in self._family())
        return sum(int(it[11]) + int(it[12]) for it in fields) / os.sysconf("SC_CLK_TCK")

    def pause(self) -> None:
        os.killpg(self.pid, signal.SIGSTOP)

    def resume(self) -> None:
        os.killpg(self.pid, signal.SIGCONT)

    def _family(self) -> list[Path]:
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        return [Path(f"/proc/{pid}") for pid in [str(self.pid), *children]]


@contextmanager
def running(command: list[str], port: int, log: Path, core: int | None = None) -> Iterator[Process]:
    """From when it accepts connections."""
    pinned = command if core is None else ["taskset", "--cpu-list", str(core), *command]
    with log.open("w") as output, subprocess.Popen(pinned, stdout=output, stderr=output, start_new_session=True) as child:

        def listens() -> bool:
            if child.poll() is not None:
                raise RuntimeError(f"{command[0]} ended: {log.read_text()[-2000:]}")
            socket.create_connection(("127.0.0.1", port)).close()
            return True

        try:
            wait_until(f"{command[0]} listens", listens)
            yield Process(child.pid)
        finally:
            child.terminate()


def psql(url: str, statement: str) -> None:
    program = Path(os.environ["ROWGATE_POSTGRES_BIN"], "psql")
    subprocess.run([program, url, "--command", statement], check=True, stdout=subprocess.DEVNULL)


def new_postgres_database() -> str:
    server, name = os.environ["ROWGATE_TEST_POSTGRES"], f"rowgate_bench_{uuid.uuid4().hex}"
    psql(server, f"CREATE DATABASE {name}")
    return f"{server.rpartition('/')[0]}/{name}"
