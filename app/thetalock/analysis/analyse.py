"""The way in to an analysis. Its libraries take seconds to load, and so wait for work to do."""

from collections.abc import Sequence
from pathlib import Path

from thetalock.analysis.last_report import Report, Sources
from thetalock.analysis.options import Gain, Include, Progress, ReportOptions
from thetalock.model.importing import importing


def analyse(
    path: Path | str,
    out: Path | str,
    *,
    unblind: bool = False,
    by: str = "",
    include: Include = False,
    notes: bool = False,
    results: bool = False,
    protocol: Path | str | None = None,
    trials: Path | str | None = None,
    marker: str | None = None,
    muscles: str | Sequence[str] | None = None,
    gain: Gain = None,
    reference: str | None = None,
    montage: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda share, text: None,
) -> Report:
    """Analyses a session, a recording made elsewhere, or a folder, and writes the report to `out`.

    If nothing has changed since the report in `out` was written, that is returned as it is.
    An unblinding is recorded in the study, with the name in `by`. Nothing else is written there.
    `include` takes in a folder's excluded, withdrawn or pilot subjects: by ID, by status, or all.
    `notes` puts the experimenter's free notes in the report.
    `results` shows those of a single visit of a group study, which are otherwise folded away.
    `protocol` gives `[analysis]` and the questions, in place of those stored in each session.
    `reference` is the electrode that recordings made elsewhere lack, or store as zeros.
    `gain` is taken out of their muscles, or of the channels that it names.
    `montage` and `muscles` replace the keys of those names.
    """
    options = ReportOptions(
        path=Path(path),
        unblind=unblind,
        by=by,
        include=include,
        notes=notes,
        results=results,
        protocol=protocol,
        trials=trials,
        marker=marker,
        muscles=muscles,
        gain=gain,
        reference=reference,
        montage=montage,
    )
    if report := _unchanged_report(options, Path(out)):
        progress(1.0, "Nothing has changed since the last report")
        return report
    with importing():
        from thetalock.analysis.study import write_new_report

    return write_new_report(options, Path(out), jobs, scheduler, progress)


def _unchanged_report(options: ReportOptions, out: Path) -> Report | None:
    sources = Sources(out, options)
    if (report := sources.last_report()) and sources.unblinds:
        from thetalock.study.unblinding import record_unblinding

        # To look again later is a new act, which the study records and the report must list.
        if record_unblinding(options.path, "analyse", options.by) or not sources.are_unchanged():
            return None
    return report
