"""Rogue Research's Brainsight, 2.5.6 or later. Nothing in its session is changed."""

import json
import math
import time
import uuid
from typing import Literal

from thetalock.devices.inputs.json_link import Packet, numbers
from thetalock.devices.inputs.navigator import NO_LINK, Navigator, unseen
from thetalock.devices.inputs.source import Offer, Offers
from thetalock.model.device import Address
from thetalock.model.keys.key import key
from thetalock.model.moment.outside_events import CoilPose
from thetalock.model.moment.outside_links import NavigatorSettings
from thetalock.model.moment.pose import Pose
from thetalock.model.table import NotEmpty

SEPARATOR = b"\x1e"
CROSSHAIRS, SELECTED, POLARIS = STREAMS = (
    "stream:session-crosshairs-moved",
    "stream:target-selected",
    "stream:session-polaris-update",
)
_LIST_S, _SILENCE_S = 2.0, 5.0
_SAME_FRAME_S = 0.1
_STILL_MM = _STILL_DEG = 0.5
_MOST_TOOLS, _MOST_TARGETS = 32, 1000
_MAJOR_VERSION = "1"
_SESSION_ERRORS = {
    "201": "Brainsight has no project open. Open the subject's, and start its session.",
    "202": "Brainsight has several projects open. Close all but the subject's.",
    "301": "Brainsight has no session running. Start one. With two, name one as the rig's session.",
    "302": "Brainsight runs no session of the name in the rig. Start it, or correct the rig.",
    "303": "Brainsight's session is not at its Perform step. Go on to that step.",
}


class BrainsightNavigator(NavigatorSettings):
    kind: Literal["brainsight"]
    """Switch its network server on, open the Perform step, and let the coil drive the
    crosshairs."""
    server: Address = key(..., "Its computer (address:port)", empty="such as 192.168.1.20:60000")
    coil: NotEmpty = key(..., "Coil calibration's name")
    """The name of the coil's calibration, as Brainsight lists it among the crosshairs' drivers."""
    session: NotEmpty | None = key(None, "Session's name", empty="needed only if two are running")
    """With two coils Brainsight runs two sessions. Name that of this coil."""

    def driver(self) -> "Brainsight":
        return Brainsight(self)


def pose_of(cells: object) -> Pose | None:
    """From a 4 × 4 matrix, by rows. The coil's normal is its z axis."""
    matrix = numbers(cells, 16)
    return Pose.of(matrix[3:12:4], matrix[2:12:4], matrix[0:12:4]) if matrix else None


def _words(packet: Packet, key: str) -> str:
    return str(packet.get(key, ""))[:100]


def _offer(packet: object) -> Offer | None:
    if isinstance(packet, dict) and (pose := pose_of(packet.get("position"))):
        return Offer(_words(packet, "name"), pose, _words(packet, "coordinate-system"))
    return None


def _session_problem(packet: Packet) -> str:
    if not packet.get("error-code"):
        return ""
    code = _words(packet, "error-code")
    return _SESSION_ERRORS.get(code) or (
        f"Brainsight does not list its targets ({_words(packet, 'error-message') or code}). If it "
        "runs two sessions, name one as the rig's session."
    )


class BrainsightState:
    """What the packets so far add up to.

    Only the crosshairs give the calibrated coil, and they are silent both while it rests and while
    it is hidden. The coil's tracker is among the tools that were seen when they last moved. So
    their pose stays fresh for as long as all those tools are seen where they were.
    """

    def __init__(self, coil: str) -> None:
        self._coil = coil.strip().casefold()
        self._crosshairs = unseen("unseen")
        self._tools: dict[str, Pose | None] = {}
        self._witnesses: dict[str, tuple[Pose, float]] = {}  # where, and when last seen there
        self._unheard: set[str] = set()  # since the crosshairs moved
        self.offers, self.follows, self.refusal = Offers(), "", ""
        self.session_problem = self.other_version = ""

    @property
    def pose(self) -> CoilPose:
        crosshairs = self._crosshairs
        if self._tools and not any(self._tools.values()):
            return unseen("unseen")
        if (pose := crosshairs.pose) is None:
            return crosshairs
        still_s = min((at_s for _, at_s in self._witnesses.values()), default=-math.inf)
        return CoilPose(*pose, crosshairs.space, max(crosshairs.seen_s, still_s))

    def take(self, packet: Packet, now_s: float) -> None:
        name = packet.get("packet-name")
        if name == CROSSHAIRS:
            self._take_crosshairs(packet, now_s)
        elif name == POLARIS:
            tool = _words(packet, "serial-number")
            if tool in self._tools or len(self._tools) < _MOST_TOOLS:
                self._take_tool(tool, pose_of(packet.get("tool-in-desired")), now_s)
        elif name == SELECTED:
            self.offers = Offers(self.offers.listed, _offer(packet))
        elif name == "response:list-session-targets":
            self._take_list(packet.get("response-data"))
            self.session_problem = _session_problem(packet)
        elif name == "response:get-protocol-version":
            data = packet.get("response-data")
            major = _words(data, "major-version") if isinstance(data, dict) else ""
            self.other_version = "" if major == _MAJOR_VERSION else major
        elif name == "response:set-stream-option" and packet.get("error-code"):
            self.refusal = _words(packet, "error-message") or _words(packet, "error-code")

    def _take_crosshairs(self, packet: Packet, now_s: float) -> None:
        mode, pose = _words(packet, "crosshairs-mode"), pose_of(packet.get("position"))
        self.follows = "" if mode.strip().casefold() == self._coil else mode or "None"
        if self.follows or pose is None:  # the mouse can put them on the target too
            self._crosshairs = unseen("not followed by the crosshairs" if pose else "unseen")
            return
        self._crosshairs = CoilPose(*pose, _words(packet, "coordinate-system"), now_s)
        self._witnesses = {tool: (seen, now_s) for tool, seen in self._tools.items() if seen}
        self._unheard = set(self._tools)

    def _take_tool(self, tool: str, pose: Pose | None, now_s: float) -> None:
        is_first = tool in self._unheard or tool not in self._tools
        self._unheard.discard(tool)
        self._tools[tool] = pose
        if pose and is_first and now_s < self._crosshairs.seen_s + _SAME_FRAME_S:
            self._witnesses[tool] = pose, now_s
        elif witness := self._witnesses.get(tool):
            if pose is None:
                self._crosshairs, self._witnesses = unseen("unseen"), {}
                return
            moved = pose.offset_from(witness[0])
            if moved.distance_mm <= _STILL_MM and moved.angle_deg <= _STILL_DEG:
                self._witnesses[tool] = witness[0], now_s

    def _take_list(self, entries: object) -> None:
        entries = entries[:_MOST_TARGETS] if isinstance(entries, list) else []
        listed, selected = tuple(filter(None, map(_offer, entries))), self.offers.selected
        namesakes = [offer for offer in listed if selected and offer.name == selected.name]
        self.offers = Offers(listed, namesakes[0] if len(namesakes) == 1 else selected)


class Brainsight(Navigator):
    def __init__(self, settings: BrainsightNavigator) -> None:
        super().__init__(settings.server)
        self._settings, self._state = settings, BrainsightState(settings.coil)
        self._listed_s = 0.0

    def _look(self, wait_s: float) -> tuple[CoilPose, Offers]:
        link = self._link
        if not link.is_open and link.open():
            self._state, self._listed_s = BrainsightState(self._settings.coil), -math.inf
            self._heard_s = time.perf_counter()
            self._ask("get-protocol-version", {})
            for stream in STREAMS:
                self._ask("set-stream-option", {"stream-name": stream, "stream-value": True})
        if time.perf_counter() > self._listed_s + _LIST_S:  # its answer is also a sign of life
            self._listed_s = time.perf_counter()
            session = self._settings.session
            self._ask("list-session-targets", {"session-name": session} if session else {})
        packets, now_s = link.receive(time.perf_counter() + wait_s), time.perf_counter()
        for packet in packets:
            self._heard_s = now_s
            self._state.take(packet, now_s)
        if not link.is_open or now_s > self._heard_s + _SILENCE_S:
            link.give_up()
            self.problem = (
                f"Brainsight does not answer at {self._settings.server}. Switch its network "
                "server on, and check the address in the rig."
            )
            return unseen(NO_LINK), Offers()
        if packets:
            self.problem = self._doubt()
        if self._state.other_version:  # its matrices may mean something else
            return unseen(NO_LINK), Offers()
        if self._state.session_problem and not self._state.pose.pose:
            return unseen("no session"), self._state.offers
        return self._state.pose, self._state.offers

    def _doubt(self) -> str:
        if version := self._state.other_version:
            return (
                f"Brainsight speaks version {version} of its network protocol, and ThetaLock "
                f"version {_MAJOR_VERSION}. Update ThetaLock, or run without the link."
            )
        if problem := self._state.session_problem:
            return problem
        if refusal := self._state.refusal:
            return f"Brainsight refuses a stream ({refusal}). It needs version 2.5.6 or later."
        if follows := self._state.follows:
            return (
                f"Brainsight's crosshairs follow '{follows}', and the rig's coil is "
                f"'{self._settings.coil}'. Choose that coil as their driver, or correct the rig."
            )
        return ""

    def _ask(self, request: str, keys: Packet) -> None:
        packet = {"packet-name": f"request:{request}", "packet-uuid": str(uuid.uuid4()), **keys}
        self._link.send(json.dumps(packet).encode() + SEPARATOR)
