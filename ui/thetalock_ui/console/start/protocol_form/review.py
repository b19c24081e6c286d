"""What the form knows about a draft just now: its problems, and as much of it as is valid."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from thetalock.model.design.design import Design
from thetalock.model.design.safety import Safety
from thetalock.model.protocol import Protocol
from thetalock.model.table import Table, lower_case
from thetalock_ui.console.start.protocol_form import problems
from thetalock_ui.console.start.protocol_form.keys import Where, keys_of
from thetalock_ui.console.start.protocol_form.problems import Problem
from thetalock_ui.console.start.protocol_form.tree import Tree

_NO_LIMITS_YET = Safety.model_construct(min_interval_s=1.0, max_tms_pulses=0)


@dataclass
class Review:
    protocol: Protocol | None  # None while anything is refused
    problems: list[Problem]
    sketch: Protocol  # only its valid tables, and not checked against each other
    stage_places: list[int]  # in the draft, of the sketch's stages

    @classmethod
    def of(cls, tree: Tree) -> "Review":
        protocol, found = problems.check(tree)
        if protocol:
            return cls(protocol, found, protocol, list(range(len(protocol.stages))))
        tables: dict[str, Any] = {"name": "draft", "safety": _NO_LIMITS_YET, "stages": ()}
        for name, key in keys_of(Protocol).items():
            if key.holds == "table" and (table := _valid(tree, (name,))):
                tables[name] = table
            elif key.holds == "named":
                entries = {entry[-1]: _valid(tree, entry) for entry in tree.entries((name,))}
                tables[name] = {each: table for each, table in entries.items() if table}
        known = Protocol.model_construct(**tables)
        stages = {int(entry[-1]): _valid(tree, entry) for entry in tree.entries(("stages",))}
        usable = {at: stage for at, stage in stages.items() if stage and _resolves(known, stage)}
        sketch = known.model_copy(update={"stages": tuple(usable.values())})
        return cls(None, found, sketch, list(usable))

    def at(self, where: Where) -> list[Problem]:
        return [problem for problem in self.problems if problem.where == where]

    def within(self, where: Where) -> list[Problem]:
        return [problem for problem in self.problems if problem.where[: len(where)] == where]


def _valid(tree: Tree, where: Where) -> Table | None:
    with suppress(ValidationError):
        return tree.table_at(where).model_validate(lower_case(tree.stated(where), "The protocol"))
    return None


def _resolves(known: Design, stage: Table) -> bool:
    """Whether the conditions and sites that it names are there."""
    alone = known.model_copy(update={"stages": (stage,)})
    return all(
        set(alone.condition_names(part)) <= known.conditions.keys()
        and part.traits.site in (None, *known.sites)
        for part in alone.parts()
    )
