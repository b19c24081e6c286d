"""What the subject's screen shows, described without any drawing library."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Final, Literal, NamedTuple

from thetalock.model.sensory import Sound

GRID_SIDE = 6
WHITE = "#e6e6e6"
CONTINUE: Final = "continue"
PICK: Final = "pick"  # answered by either button, or by a click

# Trigger codes. They fit three lines.
CODES = {"fixation": 1, "set": 2, "retention": 3, "probe": 4, "rating": 5, "feedback": 6}


@dataclass(frozen=True)
class Cross:
    colour: str = WHITE
    size_deg: float = 0.8


@dataclass(frozen=True)
class NamedShape:
    shape: str
    size_deg: float
    colour: str


@dataclass(frozen=True)
class Picture:
    path: str  # as the protocol names it
    height_deg: float


@dataclass(frozen=True)
class Words:
    text: str
    height_deg: float = 0.6
    colour: str = WHITE


@dataclass(frozen=True)
class Grid:
    cells: tuple[int, ...]  # row by row from the top left
    colour: str
    size_deg: float


@dataclass(frozen=True)
class Scale:
    low_label: str
    high_label: str
    question: str = ""


@dataclass(frozen=True)
class Countdown:
    text: str


@dataclass(frozen=True)
class Gauge:
    """A muscle's tension. It is to lie between 0 and 1."""

    text: str
    level: float


@dataclass(frozen=True)
class Options:
    """A form's question, with its answers in a row."""

    question: str
    labels: tuple[str, ...]
    marked: int  # by the buttons; -1: none yet
    hint: str
    ends: tuple[str, ...] = ()  # words for those of a rating


class Placed(NamedTuple):
    content: "Content"
    x_deg: float
    y_deg: float


@dataclass(frozen=True)
class Group:
    parts: tuple[Placed, ...]


Content = (
    Cross | NamedShape | Picture | Words | Grid | Scale | Countdown | Gauge | Options | Group | None
)


@dataclass(frozen=True)
class Scene:
    """Lasts `seconds`, unless an answer or the session ends it sooner."""

    name: str
    seconds: float
    content: Content = None
    asks: Literal["", "keys", "rating", "continue", "pick"] = ""
    keys: tuple[str, ...] = ("yes", "no")  # that answer; of a rating, its points
    ends_on_answer: bool = True
    goes_on: str = ""  # the earlier scene whose answer it still waits for
    code: int | None = None  # by default, that of its name
    sound: Sound | None = None  # the sound's own process plays it, when it hears of the flip

    @property
    def question(self) -> str:
        """The scene from whose onset its answer is timed; empty if it asks nothing."""
        return (self.goes_on or self.name) if self.asks else ""


@dataclass(frozen=True)
class Showing:
    """Scenes in a row, without a frame between them. It replaces whatever is on the screen."""

    number: int
    scenes: tuple[Scene, ...]
    files: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # full path and checksum


@dataclass(frozen=True)
class EndScene:
    showing: int
    scene: str
    at_s: float


@dataclass(frozen=True)
class Redraw:
    """New content for the scene that is on."""

    showing: int
    content: Content


@dataclass(frozen=True)
class Answer:
    showing: int
    choice: str  # one of the scene's keys, continue, or empty for a rating
    rating: float
    press_s: float
    by: str  # the input that was used, or "virtual"


@dataclass(frozen=True)
class StandIn:
    """The virtual subject's answer, which counts if nobody has answered by `at_s`."""

    answer: Answer
    at_s: float


@dataclass(frozen=True)
class Finished:
    showing: int
    answer: Answer | None  # the last
    dropped_frames: int
    answers: Mapping[str, Answer] = field(default_factory=dict, compare=False)  # by question
