"""Where a visit left its plan, and why: one fold over its events, stored or live."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from thetalock.model import stages
from thetalock.model.blinding import is_secret
from thetalock.model.events import (
    CAPPED,
    DECIDED,
    ENDED_EARLY,
    REASON,
    UNASKED,
    Event,
    Message,
    Outcome,
    Setting,
    StepChange,
)
from thetalock.model.form_events import ADVERSE_EVENT, EXCLUDE, FormAnswer, FormDecision
from thetalock.model.gates import GATES
from thetalock.model.stage import Firing, Part
from thetalock.model.stimulus import Output
from thetalock.plan.levels import (
    CURRENT,
    LOWERED,
    is_found,
    setting_dose,
    setting_unit,
    setting_words,
)
from thetalock.store.record.files import CLOSED, FINISHED
from thetalock.store.record.progress import RUNNING
from thetalock.store.record.visit_record import VisitRecord
from thetalock.store.session_file import older

STOPS = {"Stop": "Stop was pressed", "Esc on the subject's screen": "The subject pressed Esc"}
# What the program writes as a pause's reason. Any other is the experimenter's, for the last pause.
CAUSES = {*STOPS, "fault", "Pause", "Skip", "Repeat", "Lower", "asked to end", "adverse event"}
LOWERED_IN_TEST = "lowered to be bearable"
_CHANGES = {
    "skipped": ("skipped", "It was skipped."),
    "repeated": ("repeated", "It was repeated."),
    "reopened": ("repeated", "It was taken up again, for what it lacked."),
}
_GATES = {f"gates.{gate.key}": (gate.key, f" {gate.unit}") for gate in GATES}
_PAUSED = "It was paused."
_ONE_DRAG = timedelta(seconds=5)


@dataclass(frozen=True)
class Deviation:
    at: datetime
    step: str  # its label
    # stop, pause, fault, skipped, repeated, ended, resumed, masking, lowered, changed, capped,
    # decided, gate, shortfall, excluded or withdrawn
    kind: str
    text: str  # what happened. It tells nothing of a blinded visit's conditions
    reason: str = ""  # in the experimenter's words
    trials: int = 0  # that missing or unconfirmed masking touched


class Deviations:
    """`found` only grows, but a later event may complete an entry."""

    def __init__(self, steps: Mapping[int, tuple[str, Part]], *, blinded: bool) -> None:
        """Each step with its label."""
        self.found: list[Deviation] = []
        self._steps, self._blinded = steps, blinded
        noise = (n for n, (_, part) in steps.items() if isinstance(part, stages.MaskingNoise))
        self._masked_after = min(noise, default=math.inf)
        self._settings: dict[str, Setting] = {}
        self._settled: set[int] = set()
        self._unmasked: dict[tuple[int, bool], int] = {}  # places in `found`, by step and assumed
        self._drags: dict[str, tuple[int, datetime, float]] = {}
        self._gates_count = False  # a trial has run with them
        self._at = datetime.min
        self._begin_file()

    def note_record(self, record: VisitRecord) -> None:
        for file in record.files:
            if file is not record.files[0]:
                self.resume(file.started)
            at = file.ended
            kinds = StepChange, Message, Setting, Outcome, FormAnswer, FormDecision
            for event, time_s, *_ in file.stamped(*kinds):
                self.note(older.with_decisions(event, file.attributes), file.at(time_s))
                at = max(at, self._at)
            self._at = at
            self._end("The recording was cut off, as by a crash or a loss of power.")

    def resume(self, at: datetime) -> None:
        self._begin_file()
        self._at = at
        self._add("resumed", "The visit was resumed.")

    def note(self, event: Event, at: datetime) -> None:
        self._at = at
        match event:
            case StepChange():
                self._note_step(event)
            case Message(kind, text):
                self._note_message(kind, text)
            case Setting(name, value, text):
                before = self._settings.get(name, Setting(name)).value
                self._note_setting(name, before, value, text)
                self._settings[name] = event
            case FormAnswer() if event.form == ADVERSE_EVENT:
                self._note_adverse_event()
            case FormDecision() if event.decision == EXCLUDE:
                self._excluder = event.by
            case Outcome() if event.happened or event.status == "partial":
                self._note_stimulus()

    def _begin_file(self) -> None:
        self._step, self._fault, self._excluder = -1, "", ""
        self._armed = self._paused = self._has_ended = False
        self._pause: int | None = None  # the entry that a reason would explain
        self._settings.pop("masking.on", None)

    def _label(self, step: int) -> str:
        return self._steps[step][0] if step in self._steps else ""

    def _add(self, kind: str, text: str, reason: str = "", step: int | None = None) -> int:
        label = self._label(self._step if step is None else step)
        self.found.append(Deviation(self._at, label, kind, text, reason))
        return len(self.found) - 1

    def _act(self, kind: str, text: str, reason: str = "", step: int | None = None) -> None:
        """It takes the place of a pause that served only to ask about it."""
        self._add(kind, text, reason, step)
        if self._pause is not None and self._pause == len(self.found) - 2:
            pause = self.found[self._pause]
            if pause.text == _PAUSED and not pause.reason:
                self.found[-2:] = self.found[-1:]
        self._pause = None

    def _explain(self, place: int, reason: str) -> None:
        reasons = dict.fromkeys(filter(None, (self.found[place].reason, reason)))
        self.found[place] = replace(self.found[place], reason="; ".join(reasons))

    def _end(self, text: str, reason: str = "") -> None:
        if not (self._has_ended or (self._steps and self._steps.keys() <= self._settled)):
            self._act("ended", text, reason)
        self._has_ended = True

    def _note_step(self, change: StepChange) -> None:
        state = change.state
        reason = "" if change.reason == "no reason given" else change.reason
        if state in RUNNING:
            self._step, self._paused, self._pause = change.step, False, None
            part = self._steps.get(change.step, ("", None))[1]
            self._gates_count &= not isinstance(part, stages.Calibration | stages.GateReview)
            return
        if state == "paused" and reason in CAUSES:
            self._note_pause(reason)
        elif state in _CHANGES:
            self._act(*_CHANGES[state], reason, change.step)
        elif reason and self._pause is not None:
            self._explain(self._pause, reason)
        elif reason and state == "paused":
            self._add("pause", _PAUSED, reason, change.step)
        if state in ("done", "skipped"):
            self._settled.add(change.step)
        elif state != "paused":
            self._settled.discard(change.step)
        self._armed &= state == "paused" and reason not in CAUSES

    def _note_pause(self, cause: str) -> None:
        self._paused = True
        if cause == "Stop" and not self._armed and self._waits_unarmed():
            self._pause = None  # it stopped nothing, as when Esc was meant to close a window
        elif cause in STOPS:
            self._pause = self._add(
                "stop", STOPS[cause] + (" while armed." if self._armed else ".")
            )
        elif cause != "fault":
            self._pause = self._add("pause", _PAUSED)

    def _waits_unarmed(self) -> bool:
        """Whether the present step has no trial or recording under way while it is not armed."""
        part = self._steps.get(self._step, ("", None))[1]
        if part is None or (isinstance(part, Firing) and part.traits.conditions) or part.search:
            return True
        return isinstance(
            part, stages.SignalCheck | stages.Navigation | stages.GateReview | stages.FormStage
        )

    def _note_adverse_event(self) -> None:
        """Only once it is stored, since its form may be cancelled."""
        if self._pause is not None and (pause := self.found[self._pause]).text == _PAUSED:
            text = "It was paused, to record an adverse event."
            self.found[self._pause] = replace(pause, text=text)

    def _note_message(self, kind: str, text: str) -> None:
        # Some faults come only with real pulses, and name their stimulator.
        shown = "" if self._blinded else text
        if kind == "armed":
            self._armed, self._paused = True, False
        elif kind == "fault":
            self._fault = text
            self._pause = self._add("fault", f"A fault disarmed. {shown}".strip())
        elif kind == UNASKED:
            self._add("fault", "A stimulator fired a pulse that nobody had asked for.")
        elif kind == DECIDED:
            self._add("decided", f"{text} The visit went on.")
        elif kind == REASON and self.found:
            self._explain(len(self.found) - 1, text)
        elif kind in ("excluded", "withdrawn"):
            what = "withdrew" if kind == "withdrawn" else "was excluded"
            by = f", as {self._excluder} decided" if self._excluder else ""
            self._act(kind, f"The subject {what}{by}.", text)
        elif kind == ENDED_EARLY:
            self._end("The experimenter ended the session early.", text)
        elif kind == "ended":
            self._end(f"The session ended early. {'' if text == self._fault else shown}".strip())
        elif kind == CLOSED:
            self._end("The session was ended early.")
        elif kind == FINISHED:
            self._has_ended = True

    def _note_setting(self, name: str, before: float, value: float, text: str) -> None:
        changed = not (value == before or (math.isnan(value) and math.isnan(before)))
        if name.startswith("gates."):
            if changed and self._gates_count:
                self._note_gate(name, before, value)
        elif is_found(name):
            self._note_found(name, before, value, text)
        elif name.removeprefix(LOWERED) in tuple(Output) and name.startswith(LOWERED):
            self._note_lowered(Output(name.removeprefix(LOWERED)), before, value, text)
        elif name.startswith(CAPPED):
            what = "left out" if text else "lowered to it"
            levels = f"Levels of up to {value:g} {setting_dose(name.removeprefix(CAPPED)).unit}"
            self._add("capped", f"{levels} were above the protocol's limit, and were {what}.")
        elif name.startswith("shortfall.") and value:
            self._add(
                "shortfall", f"It fell short: {text.removeprefix(f'{self._label(self._step)}: ')}"
            )
        elif words := _overruled(name, value, text):
            self._add("decided", words, text)

    def _note_found(self, name: str, before: float, value: float, how: str) -> None:
        what, unit = setting_words(name), setting_unit(name)
        if before > 0:
            again = "typed" if how == "typed" else "measured"
            text = f"The {what} was {again} again: {value:g} {unit} in place of {before:g} {unit}."
            self._add("lowered" if name == CURRENT and value < before else "changed", text)
        if how == LOWERED_IN_TEST:
            self._add("lowered", f"The {what} was lowered to {value:g} {unit} to be bearable.")
        elif ": " in how:
            kept, _, reason = how.partition(": ")
            self._add("decided", f"The {what}, {value:g} {unit}, was {kept}.", reason)

    def _note_lowered(self, dose: Output, before: float, value: float, reason: str) -> None:
        what = "The current" if dose is Output.ELECTRICAL else "TMS"
        planned = self._settings.get(f"{LOWERED}{dose}.from", Setting("")).value
        instead = f", in place of up to {planned:g}" if planned > 0 else ""
        if math.isnan(value):
            self._act("changed", f"{what} went back to its planned intensity.", reason)
        elif value > before:
            self._act("changed", f"{what} was raised again to {value:g} {dose.unit}.", reason)
        else:
            self._act("lowered", f"{what} was lowered to {value:g} {dose.unit}{instead}.", reason)

    def _note_gate(self, name: str, before: float, value: float) -> None:
        """A slider's drag is one change."""
        place, last, start = self._drags.get(name, (-1, self._at, before))
        if place < 0 or self._at - last > _ONE_DRAG:
            place, start = self._add("gate", ""), before
        self._drags[name] = place, self._at, start
        key, unit = _GATES.get(name, (name.removeprefix("gates."), ""))
        was, now = ("off" if math.isnan(each) else f"{each:.4g}{unit}" for each in (start, value))
        gate = key.removesuffix("_uv").removesuffix("_deg").replace("_", " ")
        text = f"The {gate} gate went from {was} to {now}."
        self.found[place] = replace(self.found[place], text=text)

    def _note_stimulus(self) -> None:
        """Markers and catch trials count alike. Only they could still come in a pause."""
        if self._paused or self._step not in self._steps:
            return
        part = self._steps[self._step][1]
        self._gates_count |= part.search is None
        masking = self._settings.get("masking.on", Setting("", 0.0))
        if masking.value or not (is_secret(part) and self._step > self._masked_after):
            return
        assumed = self._settings.get("masking.elsewhere", Setting("")).text == "assumed"
        if (key := (self._step, assumed)) not in self._unmasked:
            self._unmasked[key] = self._add("masking", "")
        entry = self.found[self._unmasked[key]]
        trials = f"{entry.trials + 1:,} {'trials' if entry.trials else 'trial'}"
        text = f"There was no masking noise in {trials}."
        if assumed:
            text = f"Nobody confirmed that another device played the masking noise, in {trials}."
        self.found[self._unmasked[key]] = replace(entry, text=text, trials=entry.trials + 1)


def _overruled(name: str, value: float, reason: str) -> str:
    if name.startswith("exclusion.overruled"):
        return f"A motor threshold of {value:g} % excludes the subject. The visit went on."
    if name.startswith("room.overruled."):
        return "The steps needed more pulses than the limit had left. The visit went on."
    if name.startswith("stale.") and not value and reason:
        what = setting_words(name.removeprefix("stale."))
        return f"The {what} may no longer have held, and was kept."
    if name == "intervention.forgone":
        return "The visit went on without its intervention."
    return ""


def deviations(record: VisitRecord, *, unblind: bool = False) -> list[Deviation]:
    """In the order of time. A blinded visit's faults have their words only with `unblind`."""
    steps = {n: (step.label, record.part_of(step)) for n, step in record.plan.items()}
    fold = Deviations(steps, blinded=record.blinded and not unblind)
    fold.note_record(record)
    return fold.found
