"""Phase accuracy, whether the random control was random, and SNR."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.data.dataset import HIDDEN, Dataset
from thetalock.analysis.data.landed import MOST_LAG_MS, found_lags
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.data.visit_tables import timing_words
from thetalock.analysis.phase import figures
from thetalock.analysis.phase.measures import PhaseResult
from thetalock.analysis.report.findings import Check, Section, counted, p_text, span_text
from thetalock.analysis.report.group import Done
from thetalock.analysis.stats.classical import correlation, holm, rayleigh
from thetalock.dsp.circular import circular_mean_deg, circular_sd_deg

_WEAK_DB, _ENOUGH_MARKERS, _ALL_VISITS = 3.0, 20, "all visits"


def phase_section(done: Sequence[Done[PhaseResult]]) -> Section | list[Section]:
    section, first = Section("Phase accuracy", about_visit=True), done[0].data
    pulseless = [c for c in first.protocol.conditions.values() if c.is_marker]
    if pulseless and all(each.open_loop for each in pulseless):
        return []
    sessions = pd.DataFrame([_row(each) for each in done])
    for row in sessions.itertuples():
        weak = f"The rhythm is weak ({row.snr_db:.1f} dB)."
        section.check(Check.at_least("snr_db", row.snr_db, _WEAK_DB, row.session, weak))
    markers = pd.concat(
        [d.result.markers.assign(session=d.data.label, subject=d.data.subject) for d in done]
    )
    _summarise(section, markers["error_deg"].dropna(), sessions)
    for each in done:
        _warn_of_unmarked(section, each)
    if markers.empty:
        return section
    _say_what_placed(section, done)
    bands = {d.data.protocol.signal.band_hz for d in done}
    hidden = first.blinded and any(arm.band_hz for arm in first.protocol.arms.values())
    band_hz = None if hidden or len(bands) > 1 else first.protocol.signal.band_hz
    band = f" ({span_text(band_hz, 'Hz')})" if band_hz else ""
    truth = f"the source signal, band-passed{band} without delay over ±1 s"
    section.blocks.append(
        f"The truth is {truth}. Only markers count, since a real pulse spoils what follows it. "
        "0° is the positive peak and 180° the trough."
    )
    section.methods.append(
        f"The phase of {counted(len(markers), 'marker')} was the Hilbert phase of {truth}."
    )
    caption = "Filled: aimed, with the target dashed and the circular mean solid. Open: random."
    figure = figures.pooled_rose(markers)
    section.figure("phase_hit", f"The phase that markers hit. {caption}", figure)
    if len(aimed := markers.dropna(subset="target_deg").sort_values("timing")):
        figure = figures.condition_roses(aimed.assign(name=aimed["condition"]), at_a_glance=True)
        section.glance("rose", "The phase that markers really hit (peak up)", figure)
    if markers["subject"].nunique() > 1:
        figure = figures.subject_roses(markers)
        section.figure("phase_hit_subjects", "The same for each subject; the peak is up.", figure)
    section.table("phase_accuracy", "Phase error of the markers, and the rhythm's SNR.", sessions)
    section.table("markers", "", markers)
    _random_control(section, markers, first.settings.alpha)
    _snr(section, done, sessions, band_hz)
    return section


def evenness(markers: pd.DataFrame) -> pd.DataFrame:
    """Rayleigh tests of the random markers: in each visit, and in all together."""
    random = markers[markers["timing"].str.startswith("random")]
    pooled = [random.assign(session=_ALL_VISITS)] if random["session"].nunique() > 1 else []
    groups = pd.concat([*pooled, random]).groupby(["session", "condition"], sort=False)
    rows = pd.DataFrame(
        {"session": session, "condition": condition, "markers": len(phases_deg)}
        | {"mean_deg": circular_mean_deg(phases_deg) % 360, **rayleigh(phases_deg)}
        for (session, condition), phases_deg in groups["phase_deg"]
    )
    return rows.assign(p_holm=holm(rows["p"])) if len(rows) else rows


def _summarise(section: Section, errors_deg: pd.Series, sessions: pd.DataFrame) -> None:
    if errors_deg.empty:
        section.summary.append("No marker aimed at a phase, so phase accuracy is unknown.")
        return
    pooled, snr_db = _accuracy(errors_deg), sessions["snr_db"].mean()
    rate = sessions["markers_per_min"].mean()
    section.summary.append(
        f"{counted(len(errors_deg), 'marker')} fell {pooled['bias_deg']:+z.0f}° from their target "
        f"with a circular SD of {pooled['sd_deg']:.0f}°; {pooled['within_30_percent']:.0f} % were "
        "within ±30°."
        + ("" if np.isnan(rate) else f" Markers came {rate:.1f} times a minute.")
        + ("" if np.isnan(snr_db) else f" The rhythm's SNR was {snr_db:.1f} dB.")
    )


def _say_what_placed(section: Section, done: Sequence[Done[PhaseResult]]) -> None:
    """A marker leaves no trace, and the clock that aimed it would hide its own error."""
    unchecked = []
    for visit in (each.data for each in done if len(each.result.markers)):
        assert isinstance(visit, StoredVisit)
        chain = visit.chain
        lags_ms = [] if visit.blinded else list(found_lags(chain)["lag_ms"])
        if abs(lag_ms := max(lags_ms, key=abs, default=0.0)) > MOST_LAG_MS:
            section.warnings.append(
                f"{visit.label}: Its pulses showed a lag of {lag_ms:+.0f} ms that the rig does not "
                "state. Markers from before that was known missed by as much, and are shown where "
                "a pulse would have landed."
            )
        if not (lags_ms or len(chain.table("delays"))):
            unchecked.append(visit.label)
    if unchecked:
        which = f"In {counted(len(unchecked), 'visit')}, that" if len(done) > 1 else "That"
        blinded = done[0].data.blinded
        pulses = "what pulses showed is hidden while blinded" if blinded else "no pulse showed"
        section.summary.append(
            f"{which} rests on the clock alone, and is wrong by any delay that the rig does not "
            f"state: there was no loopback, and {pulses}."
        )


def _random_control(section: Section, markers: pd.DataFrame, alpha: float) -> None:
    caption = "Rayleigh tests of the random markers' phase. r is 0 if it is even, and 1 if fixed."
    tests = section.table("random_phase", caption, evenness(markers))
    if tests.empty:
        return
    section.methods[-1] += " The evenness of the random ones was checked by Rayleigh tests."
    uneven = tests[tests["p_holm"] < alpha]
    for row in uneven.itertuples():
        section.warnings.append(
            f"{row.session}: The random control is not random. '{row.condition}' fell mostly near "
            f"{row.mean_deg:.0f}° (r = {row.r:.2f}, Rayleigh {p_text(row.p_holm)})."
        )
    for row in tests.drop_duplicates("condition").itertuples() if uneven.empty else ():
        section.summary.append(
            f"The {counted(row.markers, 'marker')} of '{row.condition}' showed no preferred phase "
            f"(r = {row.r:.2f}, Rayleigh {p_text(row.p)})."
            if row.markers >= _ENOUGH_MARKERS
            else f"'{row.condition}' has {counted(row.markers, 'marker')}: too few to judge."
        )


def _warn_of_unmarked(section: Section, each: Done[PhaseResult]) -> None:
    trials = each.data.trials
    used = set(trials.loc[trials["used"] & trials["stimulated"], "timing"]) - {HIDDEN}
    compared = len(used) > 1  # a lone timing is nobody's control
    for timing in sorted(used - set(each.result.markers["timing"])) if compared else ():
        section.warnings.append(
            f"{each.data.label}: No marker had the timing '{timing.replace(' deg', '°')}', so "
            f"nothing shows the phase that it hit. {_advice(each.data, timing)}"
        )


def _advice(visit: Dataset, timing: str) -> str:
    assert isinstance(visit, StoredVisit)
    record, changes = visit.chain.record, visit.chain.table("steps")
    steps = [step for step in record.plan.values() if step.kind == "markers"]
    for step in steps:
        names = visit.protocol.condition_names(record.part_of(step))
        if timing in (timing_words(visit.protocol.conditions[name]) for name in names):
            if (changes.loc[changes["step"] == step.step, "state"] == "skipped").any():
                return f"The step '{step.label}' was skipped. Let it run in the next visits."
            return f"The step '{step.label}' gave none. Make it longer, or widen the gates."
    if steps:
        return "Add such a condition to the markers stage."
    return "Add a markers stage with such a condition."


def _accuracy(errors_deg: pd.Series) -> dict[str, float]:
    return {
        "markers": len(errors_deg),
        "bias_deg": circular_mean_deg(errors_deg),
        "sd_deg": circular_sd_deg(errors_deg),
        "within_30_percent": 100 * (errors_deg.abs() <= 30).mean(),
    }


def _row(each: Done[PhaseResult]) -> dict[str, Any]:
    visit, spectrum = each.data, each.result.spectrum
    assert isinstance(visit, StoredVisit)
    return {
        "session": visit.label,
        "subject": visit.subject,
        **_accuracy(each.result.markers["error_deg"].dropna()),
        "markers_per_min": each.result.per_minute,
        "snr_db": spectrum.snr_db,
        "peak_hz": spectrum.peak_hz,
        "calibration_snr_db": visit.latest("signal.snr_db"),
        "visit": int(visit.attributes["visit"]),
    }


def _snr(
    section: Section,
    done: Sequence[Done[PhaseResult]],
    sessions: pd.DataFrame,
    band_hz: tuple[float, float] | None,
) -> None:
    if not (spectra := [d.result.spectrum for d in done if len(d.result.spectrum.power)]):
        return
    section.methods[-1] += " SNR is the multitaper spectrum's peak over its IRASA background."
    band = ", with the band in grey" if band_hz else ""
    caption = f"The source's spectrum during the markers{band}."
    section.figure("snr", caption, figures.spectra(spectra, band_hz))
    if sessions["snr_db"].count() > 1:
        section.figure("snr_by_subject", "SNR in each visit.", figures.snr_by_subject(sessions))
    subjects = sessions.groupby("subject")[["snr_db", "sd_deg"]].mean().dropna()
    if len(subjects) > 1:
        fit = correlation(subjects["snr_db"], subjects["sd_deg"])
        caption = "Each subject's phase error against SNR, with the histogram of each."
        section.figure("sd_against_snr", caption, figures.sd_against_snr(subjects, fit))
        caption = "Circular SD against SNR (° per dB), across subjects."
        section.table("sd_against_snr", caption, [fit] if np.isfinite(fit["p"]) else [])
