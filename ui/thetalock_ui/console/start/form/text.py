"""Values as a person types them."""

import re
import typing
from typing import Any

from thetalock.store.text import to_number


def to_text(value: Any, between: str = "; ") -> str:
    if isinstance(value, list | tuple):
        return between.join(to_text(item, "-") for item in value)
    if isinstance(value, float):
        return f"{value:.10g}"
    return "off" if value is False else "" if value is None else str(value) or '""'


def from_text(text: str, types: list[Any]) -> Any:
    """What does not parse stays text, and the model then says what is wrong."""
    if not (text := text.strip()):
        return None
    depth = sum(typing.get_origin(t) in (tuple, list) for t in types)
    if depth:
        scalars = [t for t in types if typing.get_origin(t) not in (tuple, list)]
        items = [item.strip() for item in text.split(";") if item.strip()]
        if depth > 1:
            return [[from_text(p, scalars) for p in re.split("[-–]", item)] for item in items]
        return [from_text(item, scalars) for item in items]
    if str in types:
        return "" if text == '""' else text
    if text.lower() in ("off", "false"):
        return False
    try:
        number = to_number(text)
    except ValueError:
        return text
    return int(number) if number.is_integer() else number
