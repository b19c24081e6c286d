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
from thetalock.model.stage import Part
from thetalock.model.stimulus import Output


def check(design: Design) -> None:
    _check_arms(design)
    _check_names(design)
    _check_signals(design)
    _check_order(design)
    _check_coils(design)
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
    if named and not any(ARM in part.traits.conditions for part in design.parts()):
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
        if first_site := design.stimulus(condition).summary.first_site:
            require(first_site, design.sites, "site")
    for part in design.parts():
        names = design.condition_names(part)
        for name in names:
            require(name, design.conditions, "condition")
            if isinstance(part, stages.InputOutput) and not design.conditions[name].tms:
                raise ValueError(f"A curve needs TMS, and condition '{name}' has none. Add tms")
        if site_name := part.traits.site:
            require(site_name, design.sites, "site")
    sites = {part.site for part in design.stages if isinstance(part, stages.PhospheneThreshold)}
    for part in design.stages:
        if isinstance(part, stages.MotorThreshold) and part.name in {PHOSPHENE, *sites}:
            raise ValueError(f"The threshold name '{part.name}' is taken. Choose another")


def _check_signals(design: Design) -> None:
    """That the EEG and the muscles are there for what needs them."""
    for part in design.parts():
        read_outs, kind = set(part.traits.read_outs), part.traits.kind
        active = part.traits.muscle_state == "active"
        if (part.needs_emg or active or "mep" in read_outs) and not design.muscles:
            otherwise = ", or set its read_outs" if isinstance(part, stages.Series) else ""
            raise ValueError(f"The {kind} stage needs EMG. Add muscles to [motor]{otherwise}")
        if active and isinstance(part, stages.MotorThreshold) and part.muscle != design.muscles[0]:
            raise ValueError(
                f"Only the contraction of {design.muscles[0]} is shown and checked. "
                "Put the active threshold's muscle first in [motor]"
            )
        gated = [n for n in design.condition_names(part) if not design.conditions[n].open_loop]
        if design.has_eeg:
            continue
        if part.needs_eeg or read_outs - {"mep"}:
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
        pulses = [pulse for stimulus in design.stimuli(part) for pulse in stimulus.pulses]
        for threshold in dict.fromkeys(pulse.threshold for pulse in pulses if pulse.threshold):
            _check_threshold_known(design, threshold, part, done)
        own = part.name if isinstance(part, stages.MotorThreshold) else part.traits.site
        done.add((part.traits.kind, own))


def _check_threshold_known(
    design: Design,
    threshold: str,
    part: Part,
    done: set[tuple[str, str | None]],
) -> None:
    if threshold != PHOSPHENE and ("motor-threshold", threshold) not in done:
        named = f' with name = "{threshold}"' if threshold != "motor" else ""
        raise ValueError(
            f"TMS follows the {threshold} threshold. Put a motor-threshold stage{named} first"
        )
    sites = [site] if (site := part.traits.site) else list(design.visits.sites) or [""]
    if threshold == PHOSPHENE and any(("phosphene-threshold", s) not in done for s in sites):
        raise ValueError(
            "TMS follows the phosphene threshold. Give each block a site, "
            "and put a phosphene-threshold stage for that site before it"
        )


def _check_coils(design: Design) -> None:
    """A threshold belongs to the stimulator and the place at which it was measured."""
    pulses = [pulse for stimulus in design.stimuli() for pulse in stimulus.pulses]
    of_first = {pulse.threshold for pulse in pulses if pulse.output is Output.TMS}
    for name, stage in design.motor_thresholds.items():
        if stage.output is Output.TMS2 and name in of_first:
            raise ValueError(
                f"The first stimulator follows the {name} threshold, which is the second one's. "
                "Give it its own"
            )
        elsewhere = any(pulse.site and pulse.threshold == name for pulse in pulses)
        if elsewhere and stage.output is Output.TMS and (stage.muscle or name in of_first):
            raise ValueError(
                f"The second coil follows the {name} threshold, which is the first coil's. Add a "
                'motor-threshold stage with another name and stimulator = "second", and give that '
                "name as the conditioning pulse's threshold"
            )


def _check_times(design: Design) -> None:
    timed = [stage.traits for stage in design.stages if stage.traits.when]
    order = [("before", "intervention", "after").index(str(stage.when)) for stage in timed]
    if order != sorted(order) or (order and 1 not in order):
        raise ValueError(
            'The stages\' "when" must run: before, intervention, after. Reorder them, or mark '
            'one as the "intervention"'
        )
    minutes = [stage.after_min for stage in timed if stage.after_min is not None]
    if minutes != sorted(minutes):
        raise ValueError("A later stage has an earlier after_min. Reorder them")
