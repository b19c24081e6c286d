"""Brainsight and Localite. What their documents leave open is done the least helpful way."""

import json
import math
import socket
import time
import uuid
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from thetalock.model.arrays import Floats
from thetalock.model.moment.pose import Pose
from thetalock.simulate.emulators.base import LOOPBACK, STEP_S, Emulator, Server
from thetalock.simulate.outside import held_coil, virtual_target

_FRAME_S, _BLOCKED_S, _SEPARATOR = 0.05, 0.2, b"\x1e"
_REACHED_MM = 2.0
_LISTENS_S = 0.1  # for a message on a new connection
_STREAMS = (
    *("session-crosshairs-moved", "target-selected", "session-polaris-update"),
    *("sample-creation", "session-ttl-triggers", "sample-emg"),
)
_TRACKER = np.array([[0, -1, 0, 20], [1, 0, 0, -110], [0, 0, 1, 45], [0, 0, 0, 1]])  # on the coil


def _matrix(pose: Pose) -> Floats:
    matrix = np.eye(4)
    matrix[:3] = np.transpose([pose.axis, np.cross(pose.normal, pose.axis), pose.normal, pose[:3]])
    return matrix


class NavigatorEmulator(Emulator):
    """`coil` gives the coil's pose at a time, or None while the camera cannot see it."""

    def __init__(self) -> None:
        super().__init__()
        self._server = self._held.enter_context(closing(Server()))
        self.keys["server"] = f"{LOOPBACK}:{self._server.port}"
        self.target, self.head_seen = virtual_target("motor"), True
        self.coil: Callable[[float], Pose | None] = lambda time_s: held_coil(self.target, time_s)
        self.received = bytearray()
        self._pending: dict[socket.socket, bytes] = defaultdict(bytes)
        self._start_s, self._next_s = time.perf_counter(), 0.0

    def _pose(self) -> Pose | None:
        return self.coil(time.perf_counter() - self._start_s) if self.head_seen else None

    def _hear(self) -> list[socket.socket]:
        """The clients that have said something."""
        heard = self._server.receive(STEP_S)
        for client, content in [] if self.silent else heard:
            self.received += content
            self._pending[client] += content
        return [] if self.silent else [client for client, _ in heard]

    def _is_due(self, every_s: float) -> bool:
        if due := not self.silent and time.perf_counter() >= self._next_s:
            self._next_s = time.perf_counter() + every_s
        return due


class BrainsightEmulator(NavigatorEmulator):
    """Its crosshairs are silent unless they move, and it tells a selection only as it changes.

    With a `session_error`, it has no targets to list and nothing to stream.
    """

    def __init__(self, coil_name: str) -> None:
        super().__init__()
        self.mode, self.space = coil_name, "Brainsight"
        self.targets = {"Hand knob": self.target}
        self.selected = self._told = "Hand knob"
        self._streams: dict[socket.socket, set[str]] = defaultdict(set)
        self._crosshairs: object = None
        self._frame, self.session_error, self.major_version = 0, 0, 1
        self.sessions = ["Session 1"]

    def _step(self) -> None:
        for client in self._hear():
            *packets, self._pending[client] = self._pending[client].split(_SEPARATOR)
            for packet in packets:
                self._answer(client, packet)
        if self._is_due(_FRAME_S) and not self.session_error:
            self._track()

    def _answer(self, client: socket.socket, packet: bytes) -> None:
        try:
            request = dict(json.loads(packet))
        except (ValueError, TypeError):
            self._send("response:error", {"error-code": 100}, client)
            return
        name = str(request.get("packet-name")).removeprefix("request:")
        code, data = self._obey(client, name, request) if "packet-uuid" in request else (102, None)
        keys = {"response-to-uuid": request.get("packet-uuid"), "error-code": code}
        self._send(f"response:{name}", keys | ({"response-data": data} if data else {}), client)

    def _obey(self, client: socket.socket, name: str, request: dict[str, Any]) -> tuple[int, Any]:
        if name == "get-protocol-version":
            return 0, {"major-version": self.major_version, "minor-version": 0, "patch-version": 1}
        if name == "list-session-targets":
            if self.session_error:
                return self.session_error, None
            if "session-name" not in request and len(self.sessions) > 1:
                return 103, None
            if request.get("session-name", self.sessions[0]) not in self.sessions:
                return 302, None
            folder = {"name": "Targets", "index-path": [0]}
            return 0, [folder, *map(self._described, self.targets)]
        if name != "set-stream-option":
            return 101, None
        stream, on = request.get("stream-name"), request.get("stream-value")
        if stream not in [f"stream:{each}" for each in _STREAMS]:
            return 801, None
        if not isinstance(on, bool):
            return 104, None
        (self._streams[client].add if on else self._streams[client].discard)(str(stream))
        return 0, None

    def _described(self, name: str) -> dict[str, Any]:
        if name not in self.targets:
            return {"name": "<No Selection>"}
        path = [0, list(self.targets).index(name)]
        return {"name": name, "index-path": path, **self._placed(self.targets[name])}

    def _placed(self, pose: Pose) -> dict[str, Any]:
        return {"position": _matrix(pose).ravel().tolist(), "coordinate-system": self.space}

    def _track(self) -> None:
        pose, self._frame = self._pose(), self._frame + 1
        if self.selected != self._told:
            self._told = self.selected
            self._stream("target-selected", self._described(self.selected))
        if pose and (pose, self.mode, self.space) != self._crosshairs:
            self._crosshairs = pose, self.mode, self.space
            keys = {"crosshairs-mode": self.mode, **self._placed(pose)}
            self._stream("session-crosshairs-moved", keys)
        tools = {
            "ST-112": np.eye(4) if self.head_seen else None,
            "CT-374": _matrix(pose) @ _TRACKER if pose else None,
            "P-950": None,
        }
        for serial, matrix in tools.items():
            keys = {"serial-number": serial, "coordinate-system": self.space}
            if matrix is not None:
                seen = dict.fromkeys(("tool-in-sensor", "tool-in-desired"), matrix.ravel().tolist())
                keys |= {"frame-number": self._frame, **seen}
            self._stream("session-polaris-update", keys)

    def _stream(self, name: str, keys: dict[str, Any]) -> None:
        for client in list(self._server.clients):
            if f"stream:{name}" in self._streams[client]:
                self._send(f"stream:{name}", keys, client)

    def _send(self, name: str, keys: dict[str, Any], client: socket.socket) -> None:
        stamp = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        packet = {"packet-name": name, "packet-uuid": str(uuid.uuid4()), "timestamp": stamp, **keys}
        self._server.send(json.dumps(packet).encode() + _SEPARATOR, client)


class LocaliteEmulator(NavigatorEmulator):
    """It notes each message that is no `get`, and would fire for `single_pulse`.

    Without `keeps_open`, it takes one message on a connection, answers and closes it. With
    `answers_later`, all that it has to say waits for new connections that stay silent.
    """

    def __init__(self, coil_number: int = 0, *, keeps_open: bool = True) -> None:
        super().__init__()
        self._name, self._keeps_open = f"coil_{coil_number}", keeps_open
        self.commands: list[Any] = []
        self.registered, self.answers_later = True, False
        self._waiting: list[bytes] = []
        self._newest: tuple[socket.socket, float] | None = None  # while silent, and since when

    def _step(self) -> None:
        for client in self._hear():
            text = self._pending[client].decode(errors="replace").strip()
            self._newest = None if text else (client, time.perf_counter())
            try:
                message = json.loads(text)  # two at once are never understood
            except ValueError:
                continue
            del self._pending[client]
            self._say(self._answer(message))
            if not (self._keeps_open or self.answers_later):
                self._server.drop(client)
        if self._is_due(_BLOCKED_S if self._keeps_open else 5 * _BLOCKED_S):
            for key, value in (self._values() | {"pointer_status": "BLOCKED"}).items():
                if value == "BLOCKED":
                    self._say({key: value})
        if self._waiting and self._newest and time.perf_counter() > self._newest[1] + _LISTENS_S:
            self._server.send(self._waiting.pop(0), self._newest[0])
            self._newest = None

    def _answer(self, message: Any) -> dict[str, Any]:
        if not (isinstance(message, dict) and list(message) == ["get"]):
            self.commands.append(message)
            return {f"{self._name}_didt": 11} if "single_pulse" in str(message) else {}
        key, values = str(message["get"]), self._values()
        return {key: values[key]} if key in values else {"reason": "unknown", "request": message}

    def _values(self) -> dict[str, Any]:
        pose, name = self._pose(), self._name
        position: Any = "None"
        if pose:  # its x is the normal
            axes = np.transpose([pose.normal, np.cross(pose.axis, pose.normal), pose.axis])
            cells = *pose.place_mm, *Rotation.from_matrix(axes).as_quat().tolist()
            position = dict(zip(("x", "y", "z", "qx", "qy", "qz", "q0"), cells, strict=True))
        reached = bool(pose and math.dist(pose.place_mm, self.target.place_mm) <= _REACHED_MM)
        return {
            f"{name}_status": "OK" if pose else "BLOCKED",
            "reference_status": "OK" if self.head_seen else "BLOCKED",
            f"{name}_position": position,
            f"{name}_position_control": {"position_reached": str(reached).upper(), "index": 1},
            f"{name}_target_index": 1,
            "navigation_mode": "NAVIGATION",
            "patient_registration_status": "REGISTERED" if self.registered else "NOT_REGISTERED",
        }

    def _say(self, message: dict[str, Any]) -> None:
        content = json.dumps(message).encode()
        if self.answers_later:
            self._waiting = [*self._waiting[-20:], content]
        else:
            self._server.send(content)
