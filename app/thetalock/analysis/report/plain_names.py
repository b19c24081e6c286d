"""Puts plain names in place of the keys of sites and sessions, in what a reader sees."""

import re
from collections.abc import Mapping

_SITES_NAMED = re.compile(
    r"(?:(?<=\bsite )|(?<=\bsites ))[\w-]+(?:(?:,| minus| against| or) [\w-]+)*"
)


def plain(text: str, names: Mapping[str, str]) -> str:
    """A session begins a warning, and a site stands in brackets or after the word."""
    head, colon, rest = text.partition(": ")
    text = names.get(head, head) + colon + rest

    def spelt(found: re.Match[str]) -> str:
        return re.sub(r"[\w-]+", lambda word: names.get(word[0], word[0]), found[0])

    text = re.sub(r"\(([^()]+)\)", lambda found: f"({names.get(found[1], found[1])})", text)
    return _SITES_NAMED.sub(spelt, text)
