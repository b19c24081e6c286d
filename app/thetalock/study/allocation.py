"""Gives a new subject a rank, which orders their sites, arms and blocks.

A rank is drawn only when its subject enrols, so nobody can look the next one up.
"""

import math
import random
from dataclasses import replace
from itertools import count

from thetalock.model.design.design import Design
from thetalock.model.errors import InputError
from thetalock.plan.arms import Allocation, number_in
from thetalock.study.cohort import Cohort
from thetalock.study.entries import Enrolment

_CHANCE = random.SystemRandom()
_LEAST_BLOCK = 4  # in a smaller one, one subject's allocation tells the next one's


def enrolment(
    cohort: Cohort, design: Design, subject: str, *, pilot: bool, replaces: str, visit: int
) -> Enrolment:
    """A pilot takes nobody's place. A study that begins with a later visit was begun elsewhere."""
    own = Allocation.by_number(design, subject)
    entry = Enrolment(
        protocol=cohort.name,
        simulated=cohort.simulated,
        subject=subject,
        allocation=own,
        blinded=design.blinded,
    )
    if known := cohort.subject(subject):
        return entry.model_copy(update={"allocation": cohort.allocation_of(known, design)})
    counted = [each for each in cohort.subjects if not each.is_pilot]
    first = cohort.allocation_of(counted[0], design) if counted else None
    block = counted[0].enrolment.block if counted and counted[0].enrolment else 0
    if first is None and design.allocates and visit == 1:
        first, block = replace(own, shuffle=_CHANCE.getrandbits(32)), block_size(design)
    if replaces:
        own = _taken_over(cohort, design, replaces)
    elif first and not pilot:
        taken = {cohort.allocation_of(each, design).rank for each in counted}
        own = replace(first, rank=_free_rank(taken, block, subject, design))
    changes = {
        "allocation": own,
        "block": block * (not pilot),
        "replaces": replaces,
        "pilot": pilot,
    }
    return entry.model_copy(update=changes)


def block_size(design: Design) -> int:
    """So many subjects have every order of sites, with either first block, and of arms."""
    arms, within = len(design.arms), design.visits.arms_by == "visit"
    of_arms = arms * (2 if within and arms % 2 else 1)
    cycle = math.lcm(2 * len(design.visits.sites) or 1, of_arms or 1)
    return cycle * math.ceil(_LEAST_BLOCK / cycle)


def _free_rank(taken: set[int], block: int, subject: str, design: Design) -> int:
    lowest = next(rank for rank in count() if rank not in taken)
    if block:
        start = lowest - lowest % block
        return _CHANCE.choice([r for r in range(start, start + block) if r not in taken])
    usual = Allocation.by_number(design, subject).rank
    is_arbitrary = design.allocates and number_in(subject) is None
    return lowest if usual in taken or is_arbitrary else usual


def _taken_over(cohort: Cohort, design: Design, dropout: str) -> Allocation:
    if not (known := cohort.subject(dropout)):
        raise InputError(f"The study has no subject {dropout} to replace. Check the ID.")
    if not known.standing.bars:
        raise InputError(f"{known.id} is neither withdrawn nor excluded. Record that first.")
    if other := cohort.replacement_of(known):
        raise InputError(f"{known.id} has been replaced by {other.id} already. Name another.")
    return cohort.allocation_of(known, design)
