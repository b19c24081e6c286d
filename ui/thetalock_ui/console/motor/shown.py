"""Which MEPs the experimenter may see, and the words for their sizes."""

import math
import statistics
from collections.abc import Sequence

from thetalock.model.design import kinship
from thetalock.model.motor.muscles import MAXIMUM
from thetalock.plan.levels import CURRENT, is_found, setting_unit
from thetalock.plan.step import Step
from thetalock.session.arming_card import Figure
from thetalock.session.live_visit import Visit
from thetalock.session.mep_watch import MeasuredMep
from thetalock_ui.console import theme


def condition_words(visit: Visit, name: str) -> str:
    """A condition that stands for the arm has the arm's name, as in the report."""
    return visit.launch.disclosure.condition(name) or name


def condition_colour(visit: Visit, name: str) -> str:
    return theme.colour_of(condition_words(visit, name), visit.launch.protocol.coloured)


def is_concealed(visit: Visit, step: Step | None) -> bool:
    return step is not None and not visit.launch.disclosure.shows_meps(step)


def shown_meps(visit: Visit, step: Step | None) -> list[MeasuredMep]:
    """Blinded, only the present step's: a change since the baseline hints at the arm."""
    kept = {  # not those of an attempt that was repeated
        each.number: {result.request for result in visit.progress.results.get(each.number, ())}
        for each in visit.launch.steps
        if each.is_series
    }
    measured = [
        each
        for each in visit.meps.measured
        if each.step not in kept or each.request.request in kept[each.step]
    ]
    if not visit.launch.disclosure.blinded:
        return measured
    if step is None or is_concealed(visit, step):
        return []
    return [each for each in measured if each.step == step.number]


def counting_meps(measured: Sequence[MeasuredMep]) -> dict[str, list[MeasuredMep]]:
    """By condition."""
    counting: dict[str, list[MeasuredMep]] = {}
    for each in measured:
        if each.mep and not each.rejection:
            counting.setdefault(each.request.condition, []).append(each)
    return counting


def mean_uv(own: Sequence[MeasuredMep]) -> float:
    """Arithmetic, as in published ratios, so that those on screen follow from the means."""
    return statistics.fmean(each.mep.size_uv for each in own if each.mep)


def mean_words(own: Sequence[MeasuredMep]) -> str:
    return size_words(mean_uv(own), clipped=any(map(is_clipped, own)))


def pair_ratios(visit: Visit, measured: Sequence[MeasuredMep]) -> dict[str, Figure]:
    """Each paired condition's mean size over that of its test pulse alone, as in the report."""
    counting = counting_meps(measured)
    ratios = {}
    for name, alone in kinship.references(visit.launch.protocol, counting).items():
        is_cut = any(map(is_clipped, counting[name] + counting[alone]))
        value = "clipped" if is_cut else f"{mean_uv(counting[name]) / mean_uv(counting[alone]):.2f}"
        ratios[name] = Figure(value, f"{name} / {alone}, n = {len(counting[name])}")
    return ratios


def reaction_words(visit: Visit, step: Step | None) -> str:
    """Of the present step. Nothing while blinded, since a pulse can hide an onset."""
    own = [each.time_ms for each in visit.meps.reactions.timed if step and each.step == step.number]
    if not own or visit.launch.disclosure.blinded:
        return ""
    last = f"{own[-1]:.0f} ms" if math.isfinite(own[-1]) else "unknown"
    known = [time_ms for time_ms in own if math.isfinite(time_ms)]
    usual = f" (median of {len(known)}: {statistics.median(known):.0f} ms)" if known[1:] else ""
    return f"Reaction in the EMG: {last}{usual}"


def is_clipped(measured: MeasuredMep) -> bool:
    return bool(measured.mep and measured.mep.clipped)


def size_words(size_uv: float, *, clipped: bool = False) -> str:
    if not math.isfinite(size_uv):
        return "no size"
    words = f"{size_uv:.0f} µV" if size_uv < 999.5 else f"{size_uv / 1e3:.2f} mV"
    return f"over {words}" if clipped else words


def findings(visit: Visit) -> list[Figure]:
    """The thresholds that have been found so far."""
    return [
        Figure(f"{setting.value:g} {setting_unit(name)}", name.partition(".")[2])
        for name, setting in visit.progress.settings.items()
        if is_found(name) and name != CURRENT and math.isfinite(setting.value)
    ]


def found_thresholds(visit: Visit) -> str:
    found = [f"{each.caption} {each.value}" for each in findings(visit)]
    said = [f"Thresholds: {', '.join(found)}"] if found else []
    if (maximum_uv := visit.progress.number(MAXIMUM)) > 0:
        said.append(f"Greatest contraction: {size_words(maximum_uv)}")
    return ". ".join(said)
