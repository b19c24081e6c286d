"""What the rising limit and brain states need of the rest of a protocol."""

from collections.abc import Sequence

from thetalock.model.design.design import Design
from thetalock.model.design.signals import NO_EEG
from thetalock.model.gates import Hold
from thetalock.model.keys.key import Where
from thetalock.model.table import RuleError

_OF_BOTH = Hold.PHASE_DIFFERENCE | Hold.LOCKING


def check(design: Design) -> None:
    learners: dict[str, Sequence[Where]] = {
        "The rising limit": [("gates", "patient")] if design.gates.patient else [],
        "A second signal": [("second_signal",)] if design.second_signal else [],
        "A condition's state": [("conditions", n) for n, c in design.conditions.items() if c.state],
    }
    for what, places in learners.items():
        if places and not design.calibrates:
            raise RuleError(
                f"{what} is learnt from the subject's EEG. Add a calibration stage", *places
            )
    second = design.second_signal
    if second and (second.is_beamformer or second.source.strip().lower() == NO_EEG):
        raise RuleError(
            f"In second_signal: the source cannot be '{second.source}'. Give an electrode, or a "
            "weights CSV such as `thetalock filter` makes",
            "second_signal.source",
        )
    for name, condition in design.conditions.items():
        if condition.state and condition.open_loop:
            raise RuleError(
                f"Condition '{name}' is open loop, so it ignores the EEG. Remove its state",
                ("conditions", name),
            )
        if condition.state:
            _check_signals(design, name, condition.state.holds)


def _check_signals(design: Design, name: str, holds: Hold) -> None:
    if holds == Hold.POWER:
        return
    at = ("conditions", name, "state")
    if not (second := design.second_signal):
        raise RuleError(
            f"Condition '{name}' waits for a second signal. Add [second_signal]",
            at,
            "second_signal",
        )
    bands_hz = [arm.band_hz or design.signal.band_hz for arm in design.arms.values()]
    for low, high in (bands_hz or [design.signal.band_hz]) if holds & _OF_BOTH else ():
        if max(low, second.band_hz[0]) >= min(high, second.band_hz[1]):
            raise RuleError(
                f"Condition '{name}' compares the phases of two bands that do not overlap, so "
                "their difference never stands still. Give both signals one band, or use "
                "second_phase_deg",
                at,
            )
        if second.source == design.signal.source and second.band_hz == (low, high):
            raise RuleError(
                f"Condition '{name}' compares a signal with itself. Give second_signal another "
                "source",
                at,
            )
