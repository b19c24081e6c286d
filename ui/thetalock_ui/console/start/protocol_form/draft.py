"""A protocol that is being edited: the names that it defines, and the plan of its valid part."""

import tomllib
from contextlib import suppress
from importlib import resources
from typing import Any

from pydantic import BaseModel, ValidationError

from thetalock.model.design.design import Design
from thetalock.model.design.question_rules import times_of
from thetalock.model.design.safety import Safety
from thetalock.model.dose import Dose
from thetalock.model.errors import InputError
from thetalock.model.keys.key import Content, Where, keys_of
from thetalock.model.keys.tree import Tree
from thetalock.model.motor.arms import ARM
from thetalock.model.motor.stimuli import NERVE_THRESHOLDS, PHOSPHENE
from thetalock.model.protocol import Protocol
from thetalock.model.stage import OUR_TASKS, Part
from thetalock.model.table import Problem, RuleError, normalised
from thetalock.model.unusual import unusual
from thetalock.plan.cautions import cautions
from thetalock.plan.dose import refusals
from thetalock.plan.summary import first_visit
from thetalock.store.task_files import with_task_files
from thetalock_ui.console.start.form.draft import Draft
from thetalock_ui.console.start.form.fields import FormState
from thetalock_ui.console.start.form.problems import reword
from thetalock_ui.console.start.protocol_form.task_editors import EDITORS

PRESETS = tomllib.loads(
    (resources.files("thetalock_resources") / "presets.toml").read_text("utf-8")
)
_OTHER_THRESHOLDS = {"criterion", "stimulator"}
_TEST_PERCENT = 120  # at 100 %, half of the pulses give no MEP
_NO_LIMITS_YET = Safety.model_construct(min_interval_s=1.0, max_tms_pulses=0)


class ProtocolDraft(Draft):
    layout = PRESETS["pages"]

    def defined(self, what: str) -> dict[Any, str]:
        if what == "times":
            valid = (_valid(self, entry) for entry in self.entries(("stages",)))
            return {name: name for name in times_of(s for s in valid if isinstance(s, Part))}
        if what == NERVE_THRESHOLDS:
            kinds = [(s, s.get("criterion", "sensory")) for s in self.stages("nerve-threshold")]
            names = {str(stage.get("name", kind)).lower(): kind for stage, kind in kinds}
            return {name: f"{name} ({kind} threshold)" for name, kind in names.items()}
        if what != "thresholds":
            return super().defined(what)
        stages = {str(s.get("name", "motor")).lower(): s for s in self.stages("motor-threshold")}
        motor = {n: f"{n} ({s.get('criterion', 'resting')} threshold)" for n, s in stages.items()}
        has_phosphenes = self.stages("phosphene-threshold")
        return motor | ({PHOSPHENE: "phosphene threshold"} if has_phosphenes else {})

    def add(self, where: Where, entry: Content, name: str = "", after: Where = ()) -> Where:
        """Intensities follow the first resting threshold, unless they follow something already."""
        stated = self.stated(("intensity",)) or {}
        place = super().add(where, entry, name, after)
        is_resting = entry.get("kind") == "motor-threshold" and not entry.keys() & _OTHER_THRESHOLDS
        if not is_resting or stated.keys() & {"threshold", "tms_percent"}:
            return place
        usual = {"threshold": entry.get("name", "motor"), "percent_of_threshold": _TEST_PERCENT}
        self.update(("intensity",), usual | stated)
        self.earlier.pop()  # one Undo takes both back
        return place

    def offered(self, where: Where) -> dict[Any, str]:
        names = super().offered(where)
        if where[-1] == "muscle":
            names |= {name: name for name in self.value(("motor", "muscles"))}
        if where[-1] == "compare_with":
            del names[where[1]]
        by_arm = any("condition" in arm for arm in self.value(("arms",)).values())
        if where[0] == "stages" and where[-1] == "conditions" and by_arm:
            names[ARM] = "that of the arm"
        return names


class ProtocolState(FormState):
    def __init__(self, draft: Draft) -> None:
        super().__init__(draft)
        self.editors = EDITORS

    def judge(self) -> None:
        """What the plan refuses or doubts joins what the model refuses."""
        super().judge()
        valid = self.review.valid
        # `stage_places` says where in the draft each of the sketch's stages stands.
        if isinstance(valid, Protocol):
            self.sketch, self.stage_places = valid, list(range(len(valid.stages)))
        else:
            self.sketch, self.stage_places = _sketch(self.draft)
        if not self._read_tasks():
            self.review.valid = valid = None
        try:
            self.plans = first_visit(self.sketch)
        except InputError as error:
            self.plans, self.stage_places = [[]], []
            self._add(("stages",), str(error), refuses=True)
        if valid and self.stage_places:
            self._judge_plan()

    def _read_tasks(self) -> bool:
        """A task that cannot be run leaves the sketch, with its stages. Returns whether all can."""
        for tries in range(len(self.sketch.lab_tasks) + 1):
            try:
                self.sketch = with_task_files(self.sketch, self.draft.folder)
            except RuleError as error:
                (at, *_), sketch = error.places, self.sketch
                if at[0] == "stages":
                    failed = {
                        part.traits.task for own, part in sketch.placed_parts() if own == at[:-1]
                    }
                    at = (at[0], self.stage_places[int(at[1])], *at[2:])
                else:
                    is_own = at[0] == "lab_tasks" and at[1:]
                    failed = {str(at[1])} if is_own else set(sketch.lab_tasks)
                self._add_once(at, str(error))
                tasks = {name: own for name, own in sketch.lab_tasks.items() if name not in failed}
                sketch = sketch.model_copy(update={"lab_tasks": tasks})
                kept = {
                    at: s
                    for at, s in zip(self.stage_places, sketch.stages, strict=True)
                    if _resolves(sketch, s)
                }
                self.sketch = sketch.model_copy(update={"stages": tuple(kept.values())})
                self.stage_places = list(kept)
            else:
                return not tries
        return False

    def _add_once(self, where: Where, text: str) -> None:
        """Beside the nearest field that the draft has."""
        while where and self.draft.stated(where[:-1]) is None:
            where = where[:-1]
        if not self.review.at(where):
            self.review.problems.append(
                Problem(where, text[0].upper() + text[1:].rstrip(".") + "." * (text[-1] != "?"))
            )

    def _judge_plan(self) -> None:
        for place, text in refusals(self.sketch, self.plans, Dose()):
            self._add(("safety",) if place is None else ("stages", place), text, refuses=True)
        doubts = list(unusual(self.sketch))
        for caution in cautions(self.sketch, self.plans[0]):
            for where in [at for at, text in doubts if text == caution.text] or [("stages",)]:
                self._add(where, caution.text, refuses=False)

    def _add(self, where: Where, text: str, *, refuses: bool) -> None:
        self.review.problems.append(Problem(where, reword(self.draft, text, where), refuses))


def _sketch(draft: Draft) -> tuple[Protocol, list[int]]:
    """Only its valid tables, and not checked against each other."""
    tables: dict[str, Any] = {"name": "draft", "safety": _NO_LIMITS_YET, "stages": ()}
    for name, key in keys_of(Protocol).items():
        if key.holds == "table" and (table := _valid(draft, (name,))):
            tables[name] = table
        elif key.holds == "named":
            entries = {entry[-1]: _valid(draft, entry) for entry in draft.entries((name,))}
            tables[name] = {each: table for each, table in entries.items() if table}
    given = (None, *tables["conditions"])
    tables["arms"] = {name: arm for name, arm in tables["arms"].items() if arm.condition in given}
    known = Protocol.model_construct(**tables)
    stages = {int(entry[-1]): _valid(draft, entry) for entry in draft.entries(("stages",))}
    usable = {at: stage for at, stage in stages.items() if stage and _resolves(known, stage)}
    return known.model_copy(update={"stages": tuple(usable.values())}), list(usable)


def _valid(tree: Tree, where: Where) -> BaseModel | None:
    with suppress(ValidationError, InputError):
        if (content := tree.stated(where)) is not None:
            return (table := tree.table_at(where)).model_validate(normalised(table, content, ""))
    return None


def _resolves(known: Design, stage: BaseModel) -> bool:
    """Whether the conditions, sites and tasks that it names are there."""
    alone = known.model_copy(update={"stages": (stage,)})
    return all(
        set(alone.condition_names(part)) <= known.conditions.keys()
        and part.traits.site in (None, *known.sites)
        and part.traits.task in (None, *OUR_TASKS, *known.lab_tasks)
        for part in alone.parts()
    )
