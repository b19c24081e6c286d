"""A task's instructions, as pages for the subject's screen."""

import math
from collections.abc import Mapping

from thetalock.model.design.design import Design
from thetalock.model.lab_task import MIRROR_RULE, InstructionPage
from thetalock.plan.our_tasks import mirror_rule
from thetalock.plan.scenes import Group
from thetalock.plan.tasks import page_content

Texts = Mapping[str, Mapping[str, str]]


def instruction_pages(
    design: Design, task: str, texts: Texts, keys: Mapping[str, str]
) -> list[Group]:
    """`keys` has the words for the rig's two buttons."""
    pages = (design.lab_tasks.get(task) or getattr(design.tasks, task)).instructions
    if not pages:
        picture = MIRROR_RULE if task == "visuospatial" else ""
        pages = (InstructionPage(text=texts["instructions"].get(task, ""), picture=picture),)
    grids, labels = design.tasks.visuospatial, texts["labels"]
    words = {
        **keys,
        "identical": _colour_name(grids.identical_colour, texts["colours"]),
        "mirrored": _colour_name(grids.mirrored_colour, texts["colours"]),
    }
    last_lines = [labels["next"]] * (len(pages) - 1) + [labels["start"]]
    return [
        page_content(page, words, line, mirror_rule(grids))
        for page, line in zip(pages, last_lines, strict=True)
    ]


def _colour_name(colour: str, names: Mapping[str, str]) -> str:
    """The name of the nearest colour that the texts know."""
    return names[
        min(names, key=lambda known: math.dist(*(bytes.fromhex(c[1:]) for c in (known, colour))))
    ]
