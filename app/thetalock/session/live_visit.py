"""What every step works with."""

import math
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from thetalock.devices.sound import LoopPlayer
from thetalock.model.design.conditions import CATCH
from thetalock.model.events import Setting, StepChange, TrialResult
from thetalock.model.motor.muscles import MOTOR_SITE
from thetalock.plan.planner import Step
from thetalock.session.background import Job
from thetalock.session.fitting.collector import Collector
from thetalock.session.fitting.filter_workbench import Head
from thetalock.session.fitting.tuning import Tuning
from thetalock.session.guide import Guide
from thetalock.session.history import Progress
from thetalock.session.launch import Launch
from thetalock.session.link import Link
from thetalock.session.mep_watch import MepWatch
from thetalock.session.outside.world import Outside
from thetalock.session.responses import Responses
from thetalock.simulate.behaviour import Behaviour

_SHORTFALL = "shortfall."


@dataclass(frozen=True)
class Delivery:
    """What a step is about to give, as each of its armings states it."""

    words: str
    levels: dict[str, float] = field(default_factory=dict)  # by stimulator
    masked: bool = False
    first: dict[str, Any] = field(default_factory=dict)  # the Request fields of its next stimulus


@dataclass(frozen=True)
class Tally:
    """Where a block stands."""

    trial: int = 0
    trials: int = 0
    accuracy: float = math.nan
    stimulated_share: float = math.nan
    condition: str = ""  # empty in a blinded session

    @classmethod
    def of(cls, results: list[TrialResult], trial: int, trials: int, condition: str) -> "Tally":
        scored = [result.correct for result in results if not math.isnan(result.correct)]
        asked = [r.stimulated for r in results if r.request and r.condition != CATCH]
        means = [sum(values) / len(values) if values else math.nan for values in (scored, asked)]
        return cls(trial, trials, means[0], means[1], condition)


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
    head: Job[Head] | None = None
    collectors: list[Collector] = field(default_factory=list)
    recent: Collector | None = None  # EEG for a refit between blocks
    masking: LoopPlayer | None = None
    masked: bool = False  # the noise should be sounding
    delivery: Delivery = Delivery("")
    paused: bool = False
    tally: Tally = field(default_factory=Tally)
    somebody_answers: bool = False
    dials: dict[str, float] = field(default_factory=dict)  # as the experimenter last confirmed them

    def __post_init__(self) -> None:
        self._calendar_offset_s = time.time() - self.link.now()

    def calendar_s(self) -> float:
        """A time that a resumed session can compare with, and that never jumps in this one."""
        return self._calendar_offset_s + self.link.now()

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

    def change(self, step: Step, state: str, reason: str = "") -> None:
        change = StepChange(step.number, step.name, state, reason)
        self.progress.note_step(change)
        self.link.record(change)

    def site_words(self, site: str) -> str:
        if not (known := self.launch.protocol.sites.get(site)):
            return "Coil: the motor hot spot. " * (site == MOTOR_SITE)
        return f"Coil: {known.place_words}. {known.prompt}".strip() + " "

    def interrupted(self, *, fires: bool) -> bool:
        return self.paused or (fires and not self.link.board.armed and not self.guide.headless)

    def set_masking(self, *, on: bool) -> None:
        share = self.progress.number("masking.share")
        on = on and share > 0 and self.masking is not None
        if self.masking:
            self.masking.set_share(share if on else 0.0)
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
