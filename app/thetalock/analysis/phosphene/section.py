"""Phosphenes: the order of the report, and its methods."""

from collections.abc import Sequence

import pandas as pd

from thetalock.analysis.cleaning.record import Cleaned
from thetalock.analysis.data.dataset import Dataset
from thetalock.analysis.data.phase_before import phase_methods
from thetalock.analysis.data.stored_visit import StoredVisit
from thetalock.analysis.phosphene import prestimulus_section, response_section, statistics
from thetalock.analysis.phosphene.across_subjects import Results, SiteAcrossSubjects, sites_of
from thetalock.analysis.phosphene.cleaning import HALF_S, PRESTIMULUS_MS
from thetalock.analysis.phosphene.ratings_section import report_ratings
from thetalock.analysis.phosphene.voltage_before import report_voltage_before
from thetalock.analysis.report import cleaning, withholding
from thetalock.analysis.report.findings import Section, TrialValues, span_text
from thetalock.analysis.report.group import Done, MapTests


def phosphene_section(datasets: Sequence[Dataset], done: Results) -> list[Section]:
    section = Section("Phosphenes")
    report_ratings(section, datasets)
    if not done:
        section.methods.append("Ratings were summarised. The EEG was not analysed.")
        return [section]
    sites, tests = sites_of(done), MapTests(datasets[0].settings)
    clusters = [statistics.find_clusters(site, tests) for site in sites]
    for site, found in zip(sites, clusters, strict=True):
        prestimulus_section.spectrum_figure(section, site, found, tests)
        report_voltage_before(section, site, tests)
    statistics.compare_power(section, sites)
    statistics.compare_phase_at_pulse(section, sites)
    peak = statistics.find_peak(sites)
    prestimulus_section.witpc_figure(section, sites, clusters, peak, tests)
    prestimulus_section.example_figure(section, sites, peak)
    changes = statistics.compare_phase(section, sites, peak)
    prestimulus_section.bins_figure(section, sites, changes, peak)
    prestimulus_section.sites_figure(section, sites, peak)
    statistics.compare_sites(section, sites, peak)
    for site, found in zip(sites, clusters, strict=True):
        if len(site.times_ms):
            response_section.erp_figure(section, site)
            response_section.regression_figures(section, site, found, tests)
    statistics.compare_erps(section, sites)
    tests.report(section, "phosphene_clusters")
    withholding.report_withheld(section)
    section.outcomes.append(rating_outcome(done))
    before, after = (
        [Done(d.data, d.site, of) for d in done for of in d.result.cleaned[part : part + 1]]
        for part in (0, 1)
    )
    section.methods = _methods(before, after, sites, tests)
    if phases := [each.result.at_pulse.trials for each in done if each.result.at_pulse]:
        known = pd.concat(phases)
        section.methods.append(
            f"{phase_methods(known['phase_by'])} It was that of alpha in "
            f"{' or '.join(sorted(set(known['phase_of'])))}, and the question about phase rests on "
            "its wITPC."
        )
    return [section, _cleaning(done, before, after, sites[0].cluster)]


def rating_outcome(done: Results) -> TrialValues:
    """The trials that were kept before the pulse, with the rhythm that each one met."""
    tables = []
    for each in done:
        data, rows = each.data, each.result.trials
        arm = str(data.attributes["arm"]) if isinstance(data, StoredVisit) else ""
        own = {"subject": data.subject, "visit": data.label, "arm": arm}
        tables.append(rows.assign(**own, value=rows.get("rating")))
    return TrialValues("rating", "rating", pd.concat(tables, ignore_index=True))


def _cleaning(
    done: Results, before: list[Done[Cleaned]], after: list[Done[Cleaned]], cluster: list[str]
) -> Section:
    section = Section("Cleaning of the phosphene trials", about_visit=True)
    section.warnings += [
        f"{each.data.label}: What followed the pulse was left out. {each.result.trouble}"
        for each in done
        if each.result.trouble
    ]
    cleaning.report_cleaning(section, "prestimulus_cleaning", [d.result.sheet for d in before])
    if after:
        cleaning.report_cleaning(section, "phosphene_cleaning", [d.result.sheet for d in after])
        cleaning.report_steps(section, "erp_cleaning", after, cluster)
        withholding.report_kept(section, "erp_kept", after)
    return section


def _methods(
    before: list[Done[Cleaned]],
    after: list[Done[Cleaned]],
    sites: list[SiteAcrossSubjects],
    tests: MapTests,
) -> list[str]:
    settings, gap_ms = tests.settings, sites[0].gap_ms
    own, subjects = settings.phosphene, {each.data.subject for each in before}
    band = f"resampled to 500 Hz and filtered to {span_text(own.band_hz, 'Hz')}"
    eyes = "Extended Infomax ICA (Picard) looked for eye"
    prestimulus = [
        f"Results before the pulse rest on {span_text((PRESTIMULUS_MS[0], gap_ms[0]), 'ms')} "
        f"alone, cleaned on its own: detrended, {band} with its ends mirrored, and referenced to "
        f"the average. Trials over {own.reject_uv:g} µV from the median trial were rejected. "
        f"{eyes} artifacts.",
        cleaning.components_text(before),
        cleaning.channels_text(before),
        f"Power, and the phase in the window's middle, came from one FFT of "
        f"{span_text(PRESTIMULUS_MS, 'ms')} (Hamming window, steps of 0.1 Hz).",
        cleaning.pulses_text(before) * (not after),
    ]
    response = []
    if after:
        response = [
            f"For the response, {span_text(gap_ms, 'ms')} was replaced by robust splines. Data "
            f"were {band} (zero-phase Hamming FIR), cut to ±{HALF_S:g} s, referenced to the "
            f"average and baselined at {span_text(own.baseline_ms, 'ms')}. Trials over "
            f"{own.reject_uv:g} µV from the median trial around the pulse were rejected.",
            cleaning.pulses_text(after),
            f"{eyes} and TMS artifacts.",
            cleaning.components_text(after),
            cleaning.channels_text(after),
        ]
    statistics_done = [
        "The ranks of the spectrum, of voltage and of Morlet power (2 to 50 Hz, "
        "3 to 8 cycles, with no baseline of a trial's own) were regressed on ranked ratings. These "
        f"slopes and wITPC became z against {settings.shuffles:,} shuffles.",
        "Wavelets were cut short at the gap, from either side. The sizes for alpha and beta power "
        "are Spearman's r with the rating, and for phase the r of a cosine, less its bias.",
        "For wITPC the ratings were centred." if own.centre_ratings else "",
    ]
    if own.remove_drift:
        statistics_done.append(
            "A level for each block and file, and a slow polynomial over the trials, were "
            "partialled out of these and of the means for high and low ratings."
        )
    if len(subjects) > 1:
        statistics_done.append(
            "Bands and ERP windows were tested by t tests over subjects, each kind with Holm's "
            "correction."
        )
    if tests.tested:
        statistics_done += [tests.methods, "For wITPC, only clusters above chance count."]
    paragraphs = (prestimulus, response, statistics_done)
    return [" ".join(filter(None, sentences)) for sentences in paragraphs if sentences]
