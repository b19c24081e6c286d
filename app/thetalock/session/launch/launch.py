"""What the experimenter chose, and the checked plan that one session runs on."""

import json
import platform
import re
import socket
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

from thetalock import __version__
from thetalock.loop.delivery import counting
from thetalock.model.arrays import Floats, Samples
from thetalock.model.dose import Dose
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.signal import Signal
from thetalock.model.stimulus import Output
from thetalock.plan.planner import Planner
from thetalock.plan.step import Step
from thetalock.session.disclosure import Disclosure
from thetalock.session.outside_needs import with_virtual_coil
from thetalock.store.folders import default_folder
from thetalock.store.record.forms import FilledForm
from thetalock.store.record.progress import Progress
from thetalock.store.settings_files import Loaded
from thetalock.study.admission import Admission
from thetalock.study.runs import Run

DEFAULT_RIG = "rehearsal"
_LIBRARIES = ("numpy", "scipy", "h5py", "mne", "pylsl", "pyserial", "psychopy-lib")


@dataclass(frozen=True)
class Choices:
    protocol: str
    rig: str = DEFAULT_RIG
    subject: str | None = None
    folder: Path = field(default_factory=default_folder)
    visit: int | None = None
    seed: int | None = None
    trial_cap: int | None = None
    blinded: bool = False
    resume: bool = False
    headless: bool = False
    arm: bool = False
    fast: bool = False
    resume_file: Path | None = None  # of several that could be resumed; by default the furthest
    dials: Mapping[str, float] = field(default_factory=dict)  # of a headless run's manual devices
    experimenter: str = ""
    another_person: bool = False  # than the one whose ID is nearly this one
    amendment: str = ""  # why the protocol has changed
    pilot: str = ""  # why a new subject is one
    replaces: str = ""  # the dropout whose allocation a new subject takes
    answers: Path | None = None  # to a headless run's forms


@dataclass(frozen=True)
class Launch:
    choices: Choices
    protocol_file: Loaded[Protocol]
    rig_file: Loaded[Rig]
    planner: Planner
    steps: list[Step]
    texts: dict[str, Any]
    signal: Signal
    clicks: dict[str, Floats]
    blinded: bool
    dose: Dose
    progress: Progress
    admission: Admission
    warnings: list[str]  # they bear on the dose, so they are read before arming
    max_electrical_pulses: int  # the protocol's, or what follows from its plan
    plans: list[list[Step]]  # one for each arm
    changed_stimulators: list[Output]  # since the file that it resumes
    resumed: Run | None  # this session continues its last file
    answers: dict[str, FilledForm]  # of a headless run, by the form's name
    to_decide: frozenset[str]  # of the warnings, those that a person overrules by going on
    sounds: dict[str, Samples]  # by name

    @cached_property
    def protocol(self) -> Protocol:
        """As the visit's arm has it."""
        return self.protocol_file.value.for_arm(self.planner.arm)

    @cached_property
    def enforced(self) -> Protocol:
        """With the limits that the guard keeps."""
        return with_electrical_limit(self.protocol, self.max_electrical_pulses)

    @cached_property
    def searches(self) -> list[Step]:
        return [step for step in self.steps if step.finds]

    def as_in_any_arm(self, step: Step) -> list[Step]:
        """What the step might be, for all that the experimenter knows."""
        hidden = self.blinded and step.variants != step.of_any_arm
        return [plan[step.number] for plan in self.plans] if hidden else [step]

    @cached_property
    def disclosure(self) -> Disclosure:
        design = self.protocol_file.value
        return Disclosure(design, self.planner.arm, self.steps, blinded=self.blinded)

    @cached_property
    def rig(self) -> Rig:
        """An ID's virtual subject is the person who came to its first visit."""
        rig, subject = self.rig_file.value, self.admission.subject
        if subject and subject.runs and rig.virtual_subject.person is None:
            seed = min(subject.runs, key=lambda run: run.started).seed
            same = rig.virtual_subject.model_copy(update={"person": seed})
            rig = rig.model_copy(update={"virtual_subject": same})
        return counting(with_virtual_coil(self.protocol, rig), self.disclosure.protocol)

    def new_path(self) -> Path:
        slug = re.sub(r"\W+", "-", self.protocol.name.lower()).strip("-")
        stem = f"{self.planner.subject}_{slug}_{datetime.now():%Y%m%d-%H%M%S}"
        names = (f"{stem}{f'-{n}' if n > 1 else ''}.h5" for n in range(1, 1000))
        # A resumed visit's files lie side by side.
        folder = self.resumed.paths[-1].parent if self.resumed else self.choices.folder
        return next(path for name in names if not (path := folder / name).exists())

    def attributes(self, started_s: float) -> dict[str, str | int | float]:
        planner, choices = self.planner, self.choices
        versions = {"thetalock": __version__, "python": platform.python_version()}
        return {
            "subject": planner.subject,
            "visit": planner.visit,
            "site": planner.site,
            "arm": planner.arm,
            "experimenter": choices.experimenter,
            "study": self.admission.for_session(),
            "seed": planner.seed,
            "trial_cap": planner.trial_cap or 0,
            "started": datetime.now().astimezone().isoformat(),
            "started_s": started_s,
            "protocol_name": self.protocol.name,
            "protocol": self.protocol_file.text,
            "rig": self.rig_file.text,
            "versions": json.dumps(versions | {name: _version(name) for name in _LIBRARIES}),
            "computer": f"{socket.gethostname()}, {platform.platform()}",
            "simulated": int(self.rig.rehearses),
            "virtual_clock": int(choices.fast),
            "blinded": int(self.blinded),
            "continues": self.resumed.paths[-1].name if self.resumed else "",
            "tms_pulses_before": self.dose.tms_pulses,
            "electrical_pulses_before": self.dose.electrical_pulses,
            "other_tms_pulses": self.dose.other_tms_pulses,
            "max_electrical_pulses": self.max_electrical_pulses,
        }


def with_electrical_limit(protocol: Protocol, pulses: int) -> Protocol:
    safety = protocol.safety.model_copy(update={"max_electrical_pulses": pulses or None})
    return protocol.model_copy(update={"safety": safety})


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "unknown"
