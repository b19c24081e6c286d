"""What a lab's own task may say. No message has a word for a dose, or for arming."""

import json
import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.errors import InputError
from thetalock.model.table import Name, NotNegative, Number, Table, Whole, parse

LONGEST_BYTES = 1000
MOST_AHEAD_S = LONGEST_RT_S = 60.0
_LAST_TRIAL = 1_000_000_000
TrialNumber = Annotated[Whole, Field(le=_LAST_TRIAL)]
Ahead = Annotated[NotNegative, Field(le=MOST_AHEAD_S)]


class OfTrial(Table):
    trial: TrialNumber | None = Field(None, description="By default the latest one.")


class Ask(Table):
    ask: Name = Field(description="One of the stage's conditions.")
    trial: TrialNumber = Field(description="No trial is served twice.")
    from_s: Ahead = Field(0.0, description="The window's start, from the message's time stamp.")
    until_s: Ahead = Field(description="Its end, likewise.")
    variant: Name | None = Field(None, description="The task's own word for this kind of trial.")

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if self.until_s <= self.from_s:
            raise ValueError("the window is empty. Put until_s after from_s")
        return self


class Cancel(OfTrial):
    cancel: Literal[True] = Field(description="Withdraws the open ask.")


class Marker(OfTrial):
    marker: str = Field(min_length=1, description="What happened at the time stamp.")


class Response(OfTrial):
    response: Name = Field("", description="The answer, at the time stamp. Empty for a miss.")
    correct: bool | None = Field(None, description="Left out where no answer is right.")
    rt_s: Number | None = Field(None, description="The response time, as the task measured it.")
    rating: Number | None = Field(None, description="Any number that goes with the answer.")


class End(Table):
    end: Literal[True] = Field(description="Ends the stage.")


Speech = Ask | Cancel | Marker | Response | End
KINDS: dict[str, type[Speech]] = {
    kind.__name__.lower(): kind for kind in (Ask, Cancel, Marker, Response, End)
}


def understand(text: str) -> Speech:
    """Text that is no JSON object is a marker. Raises InputError."""
    if len(text.encode(errors="replace")) > LONGEST_BYTES:
        raise InputError(f"The message has over {LONGEST_BYTES} bytes. Shorten it.")
    if not (text := text.strip("\ufeff\0 \t\r\n")).startswith("{"):
        return parse(Marker, {"marker": text}, "The marker")
    content = _content(text)
    kinds = [kind for word, kind in KINDS.items() if word in content]
    if len(kinds) > 1:  # a struct with a field for every kind leaves the others empty
        kinds = [kind for word, kind in KINDS.items() if content.get(word) is not None]
    if len(kinds) != 1:
        raise InputError(f"A message needs exactly one of these keys: {', '.join(KINDS)}.")
    given = {key: value for key, value in content.items() if value is not None}
    speech: Speech = parse(kinds[0], given, "The message")
    return speech


def trial_in(text: str) -> int | None:
    """So that a malformed message can still be answered by its trial."""
    try:
        trial = _content(text).get("trial")
    except InputError:
        return None
    return trial if type(trial) is int and 0 <= trial <= _LAST_TRIAL else None


def _content(text: str) -> dict[str, Any]:
    try:
        pairs = json.loads(text, object_pairs_hook=tuple)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The message is no valid JSON: {error}. Correct the task.") from None
    if not isinstance(pairs, tuple) or len({key.lower() for key, _ in pairs}) < len(pairs):
        raise InputError("A message is one JSON object, with each key once. Correct the task.")
    return {key.lower(): _plain(key.lower(), value) for key, value in pairs}


def _plain(key: str, value: Any) -> Any:
    """None for nothing, which is "" in E-Prime, [] in MATLAB, and None or NaN in Python."""
    if key not in ("from_s", "until_s"):  # a window that was not worked out is no default one
        if isinstance(value, list) and len(value) < 2:  # PsychoPy lists the keys that were pressed
            value = value[0] if value else None
        if not str(value).strip() or (isinstance(value, float) and math.isnan(value)):
            value = None
    if value is None:
        return None
    if isinstance(value, tuple | list):
        raise InputError("A message holds only text, numbers, true and false. Correct the task.")
    if key == "correct" and value == -1:  # Basic's True
        return True
    # MATLAB and E-Prime write whole numbers as 3.0, and know keys and markers by number.
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    is_text = key in ("marker", "response", "variant")
    return str(value) if is_text else value
