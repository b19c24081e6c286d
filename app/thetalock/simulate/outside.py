"""Stand-ins for other programs: a value that swings, a hand that holds the coil, and a task."""

import json
import math
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from thetalock.model.moment.outside_links import SimulatedInput
from thetalock.model.moment.pose import Pose
from thetalock.model.moment.zone import Spot, Zone

_HEAD_MM = 85.0
_SLIP_EVERY_S, _SLIP_S, _SLIP_MM = 31.0, 1.5, 9.0
_HIDDEN_EVERY_S, _HIDDEN_S = 47.0, 0.8
_SWAY_MM, _SWAY = 0.9, 0.02
_HAND_MM_PER_S = 60.0
_PLASTIC = 1.324717957  # multiples of its inverse powers cover a square evenly
_WINDOW_S, _ANSWER_PATIENCE_S = (0.2, 2.2), 6.0


def virtual_value(settings: SimulatedInput, time_s: float) -> float:
    turn = math.tau * time_s / settings.period_s
    swing = math.sin(turn + 0.8 * math.sin(turn / math.pi))
    return settings.lowest + (settings.highest - settings.lowest) * (1 + swing) / 2


def virtual_target(site: str) -> Pose:
    """Each name has a place of its own on the upper head."""
    around = zlib.crc32(site.encode()) % 360 * math.tau / 360
    normal = 0.6 * math.cos(around), 0.6 * math.sin(around), 0.8
    pose = Pose.of([_HEAD_MM * part for part in normal], normal, (1.0, 0.0, 0.0))
    assert pose
    return pose


def held_coil(aim: Pose, time_s: float) -> Pose | None:
    """It sways, slips off now and then, and is sometimes hidden from the camera."""
    if time_s % _HIDDEN_EVERY_S > _HIDDEN_EVERY_S - _HIDDEN_S:
        return None
    sway = np.sin(time_s * np.array([0.23, 0.37, 0.11]) + (0, 1, 2))
    slip_mm = _SLIP_MM * (time_s % _SLIP_EVERY_S > _SLIP_EVERY_S - _SLIP_S)
    place_mm = aim.place_mm + _SWAY_MM * sway + slip_mm * np.array(aim.axis)
    normal, axis = aim.normal + _SWAY * sway[::-1], aim.axis + _SWAY * sway
    return Pose.of(place_mm.tolist(), normal.tolist(), axis.tolist())


def on_head(target: Pose, spot: Spot) -> Pose:
    """The coil, slid from the target over a round head, and not twisted."""
    normal, axis = np.array(target.normal), np.array(target.axis)
    in_plane_mm = spot[0] * axis + spot[1] * np.cross(normal, axis)
    height_mm = math.sqrt(max(_HEAD_MM**2 - math.hypot(*spot) ** 2, 0.0))
    outward = (in_plane_mm + height_mm * normal) / _HEAD_MM
    place_mm = target.place_mm + _HEAD_MM * (outward - normal)
    slid = axis - (outward @ axis) / (1 + outward @ normal) * (outward + normal)
    pose = Pose.of(place_mm.tolist(), outward.tolist(), slid.tolist())
    assert pose
    return pose


class MappingHand:
    """Takes the coil to the place that a zone asks for, or to a new one if it asks for that."""

    def __init__(self) -> None:
        self._spot: Spot = (0.0, 0.0)
        self._goal, self._goals, self._time_s = self._spot, 0, 0.0

    def aim(self, target: Pose, zone: Zone, time_s: float) -> Pose:
        if math.isfinite(zone.within_mm):
            self._goal = zone.spot
        elif zone._replace(beyond_mm=1.5 * zone.beyond_mm).spot_problem(self._goal):
            self._goals += 1
            x, y = ((0.5 + self._goals / _PLASTIC**power) % 1 * 2 - 1 for power in (1, 2))
            self._goal = x * (zone.half_x_mm - 2 * _SWAY_MM), y * (zone.half_y_mm - 2 * _SWAY_MM)
        reach_mm, self._time_s = _HAND_MM_PER_S * min(time_s - self._time_s, 0.2), time_s
        share = min(reach_mm / max(math.dist(self._spot, self._goal), 1e-9), 1.0)
        x_mm, y_mm = (a + share * (b - a) for a, b in zip(self._spot, self._goal, strict=True))
        self._spot = x_mm, y_mm
        return on_head(target, self._spot)


class VirtualTask:
    """A two-choice task. It knows only what it hears, as a lab's own would."""

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng([seed, 14])
        self._state: dict[str, Any] = {}
        self._open_trial, self._now_s = 0, 0.0
        self._script = self._run()

    def hear(self, text: str) -> None:
        answer = json.loads(text)
        if "state" in answer:
            self._state = answer
        elif answer["trial"] == self._open_trial and answer["status"] != "accepted":
            self._open_trial = 0

    def speak(self, now_s: float) -> str | None:
        self._now_s = now_s
        message = next(self._script)
        return json.dumps(message) if message else None

    def _run(self) -> Iterator[dict[str, Any] | None]:
        trial, names = 0, list[str]()
        while True:
            while self._state.get("state") != "ready":
                names.clear()
                yield None
            names = names or self._rng.permutation(self._state["conditions"]).tolist()
            self._open_trial = trial = max(trial + 1, self._state["next_trial"])
            side, rest_s = str(self._rng.choice(["left", "right"])), self._state["min_interval_s"]
            yield {"marker": "cue", "trial": trial}
            window = dict(zip(("from_s", "until_s"), _WINDOW_S, strict=True))
            yield {"ask": names.pop(), "trial": trial, "variant": side, **window}
            yield from self._wait(_ANSWER_PATIENCE_S, for_answer=True)
            yield {"marker": "probe"}
            rt_s, correct = self._rng.lognormal(-0.7, 0.2), bool(self._rng.random() < 0.85)
            yield from self._wait(rt_s)
            answer = side if correct else {"left": "right", "right": "left"}[side]
            yield {"response": answer, "correct": correct, "rt_s": round(rt_s, 3)}
            yield from self._wait(max(rest_s - rt_s, 0.5))

    def _wait(self, seconds: float, *, for_answer: bool = False) -> Iterator[None]:
        end_s = self._now_s + seconds
        while self._now_s < end_s and (self._open_trial or not for_answer):
            yield None
