"""Calibration, the choice of a source filter, and the review of the gates."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from thetalock.calibrate.data import CalibrationData, dead_channels
from thetalock.model import stages
from thetalock.model.errors import FaultError, InputError
from thetalock.plan.sources import Listed, was_shown
from thetalock.plan.step import Step
from thetalock.session.background import CancelledError
from thetalock.session.fitting import fit
from thetalock.session.fitting.collector import Collector
from thetalock.session.fitting.filter_recipe import WEAK_SNR_DB, FilterChoice
from thetalock.session.fitting.filter_workbench import FilterWorkbench
from thetalock.session.guide import Prompt
from thetalock.session.link import Waiting
from thetalock.session.live_visit import Visit
from thetalock.session.steps.electrodes import mark_bad
from thetalock.session.steps.motor.feedback import await_rest, is_tense
from thetalock.session.steps.registry import run_stage
from thetalock.session.time_left import pace_words
from thetalock.session.trials.runner import Conduct, Runner
from thetalock.session.trials.scenes import instruct

RECORD_AGAIN, FIT_AGAIN = "Record again", "Fit again"
_MOST_S = 1200.0
_MOST_TENSE = 1 / 3  # of the time
_LEAST_SHARE, _MOST_SD_DEG = 0.5, 55.0


@dataclass
class FilterView:
    workbench: FilterWorkbench
    selected: Callable[[], FilterChoice]  # whoever shows the view replaces this


@run_stage.register(stages.Calibration)
def calibration(stage: stages.Calibration, visit: Visit, step: Step) -> Waiting[None]:
    collector = yield from _record(visit, step)
    while True:
        try:
            return (yield from _fit(visit, collector))
        except (InputError, CancelledError) as error:
            text = f"Calibration failed. {error}" if isinstance(error, InputError) else "Cancelled."
            if visit.guide.headless:
                raise FaultError(text) from None
        visit.guide.view = None
        if (
            yield from visit.guide.ask(Prompt(text, (RECORD_AGAIN, FIT_AGAIN)))
        ).choice == RECORD_AGAIN:
            visit.change(step, "repeated", text)
            collector = yield from _record(visit, step)


@run_stage.register(stages.GateReview)
def review_gates(stage: stages.GateReview, visit: Visit, step: Step) -> Waiting[None]:
    guide, tuning = visit.guide, visit.tuning
    while tuning.refitting:
        guide.doing("Fitting the estimator.", tuning.refitting.share)
        yield
    if (fitted := tuning.fitted) is None:
        return
    job = guide.start(lambda progress: fit.compare_estimators(fitted, tuning.lead_s, progress))
    try:
        tuning.comparison = yield from guide.finish("Comparing the estimators.", job)
    except (InputError, CancelledError):
        tuning.comparison = {}
    for name, scatter_deg in tuning.comparison.items():
        visit.remember(f"held_out_sd_deg.{name}", scatter_deg)
    guide.view = fitted
    _warn_if_weak(visit, fitted)
    text = "The gates are set from the calibration. Change one to see what it costs."
    yield from guide.ask(Prompt(text, ("Accept the gates",)))
    if tuning.thresholds != fitted.proposal:
        guide.tell("info", f"With the accepted gates, {_preview_words(visit, fitted)}.")
    for later in visit.launch.steps[step.number :]:
        if later.is_intervention and (pace := pace_words(visit, later, len(later.trials))):
            guide.tell("info", f"{later.label}: {len(later.trials)} trials. {pace}")


def _record(visit: Visit, step: Step) -> Waiting[Collector]:
    """Gates and quantiles from a rhythm that tension suppresses would not fit the resting one."""
    doing = "does the task" if step.trials else "sits still, with eyes open"
    length = f"{step.seconds / 60:.0f} min" if step.seconds >= 120 else f"{step.seconds:.0f} s"
    conduct = Conduct(lambda _: f"The subject {doing} for {length}. Nothing is fired.")
    rests, tense = step.stage.traits.task in (None, "fixation"), Counter[bool]()

    def record() -> Waiting[None]:
        # The EEG of before an interruption is gone, so all trials come again.
        yield from runner.run(Listed(step.trials, was_shown, since=len(runner.results)))
        while collector.seconds < step.seconds:
            visit.guide.doing("Recording the calibration.", collector.seconds / step.seconds)
            yield from runner.arm()
            yield

    with Runner(visit, step, conduct) as runner:
        yield from runner.arm()
        yield from instruct(visit, step)
        yield from await_rest(visit) if rests else ()
        visit.collectors.append(collector := Collector(visit.link, _MOST_S))
        try:
            for _ in record():
                tense[rests and is_tense(visit)] += not visit.paused
                yield
        finally:
            visit.collectors.remove(collector)
    if tense[True] <= _MOST_TENSE * tense.total():
        return collector
    muscle, share = visit.launch.protocol.muscles[0], tense[True] / tense.total()
    text = (
        f"{muscle} was tense for {share:.0%} of the calibration, which changes the rhythm. "
        "Have the subject relax it, or check its electrodes."
    )
    if visit.guide.headless:
        raise FaultError(text)
    yield from visit.guide.ask(Prompt(text, (RECORD_AGAIN,)))
    visit.change(step, "repeated", text)
    return (yield from _record(visit, step))


def _fit(visit: Visit, collector: Collector) -> Waiting[None]:
    guide, tuning, parts = visit.guide, visit.tuning, collector.parts()

    def gather(_: object) -> tuple[CalibrationData, list[int]]:
        data = tuning.data(np.concatenate(parts))
        dead = dead_channels(data.frames, data.rate_hz) & data.good
        return data, np.flatnonzero(dead).tolist()

    data, dead = yield from guide.finish("Looking for dead channels.", guide.start(gather))
    yield from mark_bad(visit, dict.fromkeys(dead, "flat"))
    if kept := [tuning.montage.names[index] for index in dead if not tuning.bad[index]]:
        raise InputError(f"{', '.join(kept)} was flat. Mend it, and record again.")
    data = tuning.data(data.frames)
    choice = (yield from _choose_filter(visit, data)) if visit.head else None
    tuning.adopt(
        (yield from guide.finish("Fitting the estimator.", tuning.start_fit(data, choice)))
    )
    visit.remember("calibration.stop_sample", collector.next_sample)
    visit.remember("calibration.first_sample", collector.first_sample, visit.path.name)


def _choose_filter(visit: Visit, data: CalibrationData) -> Waiting[FilterChoice]:
    guide, launch, protocol = visit.guide, visit.launch, visit.launch.protocol
    assert visit.head
    while not visit.head.done:
        guide.doing("Building the head model.", visit.head.share)
        yield
    try:
        head = visit.head.result()
    except InputError as error:
        if guide.headless:
            raise
        guide.tell("warning", f"There is no head model, so no beamformer. {error}")
        head = None
    for note in head.notes if head else ():
        guide.tell("info", note)
    job = guide.start(
        lambda progress: FilterWorkbench(
            protocol.beamformer,
            data,
            head,
            protocol.signal.band_hz,
            estimator=protocol.signal.estimator,
            folder=launch.protocol_file.folder,
            subject=launch.planner.subject,
            progress=progress,
        )
    )
    workbench = yield from guide.finish("Making the source filters.", job)
    if not launch.disclosure.shows_band:  # its spectra and warnings would tell the arm
        guide.tell("info", "While blinded, the proposed source filter is used.")
        if workbench.proposal.warnings:
            guide.tell("warning", "The source filter is doubtful. Check the electrodes.")
        return workbench.proposal
    guide.view = view = FilterView(workbench, lambda: workbench.proposal)
    yield from guide.ask(Prompt("Choose the filter that gives the source.", ("Use this filter",)))
    guide.view, choice = None, view.selected()
    guide.tell("info", f"Source: {choice.label}.")
    for warning in choice.warnings:
        guide.tell("warning", warning)
    return choice


def _preview_words(visit: Visit, fitted: fit.Fitted) -> str:
    preview = fitted.previewer.preview(visit.tuning.thresholds)
    has_snr = visit.launch.disclosure.shows_band and not math.isnan(fitted.snr_db)
    return (
        f"{preview.stimulated_share:.0%} of trials would get a pulse"
        + (f", within {preview.error_sd_deg:.0f}° (SD)" if preview.stimulated_share else "")
        + (f"; the SNR is {fitted.snr_db:.1f} dB" if has_snr else "")
    )


def _warn_if_weak(visit: Visit, fitted: fit.Fitted) -> None:
    preview = fitted.previewer.preview(visit.tuning.thresholds)
    figures = _preview_words(visit, fitted)
    weak = preview.stimulated_share < _LEAST_SHARE or preview.error_sd_deg > _MOST_SD_DEG
    if weak or fitted.snr_db < WEAK_SNR_DB:
        advice = "Check the electrodes, try another signal, or accept fewer or less exact pulses."
        visit.guide.tell("warning", f"This subject's rhythm is weak: {figures}. {advice}")
    else:
        visit.guide.tell("info", f"With the proposed gates, {figures}.")
