"""Why a stimulus was not given, or a response does not count: a code, with numbers."""

from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Self

from thetalock.model.gates import Hold


class Cause(StrEnum):
    """Its value is stored, and docs/files.md lists it with its numbers."""

    NONE = ""
    OTHER = auto()
    # The guard and the engine.
    DISARMED = auto(), "disarmed"
    HELD = auto()
    OUTSIDE_WINDOW = auto(), "outside the requested time"
    TOO_SOON = auto(), "too soon after the last burst"
    LATE = auto(), "late"
    SLOW_WRITE = auto(), "late: the write to the box was slow"  # of a pulse that did leave
    PREVIOUS_LATE = auto(), "the pulse before it was late"
    SOUND_LATE = auto(), "late: the sound card did not get the sound in time"
    LIMIT = auto()
    UNDELIVERABLE = auto()
    REST_DUE = auto(), "a rest is due"
    SENTINEL = auto(), "a sentinel muscle was active"
    HELD_THROUGHOUT = auto()
    NO_PHASE = auto(), "the phase did not come in time"
    NO_TIME = auto(), "no time was left to fire in"
    REPLACED = auto(), "replaced by another request"
    SESSION_ENDED = auto(), "the session ended"
    # The session, and a lab's own task.
    PAUSED = auto(), "paused"
    STEP_ENDED = auto(), "the step ended"
    STAGE_ENDED = auto(), "the stage ended"
    TIME_UP = auto(), "the stage's time is up"
    TASK_ENDED = auto(), "the task ended"
    TASK_UNHEARD = auto(), "the task cannot be heard"
    WITHDRAWN = auto(), "withdrawn by the task"
    ASK_REFUSED = auto()
    # An MEP.
    PARTIAL = auto(), "the stimulus was partial"
    UNCONFIRMED = auto(), "the stimulus was unconfirmed"
    MISSING = auto(), "samples were lost"
    RAILED = auto()
    RAILED_BY_PULSE = auto()
    RINGING = auto()
    SPIKE = auto()
    FLAT = auto()
    LOOSE = auto()
    TENSE = auto()
    SLACK = auto()

    words: str  # empty where each reason brings its own

    def __new__(cls, code: str, words: str = "") -> Self:
        cause = str.__new__(cls, code)
        cause._value_, cause.words = code, words
        return cause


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
        return self.cause.words or self.words or self.cause.value

    @property
    def code(self) -> str:
        """As the column `reason_code` has it."""
        return " ".join([self.cause, *(f"{number:.10g}" for number in self.numbers)])

    @classmethod
    def stored(cls, code: str, words: str) -> Self:
        """From the columns `reason_code` and `reason`. An unknown code keeps its words."""
        cause, *numbers = code.split(" ")
        try:
            return cls(Cause(cause), tuple(map(float, numbers)), words)
        except ValueError:
            return cls(Cause.OTHER, (), words)


NO_REASON = Reason()
