"""Working memory: behaviour by condition and by phase, and when the pulses came."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from thetalock.analysis.data.phase_before import phase_methods
from thetalock.analysis.memory import figures, scores
from thetalock.analysis.memory.measures import MemoryResult
from thetalock.analysis.memory.published import HOW_TESTED, Answers, answer
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import Section, counted, span_text
from thetalock.analysis.report.group import Done
from thetalock.analysis.stats.classical import correlation
from thetalock.model.analysis_settings import OWN_SIGNAL, AnalysisSettings

_NEAR_CHANCE_PERCENT = 60
_OF_DELAYS = {"count": "stimuli", "25%": "q1_s", "50%": "median_s", "75%": "q3_s"}


def memory_section(done: Sequence[Done[MemoryResult]]) -> Section:
    section, settings = Section("Working memory"), done[0].data.settings
    section.warnings += [f"{d.data.label}: {note}" for d in done for note in d.result.notes]
    whose = [(d.result, {"subject": d.data.subject, "session": d.data.label}) for d in done]
    raw = pd.concat([of.trials.assign(**names) for of, names in whose], ignore_index=True)
    phases = pd.concat([of.phases.assign(**names) for of, names in whose], ignore_index=True)
    if raw.empty:
        section.summary.append("No memory trial of a main block was completed.")
        return section
    trials = scores.scored(raw)
    answers = answer(trials, scores.scored(phases) if len(phases) else phases, settings)
    section.findings += answers.findings(settings)
    _describe(section, trials[trials["task"] != scores.ALL_TASKS])
    _figures(section, trials, answers)
    caption = "Accuracy, the median response time of right answers, d\u2032 and criterion."
    section.table("behaviour", caption, scores.by_condition(trials))
    section.blocks += [HOW_TESTED] if answers.tables else []
    for question in (*answers.planned, *answers.further):
        section.table(question.table, f"{question.words}.", question.rows)
    section.table("trial_phases", "", phases)
    _delays(section, raw[raw["stimulated"]].dropna(subset="pulse_delay_s"))
    _against_snr(section, raw)
    section.methods.append(_methods(raw, phases, answers, settings))
    return section


def _describe(section: Section, trials: pd.DataFrame) -> None:
    tasks = []
    for task, part in trials.groupby("task"):
        times_ms = part["response_time_ms"].dropna()
        after = f", after a median of {times_ms.median():.0f} ms" if len(times_ms) else ""
        tasks.append(f"{task}, {part['accuracy_percent'].mean():.0f} % of {len(part):,}{after}")
    section.summary.append(f"Right answers: {'; '.join(tasks)}.")
    visits = trials.groupby("session")["accuracy_percent"].agg(["mean", "size"])
    for session, row in visits.query("mean < @_NEAR_CHANCE_PERCENT and size >= 40").iterrows():
        section.warnings.append(
            f"{session}: Only {row['mean']:.0f} % of its answers were right. Guessing gives 50 %."
        )


def _figures(section: Section, trials: pd.DataFrame, answers: Answers) -> None:
    how, pulsed = figures.how_drawn(trials), trials[trials["stimulated"]]
    shown = pulsed if len(pulsed) else trials.assign(condition=scores.UNSTIMULATED)
    figure = figures.conditions(shown, scores.BEHAVIOUR)
    caption = "Accuracy, and the mean response time of right answers, by condition."
    section.figure("behaviour", f"{caption} {how}", figure)
    if len(scored := shown[shown.groupby("task")["false_alarm"].transform("count") > 0]):
        caption = (
            "d\u2032 and criterion by condition. A higher criterion is less readiness to say yes."
        )
        figure = figures.conditions(scored, scores.DETECTION)
        section.figure("detection", f"{caption} {how}", figure)
    if "stimulated_against_not" in answers.tables:
        figure = figures.stimulated(trials, scores.BEHAVIOUR)
        section.figure("stimulated", f"Trials with and without their stimulus. {how}", figure)
    whose = {"phase_bins": "random trials", "phase_bins_all": "all active trials"}
    for name, bins in answers.bins.items():
        section.table(name, "", bins)
        if len(bins):
            caption = f"Accuracy of {whose[name]}, by the phase found afterwards. {how}"
            section.figure(name, caption, figures.phase_bins(bins))


def _delays(section: Section, trials: pd.DataFrame) -> None:
    if trials.empty:
        return
    caption = "How long after the memory set the stimuli came."
    section.figure("pulse_delays", caption, figures.delays(trials))
    delays_s = trials.groupby(["task", "timing"])["pulse_delay_s"]
    rows = delays_s.describe()[list(_OF_DELAYS)].rename(columns=_OF_DELAYS)
    rows = rows.astype({"stimuli": int}).reset_index()
    section.table("pulse_delays", "Delay of the stimulus after the set's offset.", rows)


def _against_snr(section: Section, trials: pd.DataFrame) -> None:
    visits = trials.groupby(["subject", "session"]).agg({"snr_db": "mean", "stimulated": "sum"})
    subjects = visits.dropna().groupby("subject").mean()
    if len(subjects) < 2:
        return
    figure, ((axes,),) = plots.panels(1, 1)
    fit = correlation(subjects["snr_db"], subjects["stimulated"])
    plots.scatter(axes, subjects["snr_db"], subjects["stimulated"], fit)
    axes.set(xlabel="SNR at calibration (dB)", ylabel="Stimulated trials a visit")
    section.figure("trials_against_snr", "Each subject's stimulated trials against SNR.", figure)
    caption = "Stimulated trials against SNR (trials per dB), across subjects."
    section.table("trials_against_snr", caption, [fit] if np.isfinite(fit["p"]) else [])


def _methods(
    trials: pd.DataFrame, phases: pd.DataFrame, answers: Answers, settings: AnalysisSettings
) -> str:
    tables = answers.tables
    tasks = " and ".join(
        f"{counted(count, 'trial')} of the {'Sternberg' if task == 'sternberg' else task} task"
        for task, count in sorted(trials["task"].value_counts().items())
    )
    sentences = [
        f"The analysis took {tasks}. Accuracy counts a missing answer as wrong, and response times "
        "are those of right answers. d\u2032 and criterion add 0.5 to each count of yes and no."
    ]
    signals = [
        ("the source signal" if s.source.lower() == OWN_SIGNAL else s.source)
        + (f" ({span_text(s.band_hz, 'Hz')})" if s.band_hz else "")
        for s in settings.memory.signals
        if s.name in set(phases["signal"])
    ]
    if signals:
        sentences.append(
            f"{phase_methods(phases['phase_by'])} The signals were {'; '.join(signals)}."
        )
    units = {unit for rows in tables.values() for unit in rows.dropna(subset="p")["unit"]}
    if not units:
        return " ".join(sentences)
    sentences.append(
        "Means were compared within subject, visit, task and block, and combined with weights "
        "common to the conditions."
    )
    if "subject" in units:
        anova = ", and phase bins by sign flips" if answers.bins else ""
        sentences.append(f"Differences were tested across subjects by paired t tests{anova}.")
    if "trial" in units:
        sentences.append(
            f"One subject's trials were shuffled within those cells, "
            f"at least {settings.shuffles:,} times."
        )
    sentences.append(
        "Holm's correction covered the tests of each table of the published design, and all others "
        f"together, two-tailed at {settings.alpha:g}."
    )
    bounds = [
        f"±{bound:g} {measure.unit}".strip() + f" for {measure.words}"
        for measure in scores.MEASURES.values()
        if (bound := getattr(settings.memory, measure.bound))
    ]
    if bounds:
        sentences.append(
            f"A result was equivalent to none if its 90 % interval lay within {', '.join(bounds)}."
        )
    return " ".join(sentences)
