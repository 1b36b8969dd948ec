"""The proxies that Rowgate is compared with. Their settings are in `config`."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from processes import free_port, running
from stage import PROXY_CORE, Proxy, Stage

APACHE_MODULES = "/usr/lib/apache2/modules"
ENVOY = str(Path(sys.executable).with_name("envoy"))


def versions() -> str:
    commands = [["haproxy", "-v"], [ENVOY, "--version"], ["apache2", "-v"]]
    said = (subprocess.run(it, check=True, capture_output=True, text=True).stdout for it in commands)
    return "\n".join(text.strip().splitlines()[0].replace(ENVOY, "Envoy") for text in said)


@contextmanager
def haproxy(stage: Stage, remembers: bool, certificate: Path | None = None) -> Iterator[Proxy]:
    """The file `certificate` holds the key too."""
    verifying, remembering = free_port(), free_port()
    tls = f"ssl crt {certificate} alpn h2,http/1.1" if certificate else ""
    config = stage.configure("haproxy.cfg", verifying, verifying_port=verifying, remembering_port=remembering, tls=tls)
    for proxy in _run(stage, ["haproxy", "-f", str(config)], remembering if remembers else verifying):
        yield replace(proxy, certificate=certificate)


@contextmanager
def envoy(stage: Stage) -> Iterator[Proxy]:
    port = free_port()
    options = ["--concurrency", "1", "--disable-hot-restart", "--log-level", "error"]
    yield from _run(stage, [ENVOY, *options, "--config-path", str(stage.configure("envoy.yaml", port))], port)


@contextmanager
def apache(stage: Stage) -> Iterator[Proxy]:
    port = free_port()
    config = stage.configure("apache.conf", port, modules=APACHE_MODULES)
    yield from _run(stage, ["apache2", "-DFOREGROUND", "-f", str(config)], port)


def _run(stage: Stage, command: list[str], port: int) -> Iterator[Proxy]:
    (stage.folder / "public.pem").write_bytes(stage.entra.public_pem())
    (stage.folder / "keys.json").write_text(json.dumps(stage.entra.keys()))
    with running(command, port, stage.folder / f"{port}.log", PROXY_CORE) as process:
        yield Proxy(port, process)
