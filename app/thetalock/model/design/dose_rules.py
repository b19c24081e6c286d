"""That a protocol states the limits which it needs, and plans no stimulus beyond them."""

import math
from itertools import pairwise, takewhile

from thetalock.model import stages
from thetalock.model.design.design import Design
from thetalock.model.motor.arms import ARM
from thetalock.model.stage import Part
from thetalock.model.stages import NerveThreshold
from thetalock.model.stimulus import SENSORY, Output, Stimulus
from thetalock.model.table import RuleError

_LONGEST_MEASURED_S = 5.0  # a sweep holds the whole stimulus
_SENTINEL_ROOM_MS = 15.0


def check(design: Design) -> None:
    _check_shares(design)
    _check_limits(design)
    _check_paced_arms(design)
    _check_one_place(design)
    for part in design.parts():
        for variant in design.variants(part):
            _check_variant(design, variant.condition, variant.stimulus)
            _check_train(design, part, variant.condition, variant.stimulus)
            _check_sensory(design, variant.condition, variant.stimulus)
    # What `[intensity]` leaves at its default counts only where a pulse takes it.
    searches = any(stage.search and stage.search.at_intensity for stage in design.stages)
    stated = design.intensity.model_fields_set & {"percent_of_threshold", "tms_percent"}
    default = Stimulus((design.intensity.pulse(),))
    if (searches or stated) and (excess := design.safety.excess(default)):
        raise RuleError(f"In intensity: {excess}", "intensity", ("safety", excess.key))


def _check_shares(design: Design) -> None:
    for part in design.parts():
        for name, share, stimulus in design.variants(part):
            tms, at = design.conditions[name].tms, ("conditions", name)
            stated = share > 0 or (tms and (tms.is_stated or tms.conditioning))
            if stated and any(
                not (p.threshold or p.level > 0) for p in stimulus.dosing(Output.TMS)
            ):
                first = tms and tms.conditioning
                lacking = first and not (first.threshold or first.tms_percent)
                raise RuleError(
                    f"Condition '{name}' does not say of which threshold its intensity is a share. "
                    "Add threshold to it, or to [intensity]",
                    (*at, "tms", *(["conditioning"] if lacking else []), "threshold"),
                )


def _check_limits(design: Design) -> None:
    safety, intensity, stimuli = design.safety, design.intensity, design.stimuli()
    if intensity.threshold and intensity.tms_percent:
        raise RuleError("In intensity: give threshold or tms_percent, not both", "intensity")
    searches = [stage.search for stage in design.stages if stage.search]
    delivered = [variant.stimulus for part in design.parts() for variant in design.variants(part)]
    known = [bool(p.threshold or p.level > 0) for s in delivered for p in s.dosing(Output.TMS)]
    sets_tms = intensity.threshold or intensity.tms_percent or any(known)
    searches_tms = any(not s.at_intensity and s.outputs[0].dose is Output.TMS for s in searches)
    if safety.max_tms_percent is None and (sets_tms or searches_tms):
        raise RuleError(
            "This protocol sets a TMS intensity. Add max_tms_percent to [safety]",
            "safety.max_tms_percent",
        )
    sets_current = intensity.electrical_ma or any(Output.ELECTRICAL in s.outputs for s in searches)
    stated = [bool(p.threshold or p.level > 0) for s in stimuli for p in s.by(Output.ELECTRICAL)]
    if (sets_current or any(stated)) and safety.max_electrical_ma is None:
        raise RuleError(
            "This protocol sets a current. Add max_electrical_ma to [safety]",
            "safety.max_electrical_ma",
        )
    if safety.max_tms_percent and not all(known):
        raise RuleError(
            "max_tms_percent can be enforced only if the intensity is known. "
            "Add threshold or tms_percent to [intensity]",
            "intensity.threshold",
        )
    if safety.max_electrical_ma and not (all(stated) or design.matches_current):
        raise RuleError(
            "max_electrical_ma can be enforced only if the current is known. "
            "Add electrical_ma to [intensity], or an electrical-intensity stage; or give each "
            "electrical pulse a threshold or an electrical_ma",
            "intensity.electrical_ma",
        )
    if (intensity.electrical_ma or 0) > (safety.max_electrical_ma or 0):
        raise RuleError(
            "In intensity: electrical_ma is above max_electrical_ma. Lower it",
            "intensity.electrical_ma",
        )
    for place, stage in enumerate(design.stages):
        if isinstance(stage, NerveThreshold) and stage.start_ma > (safety.max_electrical_ma or 0):
            raise RuleError(
                "start_ma is above max_electrical_ma. Lower it", ("stages", place, "start_ma")
            )


def _check_one_place(design: Design) -> None:
    """A rig has one electrical output, so a nerve's current would reach the scalp."""
    for at, part in design.placed_parts():
        stimuli = [variant.stimulus for variant in design.variants(part)]
        places, currents = design.nerves_of(stimuli), [s.by(Output.ELECTRICAL) for s in stimuli]
        if any(not (own[0].threshold or own[0].level > 0) for own in currents if own):
            places.append("scalp")
        if places[1:]:
            raise RuleError(
                f"One stage has currents for the {' and the '.join(places)}, and all would leave "
                "by one output. Give each place its own stage, and move the leads between them",
                (*at, "conditions"),
            )


def _check_variant(design: Design, name: str, stimulus: Stimulus) -> None:
    at = ("conditions", name)
    if excess := design.safety.excess(stimulus):
        raise RuleError(f"In condition '{name}': {excess}", at, ("safety", excess.key))
    if stimulus.length_s >= design.safety.min_interval_s and not stimulus.is_train:
        raise RuleError(
            f"Condition '{name}' lasts {stimulus.length_s:g} s, so two bursts could "
            "overlap. Shorten it, or raise min_interval_s",
            at,
            "safety.min_interval_s",
        )


def _check_paced_arms(design: Design) -> None:
    paced = [name for name, arm in design.arms.items() if arm.trials or arm.interval_s]
    others = (p for p in design.parts() if not isinstance(p, stages.Series))
    if paced and any(ARM in part.traits.conditions for part in others):
        raise RuleError(
            f"The arm '{paced[0]}' has trials or intervals of its own, which only a series can "
            'take. List "arm" in series alone',
            ("arms", paced[0]),
        )


def _check_train(design: Design, part: Part, name: str, stimulus: Stimulus) -> None:
    condition, at = design.conditions[name], ("conditions", name)
    rates_hz = [math.nan]
    if stimulus.own_rate:
        before = takewhile(lambda each: each is not part, design.parts())
        if not any(isinstance(each, stages.Calibration) for each in before):
            raise RuleError(
                f"Condition '{name}' follows the subject's peak frequency. Put a calibration "
                "stage first",
                at,
            )
        bands = [design.signal.band_hz, *(a.band_hz for a in design.arms.values() if a.band_hz)]
        rates_hz = [edge_hz for band_hz in bands for edge_hz in band_hz]
    for peak_hz in rates_hz:
        trains = filter(None, (condition.tms, condition.electrical))
        why = next(filter(None, (each.refusal(peak_hz) for each in trains)), "")
        excess = design.safety.excess(stimulus.at_rate(peak_hz)) if stimulus.own_rate else None
        if why := why or str(excess or ""):
            raise RuleError(f"In condition '{name}', at a peak of {peak_hz:g} Hz: {why}", at)
    if not (stimulus.is_train and (pattern := stimulus.at_rate(max(rates_hz)).pattern(Output.TMS))):
        return
    longest_s = max(_LONGEST_MEASURED_S, design.safety.min_interval_s)
    if part.traits.read_outs and (pattern.bursts > 1 or stimulus.length_s > longest_s):
        raise RuleError(
            f"No response to the train '{name}' can be measured. Set read_outs = [] in its stage, "
            "and measure before and after it",
            at,
        )
    free_ms = 1e3 / pattern.train_hz - design.motor.mep_ms[0]
    free_ms -= 1e3 * (pattern.per_burst - 1) / pattern.rate_hz
    if design.motor.sentinels and free_ms < _SENTINEL_ROOM_MS:
        raise RuleError(
            f"The pulses of the train '{name}' leave no time to read a sentinel. Lower the rate",
            at,
            "motor.sentinels",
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
