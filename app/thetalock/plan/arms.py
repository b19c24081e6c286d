"""Which arm, site and order of blocks a subject's visit has."""

import hashlib
import re
from collections.abc import Sequence

import numpy as np

from thetalock.model.design.design import Design


def default_seed(design: Design, subject: str, visit: int) -> int:
    return _hash(f"{design.name}\n{subject}\n{visit}")


def rank_of(subject: str) -> int:
    number = re.search(r"(\d+)\D*$", subject)
    return int(number[1]) - 1 if number else _hash(subject)


def arm_of(design: Design, subject: str, visit: int) -> str:
    """Empty if the protocol has none."""
    if not design.arms:
        return ""
    within = visit if design.visits.arms_by == "visit" else None
    return choose_arm(list(design.arms), rank_of(subject), within, _hash(design.name))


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
