"""Why a stimulus was not given, or a response does not count: a code, with numbers."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum, auto

from thetalock.model.gates import Hold


class Cause(StrEnum):
    """Its value is stored, and docs/file-format.md lists it with its numbers."""

    NONE = ""
    OTHER = auto()
    # The guard and the engine.
    DISARMED = auto()
    HELD = auto()
    OUTSIDE_WINDOW = auto()
    TOO_SOON = auto()
    LATE = auto()
    SLOW_WRITE = auto()  # of a pulse that did leave
    PREVIOUS_LATE = auto()
    LIMIT = auto()
    UNDELIVERABLE = auto()
    REST_DUE = auto()
    HELD_THROUGHOUT = auto()
    NO_PHASE = auto()
    NO_TIME = auto()
    REPLACED = auto()
    SESSION_ENDED = auto()
    # The session, and a lab's own task.
    PAUSED = auto()
    STEP_ENDED = auto()
    STAGE_ENDED = auto()
    TIME_UP = auto()
    TASK_ENDED = auto()
    TASK_UNHEARD = auto()
    WITHDRAWN = auto()
    ASK_REFUSED = auto()
    # An MEP.
    PARTIAL = auto()
    UNCONFIRMED = auto()
    MISSING = auto()
    RAILED = auto()
    RAILED_BY_PULSE = auto()
    FLAT = auto()
    LOOSE = auto()
    TENSE = auto()
    SLACK = auto()


WORDS = {
    Cause.NONE: "",
    Cause.DISARMED: "disarmed",
    Cause.OUTSIDE_WINDOW: "outside the requested time",
    Cause.TOO_SOON: "too soon after the last burst",
    Cause.LATE: "late",
    Cause.SLOW_WRITE: "late: the write to the box was slow",
    Cause.PREVIOUS_LATE: "the pulse before it was late",
    Cause.REST_DUE: "a rest is due",
    Cause.NO_PHASE: "the phase did not come in time",
    Cause.NO_TIME: "no time was left to fire in",
    Cause.REPLACED: "replaced by another request",
    Cause.SESSION_ENDED: "the session ended",
    Cause.PAUSED: "paused",
    Cause.STEP_ENDED: "the step ended",
    Cause.STAGE_ENDED: "the stage ended",
    Cause.TIME_UP: "the stage's time is up",
    Cause.TASK_ENDED: "the task ended",
    Cause.TASK_UNHEARD: "the task cannot be heard",
    Cause.WITHDRAWN: "withdrawn by the task",
    Cause.PARTIAL: "the stimulus was partial",
    Cause.UNCONFIRMED: "the stimulus was unconfirmed",
    Cause.MISSING: "samples were lost",
}


@dataclass(frozen=True)
class Reason:
    """Programs look at `cause` and `numbers`, and people at `str(reason)`. No reason is false."""

    cause: Cause = Cause.NONE
    numbers: tuple[float, ...] = ()
    words: str = field(default="", compare=False)  # where they name a key, a muscle or a remedy

    def __bool__(self) -> bool:
        return self.cause is not Cause.NONE

    def __str__(self) -> str:
        if self.words:
            return self.words
        if self.cause is Cause.LATE:
            return f"late by {self.numbers[0]:.1f} ms"
        if self.cause is Cause.HELD_THROUGHOUT:
            shares = zip(self.numbers[::2], self.numbers[1::2], strict=True)
            return "held by " + ", ".join(f"{Hold(int(h)).words()} {s:.0%}" for h, s in shares)
        return self.brief

    @property
    def brief(self) -> str:
        """Without its numbers, so that like reasons can be counted. Of holds, the commonest."""
        if self.cause in (Cause.HELD, Cause.HELD_THROUGHOUT):
            return Hold(int(self.numbers[0])).words()
        return WORDS.get(self.cause, self.words or self.cause.value)

    @property
    def code(self) -> str:
        """As the column `reason_code` has it."""
        return " ".join([self.cause, *(f"{number:.10g}" for number in self.numbers)])

    @classmethod
    def stored(cls, code: str, words: str) -> Reason:
        """From the columns `reason_code` and `reason`. An unknown code keeps its words."""
        cause, *numbers = code.split(" ")
        try:
            return cls(Cause(cause), tuple(map(float, numbers)), words)
        except ValueError:
            return cls(Cause.OTHER, (), words)


NO_REASON = Reason()
