"""The `key=value` lines of BrainVision's header and marker files."""

import re


def entries_in(text: str) -> dict[str, str]:
    """The values by lower-case key. `Ch1` is that of [Channel Infos], not of [Coordinates]."""
    entries, wanted = {}, True  # pasted lines may come without their heading
    for line in map(str.strip, re.split(r"[\r\n]", text)):
        if line.startswith("["):
            wanted = bool(re.match(r"(?i)\[(common|binary|ascii|channel|marker) infos]", line))
        elif wanted and "=" in line:
            key, _, value = line.partition("=")
            entries[key.strip().lower()] = value.strip()
    return entries


def fields_of(entry: str) -> list[str]:
    return [field.strip().replace(r"\1", ",") for field in entry.split(",")]
