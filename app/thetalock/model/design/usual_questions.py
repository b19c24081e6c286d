"""What a protocol leaves unsaid: the questions that follow from its design, and their defaults."""

from collections.abc import Iterator
from itertools import combinations, islice
from typing import Any

from thetalock.model import stages
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.design import kinship
from thetalock.model.design.design import Design
from thetalock.model.design.question import (
    AMPLITUDE,
    BANDS_HZ,
    DRIFT,
    INTENSITY,
    MAP_DISTANCE,
    NO_COVARIATES,
    OF_BANDS,
    OF_EMG,
    OF_MUSCLES,
    OUTCOMES,
    PHASE,
    OutcomeName,
    Question,
)
from thetalock.model.design.timing import timing_of
from thetalock.model.lab_task import RIGHT_KEY
from thetalock.model.stage import AFTER, BEFORE, INTERVENTION, Firing, Part

MOST_PRIMARY = 3
_Asks = dict[str, Any]  # a question's keys


def questions_of(design: Design) -> tuple[Question, ...]:
    return design.questions or usual_questions(design)


def usual_questions(design: Design) -> tuple[Question, ...]:
    asked = _of_intervention(design) if _outcome(design, BEFORE) else _of_conditions(design)
    return tuple(Question(**keys) for keys in islice(asked, MOST_PRIMARY))


def covariates_of(question: Question, design: Design) -> tuple[str, ...]:
    """Times and arms get none unless it asks: an intervention may change a covariate too."""
    if question.covariates:
        return tuple(name for name in question.covariates if name != NO_COVARIATES)
    if not (question.predictor or question.compares_conditions or question.levels[1:]):
        return ()
    names = [DRIFT, "interval", "rest"] if question.outcome in OF_EMG else [DRIFT]
    compared = [*question.conditions, *question.controls] or list(design.conditions)
    if (question.predictor or "").endswith(AMPLITUDE):
        names.append(PHASE)
    elif design.has_eeg and not kinship.choose_amplitude(design, compared):
        names += [AMPLITUDE, "second-amplitude"] if design.second_signal else [AMPLITUDE]
    return tuple(name for name in names if name != question.predictor)


def smallest_effect(question: Question, settings: AnalysisSettings) -> float | None:
    """Its own, or else the bound that `[analysis]` has for a difference in that outcome."""
    memory = settings.memory
    bounds = {
        "mep": settings.motor.bound_percent,
        "accuracy": memory.accuracy_bound_percent,
        "response-time": memory.response_time_bound_ms,
        "d-prime": memory.d_prime_bound,
        "criterion": memory.criterion_bound,
        "rating": settings.phosphene.bound_rating,
        "tep": settings.evoked.bound_uv,
        "erp": settings.erp.bound_uv,
    }
    return question.smallest_effect or bounds.get(question.outcome)


def windows_of(question: Question, settings: AnalysisSettings) -> tuple[tuple[float, float], ...]:
    """Those in which its outcome is measured, in ms. The first is the usual one."""
    windows_ms = {"tep": settings.evoked.windows_ms, "erp": [w.ms for w in settings.erp.windows]}
    return tuple(windows_ms.get(question.outcome, ()))


def spelt_out(question: Question, design: Design, settings: AnalysisSettings) -> Question:
    """With the muscle, window or smallest effect that it leaves to the protocol."""
    muscles = settings.motor.over(design.motor).muscles if question.outcome in OF_MUSCLES else ()
    usual = {
        "muscle": next(iter(muscles), None),
        "window_ms": next(iter(windows_of(question, settings)), None),
        "smallest_effect": smallest_effect(question, settings),
    }
    return question.model_copy(update={k: getattr(question, k) or v for k, v in usual.items()})


def band_of(question: Question, design: Design) -> str:
    """Empty for an outcome without bands."""
    if question.outcome not in OF_BANDS:
        return ""
    return question.band or signal_band(design)


def signal_band(design: Design) -> str:
    centre_hz = sum(design.signal.band_hz) / 2
    below = [name for name, (_, high_hz) in BANDS_HZ.items() if centre_hz < high_hz]
    return next(iter(below), "beta")


def outcomes_of(design: Design, part: Part) -> list[OutcomeName]:
    """What a part measures, the likeliest question first."""
    traits, found = part.traits, list[OutcomeName]()
    if traits.kind == "rest":
        return ["resting-power"]
    if isinstance(part, stages.MotorMap):  # whose single MEPs tell only of their places
        return ["map-area", "map-volume"]
    if isinstance(part, stages.TaskBlock | stages.OutsideTask):
        if traits.task == "fixation":
            stimuli = list(filter(None, design.stimuli(part)))
            found += ["tep"] if not stimuli or any(each.is_dosed for each in stimuli) else []
        elif traits.task == "phosphene":
            found.append("rating")
        elif task := design.lab_tasks.get(traits.task or ""):
            is_scored = RIGHT_KEY in design.trial_table(traits.task or "").columns
            found += ["accuracy"] * any(s.keys and (s.right_key or is_scored) for s in task.scenes)
            found += ["response-time"] * any(scene.keys for scene in task.scenes)
            found += ["rating"] * any(scene.rating for scene in task.scenes)
        else:
            found += ["accuracy", "response-time"]
    reads = traits.read_outs if isinstance(part, stages.Measurement) else ("mep", *traits.read_outs)
    if isinstance(part, Firing) and traits.kind != "guess":
        fires = any(each.tms for each in design.delivered(part))
        found += ["mep"] if "mep" in reads and design.muscles and fires else []
    names: dict[str, OutcomeName] = {"power": "induced-power", "tep": "tep", "erp": "erp"}
    return found + [outcome for read, outcome in names.items() if read in reads]


def _timed_parts(design: Design) -> Iterator[tuple[str | None, Part]]:
    return ((design.stages[int(at[1])].traits.when, part) for at, part in design.placed_parts())


def _outcome(design: Design, when: str) -> OutcomeName | None:
    """The first that is measured then, and after the intervention too."""
    at: dict[str | None, list[OutcomeName]] = {}
    for own, part in _timed_parts(design):
        at.setdefault(own, []).extend(outcomes_of(design, part))
    both = [name for name in at.get(when, ()) if name in at.get(AFTER, ())]
    return min(both, key=lambda name: name != "mep", default=None)


def _of_intervention(design: Design) -> Iterator[_Asks]:
    """Time alone changes a measure, so with arms only their differences are asked about."""
    outcome, arms = _outcome(design, BEFORE), tuple(design.arms)
    assert outcome
    words = OUTCOMES[outcome][0]
    change: _Asks = {"outcome": outcome, "times": (AFTER, BEFORE)}
    parts = [p for when, p in _timed_parts(design) if when == BEFORE]
    names = {
        n for p in parts if outcome in outcomes_of(design, p) for n in design.condition_names(p)
    }
    if len(names) > 1 and len(singles := names - set(kinship.references(design, names))) == 1:
        change["conditions"] = tuple(singles)  # a pair may change otherwise than its test pulse
    if not arms:
        yield change | {"name": f"Does the {words} change after the intervention?"}
    elif len(arms) > MOST_PRIMARY:
        yield change | {
            "name": f"Does the change in {words} differ between the arms?",
            "arms": arms,
        }
    for pair in combinations(arms, 2) if len(arms) <= MOST_PRIMARY else ():
        name = f"Does the change in {words} differ between {' and '.join(pair)}?"
        yield change | {"name": name, "arms": pair}


def _of_conditions(design: Design) -> Iterator[_Asks]:
    """Of the first part that measures something, and has something to compare."""
    for when, part in _timed_parts(design):
        outcomes = outcomes_of(design, part) if when != INTERVENTION else []
        if not outcomes or not isinstance(part, Firing):
            continue
        names = list(dict.fromkeys(design.condition_names(part)))
        outcomes = outcomes[:2] if outcomes[0] == "accuracy" else outcomes[:1]
        found = [
            keys | {"outcome": outcome, "name": f"Does the {OUTCOMES[outcome][0]} {words}?"}
            for words, keys in _contrasts(design, part, names, outcomes[0])
            for outcome in outcomes
        ]
        if found:
            yield from found
            return
    if any(isinstance(part, stages.MotorMap) for part in design.parts()):
        name = "How steeply do MEPs fall with the distance from the map's middle?"
        yield {"name": name, "outcome": "mep", "predictor": MAP_DISTANCE}


def _contrasts(
    design: Design, part: Part, names: list[str], outcome: OutcomeName
) -> Iterator[tuple[str, _Asks]]:
    paired = kinship.references(design, names) if outcome == "mep" else {}
    singles = tuple(name for name in names if name not in paired)
    phases = {design.conditions[name].phase_deg for name in singles}
    arms, sites = tuple(design.arms), design.visits.sites
    if any(arm.condition for arm in design.arms.values()) and set(names) <= {
        arm.condition for arm in design.arms.values()
    }:
        yield "differ between the arms", {"arms": arms}
        return
    if interaction := _timing_by_stimulus(design, names) if not paired else None:
        if len(sites) > 1:
            yield "depend on site, timing and stimulation together", interaction | {"sites": sites}
        else:
            yield "depend on the timing more with TMS than with sham", interaction
        return
    if by_state := kinship.in_several_states(design, paired):
        for own in by_state:
            keys = {"conditions": own, "controls": [paired[name] for name in own]}
            if len(set(keys["controls"])) > 1:
                yield "change with the pair more in some states than in others", keys
    else:
        for name, reference in paired.items():
            yield f"change with {name}", {"conditions": (name, reference)}
    by_power = kinship.choose_amplitude(design, singles)
    opposite = kinship.opposite_phases(design, singles)
    pooled = {"conditions": singles}
    if len(phases - {"any", "uniform"}) > 2:
        yield "follow the phase", pooled | {"predictor": PHASE}
        if any(arm.band_hz for arm in design.arms.values()):
            yield (
                "follow the phase differently in the arms",
                pooled | {"predictor": PHASE, "arms": arms},
            )
    elif opposite:
        for pair in opposite:
            yield f"differ between {' and '.join(pair)}", {"conditions": pair}
    elif len(singles) > 1 and not by_power:
        yield "differ between the conditions", pooled
    elif len(singles) == 1 and isinstance(part, stages.InputOutput):
        yield "grow with the intensity", {"predictor": INTENSITY}
    elif len(singles) == 1 and design.has_eeg and not paired and outcome in ("mep", "rating"):
        by_power = True
        if phases <= {"any", "uniform"}:
            yield "follow the phase", {"predictor": PHASE}
    if by_power:
        yield "follow the rhythm's amplitude", pooled | {"predictor": AMPLITUDE}


def _timing_by_stimulus(design: Design, names: list[str]) -> _Asks | None:
    """Two timings, each with TMS and without. The aimed one comes first."""
    own = {name: design.conditions[name] for name in names}
    ordered = sorted(own, key=lambda name: isinstance(own[name].phase_deg, str))
    shams = {timing_of(design, name): name for name in ordered if not own[name].tms}
    active = {
        timing_of(design, n): n for n in ordered if own[n].tms and timing_of(design, n) in shams
    }
    if len(active) < 2:
        return None
    return {"conditions": list(active.values()), "controls": [shams[timing] for timing in active]}
