"""What every step works with."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from thetalock.head.load import Head
from thetalock.model import stages
from thetalock.model.channels import canonical
from thetalock.model.dose import Dose
from thetalock.model.errors import FaultError
from thetalock.model.events import Setting, StepChange
from thetalock.model.form_events import Impedance
from thetalock.model.stimulus import DOSES, Output
from thetalock.plan.levels import LOWERED, PEAK, Levels, threshold_setting
from thetalock.plan.order import repeat_refusal
from thetalock.plan.step import Step
from thetalock.session.background import Job
from thetalock.session.dose_keeper import DoseKeeper
from thetalock.session.fitting.collector import Collector
from thetalock.session.fitting.tuning import Tuning
from thetalock.session.form_keeper import FormKeeper
from thetalock.session.guide import Guide
from thetalock.session.last_visit import LastVisit
from thetalock.session.launch import Launch
from thetalock.session.link import Link, Waiting
from thetalock.session.live_feed import LiveFeed
from thetalock.session.mep_watch import MepWatch
from thetalock.session.outside.world import Outside
from thetalock.session.responses import Responses
from thetalock.session.sounds import PlayerLink
from thetalock.simulate.behaviour import Behaviour
from thetalock.store.record.progress import Progress
from thetalock.study.dose_record import SessionDose

INTERVENTION_ENDED = "intervention.ended"
STALE = "stale."  # before a threshold's setting; its text says what happened since
NEW_STIMULATOR = "the stimulator was changed"
ELSEWHERE = "masking.elsewhere"  # 1: another device plays it; 0: nobody says so; NaN: this PC does
_SHORTFALL = "shortfall."


class RepeatFirst(Exception):
    """Raised by a step that must wait for an earlier one to be run again."""

    def __init__(self, step: int, reason: str) -> None:
        self.step, self.reason = step, reason


@dataclass(frozen=True)
class Tally:
    """Where a block stands."""

    trial: int = 0
    trials: int = 0
    condition: str = ""  # empty in a blinded session


@dataclass
class Visit:
    launch: Launch
    link: Link
    guide: Guide
    tuning: Tuning
    responses: Responses
    behaviour: Behaviour
    path: Path
    meps: MepWatch
    outside: Outside
    feed: LiveFeed
    forms: FormKeeper
    player: PlayerLink
    head: Job[Head] | None = None
    collectors: list[Collector] = field(default_factory=list)
    recent: Collector | None = None  # EEG for a refit between blocks
    masking: bool = False  # the player has the noise
    masked: bool = False  # the noise should be sounding
    loose_ends: list[Waiting[None]] = field(default_factory=list)  # before the next step
    paused: bool = False
    is_outdated: bool = False  # what the present step has settled and announced no longer holds
    due_s: float = math.inf  # the earliest moment of the stimulus that is asked for
    tension_uv: float | None = None  # as the subject's bar shows it; None while there is none
    tally: Tally = field(default_factory=Tally)
    somebody_answers: bool = False
    dials: dict[str, float] = field(default_factory=dict)  # as the experimenter last confirmed them
    impedances: dict[str, Impedance] = field(default_factory=dict)  # of this session, by channel
    keeper: DoseKeeper | None = None  # where pulses can reach a person

    def __post_init__(self) -> None:
        self._calendar_offset_s = time.time() - self.link.now()
        self.last = LastVisit(self.launch, self.guide)
        if self.outside.coil:
            self.outside.coil.on_moved = self._note_moved

    def _note_moved(self, site: str) -> None:
        self.is_outdated |= self.outdate(Output.TMS, "the coil's target was changed", site)

    def calendar_s(self) -> float:
        """A time that a resumed session can compare with, and that never jumps in this one."""
        return self._calendar_offset_s + self.link.now()

    @property
    def since_intervention_s(self) -> float:
        """NaN before its first stimulus."""
        return self.calendar_s() - self.progress.number(INTERVENTION_ENDED)

    @property
    def progress(self) -> Progress:
        return self.launch.progress

    @property
    def needs_stand_in(self) -> bool:
        """The virtual subject answers when nobody else does, but never for a real person."""
        return self.guide.headless or not (self.launch.rig.live_eeg or self.somebody_answers)

    def remember(self, name: str, value: float, text: str = "") -> None:
        """Stores a result that a resumed session needs too."""
        self.progress.settings[name] = setting = Setting(name, value, text)
        self.link.record(setting)

    def note_impedances(self, found: Iterable[Impedance]) -> None:
        for each in found:
            known = self.impedances.get(each.channel)
            if not (known and (known.kohm, known.is_bound) == (each.kohm, each.is_bound)):
                self.impedances[each.channel] = each
                self.link.record(each)

    def change(self, step: Step, state: str, reason: str = "") -> None:
        change = StepChange(step.number, step.name, state, reason)
        self.progress.note_step(change)
        self.link.record(change)

    def found(self, source: str, value: float, how: str) -> None:
        """Stores a threshold or a current."""
        self.remember(source, value, how)
        if self.progress.number(STALE + source) > 0:
            self.remember(STALE + source, 0.0)

    def outdate(self, output: Output, why: str, site: str | None = None) -> bool:
        """What was found with this stimulator, at this site or any, may no longer hold.

        Returns whether there was any.
        """
        had_any = False
        for step in self.launch.steps:
            search = step.stage.search
            if not (
                search and step.finds and output in search.outputs and site in (None, step.site)
            ):
                continue
            if step.finds in self.progress.settings:
                self.remember(STALE + step.finds, 1.0, why)
                had_any = True
            if step.number not in self.progress.states and self.progress.results.get(step.number):
                self.change(step, "repeated", why)  # a search that is half done
                had_any = True
        return had_any

    @property
    def levels(self) -> Levels:
        """A search is not bounded by the threshold that it is about to replace."""
        settings, states = self.progress.settings, self.progress.states
        running = next((step for step in self.launch.steps if step.number not in states), None)

        def is_replaced(step: Step) -> bool:
            if running and isinstance(running.stage, stages.HotSpot):
                return step.site == running.site and step.number > running.number
            stage = running and running.stage
            if isinstance(stage, stages.MotorThreshold) and stage.criterion == "resting":
                assert step.stage.search
                if stage.output not in step.stage.search.outputs:
                    return True  # another stimulator's stood in for it
            return running is not None and step.number == running.number

        measured = {
            step.finds: settings[step.finds].value
            for step in self.launch.searches
            if step.finds in settings
            and not is_replaced(step)
            and settings.get(STALE + step.finds) != Setting(STALE + step.finds, 1.0, NEW_STIMULATOR)
        }
        lowered = {d: level for d in DOSES if (level := self.progress.number(LOWERED + d)) > 0}
        return Levels(self.launch.protocol, measured, lowered, self.progress.number(PEAK))

    @property
    def dose(self) -> Dose:
        before = self.launch.dose
        electrical = before.electrical_pulses + self.link.released[Output.ELECTRICAL]
        return replace(before, tms_pulses=self.link.board.tms_pulses, electrical_pulses=electrical)

    def still_needed(self, dose: Output) -> int:
        """The pulses of all open steps. While blinded, as if the largest arm were being given."""
        needed = 0
        for step in self.launch.steps:
            results = self.progress.results.get(step.number, ())
            largest = max(self.launch.as_in_any_arm(step), key=lambda each: each.pulses(dose))
            if step.number not in self.progress.states:
                needed += largest.pulses(dose, results)
            if largest is not step:
                given = [each.pulses(dose) - each.pulses(dose, results) for each in (largest, step)]
                needed += given[0] - given[1]
        return needed

    def recorded_dose(self, begun: SessionDose, closed: bool) -> SessionDose:
        """For the PC's dose record. Until the end, with all that the present step may give."""
        steps, states, before = self.launch.steps, self.progress.states, self.launch.dose
        step = next((each for each in steps if each.number not in states and not closed), None)
        results = self.progress.results.get(step.number, ()) if step else ()
        ahead = {dose: step.pulses(dose, results) if step else 0 for dose in DOSES}
        tms = self.dose.tms_pulses - before.tms_pulses + ahead[Output.TMS]
        electrical = self.link.released[Output.ELECTRICAL] + ahead[Output.ELECTRICAL]
        names = self.launch.protocol.resting_thresholds
        resting = (self.progress.number(threshold_setting(name)) for name in names)
        treats = bool(step and step.is_intervention) or INTERVENTION_ENDED in self.progress.settings
        return begun.model_copy(
            update={
                "tms_pulses": tms,
                "electrical_pulses": electrical,
                "last_pulse": datetime.now().astimezone() if tms or electrical else None,
                "had_intervention": treats,
                "resting_percent": min((each for each in resting if each > 0), default=None),
                "closed": closed,
                "undecided": bool(self.forms.barring),
            }
        )

    def repeat_refusal(self, step: Step) -> str:
        results, done = self.progress.results, self.progress.ever_done
        return repeat_refusal(self.launch.steps, step, results, done, self.link.steps_served)

    def note_intervention(self) -> None:
        """After each of its stimuli, so that no crash loses its end."""
        self.remember(INTERVENTION_ENDED, self.calendar_s())

    def muscle_state(self, step: Step) -> str:
        """That the step's stimuli wait for, if any. The gate watches the target muscle alone."""
        muscles, stage = self.launch.protocol.muscles, step.stage
        own = stage.traits.muscle
        if not muscles or (own is not None and canonical(own) != canonical(muscles[0])):
            return ""
        state = stage.traits.muscle_state
        return "" if state == "any" else state

    def can_fire(self, step: Step) -> bool:
        """A headless run without --arm goes through its steps all the same."""
        choices = self.launch.choices
        return not (step.fires and choices.headless and not choices.arm)

    def pause(self, step: Step, reason: str) -> None:
        """The caller has disarmed, so that no pulse comes once the masking noise has ended."""
        if not self.paused:
            self.paused = True
            self.set_masking(on=False)
            self.change(step, "paused", reason)

    def halt(self, step: Step | None, text: str) -> None:
        """A fault of the session's own, which arming again can clear."""
        self.link.board.session_stops += 1
        if step:
            self.pause(step, "fault")
        self.guide.tell("fault", text)
        if self.guide.headless:
            raise FaultError(text)

    def interrupted(self, *, fires: bool) -> bool:
        return self.paused or (fires and not self.link.board.armed and not self.guide.headless)

    @property
    def has_masking(self) -> bool:
        return self.progress.number("masking.share" if self.masking else ELSEWHERE) > 0

    def set_masking(self, *, on: bool) -> None:
        share = self.progress.number("masking.share")
        on = on and self.has_masking
        if self.masking:
            self.player.set_noise(share if on else 0.0)
        if on != self.masked:
            self.masked = on
            self.link.record(Setting("masking.on", float(on)))

    def judge_step(self, step: Step, shortfall: str) -> None:
        """Notes that the step could not do its job; or, without words, that it did."""
        name = f"{_SHORTFALL}{step.number}"
        if shortfall:
            self.remember(name, 1.0, f"{step.label}: {shortfall}")
            self.guide.tell("warning", f"{step.label}: {shortfall}")
        elif name in self.progress.settings:
            self.remember(name, 0.0)

    @property
    def shortfalls(self) -> list[str]:
        settings = self.progress.settings.values()
        return [each.text for each in settings if each.name.startswith(_SHORTFALL) and each.value]
