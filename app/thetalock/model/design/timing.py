"""How a condition's moment depends on the ongoing EEG, and so what stays in its average."""

import math

from thetalock.model.design.conditions import Condition
from thetalock.model.design.design import Design
from thetalock.model.design.question import AMPLITUDE, PHASE, Question
from thetalock.model.stage import Part

OF_RESPONSES = "tep", "erp", "induced-power"  # outcomes in which the ongoing EEG goes on


def timing_of(design: Design, name: str) -> str:
    """Equal for conditions that wait for the same moments. Empty for one that it lacks."""
    if not (own := _named(design, name)):
        return ""
    waits = own[1].model_dump_json(include={"phase_deg", "open_loop", "state"})
    # The first pulse meets the phase, so a response that is timed from a later one meets another.
    is_mixed = locks_to_eeg(design, name) and (own[1].sound or own[1].flash or own[1].ttl)
    later_s = (dosed_at_s(design, name), sensory_at_s(design, name)) if is_mixed else (0.0, 0.0)
    return f"{waits} {_inputs(design, own[0])} {later_s}"


def dosed_at_s(design: Design, name: str) -> float:
    """How long after its onset a stimulator first fires, which a TEP is timed from."""
    return design.stimulus(own[1]).dosed_span_s[0] if (own := _named(design, name)) else 0.0


def sensory_at_s(design: Design, name: str) -> float:
    """Likewise of its sound, flash or TTL pulse, which an ERP is timed from."""
    return design.stimulus(own[1]).summary.sensory_at_s if (own := _named(design, name)) else 0.0


def locks_to_eeg(design: Design, name: str) -> bool:
    """Its moments share a course of the EEG, which a TEP then holds. An input may read the EEG."""
    if not (own := _named(design, name)):
        return False
    name, condition = own
    second_deg = condition.state.second_phase_deg if condition.state else None
    aims = isinstance(condition.phase_deg, float) or second_deg is not None
    return aims or bool(_inputs(design, name))


def selects_eeg(design: Design, name: str) -> bool:
    """Its moments have a rhythm of other than the usual size, which induced power then holds."""
    if not (own := _named(design, name)):
        return False
    condition = own[1]
    is_gated = not condition.open_loop and design.gates.amplitude_uv is not False
    waits = condition.phase_deg != "any" or condition.state is not None
    return is_gated or waits or locks_to_eeg(design, name)


def fixed_target_deg(design: Design, name: str) -> float:
    """NaN unless all its stimuli aim at one phase."""
    own = _named(design, name)
    return own[1].phase_deg if own and isinstance(own[1].phase_deg, float) else math.nan


def is_dosed(design: Design, part: Part) -> bool:
    """Whether it gives TMS or a current."""
    return any(each.is_dosed for each in design.stimuli(part))


def rhythm_doubt(
    question: Question, *, has_targets: bool, has_catches: bool, scene: str | None
) -> str:
    """Why a response would follow its predictor even if the stimulus did nothing."""
    if question.outcome not in OF_RESPONSES or question.predictor not in (PHASE, AMPLITUDE):
        return ""
    stays = f"the ongoing rhythm follows the {question.predictor} by itself"
    if question.predictor == AMPLITUDE:
        return f"{stays}; compare conditions that wait for a high and a low amplitude instead"
    if scene and question.outcome == "erp":
        return f"{stays}, and is not subtracted from an ERP that is locked to a scene"
    if not has_targets:
        return f"{stays}, and can be subtracted only where each condition has a fixed phase_deg"
    return "" if has_catches else f"{stays}, and there are no catch trials to subtract"


def _named(design: Design, name: str) -> tuple[str, Condition] | None:
    """A table of trials may spell it in another case."""
    if name in design.conditions:
        return name, design.conditions[name]
    return next((c for c in design.conditions.items() if c[0].casefold() == name.casefold()), None)


def _inputs(design: Design, name: str) -> list[str]:
    gates = design.gates.inputs.items()
    return [key for key, gate in gates if gate.conditions is None or name in gate.conditions]
