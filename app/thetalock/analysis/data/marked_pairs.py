"""Times the pairs of a recording made elsewhere by the two pulses that its artifacts show."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.marked_pulses import LONGEST_PAIR_S
from thetalock.dsp.landing import pulse_rows
from thetalock.dsp.mep import RESPONSE_UV
from thetalock.model.arrays import Floats, Mask
from thetalock.model.cap_words import listed

_MARGIN_MS = 45.0  # for judging an artifact at the end of the reach
_LEAST_ALIKE, _USUAL_SHARE = 3, 1 / 3


def leads_s(data: Dataset, rows: pd.DataFrame) -> Floats:
    """From each stimulus's first pulse to its test pulse: as marked, or else as planned."""
    protocol = data.protocol
    planned_s = {n.lower(): protocol.stimulus(c).lead_s for n, c in protocol.conditions.items()}
    unknown_s = max(planned_s.values(), default=0.0) if data.blinded else 0.0
    own_s = [planned_s.get(name.lower(), unknown_s) for name in rows["condition"]]
    return np.asarray(np.where(_marked_s(rows) > 0, _marked_s(rows), own_s))


def are_single(data: Dataset, rows: pd.DataFrame) -> Mask:
    return np.asarray((leads_s(data, rows) == 0) & ~_are_bursts(data, rows))


def as_shown(
    data: Dataset, rows: pd.DataFrame, channels: tuple[Mask, Mask], tolerance_ms: float
) -> Dataset:
    """Each pair begins at its first pulse, and has its real interval as `marked_lead_s`.

    A single pulse keeps its marker. How long another went ahead of it goes into `ahead_s`.
    """
    rows = rows.assign(planned_ms=1e3 * leads_s(data, rows), room_ms=room_ms(data, rows))
    rows = rows[~_are_bursts(data, rows) & (_marked_s(rows) == 0)]
    shown_ms = [_shown_ms(data, row, channels) for _, row in rows.iterrows()]
    # What also follows single pulses is the stimulator's recharge.
    after_ms = [
        at_ms - each[0]
        for each, planned_ms in zip(shown_ms, rows["planned_ms"], strict=True)
        if len(each) and not planned_ms and each[0] >= -tolerance_ms
        for at_ms in each[1:]
    ]
    recharges_ms = np.compress(_alike(np.array(after_ms), tolerance_ms) >= _LEAST_ALIKE, after_ms)
    stimuli, notes = data.stimuli.assign(marked_lead_s=_marked_s(data.stimuli)), []
    for name, places in rows.groupby("condition").indices.items():
        own, planned_ms = rows.iloc[places], float(rows["planned_ms"].iloc[places[0]])
        each_ms = [shown_ms[n] for n in places]
        pairs_ms = np.array([_pair_ms(e, planned_ms, recharges_ms, tolerance_ms) for e in each_ms])
        first_ms, lead_ms = _steady(pairs_ms, each_ms, planned_ms, tolerance_ms)
        at_test = np.abs(first_ms + lead_ms) < np.abs(first_ms)
        differs = np.abs(lead_ms - planned_ms) > tolerance_ms
        if (later := differs & ~at_test).any() and _answers_plan(
            data, own[later], first_ms[later], lead_ms[later], channels[1]
        ):
            notes.append(
                f"In '{name}' a second artifact comes {_text(lead_ms[later])} ms after the first. "
                f"The response follows the protocol's {planned_ms:g} ms, so it is timed from there."
            )
            differs &= at_test
        if not (changed := differs | at_test).any():
            continue
        said = f"The artifacts of {changed.sum()} of {len(own)} '{name}' trials show two pulses "
        said += f"{_text(lead_ms[changed])} ms apart"
        if differs.any():
            said += f", where the protocol has {f'{planned_ms:g} ms' if planned_ms else 'one'}"
        said += ", with the marker at the second." if at_test.any() else "."
        if not data.settings.cleaning.move_markers:
            notes.append(f"{said} That is not used, since cleaning.move_markers is false.")
            continue
        notes.append(
            f"{said} The MEP is timed from the second, and the rest judged before the first. "
            "If that is wrong, set move_markers = false in [analysis.cleaning]."
        )
        if not planned_ms:
            stimuli.loc[own.index[changed], "ahead_s"] = lead_ms[changed] / 1e3
            continue
        stimuli.loc[own.index[differs], "marked_lead_s"] = lead_ms[differs] / 1e3
        stimuli.loc[own.index[at_test], "sample"] -= lead_ms[at_test] * data.eeg.rate_hz / 1e3
    moved = dict(zip(data.stimuli["sample"], stimuli["sample"], strict=True))
    return replace(
        data,
        trials=stimuli,
        stimuli=stimuli,
        burst_samples=np.array([moved.get(at, at) for at in data.burst_samples]),
        notes=data.notes + notes,
    )


def _marked_s(rows: pd.DataFrame) -> Floats:
    return np.asarray(np.nan_to_num(rows.get("marked_lead_s", np.zeros(len(rows)))), float)


def _are_bursts(data: Dataset, rows: pd.DataFrame) -> Mask:
    """While blinded, any may be one."""
    stimuli = {n.lower(): data.protocol.stimulus(c) for n, c in data.protocol.conditions.items()}
    bursts = {name for name, each in stimuli.items() if each.length_s > each.lead_s}
    named = rows["condition"].str.lower().isin(bursts).to_numpy(bool)
    return np.asarray(named | bool(data.blinded and bursts))


def room_ms(data: Dataset, rows: pd.DataFrame) -> Floats:
    """How far from its marker a pulse cannot be a neighbour's."""
    bursts = np.unique(data.burst_samples)
    apart = np.diff(bursts, prepend=-np.inf, append=np.inf) * 1e3 / data.eeg.rate_hz
    places = np.searchsorted(bursts, rows["sample"].to_numpy(float))
    return np.asarray(np.minimum(apart[places], apart[places + 1]) / 2)


def _shown_ms(data: Dataset, row: pd.Series, channels: tuple[Mask, Mask]) -> Floats:
    """The artifacts around a marker."""
    per_ms, at = data.eeg.rate_hz / 1e3, math.ceil(row["sample"] - 1e-3)
    reach_ms = min(max(1e3 * LONGEST_PAIR_S, row["planned_ms"] + _MARGIN_MS), row["room_ms"])
    half = round((reach_ms + _MARGIN_MS) * per_ms)
    rows = pulse_rows(data.eeg.read(at - half, at + half), data.eeg.rate_hz, *channels)
    times_ms = (rows - half) / per_ms
    return times_ms[np.abs(times_ms) <= reach_ms]


def _pair_ms(
    shown_ms: Floats, planned_ms: float, recharges_ms: Floats, tolerance_ms: float
) -> tuple[float, float]:
    """One trial's first pulse, from its marker, and how much later the test pulse comes."""
    for first_ms in shown_ms if planned_ms > tolerance_ms else ():
        if (np.abs(shown_ms - first_ms - planned_ms) <= tolerance_ms).any():
            return first_ms, planned_ms
    later_ms = shown_ms[1:]
    tests_ms = later_ms[np.abs(later_ms) <= tolerance_ms]
    if planned_ms and not len(tests_ms):
        away_ms = np.abs(np.subtract.outer(later_ms - shown_ms[:1], recharges_ms))
        tests_ms = later_ms[(away_ms > tolerance_ms).all(axis=1)]
    return (shown_ms[0], tests_ms[0] - shown_ms[0]) if len(tests_ms) else (math.nan, math.nan)


def _steady(
    pairs_ms: Floats, shown_ms: list[Floats], planned_ms: float, tolerance_ms: float
) -> Floats:
    """An interval counts if it recurs. A pair with an artifact too faint follows the usual one."""
    alike = _alike(pairs_ms[:, 1], tolerance_ms)
    result_ms = np.where(alike[:, None] >= _LEAST_ALIKE, pairs_ms, np.nan)
    if alike.max() >= max(_LEAST_ALIKE, _USUAL_SHARE * len(alike)):
        usual_ms = np.median(pairs_ms[alike == alike.max()], axis=0, keepdims=True)
        usual_ms[0, 1] = pairs_ms[alike.argmax(), 1]
        # One name may cover single pulses and pairs, unless the protocol has it as a pair.
        began = [(np.abs(each - usual_ms[0, 0]) <= tolerance_ms).any() for each in shown_ms]
        result_ms[(alike < _LEAST_ALIKE) & (np.array(began) | (planned_ms > 0))] = usual_ms
    return result_ms.T


def _alike(values_ms: Floats, tolerance_ms: float) -> Floats:
    """How many are as each is."""
    near = np.abs(np.subtract.outer(values_ms, values_ms)) <= tolerance_ms
    return np.asarray(near.sum(axis=1), float)


def _answers_plan(
    data: Dataset, rows: pd.DataFrame, first_ms: Floats, lead_ms: Floats, muscles: Mask
) -> bool:
    """Whether the muscles respond to the planned test pulse, and not to the second artifact."""
    per_ms = data.eeg.rate_hz / 1e3
    opens_ms, closes_ms = data.settings.motor.over(data.protocol.motor).mep_ms

    def size_uv(pulses_ms: Floats) -> float:
        starts = (rows["sample"] + (pulses_ms + opens_ms) * per_ms).round().astype(int)
        length = round((closes_ms - opens_ms) * per_ms)
        read = (np.nan_to_num(data.eeg.read(at, at + length)[:, muscles]) for at in starts)
        return float(np.median([np.ptp(uv, axis=0).max(initial=0.0) for uv in read]))

    planned_uv = size_uv(first_ms + rows["planned_ms"].to_numpy(float))
    return size_uv(first_ms + lead_ms) < RESPONSE_UV <= planned_uv


def _text(leads_ms: Floats) -> str:
    return listed(f"{ms:g}" for ms in np.unique(np.round(2 * leads_ms) / 2))
