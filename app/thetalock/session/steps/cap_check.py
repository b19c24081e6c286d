"""The cap of a running amplifier: what it is, and whether its first samples bear that out."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from thetalock.dsp.gate_values import FLAT_UV
from thetalock.head.cap_places import measured_mm, placed
from thetalock.model.arrays import Floats, Samples
from thetalock.model.cap_words import describe, doubts, readings
from thetalock.model.channels import BY_NAME, Montage
from thetalock.model.device import AmplifierSettings
from thetalock.model.errors import InputError
from thetalock.model.gates import GATES
from thetalock.model.keys.paths import is_file_name
from thetalock.model.signal import signal_names
from thetalock.model.stream import StreamInfo
from thetalock.session.guide import Prompt
from thetalock.session.launch import Launch
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.store.recordings.recording import MAX_SD_WITHIN_1_S_UV, PLAUSIBLE_SD_UV, Recording

AGAIN, GO_ON = "Check again", "Go on"
_JUDGED_S, _LEAST_SAMPLES = 1.0, 16
_USUAL_SD_UV = 15.0


def cap_of(stream: StreamInfo, launch: Launch) -> Montage:
    settings = launch.rig.amplifier
    searched = (each.muscle for each in launch.protocol.motor_thresholds.values())
    cap = Montage(stream.channels, settings.not_eeg, stream.types)
    cap = cap.with_muscles([*launch.protocol.muscles, *filter(None, searched)])
    cap.require_common_reference()
    if stream.reference:
        cap = cap.with_reference(stream.reference)
    return placed(cap, _montage_of(launch), launch.rig_file.folder)


def measured_by_rig(cap: Montage, launch: Launch) -> Floats:
    """The rig's file of positions, as it was measured. Empty for a layout, or without one."""
    if (given := _montage_of(launch)) and is_file_name(given):
        from thetalock.head.positions import read_positions

        with suppress(InputError):  # `placed` has read it: so it is of no head's size
            path = launch.rig_file.folder / Path(given).expanduser()
            return measured_mm(cap, read_positions(path))
    return np.zeros((0, 3))


def _montage_of(launch: Launch) -> str | None:
    pattern = launch.rig.amplifier.montage
    return pattern and pattern.replace("{subject}", launch.planner.subject)


def stream_of(recording: Recording) -> StreamInfo:
    """A recording as the `file` amplifier offers it, with all that the file says of its cap."""
    cap = recording.montage
    types = tuple("" if c.kind_from == BY_NAME else c.kind for c in cap.channels)
    if any(types):
        types = tuple("eeg" if on else kind for kind, on in zip(types, cap.scalp, strict=True))
    return StreamInfo(recording.rate_hz, cap.names, types=types, reference=cap.reference)


def first_look(visit: Visit) -> Waiting[None]:
    """Says what was understood. Raises InputError if the samples contradict the rig."""
    guide, link, launch, cap = visit.guide, visit.link, visit.launch, visit.tuning.montage
    for kind, text in _understood(cap, launch):
        guide.tell(kind, text)
    give_up_s = link.now() + _JUDGED_S
    while link.samples.written < _LEAST_SAMPLES and link.now() < give_up_s:
        yield
    while True:
        samples_uv = link.newest(_JUDGED_S)
        samples_uv = samples_uv[np.isfinite(samples_uv).any(axis=1)]
        if len(samples_uv) < _LEAST_SAMPLES:  # silence has a fault of its own
            return
        if (np.ptp(samples_uv[:, cap.is_reference & cap.scalp], axis=0) >= FLAT_UV).any():
            raise InputError(
                f"{cap.reference} carries a signal, so it is not the reference. In the rig's "
                "[amplifier], set reference to the electrode that is absent or all zeros."
            )
        problem = launch.protocol.has_eeg and wrong_scale(samples_uv, cap, launch.rig.amplifier)
        if not problem:
            return
        if guide.headless and not launch.rig.bench:
            raise InputError(problem)
        guide.caution(problem)
        if (
            guide.headless
            or (yield from guide.ask(Prompt(problem, (AGAIN, GO_ON)))).choice == GO_ON
        ):
            return
        yield from guide.wait("Checking the amplitude.", _JUDGED_S)


def wrong_scale(samples_uv: Samples, cap: Montage, settings: AmplifierSettings) -> str:
    """Empty if the EEG has a size that EEG can have. Dead inputs say nothing about the scale."""
    scalp_uv = samples_uv[:, cap.measured].astype(np.float64)
    sds_uv = scalp_uv[:, np.isfinite(scalp_uv).all(axis=0)].std(axis=0)
    if not len(sds_uv := sds_uv[sds_uv > 0]):
        return ""
    if PLAUSIBLE_SD_UV[0] <= (sd_uv := float(np.median(sds_uv))) <= MAX_SD_WITHIN_1_S_UV:
        return ""
    factor = 1000.0 ** round(math.log(_USUAL_SD_UV / sd_uv, 1000))
    remedy = f"scale = {settings.scale * factor:g}"
    if "microvolts_per_unit" in type(settings).model_fields:
        stated = getattr(settings, "microvolts_per_unit", None)
        remedy = f"microvolts_per_unit (1 for µV, 1e6 for volts, 0.001 for nV), or {remedy}"
        remedy = f"microvolts_per_unit = {stated * factor:g}" if stated else remedy
    return (
        f"The EEG's median SD is {sd_uv:.3g} µV, which is implausible. If the cap is on and "
        f"connected, the scale is wrong: in the rig's [amplifier], set {remedy}."
    )


def _understood(cap: Montage, launch: Launch) -> list[tuple[str, str]]:
    protocol = launch.protocol
    if not protocol.has_eeg:
        return [("info", f"EMG alone: {', '.join(protocol.muscles)}.")]
    facts, warnings = describe(cap), doubts(cap)
    if not protocol.signal.is_beamformer:
        warnings += readings(cap, signal_names(launch.signal, cap), "The signal")
    if protocol.gates.blink_uv is not False:
        names = [name for pair in protocol.gates.blink_pairs for name in pair]
        facts += readings(cap, names, "The blink gate")
    if off := [gate.label.lower() for gate in GATES if getattr(protocol.gates, gate.key) is False]:
        facts.append(f"The protocol switches these gates off: {', '.join(off)}.")
    return [("info", text) for text in facts] + [("warning", text) for text in warnings]
