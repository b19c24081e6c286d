"""Keys that stages of several kinds have."""

from typing import Annotated

from pydantic import Field

from thetalock.model.keys.key import About
from thetalock.model.table import (
    Count,
    Name,
    Share,
)

Label = Annotated[Name | None, About("Shown as", "What the console and the report call it.")]
_TASKS = {"sternberg": "Sternberg: letters", "visuospatial": "Visuospatial: squares"}
TASK = About(choices=_TASKS | {"phosphene": "Phosphene rating", "fixation": "Fixation cross"})
Trials = Annotated[Count, Field(le=10_000)]
CatchShare = Annotated[Share, Field(lt=1), About("Share of trials without a pulse (0 to 1)")]
TASK_LABELS = {"sternberg": "Sternberg", "phosphene": "phosphenes"}
BY_HAND_S = 120.0  # a guess, for the stages that a person steers
