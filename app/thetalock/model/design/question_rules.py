"""Whether a protocol can answer its questions. Finding out after the study is too late."""

import difflib
import math
from collections.abc import Callable, Collection, Iterable, Iterator

from thetalock.model import stages
from thetalock.model.channels import canonical
from thetalock.model.design.design import Design
from thetalock.model.design.question import (
    AMPLITUDE,
    DRIFT,
    INTENSITY,
    MAP_DISTANCE,
    NO_COVARIATES,
    OF_EMG,
    OF_MAPS,
    OF_TASKS,
    PHASE,
    PREDICTORS,
    Question,
)
from thetalock.model.design.task_columns import has_unread_table, stored_name, task_columns
from thetalock.model.design.timing import (
    OF_RESPONSES,
    fixed_target_deg,
    is_dosed,
    locks_to_eeg,
    rhythm_doubt,
)
from thetalock.model.design.usual_questions import MOST_PRIMARY, outcomes_of, windows_of
from thetalock.model.keys.key import Where
from thetalock.model.motor.arms import ARM
from thetalock.model.stage import AFTER, BEFORE, INTERVENTION, Part
from thetalock.model.table import RuleError
from thetalock.model.trial_table import plain_cell

_LEAST_TARGETS = 3
_MEMORY_TASKS = {"sternberg": (), "visuospatial": ("identical", "mirrored")}
_WINDOWS_AT = {"tep": "windows_ms in [analysis.evoked]", "erp": "windows in [analysis.erp]"}
_SPELLINGS: dict[str, Callable[[str], object]] = {"muscle": canonical, "levels": plain_cell}
_OF_WORDS = ("task", "variant", "answer", "expected")
_OF_ANY_TRIAL = (
    *_OF_WORDS,
    "trial",
    "block",
    "pulse_delay_s",
    "wait_s",
    "correct",
    "rating",
    "response_time_s",
)


def check(design: Design) -> None:
    """A name that means nothing is refused."""
    names = [each.name for each in design.questions]
    for place, question in enumerate(design.questions):
        at: Where = ("questions", place)
        if question.name in names[:place]:
            raise RuleError("Two questions have the same words. Reword one", (*at, "name"))
        columns = _columns(design)
        if has_unread_table(design):
            columns |= {question.column or "", question.factor or "", question.predictor or ""}
            columns |= set(question.covariates)
        predictors = {*PREDICTORS, *columns}
        known: dict[str, Collection[str]] = {
            **dict.fromkeys(["conditions", "controls"], design.conditions),
            "arms": design.arms,
            "sites": design.sites,
            **dict.fromkeys(["column", "factor"], columns),
            "predictor": predictors,
            "covariates": {*predictors, DRIFT, NO_COVARIATES},
        }
        for key, name, advice in _strangers(question, known):
            text = f"The question '{question.name}' has '{name}' in {key}, which is unknown"
            raise RuleError(f"{text}. {advice}", (*at, key))
        windows_ms = windows_of(question, design.analysis)
        if question.window_ms not in (None, *windows_ms):
            listed = ", ".join(f"[{low:g}, {high:g}]" for low, high in windows_ms)
            raise RuleError(
                f"The question '{question.name}' has a window that is not measured. Choose among "
                f"{listed}, or add it to {_WINDOWS_AT[question.outcome]}.",
                (*at, "window_ms"),
            )


def unanswerable(design: Design) -> Iterator[str]:
    """What the stages do not measure. They may have been cut short on purpose, for a trial run."""
    for question in design.questions:
        start = f"The question '{question.name}' cannot be answered"
        if not (parts := measuring(design, question)):
            kind = "map" if question.predictor == MAP_DISTANCE else "stage"
            if any(question.outcome in outcomes_of(design, part) for part in design.parts()):
                kind += " outside the intervention" * (kind == "stage")
            yield f"{start}: no {kind} measures '{question.outcome}'. Add one, or change it."
            continue
        for key, name, advice in _strangers(question, _measured(design, question, parts)):
            yield f"{start}: its outcome is not measured with '{name}' in {key}. {advice}"
            break
        else:
            if why := _unlike(design, question, parts) or _keeps_rhythm(design, question, parts):
                yield f"{start}: {why}."
    if (count := sum(each.primary for each in design.questions)) > MOST_PRIMARY:
        yield f"{count} primary questions share the level, which costs each of them power."


def measuring(design: Design, question: Question) -> list[tuple[Part, Part]]:
    """Each part that gives its outcome, with the stage that holds it."""
    name = question.outcome
    found: list[tuple[Part, Part]] = []
    for at, part in design.placed_parts():
        stage, own = design.stages[int(at[1])], outcomes_of(design, part)
        is_task = isinstance(part, stages.TaskBlock | stages.OutsideTask)
        gives = name in own or (name in OF_EMG and "mep" in own)
        gives |= name in ("d-prime", "criterion") and part.traits.task in _MEMORY_TASKS
        gives |= name in ("rating", "column") and isinstance(part, stages.OutsideTask)
        gives &= name != "silent-period" or part.traits.muscle_state == "active"
        if name == "emg-reaction-time" and (task := design.lab_tasks.get(part.traits.task or "")):
            gives = bool(design.muscles) and any(scene.cue for scene in task.scenes)
        is_own = part.traits.task in design.lab_tasks
        gives |= name == "column" and is_task and ("accuracy" in own or is_own)
        if question.predictor == MAP_DISTANCE:
            gives = name in OF_EMG and isinstance(part, stages.MotorMap)
        if gives and (stage.traits.when != INTERVENTION or name in (*OF_TASKS, "erp")):
            found.append((stage, part))
    return found


def _unlike(design: Design, question: Question, measured: list[tuple[Part, Part]]) -> str:
    """A change is one of like against like, so a condition counts only if each time has it."""
    if question.predictor or not question.times[1:]:
        return ""

    def at_each_time(arm: str) -> set[str]:
        own = (design.arms[arm].condition if arm else None) or ARM
        by_time = [
            {
                own if name == ARM else name
                for stage, part in measured
                if time in times_of([stage]) and question.stage in (None, part.traits.label)
                for name in part.traits.conditions or ("",)
            }
            for time in question.times
        ]
        return set.intersection(*by_time)

    asked = {*question.conditions, *question.controls}
    for arms in [[arm] for arm in question.arms] or [list(design.arms) or [""]]:
        shared = {name for arm in arms for name in at_each_time(arm)}
        if lacking := sorted(asked - shared if question.compares_conditions else ()):
            return f"'{lacking[0]}' is not given at each of its times. Add it to those stages"
        if not shared & (asked or shared):
            where = f"in the arm '{arms[0]}', " if question.arms else ""
            return f"{where}its times have no condition in common. Give the same one at each"
    return ""


def _keeps_rhythm(design: Design, question: Question, measured: list[tuple[Part, Part]]) -> str:
    """Why the ongoing EEG could not be told from its response."""
    if question.outcome not in OF_RESPONSES:
        return ""
    asked, names, has_catches = {*question.conditions, *question.controls}, set[str](), True
    for stage, part in measured:
        during = stage.traits.when == INTERVENTION
        if question.stage not in (None, part.traits.label) or (during and question.times):
            continue
        own = {v.condition for v in design.variants(part) if v.stimulus}
        names |= (own := own & asked if asked else own)
        if during and is_dosed(design, part) and any(locks_to_eeg(design, n) for n in own):
            return (
                "an intervention with TMS or a current gets no catch trials, which would change "
                "its pace, so the ongoing EEG stays in its ERPs. Read them in another stage"
            )
        has_catches &= not own or bool(part.traits.catch_each_timing or part.traits.catch_share)
    targets = [fixed_target_deg(design, name) % 360 for name in names]
    fixed, scene = not any(map(math.isnan, targets)), design.analysis.erp.scene
    why = rhythm_doubt(question, has_targets=fixed, has_catches=has_catches, scene=scene)
    if not why and question.predictor == PHASE and len(set(targets)) < _LEAST_TARGETS:
        return (
            "a cosine takes three phases or more. To compare two, remove predictor and list "
            "them in conditions"
        )
    return why


def times_of(stages_: Iterable[Part]) -> list[str]:
    """The names of the times at which they measure."""
    traits = [stage.traits for stage in stages_]
    whens = [when for when in (BEFORE, AFTER) if any(own.when == when for own in traits)]
    later = [f"{AFTER} {own.after_min:g} min" for own in traits if own.after_min is not None]
    return list(dict.fromkeys(whens + later))


def _columns(design: Design) -> set[str]:
    return {*_OF_ANY_TRIAL, *task_columns(design)}


def _cells(design: Design) -> dict[str, set[str]]:
    """The values of each column of its tasks' tables."""
    found: dict[str, set[str]] = {}
    for row in (row for task in design.lab_tasks for row in design.trial_table(task).rows):
        for heading, cell in row.items():
            found.setdefault(stored_name(heading), set()).update([cell] if cell else [])
    return found


def _measured(
    design: Design, question: Question, measured: list[tuple[Part, Part]]
) -> dict[str, Collection[str]]:
    parts = [part for _, part in measured]
    conditions = {name for part in parts for name in design.condition_names(part)}
    tasks = {str(part.traits.task) for part in parts if part.traits.task}
    tasks |= {f"{task} {variant}" for task in tasks for variant in _MEMORY_TASKS.get(task, ())}
    # A rest's epochs and a map's figures are no trials.
    columns = set() if question.outcome in ("resting-power", *OF_MAPS) else _columns(design)
    cells = _cells(design)
    of_words = {n for n, own in cells.items() if any(isinstance(plain_cell(c), str) for c in own)}
    predictors = {"interval", "rest", MAP_DISTANCE} if question.outcome in OF_EMG else set[str]()
    if any(isinstance(part, stages.InputOutput) for part in parts) or question.outcome in OF_EMG:
        predictors.add(INTENSITY)
    if design.has_eeg and question.outcome in (*OF_EMG, *OF_TASKS, *OF_RESPONSES):
        predictors |= {PHASE, AMPLITUDE}
    if design.has_eeg and question.outcome in (*OF_EMG, *OF_TASKS):
        predictors |= {"second-amplitude", "locking"} if design.second_signal else set()
        predictors |= {"beta-amplitude"} if "phosphene" in tasks else set()
    muscles = design.analysis.motor.muscles or design.muscles
    return {
        "conditions": conditions,
        "controls": conditions,
        "times": times_of(stage for stage, _ in measured),
        "sites": {*design.visits.sites, *(part.traits.site for part in parts if part.traits.site)},
        "muscle": muscles,
        "task": tasks,
        "stage": {part.traits.label for part in parts if part.traits.label},
        "factor": columns,
        "levels": cells.get(question.factor or "", question.levels),
        "predictor": predictors | (columns - of_words - set(_OF_WORDS)),
        "covariates": predictors | columns | {DRIFT, NO_COVARIATES},
    }


def _strangers(
    question: Question, known: dict[str, Collection[str]]
) -> Iterator[tuple[str, str, str]]:
    """Each key, the name in it that is not known, and the remedy."""
    for key, names in known.items():
        value, spelt = getattr(question, key), _SPELLINGS.get(key, str)
        for name in [value] if isinstance(value, str) else value or ():
            if spelt(name) not in map(spelt, names):
                if key in ("predictor", "covariates") and name in PREDICTORS:
                    yield key, name, f"Record {PREDICTORS[name]} with it, or change the question."
                    continue
                near = difflib.get_close_matches(name, list(names), 1)
                choice = f"Choose among: {', '.join(sorted(names))}." if names else f"Remove {key}."
                yield key, name, f"Did you mean '{near[0]}'?" if near else choice
