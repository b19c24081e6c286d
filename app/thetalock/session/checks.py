"""What is checked before anything starts."""

import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from thetalock.model import stages
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.model.protocol import Condition, Protocol
from thetalock.model.rig import STIMULATORS, Rig
from thetalock.services.recorder import RESERVE_BYTES

_SUBJECT = re.compile(r"[^\W_][\w-]{0,31}")
_LEAST_LOW_MS = 1.5  # between two pulses on a line, even if the first is late


def check_subject(subject: str) -> None:
    if not _SUBJECT.fullmatch(subject):
        raise InputError(
            f"The subject ID {subject!r} cannot be part of a file name. Use up to 32 letters, "
            "digits, - and _, starting with a letter or digit, as in s01."
        )


@contextmanager
def trial_file(folder: Path) -> Iterator[BinaryIO]:
    """Not by tempfile: on Windows it tries names for hours in a folder that refuses them all."""
    path = folder / f"thetalock-{uuid.uuid4().hex}.tmp"
    try:
        with path.open("xb", buffering=0) as file:
            yield file
    finally:
        with suppress(OSError):
            path.unlink()


def check_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with trial_file(folder) as probe:
            probe.write(b"\0")
        free_bytes = shutil.disk_usage(folder).free
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"The folder {folder} cannot be written to: {cause}. Choose another."
        ) from None
    if free_bytes < 2 * RESERVE_BYTES:
        raise InputError(
            f"The disk of {folder} is nearly full ({free_bytes / 1e6:.0f} MB free). "
            "Free some space, or choose another folder."
        )


def stimulators_used(protocol: Protocol) -> set[str]:
    used = set()
    for part in protocol.parts():
        if isinstance(
            part, stages.MotorThreshold | stages.PhospheneThreshold | stages.MaskingNoise
        ):
            used.add("tms")
        if isinstance(part, stages.ElectricalIntensity):
            used |= {"tms", "electrical"}
        for condition in protocol.delivered(part):
            used |= {name for name in ("tms", "electrical") if getattr(condition, name)}
    return used


def check_rig_serves(protocol: Protocol, rig: Rig) -> None:
    for name in sorted(stimulators_used(protocol)):
        if getattr(rig, name) is None or getattr(rig.trigger.lines, name) is None:
            raise InputError(
                f"The protocol sends {name} pulses, but the rig has no such stimulator. "
                f"Add [{name}] to the rig, and {name} to its trigger lines."
            )
    for name, condition in protocol.conditions.items():
        for train in filter(None, (condition.tms, condition.electrical)):
            if train.pulses > 1 and train.spacing_s * 1e3 < rig.trigger.pulse_ms + _LEAST_LOW_MS:
                raise InputError(
                    f"In condition '{name}', pulses {train.spacing_s * 1e3:g} ms apart would merge "
                    f"at a pulse_ms of {rig.trigger.pulse_ms:g}. Lower pulse_ms, or the rate."
                )
        _check_pattern(name, condition, rig)
    _check_levels(protocol, rig)
    if 0 < len(rig.trigger.lines.codes) < 3:
        raise InputError("Task codes need three trigger lines. List three under codes, or none.")


def _check_pattern(name: str, condition: Condition, rig: Rig) -> None:
    offsets_s, refusals = set(), []
    for role in STIMULATORS:
        train, stimulator = getattr(condition, role), getattr(rig, role)
        if train and stimulator:
            offsets_s |= {round(n * train.spacing_s, 6) for n in range(train.pulses)}
            refusals.append(train.pulses > 1 and stimulator.refusal(train.rate_hz))
    if refusal := next(filter(None, [*refusals, rig.trigger.refusal(sorted(offsets_s))]), None):
        raise InputError(f"Condition '{name}' cannot be delivered: {refusal}.")


def _check_levels(protocol: Protocol, rig: Rig) -> None:
    """A stimulator that the program sets must be told every intensity, in steps that it has."""
    intensity, parts = protocol.intensity, list(protocol.parts())
    conditions = [condition for part in parts for condition in protocol.delivered(part)]
    hunts = [part for part in parts if isinstance(part, stages.ElectricalIntensity)]
    masks = any(isinstance(part, stages.MaskingNoise) for part in parts)
    unstated = {
        "tms": (hunts or masks or any(c.tms for c in conditions))
        and not (intensity.threshold or intensity.tms_percent),
        "electrical": any(c.electrical for c in conditions)
        and not (hunts or intensity.electrical_ma),
    }
    levels = {"tms": [intensity.tms_percent], "electrical": [intensity.electrical_ma]}
    for hunt in hunts:
        levels["electrical"] += [hunt.start_ma, hunt.step_ma, protocol.safety.max_electrical_ma]
    for role, stimulator in rig.remote_stimulators.items():
        if unstated[role]:
            raise InputError(
                f"The protocol gives no intensity for the {stimulator.kind}. Add one to its "
                f'[intensity], or set [{role}] in the rig to kind = "manual".'
            )
        for level in filter(None, levels[role]):
            if abs((steps := level / stimulator.level_step) - round(steps)) > 1e-6:
                raise InputError(
                    f"The {stimulator.kind} is set in steps of {stimulator.level_step:g}, so it "
                    f"cannot give {level:g}. Round that in the protocol."
                )


def check_unattended(protocol: Protocol, rig: Rig) -> None:
    """Nobody would turn the dial, so the record would state intensities that were not given."""
    guided = (stages.MotorThreshold, stages.PhospheneThreshold, stages.ElectricalIntensity)
    if rig.real_port and not rig.bench and any(isinstance(s, guided) for s in protocol.stages):
        raise InputError(
            "This protocol's threshold steps need a person at the stimulator. "
            "Run it in the console, without --headless."
        )


def check_muscles(protocol: Protocol, montage: Montage) -> None:
    """The EEG channels are checked by setting the loop up."""
    for stage in protocol.stages:
        if isinstance(stage, stages.MotorThreshold) and stage.muscle:
            needed_by = 'the motor threshold (set muscle = "" to type the threshold in)'
            montage.index(stage.muscle, needed_by)
