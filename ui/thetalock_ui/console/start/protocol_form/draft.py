"""A protocol that is being edited: the names that it defines, and as much of it as is valid."""

import tomllib
from contextlib import suppress
from importlib import resources
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from thetalock.model.design.design import Design
from thetalock.model.design.safety import Safety
from thetalock.model.errors import InputError
from thetalock.model.keys.key import Where, keys_of
from thetalock.model.keys.tree import Tree
from thetalock.model.motor.arms import ARM
from thetalock.model.motor.stimuli import PHOSPHENE
from thetalock.model.protocol import Protocol
from thetalock.model.table import normalised
from thetalock_ui.console.start.form.draft import Draft
from thetalock_ui.console.start.form.fields import State

PRESETS = tomllib.loads(
    (resources.files("thetalock_resources") / "presets.toml").read_text("utf-8")
)
_NO_LIMITS_YET = Safety.model_construct(min_interval_s=1.0, max_tms_pulses=0)


class ProtocolDraft(Draft):
    layout = PRESETS["pages"]

    def defined(self, what: str) -> dict[Any, str]:
        if what != "thresholds":
            return super().defined(what)
        stages = {str(s.get("name", "motor")).lower(): s for s in self.stages("motor-threshold")}
        motor = {n: f"{n} ({s.get('criterion', 'resting')} threshold)" for n, s in stages.items()}
        has_phosphenes = self.stages("phosphene-threshold")
        return motor | ({PHOSPHENE: "phosphene threshold"} if has_phosphenes else {})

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


class Sketch(NamedTuple):
    protocol: Protocol  # only the draft's valid tables, and not checked against each other
    stage_places: list[int]  # in the draft, of its stages


def sketch_of(state: State) -> Sketch:
    draft, valid = state.draft, state.review.valid
    if isinstance(valid, Protocol):
        return Sketch(valid, list(range(len(valid.stages))))
    tables: dict[str, Any] = {"name": "draft", "safety": _NO_LIMITS_YET, "stages": ()}
    for name, key in keys_of(Protocol).items():
        if key.holds == "table" and (table := _valid(draft, (name,))):
            tables[name] = table
        elif key.holds == "named":
            entries = {entry[-1]: _valid(draft, entry) for entry in draft.entries((name,))}
            tables[name] = {each: table for each, table in entries.items() if table}
    known = Protocol.model_construct(**tables)
    stages = {int(entry[-1]): _valid(draft, entry) for entry in draft.entries(("stages",))}
    usable = {at: stage for at, stage in stages.items() if stage and _resolves(known, stage)}
    return Sketch(known.model_copy(update={"stages": tuple(usable.values())}), list(usable))


def _valid(tree: Tree, where: Where) -> BaseModel | None:
    with suppress(ValidationError, InputError):
        if (content := tree.stated(where)) is not None:
            return (table := tree.table_at(where)).model_validate(normalised(table, content, ""))
    return None


def _resolves(known: Design, stage: BaseModel) -> bool:
    """Whether the conditions and sites that it names are there."""
    alone = known.model_copy(update={"stages": (stage,)})
    return all(
        set(alone.condition_names(part)) <= known.conditions.keys()
        and part.traits.site in (None, *known.sites)
        for part in alone.parts()
    )
