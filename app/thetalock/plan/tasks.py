"""From a task and one row of its table to the scenes of a trial. A bad value raises RuleError."""

import re
import textwrap
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from thetalock.model import lab_task
from thetalock.model.keys.key import Where
from thetalock.model.lab_task import (
    MIRROR_RULE,
    NO_KEY,
    RIGHT_KEY,
    InstructionPage,
    LabTask,
    TaskScene,
)
from thetalock.model.sensory import Sound
from thetalock.model.table import LARGEST, RuleError, Table
from thetalock.model.trial_table import Facts, cell_number, filled, references
from thetalock.plan import scenes
from thetalock.plan.scenes import GRID_SIDE, Group, Placed, Scene, Words
from thetalock.plan.trials import Content, StimulusWindow

# A stimulus at a set time may be this late. The session hears of a scene only once it is on.
SET_TIME_SLACK_S, _SOONEST_END_S = 0.02, 0.05
_COLOURS = {"white": "#ffffff", "black": "#000000", "grey": "#808080", "gray": "#808080"}
_COLOURS |= {"red": "#e02828", "green": "#22b14c", "blue": "#2060e0", "yellow": "#f0e020"}
_COLOURS |= {"orange": "#f09020", "purple": "#a040c0"}
_KEY = re.compile(r"[a-z0-9]|yes|no|space|left|right|up|down|mouse-(left|middle|right)")
_LONGEST_S, _LARGEST_DEG = 86_400.0, 90.0
_LETTERS, _LINE_DEG, _GAP_DEG = 64, 0.8, 0.6  # of instructions


def make_content(
    task: LabTask, facts: Facts, rng: np.random.Generator, stimulus_s: float = 0.0
) -> Content:
    """`stimulus_s` is the length of the longest stimulus that might come in it."""
    shown: list[Scene] = []
    window, expected, cue = None, "", ""
    for place, own in enumerate(task.scenes):
        values = _Values(own, facts, ("scenes", place))
        if not (seconds := values.drawn("seconds", rng)):
            continue
        if times_s := values.span("stimulus_s"):
            if window:
                raise values.fault("stimulus_s", f"the stimulus is in {window.after}. Keep one")
            later_s, (from_s, until_s) = values.drawn("jitter_s", rng), (times_s * 2)[:2]
            if is_set := from_s == until_s:
                until_s = max(from_s + SET_TIME_SLACK_S, _SOONEST_END_S) + stimulus_s
            after_s, seconds = values.number("after_stimulus_s", 0, _LONGEST_S), later_s + seconds
            window = StimulusWindow(own.name, later_s + from_s, later_s + until_s, after_s, is_set)
        scene = _scene(own, values, seconds)
        if shown and scene.asks == "keys" == shown[-1].asks and scene.keys == shown[-1].keys:
            scene = replace(scene, goes_on=shown[-1].question)
        shown.append(scene)
        first = next((each.question for each in shown if each.asks == "keys"), "")
        if scene.asks == "keys" and scene.question == first:
            expected = values.right_key(scene.keys) or expected
        cue = own.name if own.cue else cue
    if not shown:
        raise RuleError("no scene lasts any time. Give one its seconds", "scenes")
    return Content(
        tuple(shown),
        window or StimulusWindow(shown[0].name, 0.0, 0.0),
        expected=expected,
        facts=facts,
        cue=cue,
        moves=bool(cue) and NO_KEY not in (expected, facts.get(RIGHT_KEY, "").lower()),
    )


def page_content(
    page: InstructionPage, words: Mapping[str, str], last_line: str, rule: Group
) -> Group:
    """Text, picture and `last_line` in a column. `rule` is the picture of the mirror rule."""
    lines = filled(page.text, words).strip().splitlines()
    lines = [part for line in lines for part in textwrap.wrap(line, _LETTERS) or [""]]
    column: list[tuple[scenes.Content, float]] = []
    if lines:
        column.append((Words("\n".join(lines)), len(lines) * _LINE_DEG))
    if page.picture == MIRROR_RULE:
        column.append((rule, 5.5))
    elif page.picture:
        column.append((scenes.Picture(page.picture, page.size_deg), page.size_deg))
    column.append((Words(last_line), _LINE_DEG))
    top_deg, parts = (sum(deg + _GAP_DEG for _, deg in column) - _GAP_DEG) / 2, []
    for content, height_deg in column:
        parts.append(Placed(content, 0.0, top_deg - height_deg / 2))
        top_deg -= height_deg + _GAP_DEG
    for place, item in enumerate(page.also):
        parts += _Values(item, words, ("also", place)).drawing()
    return Group(tuple(parts))


def _scene(own: TaskScene, values: "_Values", seconds: float) -> Scene:
    parts = values.drawing(with_text=not own.rating)
    for place, item in enumerate(own.also):
        parts += _Values(item, values.facts, (*values.at, "also", place)).drawing()
    code = values.number("code", 0, 255)
    scene = Scene(own.name, seconds, code=None if code is None else round(code))
    if own.sound:
        scene = replace(
            scene, sound=_Values(own.sound, values.facts, (*values.at, "sound")).sound()
        )
    if rating := own.rating:
        low, high, question = (filled(t, values.facts) for t in (rating.low, rating.high, own.text))
        points = tuple(str(number + 1) for number in range(rating.points or 0))
        scale = scenes.Scale(low, high, question)
        options = scenes.Options(question, points, -1, "", (low, high))
        parts.append(Placed(options if points else scale, 0.0, 0.0))
        scene = replace(scene, asks="rating", keys=points)
    elif keys := values.keys():
        scene = replace(scene, asks="keys", keys=keys, ends_on_answer=own.ends_on_answer)
    if len(parts) == 1 and parts[0][1:] == (0, 0):
        return replace(scene, content=parts[0].content)
    return replace(scene, content=Group(tuple(parts)) if parts else None)


class _Values:
    """The keys of a scene or an item, with one trial's cells in place of the columns' names."""

    def __init__(self, table: Table, facts: Facts, at: Where) -> None:
        self._table, self.facts, self.at = table, facts, at

    def fault(self, name: str, text: str) -> RuleError:
        return RuleError(text, (*self.at, name))

    def text(self, name: str) -> str:
        return filled(getattr(self._table, name), self.facts)

    def path(self, name: str) -> str:
        """With only empty cells there is no file, whatever folder or suffix stands around them."""
        columns = references(getattr(self._table, name))
        is_empty = columns and not any(self.facts.get(column, "?") for column in columns)
        return "" if is_empty else self.text(name)

    def number(self, name: str, lowest: float, highest: float) -> float | None:
        """None for an empty cell, as for a key that is left out."""
        return self._number(name, getattr(self._table, name), lowest, highest)

    def span(self, name: str) -> tuple[float, ...]:
        given = getattr(self._table, name)
        found = [
            self._number(name, each, 0, _LONGEST_S)
            for each in (given if isinstance(given, tuple) else [given])
        ]
        times_s = tuple(each for each in found if each is not None)
        if times_s and times_s[0] > times_s[-1]:
            raise self.fault(name, f"{times_s[0]:g} s is after {times_s[1]:g} s. Swap them")
        return times_s

    def drawn(self, name: str, rng: np.random.Generator) -> float:
        times_s = self.span(name)
        return float(rng.uniform(times_s[0], times_s[1])) if times_s[1:] else sum(times_s)

    def keys(self) -> tuple[str, ...]:
        assert isinstance(self._table, TaskScene)
        named = " ".join(filled(each, self.facts) for each in self._table.keys)
        keys = tuple(dict.fromkeys(named.lower().replace(",", " ").split()))
        if odd := [each for each in keys if not _KEY.fullmatch(each)]:
            raise self.fault(
                "keys",
                f"'{odd[0]:.20}' cannot answer. Take a letter, a digit, yes, no, space, left, "
                "right, up, down, mouse-left or mouse-right",
            )
        return keys

    def right_key(self, keys: tuple[str, ...]) -> str:
        assert isinstance(self._table, TaskScene)
        right = self.text("right_key") if self._table.right_key else self.facts.get(RIGHT_KEY, "")
        if (right := right.lower()) not in ("", NO_KEY, *keys):
            raise self.fault(
                "right_key", f"the right key '{right:.20}' is not among the keys. Add it to them"
            )
        return right

    def sound(self) -> Sound | None:
        given: dict[str, object] = {"file": self.path("file")}
        given |= {name: self.text(name).lower() for name in ("wave", "ear")}
        numbers = ("tone_hz", "duration_ms", "ramp_ms", "level_db")
        given |= {name: self.number(name, 0, LARGEST) for name in numbers}
        stated = {name: value for name, value in given.items() if value not in ("", None)}
        kinds = [name for name in ("file", "wave", "tone_hz") if getattr(self._table, name)]
        if "level_db" not in stated or (kinds and not stated.keys() & set(kinds)):
            return None
        try:
            return Sound.model_validate(stated)
        except ValidationError as error:
            first = error.errors()[0]
            text = first["msg"].removeprefix("Value error, ").replace("Input", "the value")
            raise self.fault(str((*first["loc"], "file")[0]), text) from None

    def drawing(self, *, with_text: bool = True) -> list[Placed]:
        """A picture lies under a shape, and that under text."""
        size = self.number("size_deg", 0.01, _LARGEST_DEG)
        x, y = (self.number(n, -_LARGEST_DEG, _LARGEST_DEG) or 0.0 for n in ("x_deg", "y_deg"))
        found: list[scenes.Content] = []
        if path := self.path("picture"):
            found.append(scenes.Picture(path, size or 8.0))
        if cells := self.text("squares").split():
            if not all(cell.isdecimal() and int(cell[:9]) < GRID_SIDE**2 for cell in cells):
                raise self.fault("squares", "give squares as numbers from 0 to 35, as in 3 8 20")
            found.append(scenes.Grid(tuple(map(int, cells)), self._colour(), size or 8.0))
        if (shape := self.text("shape").lower()) == "cross":
            found.append(scenes.Cross(self._colour(), size or 0.8))
        elif shape in lab_task.SHAPES:
            found.append(scenes.NamedShape(shape, size or 2.0, self._colour()))
        elif shape:
            known = ", ".join(lab_task.SHAPES)
            raise self.fault("shape", f"'{shape:.20}' is no shape. Choose among {known}")
        if with_text and (text := self.text("text")):
            found.append(Words(text, size if size and not found else 1.0, self._colour()))
        return [Placed(content, x, y) for content in found]

    def _colour(self) -> str:
        colour = self.text("colour").strip() or scenes.WHITE
        if not re.fullmatch(r"#[0-9a-fA-F]{6}", colour := _COLOURS.get(colour.lower(), colour)):
            known = ", ".join(_COLOURS)
            raise self.fault("colour", f"'{colour:.20}' is no colour. Give #rrggbb, or {known}")
        return colour

    def _number(
        self, name: str, given: float | str | None, lowest: float, highest: float
    ) -> float | None:
        if isinstance(given, str):
            try:
                given = cell_number(cell) if (cell := filled(given, self.facts)) else None
            except ValueError as error:
                raise self.fault(name, str(error)) from None
        if given is not None and not lowest <= given <= highest:
            raise self.fault(name, f"{given:g} is not within {lowest:g} to {highest:g}. Change it")
        return given
