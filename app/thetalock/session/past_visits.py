"""Which visit is next, judged by what earlier files delivered, and which can be resumed."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from thetalock.model import stages
from thetalock.model.events import PulseResult, Request
from thetalock.model.protocol import Protocol
from thetalock.session.history import UNREADABLE, Earlier, chain_to, read_progress
from thetalock.store.session_file.reader import SessionFile
from thetalock.store.settings_files import parse_text


@dataclass(frozen=True)
class Run:
    """One start of a visit, with the files that resumed it."""

    chain: list[Earlier]
    steps_done: int = 0
    steps: int = 0  # 0 if the files are too damaged to tell
    trials: int = 0
    stimuli: int = 0  # without test pulses
    last_pulse: datetime | None = None
    had_to_deliver: bool = False

    @property
    def last(self) -> Earlier:
        return self.chain[-1]

    @property
    def visit(self) -> int:
        return self.last.visit

    @property
    def complete(self) -> bool:
        """Whether or not anybody pressed Finish."""
        ended = self.last.finished or 0 < self.steps <= self.steps_done
        return ended and (self.stimuli > 0 or not self.had_to_deliver)

    @property
    def reach(self) -> tuple[int, int, int]:
        return self.stimuli, self.steps_done, self.trials

    @property
    def words(self) -> str:
        when = f"Visit {self.visit} of {self.chain[0].started.astimezone():%d %b, %H:%M}"
        if not self.steps:
            return f"{when}: damaged"
        done = f"{self.steps_done} of {self.steps} steps, {self.trials} trials"
        return f"{when}: {done}, {self.stimuli} stimuli"


class PastVisits:
    """Of one subject under one protocol."""

    def __init__(self, earlier: list[Earlier]) -> None:
        continued = {each.continues for each in earlier}
        ends = [each for each in earlier if each.path.name not in continued]
        self.runs = [_read_run(chain_to(end, earlier)) for end in ends]
        self._given = {run.visit for run in self.runs if run.complete}
        counted = [run for run in self.runs if run.complete or run.stimuli]
        latest = counted[-1] if counted else None
        # A visit that gave stimuli and did not end. Only the experimenter can say what follows.
        self.incomplete = latest if latest and latest.visit not in self._given else None
        self.next_visit = latest.visit + (not self.incomplete) if latest else 1

    @property
    def resumable(self) -> list[Run]:
        """The furthest first. Not those of a visit that another start has completed since."""
        found = [
            run
            for place, run in enumerate(self.runs)
            if run.last.in_sitting
            and not run.last.finished
            and not any(r.complete and r.visit == run.visit for r in self.runs[place + 1 :])
        ]
        return sorted(found, key=lambda r: (not r.complete, r.reach, r.last.started), reverse=True)

    def cautions(self, protocol: Protocol, visit: int) -> list[str]:
        """For a new start of this visit."""
        found, visits = [], protocol.visits
        moments = [run.last_pulse for run in self.runs if run.last_pulse]
        days = max((datetime.now(UTC) - max(moments)) / timedelta(1), 0) if moments else math.inf
        if days < visits.min_days_apart:
            found.append(
                f"The last pulse was {days:.1f} days ago. "
                f"The protocol asks for {visits.min_days_apart:g} days between visits."
            )
        if visit in self._given:
            found.append(f"Visit {visit} has been given already, and this gives it again.")
        elif self.incomplete and self.incomplete.visit == visit:
            found.append(
                f"An incomplete visit is given again from its start. {self.incomplete.words}. "
                f"To go on instead, resume it or choose visit {visit + 1}."
            )
        if (visits.sites or protocol.arms) and visit > protocol.visit_count:
            found.append(f"This is visit {visit}, but the protocol has {protocol.visit_count}.")
        return found


def _read_run(chain: list[Earlier]) -> Run:
    try:
        progress, stimuli, moments = read_progress(chain), 0, []
        for earlier, path in ((each, part) for each in chain for part in each.parts):
            with SessionFile(path) as file:
                pulses, requests = file.table(PulseResult.table), file.table(Request.table)
                header = file.attributes
            sent = pulses["actual_s"] >= 0
            tests = set(requests["request"][requests["test"] > 0])
            stimuli += len(set(pulses["request"][sent]) - tests)
            if sent.any():
                seconds = float(pulses["actual_s"][sent].max() - header["started_s"])
                moments.append(earlier.started + timedelta(seconds=seconds))
        protocol = parse_text(Protocol, header["protocol"], "An earlier protocol")
    except UNREADABLE:
        return Run(chain, last_pulse=chain[-1].ended)  # it may have held pulses
    return Run(
        chain,
        len(progress.states.keys() | progress.ever_done),
        sum(map(_steps_in, protocol.stages)),
        sum(map(len, progress.results.values())),
        stimuli,
        max(moments, default=None),
        any(each.stimulus for part in protocol.parts() for each in protocol.variants(part)),
    )


def _steps_in(stage: stages.Stage) -> int:
    if isinstance(stage, stages.Blocks):
        return stage.repeats * len(stage.blocks)
    return 1 + isinstance(stage, stages.Calibration)  # the gates follow it
