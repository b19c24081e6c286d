"""Addresses, and a socket that receives datagrams."""

import select
import socket
import time

from thetalock.model.errors import InputError

_BUFFER_BYTES = 8 * 1024 * 1024


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host, int(port)


def readable(source: socket.socket, deadline_s: float) -> bool:
    # select keeps microseconds, where a socket's own timeout rounds up to milliseconds.
    return bool(select.select([source], [], [], max(0.0, deadline_s - time.perf_counter()))[0])


class Listener:
    def __init__(self, address: str) -> None:
        self._address = address
        self._socket = socket.socket(type=socket.SOCK_DGRAM)

    def open(self) -> None:
        try:
            self._socket.bind(split_address(self._address))
        except (OSError, UnicodeError, TypeError) as error:
            raise InputError(
                f"Cannot listen on {self._address}: {error}. Give an address of this "
                "computer in the rig, and close any other program that uses the port."
            ) from None
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        self._socket.setblocking(False)

    def receive(self, deadline_s: float) -> bytes | None:
        if not readable(self._socket, deadline_s):
            return None
        try:
            return self._socket.recv(65_536)
        except OSError:  # a bad checksum; on Windows also a refusal of something we sent
            return b""

    def send(self, packet: bytes, address: str) -> None:
        self._socket.sendto(packet, split_address(address))

    def close(self) -> None:
        self._socket.close()
