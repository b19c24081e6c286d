"""The tests of the EEG against the ratings, with their tables and findings. No figure is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from thetalock.analysis.phosphene import correlations, measures
from thetalock.analysis.phosphene.across_subjects import SiteAcrossSubjects, band_link
from thetalock.analysis.phosphene.cleaning import PRESTIMULUS_MS
from thetalock.analysis.phosphene.measures import SPECTRUM_HZ, PhospheneResult, in_bands, within
from thetalock.analysis.report import group, withholding
from thetalock.analysis.report.findings import Finding, Section, at_site, number_text, span_text
from thetalock.analysis.report.group import Doubt, MapTests, paired, stack
from thetalock.analysis.stats import classical
from thetalock.analysis.stats.effects import Effect
from thetalock.model.arrays import Floats, Mask
from thetalock.model.channels import canonical

BANDS, PHASE_BINS = ("alpha", "beta"), 7
BIN_DEG = np.arange(PHASE_BINS) * 360 / PHASE_BINS
_PREDICTS = "Does the EEG before the pulse predict what is seen?"
_BEFORE, _AFTER = "Before the pulse", "After the pulse"
_FFT_PHASE = f"The FFT's phase at {number_text(measures.PHASE_MS)} ms"
_ALPHA_LESS_BETA = "alpha z minus beta z"
_ANOVA = "Repeated-measures ANOVA of {}. p_gg is Greenhouse-Geisser corrected."


@dataclass(frozen=True)
class Clusters:
    """One site's, each as a mask of its map."""

    spectrum: list[Mask]
    witpc: list[Mask]
    power_before: list[Mask]
    voltage: list[Mask]
    power_after: list[Mask]


@dataclass(frozen=True)
class Peak:
    """Of wITPC: places in the cluster and in SPECTRUM_HZ."""

    channel: int
    frequency: int


def find_clusters(site: SiteAcrossSubjects, tests: MapTests) -> Clusters:
    """Before and after the pulse are tested apart, so that no response can extend back."""
    name, hz = site.name, measures.WAVELET_HZ

    def asked(what: str, question: str = _BEFORE) -> Finding:
        return Finding(what, Effect(), "z", question=question)

    def near(channels: dict[str, Floats]) -> Floats:
        return np.asarray(stack(channels).mean(axis=1))

    maps = near(site.before(lambda of, rows: of.spectrum_z[rows][site.near]))
    question = asked("The spectrum before the pulse, as a slope on the rating")
    spectrum = tests.significant(maps, name, "prestimulus power", question, hz=SPECTRUM_HZ)
    maps = near(cluster_witpc(site))
    question = asked(f"{_FFT_PHASE} predicting the rating, as wITPC")
    witpc = tests.significant(maps, name, "wITPC", question, above_only=True, hz=SPECTRUM_HZ)
    for row in tests.clusters[len(tests.clusters) - len(witpc) :]:
        row |= {"from_ms": PRESTIMULUS_MS[0], "to_ms": PRESTIMULUS_MS[1]}
        row["peak_ms"] = measures.PHASE_MS
    maps = near(site.before(lambda of, rows: of.power_z[np.array(rows)[site.near]]))
    question = asked("Morlet power before the pulse, as a slope on the rating")
    before = tests.significant(maps, name, "power change", question, hz=hz, ms=measures.BEFORE_MS)
    if not len(site.times_ms):
        return Clusters(spectrum, witpc, before, [], [])
    past = site.times_ms > site.gap_ms[1]
    question = asked("Voltage after the pulse, as a slope on the rating", _AFTER)

    def of_voltage(of: SiteAcrossSubjects, own: MapTests, doubt: Doubt) -> list[Mask]:
        maps = near(of.after(lambda each, rows: each.voltage_z[rows][of.near]))[:, past]
        return own.significant(maps, name, "voltage", question, doubt=doubt, ms=of.times_ms[past])

    again = MapTests(tests.settings)
    if projected := site.projected():
        of_voltage(projected, again, lambda _: "")

    def doubt(finding: Finding) -> str:
        why = withholding.cluster_loss_doubt(site.cleaned, finding)
        if why or not projected:
            return why
        return withholding.unless_decay([finding], again.of_clusters)[0].withheld

    voltage = of_voltage(site, tests, doubt)
    voltage = [np.append(np.zeros((~past).sum(), bool), mask) for mask in voltage]
    maps = near(site.after(lambda of, rows: of.power_z[np.array(rows)[site.near]]))
    question = asked("Morlet power after the pulse, as a slope on the rating", _AFTER)
    after = tests.significant(maps, name, "power change", question, hz=hz, ms=measures.AFTER_MS)
    return Clusters(spectrum, witpc, before, voltage, after)


def erp_windows(site: SiteAcrossSubjects) -> dict[str, tuple[int, tuple[float, float]]]:
    """Each component's channel and window, if the cap has that channel."""
    settings, keys = site.settings.phosphene, list(map(canonical, site.names))
    wanted = {
        "early negativity": (canonical(settings.early_channel), settings.early_ms),
        "late positivity": (canonical(settings.late_channel), settings.late_ms),
    }
    return {name: (keys.index(key), ms) for name, (key, ms) in wanted.items() if key in keys}


def compare_erps(section: Section, sites: Sequence[SiteAcrossSubjects]) -> None:
    family = _erp_findings(section, sites)
    if any(site.projected() for site in sites):
        again = _erp_findings(Section(""), [site.projected() or site for site in sites])
        family = withholding.unless_decay(family, again)
    section.findings += family


def _erp_findings(section: Section, sites: Sequence[SiteAcrossSubjects]) -> list[Finding]:
    rows, amplitudes, family, settings = [], [], [], sites[0].settings
    for site in (site for site in sites if len(site.times_ms)):
        erps, windows = (
            site.after(lambda of, rows: of.erp_uv[:, rows], is_z=False),
            erp_windows(site),
        )
        if not erps or len(windows) < 2:
            cause = "its channel is missing" if erps else "no ratings were both high and low"
            section.warnings.append(f"An ERP was left out{at_site(site.name)}: {cause}.")
        for component, (channel, window_ms) in windows.items() if erps else ():
            means = stack(erps)[:, :, channel][..., within(site.times_ms, window_ms)].mean(axis=2)
            key = {"site": site.name, "component": component, "channel": site.names[channel]}
            rows.append(key | classical.paired(*means.T))
            amplitudes += [
                key | {"subject": subject, "high_uv": high, "low_uv": low}
                for subject, (high, low) in zip(erps, means, strict=True)
            ]
            what = f"The {component} at {key['channel']}, high minus low ratings"
            effect, bound = Effect.of_differences(means @ [1, -1]), settings.phosphene.bound_uv
            finding = Finding(what + at_site(site.name), effect, "µV", bound, settings.alpha)
            loss = withholding.cluster_loss_doubt(site.cleaned, finding, only=window_ms)
            family.append(replace(finding, withheld=loss))
    section.table("erp_amplitudes", "", amplitudes)
    section.table("erp_tests", "High minus low ratings (µV): paired t tests over subjects.", rows)
    return group.answering(_AFTER, family)


def compare_power(section: Section, sites: Sequence[SiteAcrossSubjects]) -> None:
    rows, values, cells, family, settings = [], [], [], [], sites[0].settings
    for site in sites:
        scores = site.before(lambda of, _: of.band_z)
        cells.append(
            logs := site.before(lambda of, _: in_bands(of.log_spectra, settings), is_z=False)
        )
        maps = stack(site.before(lambda of, rows: in_bands(of.spectrum_z[rows], settings))).mean(0)
        for index, band in enumerate(BANDS):
            z, key = stack(scores)[:, index], {"site": site.name, "band": band}
            # One subject's z is its own test, against the shuffles.
            p = Effect.of_differences(z).p if len(z) > 1 else 2 * special.ndtr(-abs(z[0]))
            links = site.links(partial(band_link, band=index))
            effect = _in_trials(correlations.signed_effect(links), site)
            contrast = classical.paired([of[0, index] - of[1, index] for of in logs.values()])
            strongest = site.names[np.abs(maps[:, index]).argmax()]
            rows.append(
                key
                | {"subjects": len(z), "z": z.mean(), "p": p, "strongest_at": strongest}
                | {"log_difference": contrast["difference"]}
                | {"t": contrast["t"], "p_t": contrast["p"], "r": effect.size}
            )
            for subject, score in zip(scores, z, strict=True):
                high, low = logs[subject][:, index] if subject in logs else (np.nan, np.nan)
                values.append(
                    key
                    | {"subject": subject, "z": score, "log_high": high, "log_low": low}
                    | {"r": correlations.joined(links[subject])}
                )
            what = f"{band.capitalize()} power before the pulse, against the rating"
            what += at_site(site.name)
            family.append(Finding(what, effect, "r", site.bound_r, settings.alpha))
    section.findings += group.answering(_PREDICTS, family)
    caption = (
        "Power before the pulse. z: its slope on the rating, tested over subjects (with one "
        "subject, against the shuffles). log_difference: log10 power, high minus low ratings. "
        "r: Spearman's, on which the verdict rests."
    )
    section.table("prestimulus_power", caption, rows)
    section.table("prestimulus_by_subject", "", values)
    anova = _anova(cells, ["site", "rating", "band"])
    section.table("power_anova", _ANOVA.format("log power before the pulse"), anova)


def find_peak(sites: Sequence[SiteAcrossSubjects]) -> Peak:
    """In the alpha band, on the sites' mean: a site's own peak would favour it against others."""
    alpha = within(SPECTRUM_HZ, sites[0].settings.phosphene.alpha_hz)
    mean = np.mean([stack(cluster_witpc(site)).mean(axis=0)[:, alpha] for site in sites], axis=0)
    channel, frequency = np.unravel_index(mean.argmax(), mean.shape)
    return Peak(int(channel), int(alpha[frequency]))


def cluster_witpc(site: SiteAcrossSubjects) -> dict[str, Floats]:
    return site.before(lambda of, rows: of.witpc_z[rows][site.near])


def phases_at(result: PhospheneResult, site: SiteAcrossSubjects, peak: Peak) -> Floats:
    """Each trial's, in radians."""
    (channel,) = group.rows_of(result.cluster, [site.cluster[peak.channel]])
    first = within(SPECTRUM_HZ, site.settings.phosphene.alpha_hz)[0]
    return result.before.phases_rad[:, channel, peak.frequency - first].astype(float)


def compare_phase(
    section: Section, sites: Sequence[SiteAcrossSubjects], peak: Peak
) -> list[dict[str, Floats]]:
    """Returns, for each site and subject, the rating's percent change in each phase bin."""
    settings, cells, values, by_site, family = sites[0].settings, [], [], [], []
    for site in sites:

        def by_bin(result: PhospheneResult, site: SiteAcrossSubjects = site) -> Floats:
            bins = classical.phase_bin(np.degrees(phases_at(result, site, peak)), PHASE_BINS)
            counts = np.bincount(bins, None, PHASE_BINS)
            totals = np.bincount(bins, result.before.ratings.steady, PHASE_BINS)
            means = totals / np.where(counts, counts, np.nan)
            return np.asarray(100 * (means / means.mean() - 1))

        cells.append(changes := site.by_subject(by_bin, is_z=False))
        table = group.tidy(stack(changes), "change_percent", subject=list(changes), bin_deg=BIN_DEG)
        values += table.assign(site=site.name).to_dict("records")
        by_site += [{"site": site.name} | row for row in _anova([changes], ["site", "bin"])]
        band_hz = settings.phosphene.alpha_hz
        z = [of[:, within(SPECTRUM_HZ, band_hz)].mean() for of in cluster_witpc(site).values()]
        what = f"Mean wITPC at {span_text(band_hz, 'Hz')}, {number_text(measures.PHASE_MS)} ms"
        # No bound: so early a phase says too little of that at the pulse to rule an effect out.
        family.append(Finding(what + at_site(site.name), _above_zero(z), "z", None, settings.alpha))
    section.findings += group.answering(_BEFORE, family)
    at_peak = [stack(cluster_witpc(site))[:, peak.channel, peak.frequency].mean() for site in sites]
    row = {"channel": sites[0].cluster[peak.channel], "hz": SPECTRUM_HZ[peak.frequency]}
    row |= {"ms": measures.PHASE_MS, "site": sites[int(np.argmax(at_peak))].name, "z": max(at_peak)}
    section.table("witpc_peak", "The largest wITPC in the alpha band, over the sites.", [row])
    section.table("rating_by_phase", "", values)
    # Each site's changes are from its own mean, so the site alone can have no effect.
    anova = [row for row in _anova(cells, ["site", "bin"]) if row["effect"] != "site"]
    section.table("phase_anova", _ANOVA.format("ratings by phase bin"), anova)
    section.table("phase_anova_by_site", _ANOVA.format("ratings by phase bin, by site"), by_site)
    return cells


def compare_phase_at_pulse(section: Section, sites: Sequence[SiteAcrossSubjects]) -> None:
    """The study's question about phase."""
    settings, family, rows, trials = sites[0].settings, [], [], []
    for site in sites:
        for each in site.done:
            if found := each.result.at_pulse:
                key = {"site": site.name, "subject": each.data.subject, "session": each.data.label}
                sizes = {"trials": len(found.trials), "z": found.witpc_z}
                rows.append(key | sizes | {"best_deg": found.best_deg, "r": found.link.r})
                trials += [key | row for row in found.trials.to_dict("records")]
        z = group.by_subject(
            site.done,
            lambda of: np.array([of.at_pulse.witpc_z]) if of.at_pulse else None,
            lambda of: len(of.at_pulse.trials) if of.at_pulse else 0,
            is_z=True,
        )
        if z:
            what = f"Alpha phase at the pulse predicting the rating (wITPC){at_site(site.name)}"
            links = site.links(lambda of: of.at_pulse.link if of.at_pulse else None)
            effect = _in_trials(correlations.phase_effect(links), site)
            if len(z) > 1:
                effect = replace(effect, p=_above_zero(list(stack(z)[:, 0])).p)
            family.append(Finding(what, effect, "r", site.bound_r, settings.alpha))
    section.findings += group.answering(_PREDICTS, family)
    caption = (
        "wITPC of the alpha phase at the pulse, as z against the shuffles. Ratings are highest at "
        "best_deg, where 0° is the peak; with a small z that is noise."
    )
    section.table("phase_at_pulse", caption, rows)
    section.table("rating_phases", "", trials)


def site_contrasts(
    sites: Sequence[SiteAcrossSubjects], peak: Peak
) -> dict[str, list[dict[str, Floats]]]:
    """For each measure and site, the subjects' values."""
    return {
        _ALPHA_LESS_BETA: [site.before(lambda of, _: of.band_z @ [1, -1]) for site in sites],
        "wITPC z at the peak": [
            {s: z[peak.channel, peak.frequency] for s, z in cluster_witpc(site).items()}
            for site in sites
        ],
    }


def compare_sites(section: Section, sites: Sequence[SiteAcrossSubjects], peak: Peak) -> None:
    """An effect at one site and none at the other is no evidence that they differ. This is."""
    rows, family, settings = [], [], sites[0].settings
    for measure, values in site_contrasts(sites, peak).items():
        for a, b in combinations(range(len(sites)), 2):
            if len(cells := paired([values[a], values[b]])):
                between = f"{sites[a].name} minus {sites[b].name}"
                rows.append({"measure": measure, "sites": between} | classical.paired(*cells.T))
                what, unit, bound = f"Before the pulse, {measure}, {between}", "z", None
                if measure == _ALPHA_LESS_BETA:
                    what, unit, bound = what.replace(" z", " r", 2), "r", sites[a].bound_r
                    cells = paired([_alpha_less_beta_r(sites[n]) for n in (a, b)])
                effect = Effect.of_differences(cells @ [1, -1])
                family.append(Finding(what, effect, unit, bound, settings.alpha))
    section.table("between_sites", "One site against another: paired t tests.", rows)
    section.findings += group.answering("Between the sites", family)


def _alpha_less_beta_r(site: SiteAcrossSubjects) -> dict[str, Floats]:
    return site.before(lambda of, _: of.band_r @ [1, -1], is_z=False)


def _in_trials(effect: Effect, site: SiteAcrossSubjects) -> Effect:
    """One subject's count is of all trials, and not of the degrees of freedom."""
    trials = sum(len(each.result.before.ratings.values) for each in site.done)
    return replace(effect, n=trials) if effect.counts == "trial" else effect


def _above_zero(scores: list[float]) -> Effect:
    """Less wITPC than by chance means nothing, so it is never found."""
    effect = Effect.of_differences(scores)
    return replace(effect, p=1.0) if effect.size < 0 and effect.p >= 0 else effect


def _anova(sites: list[dict[str, Floats]], factors: list[str]) -> list[dict[str, Any]]:
    return classical.repeated_anova(values, factors) if len(values := paired(sites)) else []
