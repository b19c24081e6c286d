"""One start of a visit, with the files that resumed it."""

from bisect import bisect_right
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from thetalock.model import stages
from thetalock.model.design.conditions import CATCH
from thetalock.model.design.design import Design
from thetalock.model.errors import InputError
from thetalock.model.events import Outcome, PlannedStep, PulseResult, Request, StepChange
from thetalock.model.stage import INTERVENTION, Part
from thetalock.store.record.files import (
    RULINGS,
    SESSION_SUFFIXES,
    UNREADABLE,
    VisitFile,
    describe,
    main_path,
    maybe_given,
)
from thetalock.store.record.progress import RUNNING
from thetalock.store.session_file.kept_open import opened
from thetalock.store.settings_files import stored_protocol


class StimuliGiven(NamedTuple):
    stimuli: int  # on record as sent, without test pulses
    in_interventions: int  # also those that a crash left in doubt, and a pulseless arm's markers
    last_pulse: datetime | None


@dataclass(frozen=True)
class VisitRecord:
    files: tuple[VisitFile, ...]  # each continues the one before

    @property
    def blinded(self) -> bool:
        """As a whole, if any part is."""
        return any(file.attributes.get("blinded") for file in self.files)

    @cached_property
    def protocol(self) -> Design:
        """As the visit's arm had it."""
        first = self.files[0]
        return stored_protocol(first.attributes, f"The protocol inside {first.path.name}")

    @cached_property
    def plan(self) -> dict[int, PlannedStep]:
        """The row in force of each step, by its number. It is that of the file that ran it."""
        steps: dict[int, PlannedStep] = {}
        for file in self.files:
            with opened(file.path) as stored:
                own, ran = {each.step: each for each in stored.events(PlannedStep)}, set[int]()
                with suppress(*UNREADABLE):  # whoever needs that table says so
                    ran = {change.step for change in stored.events(StepChange)}
            for rescue in () if own else file.paths[1:]:
                with suppress(*UNREADABLE), opened(rescue) as stored:
                    own = {each.step: each for each in stored.events(PlannedStep)}
            steps = own | {n: step for n, step in steps.items() if n not in ran & own.keys()}
        return dict(sorted(steps.items()))

    def part_of(self, step: PlannedStep) -> Part:
        """The protocol's stage or block that this step runs."""
        stage = self.protocol.stages[step.stage]
        if isinstance(stage, stages.Blocks):
            return stage.blocks[step.entry]
        return stage if stage.kind == step.kind else stages.GateReview()

    def given(self) -> StimuliGiven:
        doses = {number for number, step in self.plan.items() if step.when == INTERVENTION}
        stimuli, in_interventions, moments = 0, 0, []
        for file in self.files:
            events = file.stamped(StepChange, PulseResult, *RULINGS)
            sent = [e for e, *_ in events if isinstance(e, PulseResult) and e.actual_s >= 0]
            tests = {e.request for e, *_ in events if isinstance(e, Request) and e.test}
            stimuli += len({pulse.request for pulse in sent} - tests)
            if sent:
                moments.append(file.at(max(pulse.actual_s for pulse in sent)))
            served = {e.request for e, *_ in events if isinstance(e, Outcome) and e.happened}
            served = served.union(maybe_given(events)) - tests
            changes = [(at_s, e) for e, at_s, *_ in events if isinstance(e, StepChange)]
            starts = [(at_s, change.step) for at_s, change in changes if change.state in RUNNING]
            for event, at_s, *_ in events:
                if isinstance(event, Request) and event.request in served:
                    begun = bisect_right(starts, at_s, key=lambda start: start[0])
                    step = starts[begun - 1][1] if begun and event.step < 0 else event.step
                    in_interventions += step in doses and event.condition != CATCH
        return StimuliGiven(stimuli, in_interventions, max(moments, default=None))


def records_of(files: Iterable[VisitFile]) -> list[VisitRecord]:
    """In the order of their last files. Of two files that continue one, the later does."""
    by_path = {file.path: file for file in files}
    following: dict[Path, VisitFile] = {}
    for file in by_path.values():
        before = by_path.get(file.path.with_name(file.continues)) if file.continues else None
        if before and (before.rate_hz, before.channels) == (file.rate_hz, file.channels):
            following[before.path] = file
    later = {file.path for file in following.values()}
    chains = [[file] for file in by_path.values() if file.path not in later]
    for chain in chains:
        while chain[-1].path in following:
            chain.append(following[chain[-1].path])
    by_end = {chain[-1].path: VisitRecord(tuple(chain)) for chain in chains}
    return [by_end[path] for path in by_path if path in by_end]


def find_records(
    paths: list[Path], *, check: bool = True
) -> tuple[list[VisitRecord], dict[Path, str]]:
    """With the reason for each file that is in none."""
    files, problems = [], {}
    for path in paths:
        try:
            file = VisitFile.read(path, check=check)
        except UNREADABLE as error:
            problems[path] = describe(error)
            continue
        if not file.rescues:
            files.append(file)
        elif path.with_name(file.rescues) not in paths:
            problems[path] = f"It holds only the last moments of {file.rescues}."
    return records_of(files), problems


def open_record(path: Path) -> VisitRecord:
    """The visit that this file belongs to. Only its own files are checked."""
    if not path.is_file():
        raise InputError(f"There is no session file {path}. Check the path.")
    path = main_path(path.absolute())
    records, problems = find_records([path])
    if records and (records[0].files[0].continues or not records[0].files[0].finished):
        beside = {p for p in path.parent.iterdir() if p.suffix.lower() in SESSION_SUFFIXES}
        visit = _holding(path, find_records(sorted(beside | {path}), check=False)[0])
        records, problems = find_records([file.path for file in visit.files] if visit else [])
    if record := _holding(path, records):
        return record
    raise InputError(problems.get(path, f"{path} is only part of a visit. Choose its first file."))


def _holding(path: Path, records: list[VisitRecord]) -> VisitRecord | None:
    return next((each for each in records if path in (file.path for file in each.files)), None)
