"""What was done to the evoked potentials, for the report's methods."""

from collections.abc import Sequence

from thetalock.analysis.cleaning import ongoing, tep
from thetalock.analysis.cleaning.record import Cleaned
from thetalock.analysis.evoked import wpli_network
from thetalock.analysis.evoked.across_subjects import SiteGroup
from thetalock.analysis.report.cleaning import channels_text, components_text, pulses_text
from thetalock.analysis.report.findings import span_text
from thetalock.analysis.report.group import Done, MapTests


def methods_text(
    done: Sequence[Done[Cleaned]], sites: Sequence[SiteGroup], tests: MapTests
) -> list[str]:
    data = done[0].data
    settings, own = data.settings, data.settings.evoked
    cleaning = [
        f"Epochs of ±{tep.HALF_S:g} s were baselined at {span_text(own.baseline_ms, 'ms')}, zeroed "
        f"from {span_text(done[0].result.gap_ms, 'ms')}, resampled to 1 kHz and rejected at "
        f"{own.reject_uv:g} µV.",
        pulses_text(done),
        f"FastICA, fitted within {tep.FIRST_ROUND_MS:g} ms of the stimulus, looked for TMS-evoked "
        f"muscle activity. After cubic interpolation, a {span_text(own.band_hz, 'Hz')} Butterworth "
        f"filter and a {settings.mains_hz:g} Hz notch, extended Infomax ICA (Picard) looked for "
        "what was left of it, and for other artifacts.",
        components_text(done),
        channels_text(done),
        "The reference was the average.",
    ]
    responses = (r for site in sites for each in site.done for r in each.result.responses.values())
    if any(response.subtracted for response in responses):
        cleaning.append(ongoing.METHODS)
    if not sites:
        return [" ".join(filter(None, cleaning))]
    counts = {len(site.paired) for site in sites}
    network, coupling = (data.past_burst(ms) for ms in (own.network_ms, own.coupling_ms))
    measures = [
        f"wPLI was computed across trials at {span_text(network, 'ms')}, detrended and under a "
        f"Tukey taper ({wpli_network.TAPER_SHARE:g}). Graphs kept the strongest "
        f"{100 * own.edge_share:g} % of edges, once without weights and once with their wPLI "
        "(Onnela's clustering, and lengths of 1 / wPLI). The modulation index used "
        f"{wpli_network.PHASE_BINS} bins at {span_text(coupling, 'ms')}.",
    ]
    if any(counts):
        measures.append(
            "For both, a subject's conditions gave equal numbers of trials, spread evenly."
        )
    if max(counts) > 1:
        measures.append(
            "They were tested after each condition's average was taken from its trials."
        )
    if 1 in counts:
        measures.append(
            "One subject's conditions were compared across trials: by Welch's t in set windows, "
            f"with Holm's correction, and by its cluster mass against {settings.shuffles:,} "
            "shuffles."
        )
    if max(counts) > 1:
        measures.append(
            "Set windows, graph measures and coupling were compared by paired t tests, each kind "
            "with Holm's correction."
        )
    if tests.tested:
        measures += [
            tests.methods,
            "wPLI pairs were tested by sign flips, corrected by the largest t.",
        ]
    return [" ".join(filter(None, sentences)) for sentences in (cleaning, measures)]
