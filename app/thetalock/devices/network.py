"""Addresses, and a socket that receives datagrams."""

import select
import socket
import sys
import time

from thetalock.model.errors import InputError

_BUFFER_BYTES = 8 * 1024 * 1024


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host, int(port)


def readable(source: socket.socket, deadline_s: float) -> bool:
    # select keeps microseconds, where a socket's own timeout rounds up to milliseconds.
    left_s = deadline_s - time.perf_counter()
    return bool(select.select((source,), (), (), left_s if left_s > 0.0 else 0.0)[0])


def firewall_advice() -> str:
    """For a device that sends unasked, and is not heard."""
    if sys.platform == "win32":
        return (
            "Windows Firewall must allow inbound UDP for both thetalock.exe and thetalockw.exe "
            "(or for Python), on public networks too, and have no rule that blocks them."
        )
    return "Any firewall must let that UDP port in."


def is_refused(packet: bytes, address: str, wait_s: float) -> bool:
    """Sends a datagram, and tells whether the host answers that nothing listens on that port."""
    with socket.socket(type=socket.SOCK_DGRAM) as asking:
        asking.settimeout(wait_s)
        try:
            asking.connect(split_address(address))
            asking.send(packet)
            asking.recv(65_536)
        except (OSError, UnicodeError) as error:
            return isinstance(error, ConnectionError)
    return False


class Listener:
    def __init__(self, address: str) -> None:
        self._address = address
        self.sender = ("", 0)  # of the last datagram, as long as it `notes_sender`
        self.notes_sender = True
        self.arrival_s = 0.0  # by when the last one had come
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
        self.arrival_s = time.perf_counter()
        try:
            if not self.notes_sender:
                return self._socket.recv(65_536)
            packet, self.sender = self._socket.recvfrom(65_536)
        except OSError:  # a bad checksum; on Windows also a refusal of something we sent
            return b""
        return packet

    def send(self, packet: bytes, address: str) -> None:
        self._socket.sendto(packet, split_address(address))

    def close(self) -> None:
        self._socket.close()
