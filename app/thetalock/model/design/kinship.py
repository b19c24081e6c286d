"""How a protocol's conditions relate: pairs and their controls, opposite phases, like states.

A name that the protocol lacks, as in a recording made elsewhere, is related to none.
"""

from collections.abc import Iterable, Mapping
from itertools import combinations

from thetalock.model.design.conditions import Condition
from thetalock.model.design.design import Design
from thetalock.model.design.question import AMPLITUDE, INTENSITY, PHASE, PREDICTORS
from thetalock.model.design.timing import timing_of

_OF_TIMING = {"phase_deg", "open_loop", "state"}
_OF_AMPLITUDE = {"amplitude_uv", "second_amplitude_uv"}
_OF_AMPLITUDE |= {"amplitude_quantiles", "second_amplitude_quantiles"}


def is_pair(condition: Condition) -> bool:
    tms, electrical = condition.tms, condition.electrical
    return bool((tms and tms.conditioning) or (electrical and electrical.lead_ms))


def references(design: Design, names: Iterable[str]) -> dict[str, str]:
    """For each paired condition, the one that is its ratio's denominator."""
    known, found = _known(design, names), {}
    single = [name for name, each in known.items() if each.tms and not is_pair(each)]
    for name, own in known.items():
        alike = [other for other in single if timing_of(design, other) == timing_of(design, name)]
        if own.compare_with in known and own.compare_with != name:
            found[name] = str(own.compare_with)
        elif is_pair(own) and len(alike) == 1:
            found[name] = alike[0]
    return found


def in_several_states(design: Design, paired: Mapping[str, str]) -> list[list[str]]:
    """Conditions that give one and the same pair."""
    alike: dict[str, list[str]] = {}
    for name in paired:
        alike.setdefault(delivers(design.conditions[name]), []).append(name)
    return [names for names in alike.values() if len(names) > 1]


def opposite_phases(design: Design, names: Iterable[str]) -> list[tuple[str, str]]:
    """Those that differ in nothing else. The later phase comes first, as the trough does."""
    known = _known(design, names)
    aims = {name: c.phase_deg for name, c in known.items() if not isinstance(c.phase_deg, str)}
    kind = kinds(design, aims, PHASE)
    return [
        (a, b) if aims[a] > aims[b] else (b, a)
        for a, b in combinations(aims, 2)
        if abs(abs(aims[a] - aims[b]) - 180) < 1 and kind[a] == kind[b]
    ]


def kinds(design: Design, names: Iterable[str], varied: str) -> dict[str, str]:
    """Equal for conditions whose trials one slope on this predictor may span."""

    def kind(name: str) -> str:
        if not (own := design.conditions.get(name)):
            return ""
        if varied == PHASE:
            return own.model_dump_json(exclude={"phase_deg", "compare_with"})
        if varied == INTENSITY:
            conditioning = own.tms and own.tms.conditioning
            return f"{timing_of(design, name)} {conditioning} {own.electrical}"
        if varied not in PREDICTORS:  # a task's table may name a condition for each of its values
            return f"{timing_of(design, name)} {delivers(own)}"
        if not varied.endswith(AMPLITUDE):
            return delivers(own) if varied == "locking" else name
        state = (
            own.state.model_dump(exclude=_OF_AMPLITUDE, exclude_defaults=True) if own.state else {}
        )
        return f"{delivers(own)} {state}"

    return {name: kind(name) for name in names}


def choose_amplitude(design: Design, names: Iterable[str]) -> bool:
    """Whether they wait for different amplitudes. Unknown ones may have been chosen by it."""
    known = _known(design, names := list(names))
    windows = {
        tuple(getattr(each.state, key, None) for key in sorted(_OF_AMPLITUDE))
        for each in known.values()
    }
    return len(known) < len(names) or len(windows) > 1


def delivers(condition: Condition) -> str:
    return condition.model_dump_json(exclude={*_OF_TIMING, "compare_with"})


def _known(design: Design, names: Iterable[str]) -> dict[str, Condition]:
    return {name: design.conditions[name] for name in names if name in design.conditions}
