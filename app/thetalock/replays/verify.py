"""Verifies a session, on as many cores as help.

Other cores may check the later parts of a long session meanwhile. Their word counts only if none
of them finds a difference, and each began as the part before ended. Else this process goes on to
the end by itself, so the verdict never depends on the number of cores.
"""

import itertools
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from thetalock.bus.shared import SPAWN
from thetalock.model.errors import InputError
from thetalock.replays.verifier import TICKS_AT_ONCE, Verdict, Verifier
from thetalock.session.background import Progress
from thetalock.store.session_file.reader import SessionFile

_HEAD_START_TICKS = 40_000  # which this process checks while another starts
_MOST_PARTS = 8  # each reads the whole log


class _Part(NamedTuple):
    """Its verdict counts its own ticks, and all decisions and pulses up to its end."""

    verdict: Verdict
    memory_before: object
    memory_after: object


def verify(path: Path, progress: Progress = lambda share: None, cores: int = 1) -> Verdict:
    """Times, and holds that the samples cannot show, are taken from the record."""
    with SessionFile(path) as file:
        if "rescues" in file.attributes:
            raise InputError(f"{path.name} is only a tail. Verify {file.attributes['rescues']}.")
        try:
            return _verdict(file, progress, cores)
        except (KeyError, IndexError, ValueError, OSError) as error:
            verdict = Verdict()
            verdict.differ(f"The record is incomplete or damaged ({error!r}).")
            return verdict


def _verdict(file: SessionFile, progress: Progress, cores: int) -> Verdict:
    verifier = Verifier(file)
    if not verifier.begin():
        return verifier.verdict
    firsts = _later_parts(verifier.divisible_ticks, cores)
    with _checked_elsewhere(file.path, firsts) as later:
        if later:
            verifier.check(0, firsts[0], progress)
            if verdict := _joined(_Part(verifier.verdict, None, verifier.memory()), later):
                return verdict
        verifier.check(firsts[0] if later else 0, None, progress)
    return verifier.verdict


def _later_parts(ticks: int, cores: int) -> list[int]:
    """The first tick of each."""
    count = min(cores, _MOST_PARTS, ticks // _HEAD_START_TICKS - 1)
    firsts = np.linspace(_HEAD_START_TICKS, ticks, max(count, 1), endpoint=False)[1:]
    return [int(first) // TICKS_AT_ONCE * TICKS_AT_ONCE for first in firsts]


@contextmanager
def _checked_elsewhere(path: Path, firsts: list[int]) -> Iterator[list[Future[_Part]]]:
    """The parts that begin at these ticks. None of them, if no process can be started."""
    with ExitStack() as stack:
        parts = []
        with suppress(OSError, NotImplementedError, BrokenExecutor):
            if spans := list(zip(firsts, [*firsts[1:], None], strict=False)):
                pool = stack.enter_context(ProcessPoolExecutor(len(spans), SPAWN))
                parts = [pool.submit(_check_part, path, *span) for span in spans]
        yield parts


def _check_part(path: Path, first: int, stop: int | None) -> _Part:
    with SessionFile(path) as file:
        verifier = Verifier(file)
        verifier.begin()
        verifier.run_up_to(first)
        before = verifier.memory()
        verifier.check(first, stop)
        return _Part(verifier.verdict, before, verifier.memory())


def _joined(own: _Part, later: list[Future[_Part]]) -> Verdict | None:
    """The whole session's verdict, if that can be said without going on."""
    if own.verdict.count or any(each.exception() for each in later):
        return None
    parts = [own, *(each.result() for each in later)]
    for before, part in itertools.pairwise(parts):
        if part.verdict.count or part.memory_before != before.memory_after:
            return None
    return replace(parts[-1].verdict, ticks=sum(part.verdict.ticks for part in parts))
