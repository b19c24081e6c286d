"""What is checked before anything starts."""

import re
import shutil
import tempfile
from pathlib import Path

from thetalock.model import stages
from thetalock.model.channels import Montage
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.model.rig import Rig
from thetalock.runtime.recorder import RESERVE_BYTES

_SUBJECT = re.compile(r"[^\W_][\w-]{0,31}")
_LEAST_LOW_MS = 1.5  # between two pulses on a line, even if the first is late


def check_subject(subject: str) -> None:
    if not _SUBJECT.fullmatch(subject):
        raise InputError(
            f"The subject ID {subject!r} cannot be part of a file name. Use up to 32 letters, "
            "digits, - and _, starting with a letter or digit, as in s01."
        )


def check_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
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
    if 0 < len(rig.trigger.lines.codes) < 3:
        raise InputError("Task codes need three trigger lines. List three under codes, or none.")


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
