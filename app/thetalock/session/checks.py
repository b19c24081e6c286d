"""What is checked before anything starts."""

import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from thetalock.loop import delivery
from thetalock.model import stages
from thetalock.model.channels import Montage
from thetalock.model.design.conditions import Intensity
from thetalock.model.errors import InputError
from thetalock.model.protocol import Protocol
from thetalock.model.rig import WORDS, Rig
from thetalock.services.recorder import RESERVE_BYTES
from thetalock.session.outside.needs import check_links

_SUBJECT = re.compile(r"[^\W_][\w-]{0,31}")
_SEARCHES = (
    stages.HotSpot | stages.MotorThreshold | stages.PhospheneThreshold | stages.ElectricalIntensity
)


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
        if isinstance(part, _SEARCHES | stages.MaskingNoise):
            used.add("tms")
        if isinstance(part, stages.ElectricalIntensity):
            used.add("electrical")
        for condition in protocol.delivered(part):
            used |= {*condition.trains, condition.pattern.get("first_by", "")}
    return used - {""}


def check_rig_serves(protocol: Protocol, rig: Rig) -> None:
    for name in sorted(stimulators_used(protocol)):
        if getattr(rig, name) is None or getattr(rig.trigger.lines, name) is None:
            pulses = "pairs from a second TMS stimulator" if name == "tms2" else f"{name} pulses"
            raise InputError(
                f"The protocol sends {pulses}, but the rig has no such stimulator. "
                f"Add [{name}] to the rig, and {name} to its trigger lines."
            )
    for part in protocol.parts():
        for name in protocol.condition_names(part) if protocol.delivered(part) else ():
            _check_condition(name, protocol, rig)
        _check_pace(part, protocol, rig)
    _check_levels(protocol, rig)
    check_links(protocol, rig)
    if 0 < len(rig.trigger.lines.codes) < 3:
        raise InputError("Task codes need three trigger lines. List three under codes, or none.")


def _check_condition(name: str, protocol: Protocol, rig: Rig) -> None:
    condition, least_s = protocol.conditions[name], protocol.safety.min_interval_s
    request = delivery.as_planned(protocol, condition, rig)
    why = delivery.refusal(request, rig)
    if rig.tms and request.one_edge and not why:
        mode = delivery.dials_of(request)["tms"].mode
        if (repeat_s := rig.tms.least_repeat_s(mode)) > least_s:
            why = f"the {rig.tms.kind} needs {repeat_s:g} s between two. Raise min_interval_s"
        # Where both intensities follow one threshold, their ratio is known already.
        test, *first = protocol.levels(condition)
        if first and test.threshold and test.threshold == first[0].threshold:
            ratio = test.percent_of_threshold / first[0].percent_of_threshold
            why = why or rig.tms.ratio_refusal(ratio)
    if why:
        raise InputError(f"Condition '{name}' cannot be delivered: {why}.")


def _check_pace(part: stages.Stage | stages.TaskBlock, protocol: Protocol, rig: Rig) -> None:
    """A longer wait gives a larger MEP, so no condition may wait for the stimulator."""
    if not isinstance(part, stages.Measurement):
        return
    requests = [delivery.as_planned(protocol, each, rig) for each in protocol.delivered(part)]
    if (change_s := delivery.longest_change_s(requests, rig)) > part.interval_s[0]:
        raise InputError(
            f"The stimulator needs {change_s:.1f} s to recharge between two intensities of the "
            f"{part.label or part.kind} stage, whose interval_s starts at {part.interval_s[0]:g}. "
            "Raise interval_s, or give each intensity a stage of its own."
        )


def _check_levels(protocol: Protocol, rig: Rig) -> None:
    """A stimulator that the program sets must be told every intensity, in steps that it has."""
    intensity, parts = protocol.intensity, list(protocol.parts())
    hunts = [part for part in parts if isinstance(part, stages.ElectricalIntensity)]
    masks = any(isinstance(part, stages.MaskingNoise) for part in parts)
    given: dict[str, list[Intensity]] = {"tms": [intensity] * bool(hunts or masks), "tms2": []}
    for condition in protocol.all_delivered:
        names = ("tms", condition.pattern.get("first_by", ""))
        for name, each in zip(names, protocol.levels(condition), strict=False):
            given[name].append(each)
    unstated = {
        name: any(not (i.threshold or i.tms_percent) for i in given[name]) for name in given
    }
    unstated["electrical"] = any(c.electrical for c in protocol.all_delivered) and not (
        hunts or intensity.electrical_ma
    )
    levels = {name: [each.tms_percent for each in given[name]] for name in given}
    levels["electrical"] = [intensity.electrical_ma]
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
    if not rig.real_port or rig.bench:
        return
    if any(isinstance(stage, _SEARCHES) for stage in protocol.stages):
        raise InputError(
            "This protocol's threshold steps need a person at the stimulator. "
            "Run it in the console, without --headless."
        )
    for name in ("tms", "tms2"):
        settings = getattr(rig, name)
        if settings and settings.kind == "manual" and delivery.varies(name, protocol, rig):
            raise InputError(
                f"The {WORDS[name]} is set by hand, and this protocol changes its intensity or "
                "mode. Run it in the console, without --headless."
            )


def check_muscles(protocol: Protocol, montage: Montage) -> None:
    """The EEG channels are checked by setting the loop up."""
    for muscle in protocol.muscles:
        montage.index(muscle, "the protocol's [motor] muscles")
    for stage in protocol.stages:
        if isinstance(stage, stages.MotorThreshold) and stage.muscle:
            needed_by = 'the motor threshold (set muscle = "" to type the threshold in)'
            montage.index(stage.muscle, needed_by)
