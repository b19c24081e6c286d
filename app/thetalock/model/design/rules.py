"""What must hold between a protocol's tables: names that exist, and stages in a workable order."""

import difflib
from collections.abc import Collection

from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.design.design import Design
from thetalock.model.design.signals import check_band
from thetalock.model.gates import GATES
from thetalock.model.motor.arms import ARM
from thetalock.model.motor.stimuli import PHOSPHENE

_NEED_EEG = (stages.Calibration, stages.Markers, stages.Rest)


def check(design: Design) -> None:
    _check_arms(design)
    _check_names(design)
    _check_signals(design)
    _check_order(design)
    _check_times(design)


def require(name: str, known: Collection[str], what: str) -> None:
    if name not in known:
        near = difflib.get_close_matches(name, list(known), 1)
        hint = f"Did you mean '{near[0]}'?" if near else f"Add [{what}s.{name}]."
        raise ValueError(f"There is no {what} '{name}'. {hint}")


def _check_arms(design: Design) -> None:
    arms = design.arms
    if len(arms) == 1:
        raise ValueError("One arm has nothing to be compared with. Add another, or remove [arms]")
    for arm in arms.values():
        if arm.band_hz:
            check_band(arm.band_hz)
    named = [arm.condition for arm in arms.values() if arm.condition]
    if named and ARM in design.conditions:
        raise ValueError(f"The condition name '{ARM}' stands for the visit's arm. Rename it")
    if named and len(named) < len(arms):
        raise ValueError("Only some arms name a condition. Give one to each")
    for name in named:
        require(name, design.conditions, "condition")
    if named and not any(ARM in getattr(part, "conditions", ()) for part in design.parts()):
        raise ValueError(f'No stage delivers the arms. List "{ARM}" among its conditions')
    if design.visits.arms_by == "visit" and arms and len(design.visits.sites) > 1:
        raise ValueError('Visits differ by site and by arm. Set arms_by = "subject", or one site')


def _check_names(design: Design) -> None:
    if CATCH in design.conditions:
        raise ValueError(f"The condition name '{CATCH}' is kept for no-pulse trials. Rename it")
    for name in (name for gate in design.gates.inputs.values() for name in gate.conditions or ()):
        require(name, design.conditions, "condition")
    for site in design.visits.sites:
        require(site, design.sites, "site")
    for condition in design.conditions.values():
        if condition.compare_with:
            require(condition.compare_with, design.conditions, "condition")
        if first_site := condition.pattern.get("first_site"):
            require(first_site, design.sites, "site")
    for part in design.parts():
        names = design.condition_names(part)
        for name in names:
            require(name, design.conditions, "condition")
            if isinstance(part, stages.InputOutput) and not design.conditions[name].tms:
                raise ValueError(f"A curve needs TMS, and condition '{name}' has none. Add tms")
        if site_name := design.site_of(part):
            require(site_name, design.sites, "site")
    sites = {part.site for part in design.stages if isinstance(part, stages.PhospheneThreshold)}
    for part in design.stages:
        if isinstance(part, stages.MotorThreshold) and part.name in {PHOSPHENE, *sites}:
            raise ValueError(f"The threshold name '{part.name}' is taken. Choose another")


def _check_signals(design: Design) -> None:
    """That the EEG and the muscles are there for what needs them."""
    for part in design.parts():
        read_outs, kind = set(getattr(part, "read_outs", ())), getattr(part, "kind", "block")
        active = "active" in (getattr(part, "muscle_state", ""), getattr(part, "criterion", ""))
        measures = "mep" in read_outs or isinstance(part, stages.HotSpot | stages.InputOutput)
        if (measures or (active and getattr(part, "muscle", True))) and not design.muscles:
            otherwise = ", or set its read_outs" * isinstance(part, stages.Series)
            raise ValueError(f"The {kind} stage needs EMG. Add muscles to [motor]{otherwise}")
        if active and getattr(part, "muscle", "") not in ("", *design.muscles[:1]):
            raise ValueError(
                f"Only the contraction of {design.muscles[0]} is shown and checked. "
                "Put the active threshold's muscle first in [motor]"
            )
        gated = [n for n in design.condition_names(part) if not design.conditions[n].open_loop]
        if design.has_eeg:
            continue
        if isinstance(part, _NEED_EEG) or read_outs - {"mep"}:
            raise ValueError(f"The {kind} stage needs EEG, and 'signal' is missing. Add [signal]")
        if gated:
            raise ValueError(
                f"Condition '{gated[0]}' waits for the EEG, and 'signal' is missing. "
                "Add [signal], or set open_loop = true"
            )
    if not (design.has_eeg or design.muscles):
        raise ValueError("'signal' is missing. Add [signal]; or, for EMG alone, muscles to [motor]")


def _check_order(design: Design) -> None:
    needs_fit = (
        design.calibrates
        or design.signal.is_beamformer
        or design.signal.estimator in ("calibrated", "state-space")
        or design.gates.expected_error_deg is not False
        or any(getattr(design.gates, gate.key) == "auto" for gate in GATES)
    )
    done: set[tuple[str, str | None]] = set()
    for part in design.parts():
        gated = any(not design.conditions[n].open_loop for n in design.condition_names(part))
        if gated and needs_fit and ("calibration", None) not in done:
            raise ValueError(
                "A stage uses conditions before any calibration. Put a calibration stage "
                "first; or use the estimator echt or ar, switch expected_error_deg off, "
                'and give no gate as "auto"'
            )
        levels = [level for each in design.delivered(part) for level in design.levels(each)]
        if isinstance(part, stages.ElectricalIntensity | stages.MaskingNoise):
            levels.append(design.intensity)
        for threshold in dict.fromkeys(level.threshold for level in levels if level.threshold):
            _check_threshold_known(design, threshold, part, done)
        own = part.name if isinstance(part, stages.MotorThreshold) else design.site_of(part)
        done.add((getattr(part, "kind", "block"), own))


def _check_threshold_known(
    design: Design,
    threshold: str,
    part: stages.Stage | stages.TaskBlock,
    done: set[tuple[str, str | None]],
) -> None:
    if threshold != PHOSPHENE and ("motor-threshold", threshold) not in done:
        named = f' with name = "{threshold}"' * (threshold != "motor")
        raise ValueError(
            f"TMS follows the {threshold} threshold. Put a motor-threshold stage{named} first"
        )
    sites = [site] if (site := design.site_of(part)) else list(design.visits.sites) or [""]
    if threshold == PHOSPHENE and any(("phosphene-threshold", s) not in done for s in sites):
        raise ValueError(
            "TMS follows the phosphene threshold. Give each block a site, "
            "and put a phosphene-threshold stage for that site before it"
        )


def _check_times(design: Design) -> None:
    timed = [stage for stage in design.stages if isinstance(stage, stages.Timed) and stage.when]
    order = [("before", "intervention", "after").index(str(stage.when)) for stage in timed]
    if order != sorted(order) or (order and 1 not in order):
        raise ValueError(
            'The stages\' "when" must run: before, intervention, after. Reorder them, or mark '
            'one as the "intervention"'
        )
    minutes = [stage.after_min for stage in timed if stage.after_min is not None]
    if minutes != sorted(minutes):
        raise ValueError("A later stage has an earlier after_min. Reorder them")
