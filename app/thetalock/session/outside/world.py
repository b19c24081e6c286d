"""All of a visit's links to other programs, and how each of them stands."""

import math
from typing import NamedTuple

from thetalock.bus.shared import Mailbox
from thetalock.devices.amplifiers.lsl import MarkerOutlet
from thetalock.devices.inputs.lsl_task import LslTaskLink
from thetalock.devices.inputs.outlets import Column
from thetalock.devices.inputs.source import Heard, LinkState, Offers
from thetalock.loop.outside_values import (
    OFF_TARGET,
    OUT_OF_RANGE,
    OutsideValues,
    WatchedCoil,
    max_ages_ms,
)
from thetalock.model.channels import Montage
from thetalock.model.events import Outcome, PulseResult, Request, Stamped
from thetalock.model.moment.zone import ELSEWHERE, MOVING, NOT_MOVED
from thetalock.services.outlets import Offering, run_outlets
from thetalock.session.backend import Backend, Processes
from thetalock.session.guide import Guide
from thetalock.session.launch import Launch
from thetalock.session.link import Link
from thetalock.session.outside.coil import Coil
from thetalock.session.outside.event_outlet import EventOutlet, send_markers
from thetalock.session.outside.rehearsal import Rehearsal
from thetalock.session.outside.task import TaskDesk
from thetalock.simulate.outside import VirtualTask

_PATIENCE_S, _AGAIN_S = 4.0, 60.0


class LinkStatus(NamedTuple):
    name: str
    problem: str  # in a few words; empty while all is well
    gates: bool  # the problem holds pulses
    reading: str
    advice: str


class Outside:
    def __init__(self, launch: Launch, link: Link, guide: Guide) -> None:
        protocol, rig, disclosure = launch.protocol, launch.rig, launch.disclosure
        self._rig, self._link, self._guide, self._disclosure = rig, link, guide, disclosure
        self._has_links = bool(rig.outside)
        self.gate = OutsideValues(protocol.gates, max_ages_ms(rig))  # the engine's, a moment later
        self.coil: Coil | None = None
        if rig.navigation and self.gate.coil:
            system = rig.navigation.kind.capitalize()
            self.coil = Coil(system, self.gate.coil, launch, link, guide)
        self.task: TaskDesk | None = None
        self._virtual_task: VirtualTask | None = None
        if isinstance(rig.outside_task, LslTaskLink):
            say = MarkerOutlet(rig.outside_task.answers).send
            self.task = TaskDesk(link, guide, say, disclosure)
        elif rig.outside_task:
            self._virtual_task = virtual = VirtualTask(launch.planner.seed)
            self.task = TaskDesk(link, guide, lambda text, _: virtual.hear(text), disclosure)
        self._events: EventOutlet | None = None
        if name := rig.outlets.events:
            self._events = EventOutlet(link, MarkerOutlet(name).send, disclosure)
        if name := rig.markers.lsl_stream:
            send_markers(link, MarkerOutlet(name).send, disclosure)
        self._rehearsal = Rehearsal(rig, link, self.coil)
        self._inbox = Mailbox(link.shared.from_outside)
        self._problems: dict[str, str] = {}  # of each link, by its table
        self._request: Request | None = None  # the latest
        self._wanted_until_s = 0.0  # which bridges the time between trials
        self._held_s: dict[str, float] = {}
        self._warned_s: dict[str, float] = {}
        if rig.outside:
            link.listeners.append(self._hear)

    def open_outlets(self, backend: Backend, montage: Montage) -> None:
        names = self._rig.outlets
        if self._disclosure.blinded and names.phase:
            self._guide.tell("warning", "The session is blinded, so the phase is not offered.")
            names = names.model_copy(update={"phase": None})
        if (names.eeg or names.source or names.phase) and isinstance(backend, Processes):
            channels = [
                Column(name, "microvolts", "EEG" if scalp else "Misc")
                for name, scalp in zip(montage.names, montage.scalp, strict=True)
            ]
            rate_hz = self._link.stream.rate_hz
            offering = Offering(names, channels, rate_hz, self._disclosure.hidden_spans(rate_hz))
            backend.spawn("outlet service", run_outlets, offering, self._link.shared)

    def poll(self) -> None:
        if self._events:
            self._events.poll()
        if not self._has_links:
            return
        self._rehearsal.poll()
        news, now_s = self._inbox.receive(), self._link.now()
        if self._virtual_task and (text := self._virtual_task.speak(now_s)):
            news.append(Heard(text, now_s))
        for item in news:
            self._take(item)
        if self.coil:
            self.coil.poll()
        if self.task:
            self.task.poll()
        self._explain_holds(now_s)

    def lamps(self) -> list[LinkStatus]:
        """The coil's comes first."""
        lamps, now_s = [], self._link.now()
        if coil := self.gate.coil:
            offset, reading = None if coil.unseen(now_s) else coil.offset, ""
            if offset and coil.spot:
                reading = f"at x {coil.spot[0]:.0f} mm, y {coil.spot[1]:.0f} mm"
            elif offset:
                reading = f"{offset.sideways_mm:.1f} mm sideways, {offset.depth_mm:.1f} mm in depth"
                if not coil.gate or coil.gate.rotation != "none":
                    reading += f", tilt {offset.tilt_deg:.1f}°, twist {offset.twist_deg:.1f}°"
            advice = self._problems.get("navigation") or _coil_advice(coil, now_s)
            lamps.append(LinkStatus("Coil", coil.problem(now_s), coil.gates, reading, advice))
        for name, watched in self.gate.inputs.items():
            problem, advice = watched.problem(now_s), self._problems.get(f"inputs.{name}", "")
            known = watched.newest and problem in ("", OUT_OF_RANGE)
            reading = f"{watched.newest.value:.3g}" if known and watched.newest else ""
            lamps.append(LinkStatus(name, problem, bool(watched.gate), reading, advice))
        if task := self.task:
            problem, state = ("not heard", "") if task.problem else ("", task.state)
            lamps.append(LinkStatus("Task", problem, False, state, task.problem))
        return lamps

    def _take(self, item: object) -> None:
        match item:
            case Offers() if self.coil:
                self.coil.offers = item
            case Heard() if self.task:
                self.task.hear(item)
            case LinkState("outside_task", problem) if self.task:
                self.task.note_problem(problem)
            case LinkState(table, problem):
                self._problems[table] = problem
                if problem:
                    self._warn(problem)

    def _explain_holds(self, now_s: float) -> None:
        """A value out of range, or a coil on its way, is the protocol at work: no warning."""
        request, coil = self._request if now_s < self._wanted_until_s else None, self.gate.coil
        gated = [(f"the input '{name}'", each) for name, each in self.gate.inputs.items()]
        for name, watched in [*gated, ("the coil", coil)]:
            problem = ""
            if request and watched:
                # It is told for any condition, where the one that it holds may not be known.
                gates = watched.gates if isinstance(watched, WatchedCoil) else watched.gate
                applies = gates and (self._disclosure.hides(request) or watched.applies_to(request))
                problem = watched.problem(now_s) if applies else ""
            if problem in ("", OUT_OF_RANGE, ELSEWHERE, NOT_MOVED, MOVING):
                self._held_s.pop(name, None)
            elif now_s > self._held_s.setdefault(name, now_s) + _PATIENCE_S:
                advice = _coil_advice(coil, now_s) if coil and watched is coil else ""
                self._warn(f"Pulses are held for {name}: {problem}. {advice}".strip())

    def _warn(self, text: str) -> None:
        if (now_s := self._link.now()) > self._warned_s.get(text, -math.inf) + _AGAIN_S:
            self._warned_s[text] = now_s
            self._guide.tell("warning", text)

    def _hear(self, message: object) -> None:
        if isinstance(message, Stamped):
            self.gate.note(event := message.event)
            if isinstance(event, Request):
                self._request, self._wanted_until_s = event, math.inf
            elif isinstance(event, Outcome):
                grace_s = _PATIENCE_S if event.status == "expired" else 0
                self._wanted_until_s = message.time_s + grace_s
            elif self.coil and isinstance(event, PulseResult) and not math.isnan(event.actual_s):
                self.coil.note_pulse(event)


def _coil_advice(coil: WatchedCoil, now_s: float) -> str:
    """For a coil that points at its target, and may be unable to come any nearer."""
    gate, offset = coil.gate, coil.offset
    if not (gate and offset) or coil.problem(now_s) != OFF_TARGET:
        return ""
    if offset.sideways_mm <= gate.max_mm < offset.depth_mm and not gate.is_near(offset):
        return (
            "It points at the target, but is off in depth. If it rests on the scalp, the target "
            "lies in the brain: press Target here, or set max_depth_mm in [gates.coil]."
        )
    if gate.is_near(offset) and offset.angle_deg > 3 * gate.max_deg:
        return (
            "It is in place, but rotated. If the target is only a point, press Target here, or "
            'set rotation = "none" in [gates.coil].'
        )
    return ""
