"""Offers a session's events over LSL: each as one JSON object, or as a plain marker."""

import json
import math
from collections.abc import Callable
from typing import Any

from thetalock.bus.shared import Mailbox
from thetalock.model.events import Flip, MepResult, Message, Outcome, Stamped, StepChange
from thetalock.plan.scenes import Finished
from thetalock.session.disclosure import Disclosure
from thetalock.session.link import Link

Send = Callable[[str, float], None]


def send_markers(link: Link, send: Send, disclosure: Disclosure) -> None:
    """From now on: each scene, stimulus and answer by its name."""

    def hear(message: object) -> None:
        match message:
            case Stamped(Flip(scene=scene), time_s):
                send(scene, time_s)
            case Stamped(Outcome() as outcome) if outcome.happened:
                is_marker = disclosure.is_marker(link.ticket(outcome.request).request)
                send("marker" if is_marker else "stimulus", outcome.onset_s)
            case Finished(answer=answer) if answer:
                # A rating says how the stimulus felt, or what the subject took it for.
                said = answer.choice or ("hidden" if disclosure.blinded else round(answer.rating))
                send(f"answer/{said}", answer.press_s)

    link.listeners.append(hear)


class EventOutlet:
    """While blinded, it says that a stimulus came, and nothing about it."""

    def __init__(self, link: Link, send: Send, disclosure: Disclosure) -> None:
        self._link, self._send, self._disclosure = link, send, disclosure
        recorded = link.shared.from_session
        self._recorded = Mailbox(recorded, recorded.written.value)
        link.listeners.append(self._hear)

    def poll(self) -> None:
        for message in self._recorded.receive():
            self._hear(message)

    def _hear(self, message: object) -> None:
        match message:
            case Stamped(Outcome() as outcome) if not math.isnan(outcome.onset_s):
                self._tell_stimulus(outcome)
            case Stamped(Message("armed" | "disarmed" as state), time_s):
                self._tell(time_s, event=state)
            case Stamped(StepChange(step, name, state), time_s):
                self._tell(time_s, event="step", step=step, name=name, state=state)
            case Stamped(MepResult() as mep, time_s) if not self._disclosure.blinded:
                facts = {"muscle": mep.muscle, "mep_uv": mep.mep_uv, "rejected": bool(mep.rejected)}
                facts["clipped"] = bool(mep.clipped)
                self._tell(time_s, event="mep", request=mep.request, **facts)

    def _tell_stimulus(self, outcome: Outcome) -> None:
        request = self._link.ticket(outcome.request).request
        facts = {
            "status": outcome.status,
            "condition": request.condition,
            "target_deg": request.target_deg,
            "tms_percent": request.stimulus.summary.tms_percent,
        }
        is_marker = self._disclosure.is_marker(request)
        event = "test pulse" if request.test else "marker" if is_marker else "stimulus"
        self._tell(
            outcome.onset_s,
            event=event,
            request=request.request,
            **({} if self._disclosure.hides(request) else facts),
        )

    def _tell(self, time_s: float, **facts: Any) -> None:
        known = {k: v for k, v in facts.items() if not isinstance(v, float) or math.isfinite(v)}
        self._send(json.dumps(known), time_s)
