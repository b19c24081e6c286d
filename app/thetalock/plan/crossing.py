"""Factors crossed into conditions: each phase with each interval and each intensity."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from thetalock.model.errors import InputError
from thetalock.model.keys.key import Content

MOST_CROSSED = 50  # that a stage can list
_PHASES = {0: "peak", 90: "falling", 180: "trough", 270: "rising"}


class CrossedFactor(NamedTuple):
    label: str
    example: str
    path: tuple[str, ...]  # of its key in a condition
    name: str  # of a level


FACTORS = (
    CrossedFactor("Phase (°)", "0; 180", ("phase_deg",), "{}deg"),
    CrossedFactor("A pair's interval (ms)", "3; 10", ("tms", "conditioning", "lead_ms"), "{}ms"),
    CrossedFactor("Nerve pulse ahead by (ms)", "22; 200", ("electrical", "lead_ms"), "nerve{}ms"),
    CrossedFactor(
        "Intensity (% of threshold)", "110; 130", ("tms", "percent_of_threshold"), "{}pct"
    ),
    CrossedFactor(
        "First pulse (% of threshold)",
        "70; 80",
        ("tms", "conditioning", "percent_of_threshold"),
        "first{}pct",
    ),
)


def crossed(
    base: Content, levels: Mapping[CrossedFactor, Sequence[float | str]], prefix: str = ""
) -> dict[str, Content]:
    """Copies of the condition `base`, by name. An interval of 0 is the test pulse alone."""
    factors = {factor: list(dict.fromkeys(own)) for factor, own in levels.items() if own}
    cells = list(itertools.islice(itertools.product(*factors.values()), MOST_CROSSED + 1))
    if len(cells) > MOST_CROSSED:
        raise InputError(f"That makes over {MOST_CROSSED} conditions. Give fewer levels.")
    found = {}
    for cell in cells if factors else ():
        condition, names = copy.deepcopy(base), [prefix]
        pairs = list(zip(factors, cell, strict=True))
        alone = [f.path[:-1] for f, level in pairs if f.path[-1] == "lead_ms" and level == 0]
        for factor, level in pairs:
            if factor.path[:-1] not in alone:
                _put(condition, factor.path, level)
                names.append(_name(factor, level))
            elif factor.path[-1] == "lead_ms":
                _holder(condition, factor.path[:-1]).pop(factor.path[-2], None)
                names.append("alone" if factor.path[0] == "tms" else "no-nerve")
        found["-".join(filter(None, names))] = condition
    return found


def _holder(condition: Content, path: tuple[str, ...]) -> Content:
    for name in path[:-1]:
        condition = condition.setdefault(name, {})
    return condition


def _put(condition: Content, path: tuple[str, ...], level: float | str) -> None:
    if "conditioning" in path:  # a new pair starts below the threshold, as the form's own does
        condition.setdefault("tms", {}).setdefault("conditioning", {"percent_of_threshold": 80})
    (holder := _holder(condition, path))[path[-1]] = level
    if path[-1] == "percent_of_threshold":
        holder.pop("tms_percent", None)
    if path == ("phase_deg",) and level != "any":
        condition.pop("open_loop", None)


def _name(factor: CrossedFactor, level: float | str) -> str:
    if isinstance(level, str):
        return level
    is_named = factor.path == ("phase_deg",) and level in _PHASES
    return _PHASES[int(level)] if is_named else factor.name.format(f"{level:g}")
