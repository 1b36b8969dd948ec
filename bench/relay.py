"""A TCP relay on loopback that can forget its connections, as a cloud's load balancer does."""

import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, target_port: int, refused: bytes | None = None) -> None:
        """A connection is closed as soon as it carries the `refused` bytes."""
        self.refused = refused
        self.target, self.listener = ("127.0.0.1", target_port), socket.create_server(("127.0.0.1", 0))
        self.port, self.forgettings = int(self.listener.getsockname()[1]), 0
        threading.Thread(target=self._accept, daemon=True).start()

    def forget(self) -> None:
        """The open connections carry nothing more, and neither end is told. New ones work."""
        self.forgettings += 1

    def _accept(self) -> None:
        for client, _ in iter(self.listener.accept, None):
            server = socket.create_connection(self.target)
            for ends in [(client, server), (server, client)]:
                ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self._carry, args=(*ends, self.forgettings), daemon=True).start()

    def _carry(self, source: socket.socket, sink: socket.socket, opened_after: int) -> None:
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if self.refused and self.refused in data:
                    break
                if self.forgettings == opened_after:
                    sink.sendall(data)
            if self.forgettings == opened_after:
                sink.shutdown(socket.SHUT_WR)
