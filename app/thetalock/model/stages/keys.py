"""Keys that stages of several kinds have."""

from typing import Annotated

from pydantic import Field

from thetalock.model.keys.key import About
from thetalock.model.keys.shown import has_eeg
from thetalock.model.table import (
    Count,
    Name,
    Share,
)

Label = Annotated[Name | None, About("Shown as", "What the console and the report call it.")]
_TASKS = {"sternberg": "Sternberg: letters", "visuospatial": "Visuospatial: squares"}
_TASKS |= {"phosphene": "Phosphene rating", "fixation": "Fixation cross"}
TASK = About(
    help="`sternberg`, `visuospatial`, `phosphene`, `fixation`, or a name in `[lab_tasks]`.",
    choices=_TASKS,
    refers="lab_tasks",
)
Trials = Annotated[Count, Field(le=10_000)]
CatchShare = Annotated[Share, Field(lt=1), About("Share of trials without a pulse (0 to 1)")]
CatchEachTiming = Annotated[
    bool,
    About(
        "Add catch trials for each timing",
        "Only where TEPs or induced power are read from stimuli that the EEG times. Their average "
        "is subtracted. Without them, the report gives no verdict there.",
        shown_if=has_eeg,
        rare=True,
    ),
]
TASK_LABELS = {"sternberg": "Sternberg", "phosphene": "phosphenes"}
BY_HAND_S = 120.0  # a guess, for the stages that a person steers
