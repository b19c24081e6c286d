"""What must hold between a protocol's tables: names that exist, and stages in a workable order."""

import difflib
from collections.abc import Collection
from itertools import pairwise

from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.design.design import Design
from thetalock.model.design.signals import check_band
from thetalock.model.events import FREE_TASK, OUTSIDE_TASK, SEARCH_TASK, SERIES_TASK
from thetalock.model.gates import GATES
from thetalock.model.keys.key import Where
from thetalock.model.motor.arms import ARM
from thetalock.model.motor.stimuli import PHOSPHENE
from thetalock.model.stage import OUR_TASKS, Part
from thetalock.model.stimulus import Output
from thetalock.model.table import RuleError


def check(design: Design) -> None:
    _check_arms(design)
    _check_names(design)
    _check_tasks(design)
    _check_signals(design)
    _check_order(design)
    _check_coils(design)
    _check_times(design)


def require(name: str, known: Collection[str], what: str, at: Where) -> None:
    if name not in known:
        near = difflib.get_close_matches(name, list(known), 1)
        hint = f"Did you mean '{near[0]}'?" if near else f"Add [{what}s.{name}]."
        raise RuleError(f"There is no {what.removeprefix('lab_')} '{name}'. {hint}", at)


def _check_arms(design: Design) -> None:
    arms = design.arms
    if len(arms) == 1:
        raise RuleError(
            "One arm has nothing to be compared with. Add another, or remove [arms]", "arms"
        )
    for name, arm in arms.items():
        if arm.band_hz:
            check_band(arm.band_hz, ("arms", name))
        if arm.condition:
            require(arm.condition, design.conditions, "condition", ("arms", name, "condition"))
    named = [arm.condition for arm in arms.values() if arm.condition]
    if named and ARM in design.conditions:
        raise RuleError(
            f"The condition name '{ARM}' stands for the visit's arm. Rename it", ("conditions", ARM)
        )
    if named and len(named) < len(arms):
        raise RuleError("Only some arms name a condition. Give one to each", "arms")
    if named and not any(ARM in part.traits.conditions for part in design.parts()):
        raise RuleError(f'No stage delivers the arms. List "{ARM}" among its conditions', "arms")
    if design.visits.arms_by == "visit" and arms and len(design.visits.sites) > 1:
        raise RuleError(
            'Visits differ by site and by arm. Set arms_by = "subject", or one site',
            "visits.arms_by",
        )


def _check_names(design: Design) -> None:
    if CATCH in design.conditions:
        raise RuleError(
            f"The condition name '{CATCH}' is kept for no-pulse trials. Rename it",
            ("conditions", CATCH),
        )
    for own, gate in design.gates.inputs.items():
        for name in gate.conditions or ():
            require(name, design.conditions, "condition", ("gates", "inputs", own, "conditions"))
    for site in design.visits.sites:
        require(site, design.sites, "site", ("visits", "sites"))
    for name, condition in design.conditions.items():
        if other := condition.compare_with:
            require(other, design.conditions, "condition", ("conditions", name, "compare_with"))
        if first_site := design.stimulus(condition).summary.first_site:
            require(first_site, design.sites, "site", ("conditions", name, "tms", "conditioning"))
    for at, part in design.placed_parts():
        for name in design.condition_names(part):
            require(name, design.conditions, "condition", (*at, "conditions"))
            if isinstance(part, stages.InputOutput) and not design.conditions[name].tms:
                raise RuleError(
                    f"A curve needs TMS, and condition '{name}' has none. Add tms",
                    (*at, "conditions"),
                )
        if site_name := part.traits.site:
            require(site_name, design.sites, "site", (*at, "site"))
    sites = {part.site for part in design.stages if isinstance(part, stages.PhospheneThreshold)}
    for at, part in design.placed_parts():
        taken = {PHOSPHENE, *sites}
        taken |= (
            design.motor_thresholds.keys() if isinstance(part, stages.NerveThreshold) else set()
        )
        if isinstance(part, stages.MotorThreshold | stages.NerveThreshold) and part.name in taken:
            raise RuleError(
                f"The threshold name '{part.name}' is taken. Choose another", (*at, "name")
            )


def _check_tasks(design: Design) -> None:
    for name in design.lab_tasks:
        if name in (*OUR_TASKS, SERIES_TASK, FREE_TASK, SEARCH_TASK, OUTSIDE_TASK):
            raise RuleError(f"The task name '{name}' is taken. Choose another", ("lab_tasks", name))
    known = [*(name for name in OUR_TASKS if name != "guess"), *design.lab_tasks]
    for at, part in design.placed_parts():
        if (task := part.traits.task) and not isinstance(part, stages.Guess):
            require(task, known, "lab_task", (*at, "task"))
        if isinstance(part, stages.TaskBlock) and task in OUR_TASKS and not part.conditions:
            raise RuleError("'conditions' is missing. List at least one", (*at, "conditions"))


def _check_signals(design: Design) -> None:
    """That the EEG and the muscles are there for what needs them."""
    for at, part in design.placed_parts():
        read_outs, kind = set(part.traits.read_outs), part.traits.kind
        active = part.traits.muscle_state == "active"
        needs_emg = part.needs_emg and not part.traits.muscle
        if (needs_emg or active or "mep" in read_outs) and not design.muscles:
            otherwise = {"series": ", or set its read_outs", "hot-spot": ", or name its muscle"}
            raise RuleError(
                f"The {kind} stage needs EMG. Add muscles to [motor]{otherwise.get(kind, '')}",
                at,
                "motor.muscles",
            )
        if active and isinstance(part, stages.MotorThreshold) and part.muscle != design.muscles[0]:
            raise RuleError(
                f"Only the contraction of {design.muscles[0]} is shown and checked. "
                "Put the active threshold's muscle first in [motor]",
                (*at, "muscle"),
            )
        gated = [n for n in design.condition_names(part) if not design.conditions[n].open_loop]
        if design.has_eeg:
            continue
        if part.needs_eeg or read_outs - {"mep"}:
            raise RuleError(
                f"The {kind} stage needs EEG, and 'signal' is missing. Add [signal]", at, "signal"
            )
        if gated:
            raise RuleError(
                f"Condition '{gated[0]}' waits for the EEG, and 'signal' is missing. "
                "Add [signal], or set open_loop = true",
                ("conditions", gated[0]),
                "signal",
            )
    if not (design.has_eeg or design.muscles):
        raise RuleError(
            "'signal' is missing. Add [signal]; or, for EMG alone, muscles to [motor]", "signal"
        )


def _check_order(design: Design) -> None:
    needs_fit = (
        design.calibrates
        or design.signal.is_beamformer
        or design.signal.estimator in ("calibrated", "state-space")
        or design.gates.expected_error_deg is not False
        or any(getattr(design.gates, gate.key) == "auto" for gate in GATES)
    )
    done: set[tuple[str, str | None]] = set()
    for at, part in design.placed_parts():
        gated = any(not design.conditions[n].open_loop for n in design.condition_names(part))
        if gated and needs_fit and ("calibration", None) not in done:
            raise RuleError(
                "A stage uses conditions before any calibration. Put a calibration stage "
                'first; or set estimator = "echt" or estimator = "ar", '
                "switch expected_error_deg off, "
                'and give no gate as "auto"',
                at,
            )
        pulses = [pulse for stimulus in design.stimuli(part) for pulse in stimulus.pulses]
        for output, name in dict.fromkeys((p.output, p.threshold) for p in pulses if p.threshold):
            if output is not Output.ELECTRICAL:
                _check_threshold_known(design, name, at, part, done)
            elif ("nerve-threshold", name) not in done:
                raise RuleError(
                    f"A current follows the {name} threshold. "
                    f'Put a nerve-threshold stage with name = "{name}" first',
                    at,
                )
        needs_maximum = design.motor.contraction_percent and part.traits.muscle_state == "active"
        if needs_maximum and ("maximal-contraction", None) not in done:
            raise RuleError(
                "contraction_percent is a share of the greatest contraction. "
                "Put a maximal-contraction stage first",
                at,
                "motor.contraction_percent",
            )
        is_named = isinstance(part, stages.MotorThreshold | stages.NerveThreshold)
        own = getattr(part, "name", None) if is_named else part.traits.site
        done.add((part.traits.kind, own))


def _check_threshold_known(
    design: Design, threshold: str, at: Where, part: Part, done: set[tuple[str, str | None]]
) -> None:
    if threshold != PHOSPHENE and ("motor-threshold", threshold) not in done:
        named = f' with name = "{threshold}"' if threshold != "motor" else ""
        raise RuleError(
            f"TMS follows the {threshold} threshold. Put a motor-threshold stage{named} first", at
        )
    sites = [site] if (site := part.traits.site) else list(design.visits.sites) or [""]
    if threshold == PHOSPHENE and any(("phosphene-threshold", s) not in done for s in sites):
        raise RuleError(
            "TMS follows the phosphene threshold. Give each block a site, "
            "and put a phosphene-threshold stage for that site before it",
            at,
        )


def _check_coils(design: Design) -> None:
    """A threshold belongs to the stimulator and the place at which it was measured."""
    pulses = [pulse for stimulus in design.stimuli() for pulse in stimulus.pulses]
    of_first = {pulse.threshold for pulse in pulses if pulse.output is Output.TMS}
    for name, stage in design.motor_thresholds.items():
        at = ("stages", design.stages.index(stage))
        if stage.output is Output.TMS2 and name in of_first:
            raise RuleError(
                f"The first stimulator follows the {name} threshold, which is the second one's. "
                "Give it its own",
                at,
            )
        elsewhere = any(pulse.site and pulse.threshold == name for pulse in pulses)
        if elsewhere and stage.output is Output.TMS and (stage.muscle or name in of_first):
            raise RuleError(
                f"The second coil follows the {name} threshold, which is the first coil's. Add a "
                'motor-threshold stage with another name and stimulator = "second", and give that '
                "name as the conditioning pulse's threshold",
                at,
            )


def _check_times(design: Design) -> None:
    timed = {at: stage.traits for at, stage in enumerate(design.stages) if stage.traits.when}
    order = [("before", "intervention", "after").index(str(each.when)) for each in timed.values()]
    if order and 1 not in order:
        raise RuleError(
            'Stages are "before" or "after", but none is the intervention. Give when = '
            '"intervention" to the stage between them (it can still read ERPs), or remove "when" '
            "from every stage, and times from the questions",
            *(("stages", at, "when") for at in timed),
        )
    if order != sorted(order):
        raise RuleError(
            'The stages\' "when" must run: before, intervention, after. Reorder them',
            *(("stages", at, "when") for at in timed),
        )
    minutes = [(at, each.after_min) for at, each in timed.items() if each.after_min is not None]
    if early := [at for (_, before), (at, own) in pairwise(minutes) if own < before]:
        raise RuleError(
            "A later stage has an earlier after_min. Reorder them",
            ("stages", early[0], "after_min"),
        )
