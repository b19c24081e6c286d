"""What every step works with."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from thetalock.devices.sound import LoopPlayer
from thetalock.model.events import Setting, StepChange, TrialResult
from thetalock.model.protocol import CATCH
from thetalock.session.aftermath import Aftermath
from thetalock.session.background import Job
from thetalock.session.fitting.collector import Collector
from thetalock.session.fitting.filter_workbench import Head
from thetalock.session.fitting.tuning import Tuning
from thetalock.session.guide import Guide, Prompt
from thetalock.session.history import Progress
from thetalock.session.launch import Launch
from thetalock.session.link import Link, Waiting
from thetalock.simulate.behaviour import Behaviour
from thetalock.tasks.plan import Step

_ARMING_S = 0.5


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
    aftermath: Aftermath
    behaviour: Behaviour
    path: Path
    head: Job[Head] | None = None
    collectors: list[Collector] = field(default_factory=list)
    recent: Collector | None = None  # EEG for a refit between blocks
    masking: LoopPlayer | None = None
    paused: bool = False
    tally: Tally = field(default_factory=Tally)
    somebody_answers: bool = False
    dials: dict[str, float] = field(default_factory=dict)  # as the experimenter last confirmed them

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
            return ""
        mni = f" (MNI {', '.join(f'{mm:g}' for mm in known.mni)})" if known.mni else ""
        above = f", over {known.electrode}" if known.electrode else ""
        return f"Coil: {known.label}{mni}{above}. "

    def go_ahead(self, text: str, word: str, *, fires: bool) -> Waiting[None]:
        """Waits for the experimenter, who arms here if the step fires."""
        while not self.guide.headless:
            arms = fires and not self.link.board.armed
            yield from self.guide.ask(
                Prompt(text, (f"Arm and {word.lower()}" if arms else word,), arms=arms)
            )
            give_up_s = self.link.now() + _ARMING_S
            while arms and not self.link.board.armed and self.link.now() < give_up_s:
                yield
            if not fires or self.link.board.armed:
                break
        self.paused = False

    def interrupted(self, *, fires: bool) -> bool:
        return self.paused or (fires and not self.link.board.armed and not self.guide.headless)

    def checkpoint(self, step: Step, *, fires: bool) -> Waiting[None]:
        """Between trials and pulses: waits out a pause, a Stop or a fault."""
        if self.interrupted(fires=fires):
            self.link.show()
            self.set_masking(on=False)
            yield from self.go_ahead("Paused.", "Continue", fires=fires)
            self.change(step, "continued")
            self.set_masking(on=fires)

    def set_masking(self, *, on: bool) -> None:
        if self.masking:
            share = self.progress.number("masking.share")
            self.masking.set_share(share if on and share > 0 else 0.0)
