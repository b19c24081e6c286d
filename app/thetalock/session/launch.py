"""From what the experimenter chose to a checked plan for one session."""

import json
import math
import platform
import re
import socket
from dataclasses import dataclass, field
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import platformdirs

from thetalock import __version__
from thetalock.dsp.masking import SOUND_RATE_HZ, cut_click
from thetalock.loop.guard import Dose
from thetalock.model import stages
from thetalock.model.arrays import Floats
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.model.signal import Signal
from thetalock.session import checks, history
from thetalock.store.session_file.reader import SessionFile
from thetalock.store.settings_files import Loaded, load_protocol, load_rig, load_texts
from thetalock.store.sounds import read_wav
from thetalock.store.weights import read_signal
from thetalock.tasks.plan import Planner, Step, default_seed, totals

DEFAULT_RIG = "rehearsal"
_LIBRARIES = ("numpy", "scipy", "h5py", "mne", "pylsl", "pyserial", "psychopy-lib")


def default_folder() -> Path:
    return platformdirs.user_documents_path() / "ThetaLock"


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
    progress: history.Progress
    unfinished: history.Earlier | None  # of this sitting, which could be resumed
    warnings: list[str]

    @property
    def protocol(self) -> Protocol:
        return self.protocol_file.value

    @property
    def rig(self) -> Rig:
        return self.rig_file.value

    def new_path(self) -> Path:
        slug = re.sub(r"\W+", "-", self.protocol.name.lower()).strip("-")
        stem = f"{self.planner.subject}_{slug}_{datetime.now():%Y%m%d-%H%M%S}"
        names = (f"{stem}{f'-{n}' if n > 1 else ''}.h5" for n in range(1, 1000))
        return next(path for name in names if not (path := self.choices.folder / name).exists())

    def attributes(self, started_s: float) -> dict[str, str | int | float]:
        planner, choices = self.planner, self.choices
        versions = {"thetalock": __version__, "python": platform.python_version()}
        return {
            "subject": planner.subject,
            "visit": planner.visit,
            "site": planner.site,
            "seed": planner.seed,
            "trial_cap": planner.trial_cap or 0,
            "started": datetime.now().astimezone().isoformat(),
            "started_s": started_s,
            "protocol_name": self.protocol.name,
            "protocol": self.protocol_file.text,
            "rig": self.rig_file.text,
            "versions": json.dumps(versions | {name: _version(name) for name in _LIBRARIES}),
            "computer": f"{socket.gethostname()}, {platform.platform()}",
            "simulated": int(not self.rig.real_port),
            "virtual_clock": int(choices.fast),
            "blinded": int(self.blinded),
            "continues": self.unfinished.path.name if self.unfinished and choices.resume else "",
            "tms_pulses_before": self.dose.tms_pulses,
            "electrical_pulses_before": self.dose.electrical_pulses,
        }


def plan_visit(
    protocol: Protocol, subject: str, visit: int, seed: int | None, cap: int | None
) -> Planner:
    checks.check_subject(subject)
    seed = default_seed(protocol, subject, visit) if seed is None else seed
    return Planner(protocol, subject, visit, seed, load_texts(protocol.language)["labels"], cap)


def prepare(choices: Choices) -> Launch:
    """Checks all that can be checked without the devices. Raises InputError."""
    protocol_file, rig_file = load_protocol(choices.protocol), load_rig(choices.rig)
    protocol, rig = protocol_file.value, rig_file.value
    subject = _check_choices(choices, protocol, rig)
    signal = read_signal(protocol.signal.source, protocol_file.folder)
    clicks = {
        stage.click: cut_click(read_wav(protocol_file.folder / stage.click, SOUND_RATE_HZ))
        for stage in protocol.stages
        if isinstance(stage, stages.MaskingNoise) and stage.click
    }
    checks.check_folder(choices.folder)

    earlier, unreadable = history.find_earlier(
        choices.folder, subject, protocol.name, not rig.real_port
    )
    warnings = [
        f"{name} is damaged, so some of its pulses may not be counted. Check the total yourself."
        for name in unreadable
    ]
    last = earlier[-1] if earlier else None
    unfinished = last if last and not last.finished and last.age < history.SAME_SITTING else None
    dose = Dose(*history.pulses_received(unfinished.path)) if unfinished else Dose()
    progress, blinded = history.Progress(), choices.blinded or protocol.blinded
    if choices.resume:
        header = _resumable_header(unfinished, protocol_file, subject)
        assert unfinished
        progress, blinded = history.read_progress(unfinished, earlier), bool(header["blinded"])
        cap = int(header["trial_cap"]) or None
        planner = plan_visit(
            protocol, header["subject"], unfinished.visit, int(header["seed"]), cap
        )
    else:
        done = [session for session in earlier if session.finished]
        visit = choices.visit or (done[-1].visit + 1 if done else 1)
        planner = plan_visit(protocol, subject, visit, choices.seed, choices.trial_cap)
        warnings += _visit_warnings(protocol, visit, earlier)
    if dose.tms_pulses and unfinished and not blinded:
        warnings.append(
            f"{dose.tms_pulses} TMS pulses from {unfinished.path.name} count towards the limit."
        )
    steps = [
        planner.with_trials(s, n) if (n := progress.attempts[s.number]) else s
        for s in planner.steps()
    ]
    planned = totals(protocol, steps).tms_pulses
    if planned > protocol.safety.max_tms_pulses:
        warnings.append(
            f"The blocks hold {planned} TMS pulses, but the limit is "
            f"{protocol.safety.max_tms_pulses}. Stimulation will stop there."
        )
    return Launch(
        choices,
        protocol_file,
        rig_file,
        planner,
        steps,
        load_texts(protocol.language),
        signal,
        clicks,
        blinded,
        dose,
        progress,
        unfinished,
        warnings,
    )


def _check_choices(choices: Choices, protocol: Protocol, rig: Rig) -> str:
    if choices.subject is None and not rig.simulated:
        raise InputError("A session on a real rig needs a subject ID. Give one, such as s01.")
    subject = "rehearsal" if choices.subject is None else choices.subject
    checks.check_subject(subject)
    checks.check_rig_serves(protocol, rig)
    if choices.fast and not rig.simulated:
        raise InputError(
            "--fast needs a simulated rig: a virtual or file amplifier and a simulated trigger. "
            "Leave --fast out."
        )
    if choices.arm and not choices.headless:
        raise InputError("--arm is for --headless runs. In the console, press Arm.")
    if choices.headless:
        checks.check_unattended(protocol, rig)
    return subject


def _resumable_header(
    unfinished: history.Earlier | None, protocol_file: Loaded[Protocol], subject: str
) -> dict[str, Any]:
    if unfinished is None:
        hours = history.SAME_SITTING.total_seconds() / 3600
        raise InputError(
            f"{subject} has no unfinished session of this protocol from the last {hours:g} hours "
            "in this folder. Check the folder, or start a new session."
        )
    with SessionFile(unfinished.path) as file:
        if file.attributes["protocol"] != protocol_file.text:
            raise InputError(
                f"The protocol has changed since {unfinished.path.name} began. "
                "Undo the change to resume, or start a new session."
            )
        return file.attributes


def _visit_warnings(protocol: Protocol, visit: int, earlier: list[history.Earlier]) -> list[str]:
    warnings, visits = [], protocol.visits
    days = min(
        (session.age.total_seconds() / 86_400 for session in earlier if session.visit != visit),
        default=math.inf,
    )
    if days < visits.min_days_apart:
        warnings.append(
            f"The last visit was {days:.1f} days ago. "
            f"The protocol asks for {visits.min_days_apart:g} days between visits."
        )
    if visits.sites and visit > len(visits.sites):
        warnings.append(f"This is visit {visit}, but the protocol has {len(visits.sites)}.")
    return warnings


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "unknown"
