"""When two subject IDs are one, and when they may be one person's."""

import re
import unicodedata
from functools import cache

from thetalock.model.folding import folded

__all__ = ["REHEARSAL", "folded", "ids_in", "is_near", "skeleton"]

REHEARSAL = "rehearsal"  # the ID of a session that was given none
_LOOKS_LIKE_ZERO = re.compile(r"(?<=.)o(?=\d)|(?<=\d)o")


def is_near(one: str, other: str) -> bool:
    """Whether they differ only by leading zeros, `-`, `_`, accents, or an O for a zero."""
    return not _spellings(one).isdisjoint(_spellings(other))


def ids_in(file_name: str) -> list[str]:
    """The IDs that a session file's name may begin with."""
    return [file_name[:at] for at, letter in enumerate(file_name) if letter == "_"]


def skeleton(subject: str) -> str:
    """The same for all IDs that are near each other."""
    return re.sub(r"[-_0o]", "", _plain(subject))


def _plain(subject: str) -> str:
    letters = unicodedata.normalize("NFKD", subject.casefold())
    return "".join(each for each in letters if not unicodedata.combining(each))


@cache
def _spellings(subject: str) -> frozenset[str]:
    plain = _plain(subject)
    forms = {plain, _LOOKS_LIKE_ZERO.sub("0", plain)}
    forms |= {re.sub("[-_]", "", form) for form in forms}
    return frozenset(re.sub(r"[-_]|(?<!\d)0+(?=\d)", "", form) for form in forms)
