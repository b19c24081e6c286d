"""What emulators share: a thread, and a serial wire or a library's socket."""

import contextlib
import json
import math
import os
import select
import socket
import sys
import threading
import time
from abc import ABC, abstractmethod
from typing import Any, Self

LOOPBACK = "127.0.0.1"
STEP_S = 0.005


class Emulator(ABC):
    """Runs for the length of a `with` block."""

    def __init__(self) -> None:
        self.keys: dict[str, Any] = {}  # what a rig must say to reach it
        self.silent = False  # it ignores commands and sends nothing
        self._held = contextlib.ExitStack()  # what it releases at its end
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def unplug(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _work(self) -> None:
        with self._held:
            while not self._stopping.is_set():
                self._step()

    @abstractmethod
    def _step(self) -> None:
        """Waits a few milliseconds at most."""


class Server:
    """Takes any number of clients on the loopback address."""

    def __init__(self) -> None:
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port: int = self._listener.getsockname()[1]
        self.clients: list[socket.socket] = []

    def receive(self, wait_s: float) -> list[tuple[socket.socket, bytes]]:
        """A new client shows as one that said nothing."""
        heard = []
        for source in select.select([*self.clients, self._listener], [], [], wait_s)[0]:
            content = b""
            if source is self._listener:
                client = self._listener.accept()[0]
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                client.settimeout(1.0)
                self.clients.append(client)
                heard.append((client, content))
                continue
            with contextlib.suppress(OSError):
                content = source.recv(65_536)
            if content:
                heard.append((source, content))
            else:
                self.drop(source)
        return heard

    def send(self, content: bytes, only: socket.socket | None = None) -> None:
        for client in [c for c in self.clients if only in (None, c)]:
            try:
                client.sendall(content)
            except OSError:
                self.drop(client)

    def close(self) -> None:
        for each in (self._listener, *self.clients):
            each.close()

    def drop(self, client: socket.socket) -> None:
        self.clients.remove(client)
        client.close()


class SocketWire:
    """Windows has no pseudo-terminals, but pyserial opens a socket as it does a port."""

    def __init__(self) -> None:
        self._server = Server()
        self.port = f"socket://{LOOPBACK}:{self._server.port}"
        self.write, self.close = self._server.send, self._server.close

    def read(self, wait_s: float) -> bytes:
        return b"".join(content for _, content in self._server.receive(wait_s))


if sys.platform == "win32":
    Wire = SocketWire
else:
    import tty

    class Wire:
        def __init__(self) -> None:
            self._ours, self._theirs = os.openpty()
            tty.setraw(self._theirs)
            os.set_blocking(self._ours, False)
            self.port = os.ttyname(self._theirs)

        def read(self, wait_s: float) -> bytes:
            ready = select.select([self._ours], [], [], wait_s)[0]
            return os.read(self._ours, 4096) if ready else b""

        def write(self, content: bytes) -> None:
            with contextlib.suppress(BlockingIOError):  # nobody is reading
                os.write(self._ours, content)

        def close(self) -> None:
            os.close(self._ours)
            os.close(self._theirs)


class SerialEmulator(Emulator):
    """Each answer comes late, and in two pieces."""

    reply_delay_s = 0.002

    def __init__(self) -> None:
        super().__init__()
        self._wire = self._held.enter_context(contextlib.closing(Wire()))
        self.port = self.keys["port"] = self._wire.port
        self.received = bytearray()
        self._buffer = bytearray()
        self._heard_s = 0.0
        self._pieces: list[tuple[float, bytes]] = []
        self._lock = threading.RLock()  # its panel and trigger input are on other threads

    def _send(self, content: bytes) -> None:
        with self._lock:
            due_s, half = time.perf_counter() + self.reply_delay_s, len(content) // 2
            self._pieces += [(due_s, content[:half]), (due_s + 0.001, content[half:])]

    def _step(self) -> None:
        due_s = min(self._next_due_s(), self._pieces[0][0] if self._pieces else math.inf)
        content = self._wire.read(min(max(due_s - time.perf_counter(), 0.0), STEP_S))
        with self._lock:
            now_s = time.perf_counter()
            self._pass_time(now_s)
            if content and not self.silent:
                self.received += content
                self._buffer += content
                self._heard_s = now_s
                while self._buffer and (used := self._obey(bytes(self._buffer), now_s)):
                    del self._buffer[:used]
            while self._pieces and self._pieces[0][0] <= now_s:
                piece = self._pieces.pop(0)[1]
                if not self.silent:
                    self._wire.write(piece)

    @abstractmethod
    def _obey(self, pending: bytes, now_s: float) -> int:
        """Carries out the first command. Returns its length, or 0 if it is unfinished."""

    def _pass_time(self, now_s: float) -> None:
        """What it does unasked."""

    def _next_due_s(self) -> float:
        return math.inf


class LibraryEmulator(Emulator):
    """Its methods are a vendor's functions. A pointer arrives as a list of one value."""

    functions: tuple[str, ...]

    def __init__(self) -> None:
        super().__init__()
        self._server = self._held.enter_context(contextlib.closing(Server()))
        self.keys["emulator_port"] = self._server.port
        self.calls: list[tuple[str, list[Any]]] = []

    def _step(self) -> None:
        for client, line in self._server.receive(STEP_S):
            with contextlib.suppress(ValueError, TypeError):  # not a call
                function, arguments = json.loads(line)
                self.calls = [*self.calls[-999:], (function, arguments)]
                known = function in self.functions and not self.silent
                result = getattr(self, function)(*arguments) if known else None
                self._server.send(json.dumps([result, arguments]).encode() + b"\n", client)
