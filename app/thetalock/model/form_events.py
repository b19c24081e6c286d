"""What was answered on a form, what a person then decided, and the electrodes' impedances."""

import math
from dataclasses import dataclass

from thetalock.model.events import Event, Text

ADVERSE_EVENT, SCREENING, SENSATIONS = "adverse-event", "screening", "sensations"  # forms
GO_ON, END_VISIT, EXCLUDE = "go on", "end", "exclude"
BY_SUBJECT, BY_VIRTUAL = "subject", "virtual subject"
SKIPPED = "(skipped)"  # in place of a question's key: a form that can flag went unanswered
ELSEWHERE = "(elsewhere)"  # likewise: the PC's dose record knows of one in another folder


@dataclass(frozen=True)
class FormAnswer(Event):
    table = "answers"
    form: str
    filling: int  # counts the forms of a file
    question: str  # its key
    text: Text = ""  # the answer
    value: float = math.nan  # if it is a number or a rating
    flagged: bool = False  # it calls for a decision
    by: str = ""  # the experimenter's name, "subject" or "virtual subject"
    asked: Text = ""  # the question's words


@dataclass(frozen=True)
class FormDecision(Event):
    table = "form_decisions"
    filling: int
    decision: str  # go on, end or exclude
    by: str
    text: Text = ""  # the reason
    filled: str = ""  # if the form is not of this file: when it was filled in, and `filling` is 0


@dataclass(frozen=True)
class Impedance(Event):
    table = "impedances"
    channel: str
    kohm: float
    is_bound: bool = False  # it was not read singly, and is below this
    source: str = "typed"  # or "amplifier"
