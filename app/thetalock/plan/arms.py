"""Which arm, site and order of blocks a subject's visit has."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thetalock.model.design.design import Design


def default_seed(design: Design, subject: str, visit: int) -> int:
    return _hash(f"{design.name}\n{subject}\n{visit}")


def number_in(subject: str) -> int | None:
    return int(found[1]) if (found := re.search(r"(\d+)\D*$", subject)) else None


@dataclass(frozen=True)
class Allocation:
    """A subject's row in the design. It keeps the order of names that its study began with."""

    rank: int
    shuffle: int
    arms: tuple[str, ...]
    sites: tuple[str, ...]

    @classmethod
    def by_number(cls, design: Design, subject: str) -> "Allocation":
        """Outside a study, and in one that began so, the number in the ID is the rank."""
        rank = _hash(subject) if (number := number_in(subject)) is None else number - 1
        return cls(rank, _hash(design.name), tuple(design.arms), design.visits.sites)

    def arm(self, design: Design, visit: int) -> str:
        """Empty if the protocol has none."""
        arms = _in_order(self.arms, tuple(design.arms))
        within = visit if design.visits.arms_by == "visit" else None
        return choose_arm(arms, self.rank, within, self.shuffle) if arms else ""

    def site(self, design: Design, visit: int) -> str:
        """The order of sites is crossed with that of the blocks."""
        sites = _in_order(self.sites, design.visits.sites)
        return sites[(self.rank // 2 + visit - 1) % len(sites)] if sites else ""


def _in_order(first: tuple[str, ...], present: tuple[str, ...]) -> tuple[str, ...]:
    return first if sorted(first) == sorted(present) else present


def choose_arm(arms: Sequence[str], rank: int, visit: int | None, study: int) -> str:
    """`study` shuffles the arms, so that their order in the protocol tells nothing.

    Between subjects, each successive group of as many subjects as arms fills all arms. Within
    them, a Williams square puts every arm equally often at each visit, and after each other arm.
    """
    count = len(arms)
    if visit is None:
        group, place = divmod(rank % 2**32, count)
        return arms[int(np.random.default_rng([study, group]).permutation(count)[place])]
    steps = [(n + 1) // 2 if n % 2 else -(n // 2) for n in range(count)]
    mirrored = count % 2 and rank // count % 2
    step = (steps[::-1] if mirrored else steps)[(visit - 1) % count]
    return arms[int(np.random.default_rng(study).permutation(count)[(rank + step) % count])]


def _hash(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])
