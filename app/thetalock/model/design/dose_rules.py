"""That a protocol states the limits which it needs, and plans no stimulus beyond them."""

from itertools import pairwise

from thetalock.model.design.design import Design
from thetalock.model.stimulus import SENSORY, Output, Stimulus
from thetalock.model.table import RuleError


def check(design: Design) -> None:
    _check_limits(design)
    for part in design.parts():
        for variant in design.variants(part):
            _check_variant(design, *variant)
            _check_sensory(design, variant.condition, variant.stimulus)
    # What `[intensity]` leaves at its default counts only where a pulse takes it.
    searches = any(stage.search and stage.search.at_intensity for stage in design.stages)
    stated = design.intensity.model_fields_set & {"percent_of_threshold", "tms_percent"}
    default = Stimulus((design.intensity.pulse(),))
    if (searches or stated) and (excess := design.safety.excess(default)):
        raise RuleError(f"In intensity: {excess}", "intensity", ("safety", excess.key))


def _check_limits(design: Design) -> None:
    safety, intensity, stimuli = design.safety, design.intensity, design.stimuli()
    if intensity.threshold and intensity.tms_percent:
        raise RuleError("In intensity: give threshold or tms_percent, not both", "intensity")
    searches = [stage.search for stage in design.stages if stage.search]
    delivered = [variant.stimulus for part in design.parts() for variant in design.variants(part)]
    known = [bool(p.threshold or p.level > 0) for s in delivered for p in s.dosing(Output.TMS)]
    sets_tms = intensity.threshold or intensity.tms_percent or any(known)
    if safety.max_tms_percent is None and (sets_tms or any(not s.at_intensity for s in searches)):
        raise RuleError(
            "This protocol sets a TMS intensity. Add max_tms_percent to [safety]",
            "safety.max_tms_percent",
        )
    sets_current = intensity.electrical_ma or any(Output.ELECTRICAL in s.outputs for s in searches)
    if sets_current and safety.max_electrical_ma is None:
        raise RuleError(
            "This protocol sets a current. Add max_electrical_ma to [safety]",
            "safety.max_electrical_ma",
        )
    if safety.max_tms_percent and not all(known):
        raise RuleError(
            "max_tms_percent can be enforced only if the intensity is known. "
            "Add threshold or tms_percent to [intensity]",
            "intensity",
        )
    gives_current = any(stimulus.count(Output.ELECTRICAL) for stimulus in stimuli)
    if safety.max_electrical_ma and gives_current and not sets_current:
        raise RuleError(
            "max_electrical_ma can be enforced only if the current is known. "
            "Add electrical_ma to [intensity], or an electrical-intensity stage",
            "intensity.electrical_ma",
        )
    if (intensity.electrical_ma or 0) > (safety.max_electrical_ma or 0):
        raise RuleError(
            "In intensity: electrical_ma is above max_electrical_ma. Lower it",
            "intensity.electrical_ma",
        )


def _check_variant(design: Design, name: str, share: float, stimulus: Stimulus) -> None:
    tms, at = design.conditions[name].tms, ("conditions", name)
    stated = share > 0 or (tms and (tms.is_stated or tms.conditioning))
    unknown = any(not (p.threshold or p.level > 0) for p in stimulus.dosing(Output.TMS))
    if stated and unknown:
        raise RuleError(
            f"Condition '{name}' does not say of which threshold its intensity is a share. "
            "Add threshold to it, or to [intensity]",
            at,
        )
    if excess := design.safety.excess(stimulus):
        raise RuleError(f"In condition '{name}': {excess}", at, ("safety", excess.key))
    if stimulus.length_s >= design.safety.min_interval_s:
        raise RuleError(
            f"Condition '{name}' lasts {stimulus.length_s:g} s, so two bursts could "
            "overlap. Shorten it, or raise min_interval_s",
            at,
            "safety.min_interval_s",
        )


def _check_sensory(design: Design, name: str, stimulus: Stimulus) -> None:
    safety, at = design.safety, ("conditions", name)
    if stimulus.count(Output.SOUND) and safety.max_sound_db is None:
        raise RuleError(
            "This protocol plays a sound. Add max_sound_db to [safety]", "safety.max_sound_db"
        )
    for output in SENSORY:
        own = stimulus.by(output)
        if any(b.at_s - a.at_s < a.lasts_s - 1e-9 for a, b in pairwise(own)):
            raise RuleError(
                f"In condition '{name}': each {output.words} pulse lasts into the next. Lower "
                "duration_ms or rate_hz",
                (*at, output.value),
            )
        if own and (end_s := own[-1].at_s + own[-1].lasts_s) > safety.min_interval_s + 1e-9:
            raise RuleError(
                f"The {output.words} of condition '{name}' ends after {end_s:g} s, so two could "
                "overlap. Shorten it, or raise min_interval_s",
                (*at, output.value),
                "safety.min_interval_s",
            )
    if flashes := stimulus.by(Output.FLASH):
        least_s = flashes[-1].at_s + 1 / safety.max_flash_rate_hz
        if least_s > safety.min_interval_s + 1e-9:
            raise RuleError(
                f"The flashes of condition '{name}' could follow each other faster than the "
                f"max_flash_rate_hz of {safety.max_flash_rate_hz:g}. Raise min_interval_s to "
                f"{least_s + 0.005:.2f}",
                "safety.min_interval_s",
                "safety.max_flash_rate_hz",
            )
