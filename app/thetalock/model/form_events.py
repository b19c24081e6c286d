"""What was answered on a form, and what a person then decided."""

import math
from dataclasses import dataclass

from thetalock.model.events import Event, Text

ADVERSE_EVENT = "adverse-event"  # the name of that form


@dataclass(frozen=True)
class FormAnswer(Event):
    table = "answers"
    form: str
    filling: int  # counts the forms of a file
    question: str  # its key
    text: Text = ""  # the answer
    value: float = math.nan  # if it is a number or a rating
    flagged: bool = False  # it calls for a decision
    by: str = ""  # the experimenter's name, or "subject"


@dataclass(frozen=True)
class FormDecision(Event):
    table = "form_decisions"
    filling: int
    decision: str  # go on, end or exclude
    by: str
    text: Text = ""  # the reason
