"""Localite's TMS Navigator. Its link can fire the coil, so it is only ever asked for values."""

import math
import time
from enum import Enum
from typing import Annotated, Any, Literal

from pydantic import Field

from thetalock.devices.inputs.json_link import Packet, numbers
from thetalock.devices.inputs.navigator import NO_LINK, Navigator, unseen
from thetalock.devices.inputs.source import Offer, Offers
from thetalock.model.device import Address
from thetalock.model.keys.key import key
from thetalock.model.moment.outside_events import CoilPose
from thetalock.model.moment.outside_links import NavigatorSettings
from thetalock.model.moment.pose import Pose

SPACE = "Localite"
_ROUND_S, _ANSWER_S, _SILENCE_S = 0.05, 0.15, 2.0
_SELDOM_S, _STUCK_S, _LATER_S = 0.25, 0.5, 0.5


class LocaliteNavigator(NavigatorSettings):
    kind: Literal["localite"] = key(..., "Localite TMS Navigator")
    """Start the navigation. The link only ever reads: it can neither fire nor set the
    stimulator."""
    server: Address = key(..., "Its computer (address:port)", empty="such as 192.168.1.20:6666")
    coil_number: Annotated[int, Field(strict=True, ge=0, le=1)] = key(0, "Coil (0 is the first)")
    keep_open: bool = key(True, "Keep one connection open", rare=True)
    """Off: a new connection is made for each message, which is slower."""

    def driver(self) -> "Localite":
        return Localite(self)


class LocaliteQuery(Enum):
    """All that can be asked."""

    HEAD = "reference_status"
    COIL = "coil_{}_status"
    POSITION = "coil_{}_position"
    REGISTRATION = "patient_registration_status"
    TARGET = "coil_{}_position_control"

    def key(self, coil: int) -> str:
        return self.value.format(int(coil))


_EACH_ROUND = (LocaliteQuery.HEAD, LocaliteQuery.COIL, LocaliteQuery.POSITION)


def pose_of(position: object) -> Pose | None:
    """From a place and a quaternion. The coil's normal is its x axis."""
    keys = ("x", "y", "z", "q0", "qx", "qy", "qz")
    cells = isinstance(position, dict) and numbers([position.get(key) for key in keys], len(keys))
    if not cells or not any(cells[:3]) or (size := math.hypot(*cells[3:])) < 0.1:
        return None  # a coil that is not tracked is put at the origin
    w, x, y, z = (cell / size for cell in cells[3:])
    x_axis = 1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)
    z_axis = 2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)
    return Pose.of(cells[:3], x_axis, z_axis)


def _says(value: object, word: str) -> bool:
    return isinstance(value, str | bool) and str(value).upper() == word


class LocaliteState:
    """The newest value of each key, asked for or not."""

    def __init__(self, coil: int) -> None:
        self._questions = {question.key(coil): question for question in LocaliteQuery}
        self._values: dict[LocaliteQuery, Any] = {}
        self._at_s: dict[LocaliteQuery, float] = {}

    def take(self, packet: Packet, now_s: float) -> set[LocaliteQuery]:
        """Returns what it answers."""
        known = {self._questions[key]: packet[key] for key in packet.keys() & self._questions}
        self._values |= known
        self._at_s |= dict.fromkeys(known, now_s)
        return set(known)

    @property
    def pose(self) -> CoilPose:
        values = self._values
        if not _says(values.get(LocaliteQuery.REGISTRATION, "REGISTERED"), "REGISTERED"):
            return unseen("subject not registered")
        if not _says(values.get(LocaliteQuery.HEAD), "OK"):
            return unseen("head unseen")
        pose = pose_of(values.get(LocaliteQuery.POSITION))
        if pose is None or not _says(values.get(LocaliteQuery.COIL), "OK"):
            return unseen("unseen")
        return CoilPose(*pose, SPACE, min(self._at_s[question] for question in _EACH_ROUND))

    def reached(self) -> Offer | None:
        """No key gives a target's pose, so the coil's own stands for it while it is there."""
        control, pose = self._values.get(LocaliteQuery.TARGET), self.pose.pose
        if pose and isinstance(control, dict) and _says(control.get("position_reached"), "TRUE"):
            return Offer(f"Target {control.get('index', '')!s:.20}".strip(), pose, SPACE)
        return None


class Localite(Navigator):
    def __init__(self, settings: LocaliteNavigator) -> None:
        super().__init__(settings.server)
        self._settings, self._state = settings, LocaliteState(settings.coil_number)
        self._round_s = self._seldom_s = -math.inf
        self._tried_s = time.perf_counter()  # since when this connection owes an answer
        self._offers, self._turn = Offers(), 0
        self._answers_later = False  # the last answer came on another connection than its question

    def _look(self, wait_s: float) -> tuple[CoilPose, Offers]:
        time.sleep(max(0.0, self._round_s + _ROUND_S - time.perf_counter()))
        self._round_s, questions = time.perf_counter(), list(_EACH_ROUND)
        if self._round_s > self._seldom_s + _SELDOM_S:
            self._turn += 1
            seldom = LocaliteQuery.TARGET if self._turn % 2 else LocaliteQuery.REGISTRATION
            questions.insert(0, seldom)
        answered = [question for question in questions if self._get(question)]
        if not answered and time.perf_counter() > self._tried_s + _STUCK_S:
            self._link.close()  # questions that ran together may never be understood
        if answered or not self._link.is_open:
            self._tried_s = time.perf_counter()
        if len(questions) > len(_EACH_ROUND):
            self._seldom_s = time.perf_counter()
        if questions[0] is LocaliteQuery.TARGET:  # only now does its flag speak of this pose
            self._offers = Offers((), self._state.reached() if questions == answered else None)
        if self._link.failure or time.perf_counter() > self._heard_s + _SILENCE_S:
            self._link.give_up()
            self._state, self._offers = LocaliteState(self._settings.coil_number), Offers()
            self.problem = (
                f"Localite does not answer at {self._settings.server}. Start its navigation, and "
                "check the address in the rig; or try keep_open = false."
            )
            return unseen(NO_LINK), self._offers
        self.problem = ""
        return self._state.pose, self._offers

    def _get(self, question: LocaliteQuery) -> bool:
        """Returns whether it was answered. Nothing else writes to the link."""
        link, keep_open = self._link, self._settings.keep_open
        failed = link.failure and question is not LocaliteQuery.POSITION  # one try in each round
        if not link.is_open and (failed or not link.open()):
            return False
        link.send(b'{"get":"%s"}' % question.key(self._settings.coil_number).encode())
        answered = not self._answers_later and self._hear(question, _ANSWER_S)
        if not keep_open:
            self._answers_later = not answered and self._hear(question, _LATER_S, anew=True)
            answered |= self._answers_later
            link.close()
        return answered

    def _hear(self, question: LocaliteQuery, wait_s: float, *, anew: bool = False) -> bool:
        """On the connection that asked; or `anew`, on another one for each message."""
        link, deadline_s, answered = self._link, time.perf_counter() + wait_s, False
        while not answered and time.perf_counter() < deadline_s:
            if anew:
                link.close()
                link.open()
            packets: list[Packet] = []
            while link.is_open and not packets and time.perf_counter() < deadline_s:
                packets = link.receive(deadline_s)
            for packet in packets:
                if known := self._state.take(packet, time.perf_counter()):
                    self._heard_s, answered = time.perf_counter(), answered or question in known
            if not link.is_open:
                break
        return answered
