"""Every analysis, as one value each. A new one takes a folder, and an entry in ANALYSES."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.evoked.measures import analyse_evoked, trials_to_match
from thetalock.analysis.evoked.section import evoked_section
from thetalock.analysis.memory.measures import analyse_memory
from thetalock.analysis.memory.section import memory_section
from thetalock.analysis.motor.erps import analyse_erps, has_erps
from thetalock.analysis.motor.measures import analyse_motor, has_meps
from thetalock.analysis.motor.readouts import analyse_readouts, has_readouts
from thetalock.analysis.motor.sections.erps import erp_sections
from thetalock.analysis.motor.sections.meps import motor_sections
from thetalock.analysis.motor.sections.readouts import readout_sections
from thetalock.analysis.phase.measures import analyse_phase
from thetalock.analysis.phase.pulses import pulse_section
from thetalock.analysis.phase.section import phase_section
from thetalock.analysis.phosphene.measures import analyse_phosphene
from thetalock.analysis.phosphene.section import phosphene_section
from thetalock.analysis.report.findings import Section
from thetalock.analysis.report.group import Done
from thetalock.model import stages
from thetalock.model.analysis_settings import AnalysisName

Made = Section | list[Section]
Reporter = Callable[[Sequence[Dataset], Sequence[Done[Any]]], Made]


@dataclass(frozen=True)
class BySite:
    """A job cleans the epochs of one site, from all of a subject's files of one sitting."""

    table: Callable[[Dataset], pd.DataFrame]  # whose rows may become epochs
    epoch_bytes: int  # of one channel
    channel_keys: tuple[str, ...]  # of its settings, which name electrodes
    # For each result, a number of trials with which to measure it again, or None.
    match: Callable[[Sequence[Done[Any]]], Sequence[int | None]] = lambda done: [None] * len(done)

    def rows(self, data: Dataset) -> pd.DataFrame:
        table = self.table(data)
        return table[table["used"] & table["stimulated"]].dropna(subset="sample")


@dataclass(frozen=True)
class Analysis:
    """`measure` takes a data set; by site also its rows, the site and perhaps a trial count."""

    name: AnalysisName
    settings: tuple[str, ...]  # the tables of [analysis] that it reads, besides those all share
    applies: Callable[[Dataset], bool]  # unless [analysis] says what to run
    unit: Literal["visit", "recording"] | BySite  # a recording may also be one made elsewhere
    measure: Callable[..., Any]
    report: Reporter

    def can_read(self, data: Dataset) -> bool:
        return self.unit != "visit" or isinstance(data, StoredVisit)


def _has_markers(data: Dataset) -> bool:
    parts = _experiments(data)
    return any(isinstance(part, stages.Markers) for part in parts) or any(
        c.is_marker for part in parts for c in data.protocol.delivered(part)
    )


def _aims(data: Dataset) -> bool:
    given = (each for part in data.protocol.parts() for each in data.protocol.delivered(part))
    return not data.blinded and any(each.phase_deg != "any" for each in given)


def _phase_sections(done: Sequence[Done[Any]]) -> Made:
    marked = any(_has_markers(each.data) or not _aims(each.data) for each in done)
    of_markers = phase_section(done) if marked else []
    return [*pulse_section(done), *(of_markers if isinstance(of_markers, list) else [of_markers])]


def _has_task(*tasks: str) -> Callable[[Dataset], bool]:
    return lambda data: any(
        isinstance(part, stages.TaskBlock) and part.task in tasks for part in _experiments(data)
    )


def _has_teps(data: Dataset) -> bool:
    """A fixation task that gives only sounds or flashes has ERPs instead."""
    stimuli = list(filter(None, data.protocol.stimuli()))
    return _has_task("fixation")(data) and (not stimuli or any(s.is_dosed for s in stimuli))


def _experiments(data: Dataset) -> list[Any]:
    """A task that waits for no phase and gets no stimulus is only a read-out, and is left out."""
    return [
        part
        for part in data.protocol.parts()
        if not (given := data.protocol.delivered(part))
        or any(not (each.is_marker and each.open_loop) for each in given)
    ]


def _of_results(report: Callable[[Sequence[Done[Any]]], Made]) -> Reporter:
    """For an analysis that has nothing to say unless a job gave a result."""
    return lambda _, done: report(done) if done else []


ANALYSES = (
    Analysis(
        "phase",
        (),
        lambda data: _has_markers(data) or _aims(data),
        "visit",
        analyse_phase,
        _of_results(_phase_sections),
    ),
    Analysis(
        "memory",
        ("memory",),
        _has_task("sternberg", "visuospatial"),
        "visit",
        analyse_memory,
        _of_results(memory_section),
    ),
    Analysis(
        "phosphene",
        ("phosphene",),
        _has_task("phosphene"),
        BySite(
            lambda data: data.trials.dropna(subset="rating"),
            6_000,
            ("cluster", "early_channel", "late_channel"),
        ),
        analyse_phosphene,
        phosphene_section,
    ),
    Analysis(
        "evoked",
        ("evoked",),
        _has_teps,
        BySite(lambda data: data.stimuli, 16_000, ("site_channels",), trials_to_match),
        analyse_evoked,
        _of_results(evoked_section),
    ),
    Analysis(
        "motor",
        ("motor",),
        has_meps,
        "recording",
        analyse_motor,
        _of_results(motor_sections),
    ),
    Analysis(
        "readouts",
        ("evoked", "motor"),
        has_readouts,
        "recording",
        analyse_readouts,
        _of_results(readout_sections),
    ),
    Analysis("erp", ("erp", "evoked"), has_erps, "visit", analyse_erps, _of_results(erp_sections)),
)


def analyses_of(data: Dataset) -> list[Analysis]:
    if data.settings.run is None:
        return [analysis for analysis in ANALYSES if analysis.applies(data)]
    by_name = {analysis.name: analysis for analysis in ANALYSES}
    return [by_name[name] for name in dict.fromkeys(data.settings.run)]


def channel_keys(data: Dataset) -> dict[str, tuple[str, ...]]:
    """For each table of [analysis] that the data call for, the keys that name electrodes."""
    return {a.name: a.unit.channel_keys for a in analyses_of(data) if isinstance(a.unit, BySite)}
