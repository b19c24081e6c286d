"""A task as data: instructions, scenes and a table of trials. Ours are written the same way."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from thetalock.model.keys.key import About, key
from thetalock.model.keys.shown import either, has, lacks
from thetalock.model.table import ANY_CASE, Count, Name, RuleError, Table, is_number
from thetalock.model.trial_table import Facts, TrialTable, filled, parse_rows, references

_ARROWS = ("arrow-left", "arrow-right", "arrow-up", "arrow-down")
SHAPES = ("cross", "square", "frame", "circle", "ring", "triangle", "diamond", *_ARROWS)
MIRROR_RULE = "mirror-rule"  # in place of a file: the visuospatial task's own picture
CONDITION, RIGHT_KEY = "condition", "right_key"  # columns that count without being named
NO_KEY = "none"  # as the right key: the subject is to hold back
_UNUSUAL_SCENE_S = 100


def _number(value: Any) -> Any:
    if is_number(value):
        return float(value)
    if isinstance(value, str) and re.fullmatch(r"\{[^{}]+\}", value):
        return value
    raise ValueError(f"give a number, or a column's name in braces; found {value!r:.60}")


def _span(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return _number(value)
    if len(value) != 2:
        raise ValueError("give one time, or the shortest and the longest")
    return tuple(map(_number, value))


def _scene_name(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,23}", name):
        raise ValueError("a scene's name has up to 24 plain letters, digits and _, as in go_cue")
    return name


def _keys(given: Any) -> Any:
    words = [given] if isinstance(given, str) else given
    if not isinstance(words, list | tuple) or not all(type(w) in (str, int) for w in words):
        raise ValueError('list the keys, as in ["f", "j"]')
    return tuple(dict.fromkeys(str(word).strip().lower() for word in words))


Value = Annotated[float | str, PlainValidator(_number), About(editor="number-or-column")]
Span = Annotated[
    float | str | tuple[float | str, float | str], PlainValidator(_span), About(editor="span")
]
MaybeValue = Annotated[Value | None, About(editor="number-or-column")]
MaybeSpan = Annotated[Span | None, About(editor="span")]
Words = Annotated[str, Field(max_length=2000)]
_DRAWS = either(has("text"), has("shape"), has("picture"), has("squares"))


class ScreenItem(Table):
    """One thing on the screen."""

    text: Annotated[Words, About(editor="lines")] = ""
    """In this and most other keys, `{word}` stands for the trial's value in the column `word`."""
    shape: Annotated[str, ANY_CASE] = key("", choices={each: each for each in SHAPES}, empty="none")
    """cross, square, frame, circle, ring, triangle, diamond, or arrow-left, -right, -up, -down."""
    picture: str = key("", path=bool)
    """A PNG, JPEG, BMP, GIF or TIFF file. Its path counts from the protocol's folder."""
    squares: str = key("", "Squares in a 6 × 6 grid", rare=True)
    """Their numbers, from 0 at the top left to 35, with spaces between."""
    size_deg: MaybeValue = key(
        None, "Height (° of visual angle)", shown_if=_DRAWS, empty="usual for its kind"
    )
    """By default text is 1° high, a cross 0.8°, another shape 2°, a picture or grid 8°. Text on
    a shape or picture stays 1° high."""
    colour: str = key("#e6e6e6", shown_if=_DRAWS)
    """As `#rrggbb`, or white, black, grey, red, green, blue, yellow, orange or purple."""
    x_deg: Value = key(0.0, "Right of the middle", shown_if=_DRAWS)
    y_deg: Value = key(0.0, "Above the middle", shown_if=_DRAWS)


Items = Annotated[
    tuple[ScreenItem, ...],
    Field(max_length=40),
    About("Also on the screen", "Further things, drawn in this order.", entry="item"),
]


class InstructionPage(Table):
    """A page of instructions, which stays until the subject or the experimenter goes on."""

    text: Annotated[Words, About(editor="lines")] = ""
    """`{yes}` and `{no}` stand for the rig's two buttons."""
    picture: str = key("", path=lambda name: name != MIRROR_RULE)
    """A file, shown under the text. `mirror-rule` is the visuospatial task's own picture."""
    size_deg: Annotated[float, Field(strict=True, gt=0, le=60)] = key(
        6.0, "Picture's height (° of visual angle)", shown_if=has("picture")
    )
    also: Items = key((), rare=True, fresh={"shape": "square"})


Pages = Annotated[
    tuple[InstructionPage, ...],
    Field(max_length=20),
    About("Instructions", "Shown before each block.", entry="page", fresh={"text": ""}),
]


class Rating(Table):
    low: Words = key("", "Words at the low end")
    high: Words = key("", "Words at the high end")
    points: Annotated[Count, Field(ge=2, le=9)] | None = key(None, empty="a line from 0 to 100")
    """A scale from 1 to this number, answered by the number keys or the mouse."""


class TaskSound(Table):
    """The keys of a condition's sound. Each can come from the table."""

    file: str = key("", "WAV file", path=bool, empty="none: it is computed")
    """Its path counts from the protocol's folder. An empty cell leaves the scene silent."""
    wave: str = key("", "It is", empty="a tone", only_if=lacks("file"))
    """tone, noise, pink-noise or click."""
    tone_hz: MaybeValue = key(None, "Pitch", empty="1000", only_if=lacks("file"))
    """An empty cell leaves the scene silent."""
    duration_ms: MaybeValue = key(None, "Length", empty="50, or the whole file")
    ramp_ms: MaybeValue = key(None, "Rise and fall", empty="5", rare=True)
    level_db: Value = key(65.0, "Level (dB SPL)")
    ear: str = key("", empty="both", rare=True)
    """both, left or right."""


class TaskScene(ScreenItem):
    """Without text, shape or picture it is a blank."""

    name: Annotated[str, ANY_CASE, AfterValidator(_scene_name)] = key(..., "Scene's name")
    seconds: Span = key(..., "Lasts (s)")
    """One time, or two between which it is drawn evenly. With an answer, the time allowed."""
    stimulus_s: MaybeSpan = key(None, "Stimulus, earliest and latest", empty="not in this scene")
    """From this scene's onset. With one time, the stimulus comes then or not at all."""
    after_stimulus_s: MaybeValue = key(
        None, "End the scene after the stimulus", only_if=has("stimulus_s"), rare=True
    )
    """The scene ends this long after the stimulus, without waiting out its time."""
    jitter_s: MaybeSpan = key(None, "Put off by", only_if=has("stimulus_s"), rare=True)
    """A time drawn for each trial, and added to the scene's length and to its window."""
    keys: Annotated[tuple[str, ...], PlainValidator(_keys)] = key(
        (), "Keys that answer", only_if=lacks("rating")
    )
    """`yes` and `no` are the rig's two buttons. Scenes in a row with the same keys share one
    answer, timed from the first."""
    right_key: Annotated[str, ANY_CASE] = key(
        "", shown_if=has("keys"), empty="the column right_key, if there is one"
    )
    """`none` means that no key is to be pressed. An empty cell leaves the trial unscored."""
    ends_on_answer: bool = key(True, "An answer ends the scene", shown_if=has("keys"))
    rating: Rating | None = key(None, "Ask for a rating", fresh={"low": "", "high": ""})
    """The scene's text is the question."""
    sound: TaskSound | None = key(None, "Play a sound", fresh={})
    """It begins with the scene. `[safety]` then needs `max_sound_db`."""
    cue: bool = key(False, "Time the muscle's reaction from here", shown_if=has("/motor/muscles"))
    code: MaybeValue = key(None, "Trigger code", rare=True)
    """Sent on the rig's code lines at the scene's onset."""
    also: Items = key((), fresh={"shape": "square", "x_deg": 4})

    def doubts(self) -> Mapping[str, str]:
        times_s = self.seconds if isinstance(self.seconds, tuple) else (self.seconds,)
        if any(not isinstance(each, str) and each >= _UNUSUAL_SCENE_S for each in times_s):
            return {
                "seconds": f"The scene {self.name} lasts minutes. Is its time in ms, not seconds?"
            }
        return {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.keys and self.rating:
            raise RuleError("a scene asks for a key or for a rating. Add a second scene", "keys")
        if self.right_key and not self.keys:
            raise RuleError("a right key needs keys that answer. Add keys", "keys")
        if self.stimulus_s is None and (self.after_stimulus_s, self.jitter_s) != (None, None):
            raise RuleError("after_stimulus_s and jitter_s need stimulus_s. Add it", "stimulus_s")
        return self


class Apart(Table):
    column: str
    value: str
    others: Annotated[Count, Field(le=20)] = key(1, "Other trials before each")


class LabTask(Table):
    label: Name | None = key(None, "Shown as", empty="its name")
    table: str = key("", "Table of trials (CSV)", path=bool)
    """A row for each kind of trial, under a row of headings. A block deals the rows in rounds."""
    rows: Annotated[str, Field(max_length=200_000)] = key(
        "", "Or the table itself", editor="lines", only_if=lacks("table")
    )
    """Typed or pasted here in place of a file, with commas, semicolons or tabs between cells."""
    condition: str = key(
        "", "Trial's condition", rare=True, empty="the column condition, if there is one"
    )
    """A column's name in braces. Without one, or with `none`, each row meets each of the block's
    conditions."""
    order: Literal["shuffled", "listed"] = "shuffled"
    apart: Apart | None = key(
        None, "Keep some trials apart", only_if=lacks("order", "listed"), fresh={}
    )
    """Trials with this value in this column, such as deviants, never come close together."""
    instructions: Pages = ()
    scenes: Annotated[tuple[TaskScene, ...], Field(min_length=1, max_length=30)] = key(
        ..., entry="scene", fresh={"seconds": 1.0}
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.table and self.rows:
            raise RuleError("give a table's file or its rows, but not both", "rows")
        if self.apart and self.order == "listed":
            raise RuleError("a listed order is not changed. Remove apart", "apart")
        if self.condition.lower() not in ("", "none") and not references(self.condition):
            raise RuleError(f'put the column in braces: "{{{self.condition}}}"', "condition")
        try:
            parse_rows(self.rows)
        except ValueError as error:
            raise RuleError(f"The table cannot be used: {error}", "rows") from None
        names = [scene.name for scene in self.scenes]
        for place, name in enumerate(names):
            if name in names[:place]:
                raise RuleError(
                    f"two scenes are called {name}. Rename one", ("scenes", place, "name")
                )
        if len(cues := [at for at, scene in enumerate(self.scenes) if scene.cue]) > 1:
            raise RuleError("only one scene can be the cue", ("scenes", cues[1], "cue"))
        return self

    def condition_in(self, table: TrialTable) -> str:
        """What names a trial's condition, if anything does."""
        if self.condition.lower() == "none":
            return ""
        return self.condition or (f"{{{CONDITION}}}" if CONDITION in table.columns else "")

    def window_scene(self, row: Facts) -> str:
        """The scene that holds the stimulus of a trial with this row, if any does."""
        for scene in self.scenes:
            if _is_given(scene.stimulus_s, row) and _is_given(scene.seconds, row, but="0.,"):
                return scene.name
        return ""

    def columns_named(self) -> Iterator[tuple[tuple[str | int, ...], str]]:
        """Each with the place of the key that names it."""
        yield from ((("condition",), name) for name in references(self.condition))
        for place, scene in enumerate(self.scenes):
            yield from _named(scene, ("scenes", place))


def _is_given(span: Span | None, row: Facts, but: str = "") -> bool:
    parts = () if span is None else span if isinstance(span, tuple) else (span,)
    return any(filled(str(part), row).strip(but) for part in parts)


def _named(table: Table, at: tuple[str | int, ...]) -> Iterator[tuple[tuple[str | int, ...], str]]:
    for name, value in table:
        yield from (((*at, name), column) for column in references(value))
        if isinstance(value, Table):
            yield from _named(value, (*at, name))
        elif name == "also":
            for place, item in enumerate(value):
                yield from _named(item, (*at, name, place))
