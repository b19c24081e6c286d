"""What cleaning keeps of a planted early potential, and what it takes of a muscle artifact.

Each case is cleaned from scratch. The same EEG without either, cleaned too, is taken off, so that
the background's own average does not count.
"""

from itertools import product

import numpy as np

from benchmarks.findings.frame import Run, Tally
from tests.support import planted
from thetalock.analysis.cleaning.tep import clean_evoked
from thetalock.analysis.phosphene.cleaning import clean_response

TRIALS, SIZES_UV = 80, (4, 12, 32)
DEPTHS = {"focal": 0.3, "broad": 0.55}
ALIKE = "under the coil"
ARTIFACTS = ("", "ringing", "biphasic", ALIKE)
# With more channels than components, two runs of ICA take different parts of the background.
_MOST_FOR_STEADY_ICA = 30
# The protocol, the gap's end, and the potential's peak, in ms.
ANALYSES = {"evoked": ("tep-active-sham", 30, 45), "phosphene": ("phosphene", 40, 60)}


def cleaned_average(analysis, names, uv, samples, **rules):
    """Channels × the first 200 ms."""
    data = planted.held(names, uv, {"sample": samples}, ANALYSES[analysis][0], **rules)
    if analysis == "evoked":
        epochs = clean_evoked(data, data.trials, "")[0].epochs
    else:
        epochs = clean_response(data, data.trials, "").epochs
    ms = np.arange(200)
    return np.array([np.interp(ms, epochs.times_ms, of) for of in epochs.uv.mean(axis=0)])


def one_case(rng, analysis, names, eeg_uv, samples, plain_uv, depth, size_uv, artifact, **rules):
    """The percent kept of the peak at its strongest electrode, and removed of the artifact.

    What is left in the 30 ms after the gap is measured twice: as the part that has the artifact's
    own map and course, and as every difference from the truth.
    """
    _, gap_end_ms, peak_ms = ANALYSES[analysis]
    uv, truth_uv = eeg_uv.copy(), planted.potential(names, "F3", depth, -size_uv, peak_ms)
    planted.add(uv, samples, truth_uv)
    artifact_uv = planted.add_artifacts(rng, names, uv, samples, artifact)
    found_uv = cleaned_average(analysis, names, uv, samples, **rules) - plain_uv
    truth_uv, artifact_uv = (of[:, :200] - of[:, :200].mean(0) for of in (truth_uv, artifact_uv))
    peak = np.abs(truth_uv[:, peak_ms]).argmax(), peak_ms
    after = slice(gap_end_ms + 1, gap_end_ms + 31)
    left_uv, had_uv = (found_uv - truth_uv)[:, after].ravel(), artifact_uv[:, after].ravel()
    size = np.linalg.norm(had_uv) or np.nan
    shares = abs(left_uv @ had_uv) / size**2, np.linalg.norm(left_uv) / size
    return 100 * found_uv[peak] / truth_uv[peak], *(100 * (1 - share) for share in shares)


def measure_recording(run, tally, analysis, paths, cases, trials=TRIALS, **rules):
    names, uv = planted.read_real(paths)
    (rng,) = run.draws(f"{analysis} {paths[0].name}", 1)
    samples = planted.onsets(rng, uv, trials)
    plain_uv = cleaned_average(analysis, names, uv, samples, **rules)
    for spread, size_uv, artifact in cases:
        case = DEPTHS[spread], size_uv, artifact
        kept, removed, strictly = one_case(
            rng, analysis, names, uv, samples, plain_uv, *case, **rules
        )
        print(
            analysis,
            paths[0].stem,
            spread,
            size_uv,
            artifact,
            f"{kept:.0f} {removed:.0f} {strictly:.0f}",
        )
        if artifact == ALIKE:
            what = f"`{analysis}` keeps of a potential under a decay of its map"
            tally.within(what, kept, 80, 125)
        else:
            beside = "with" if artifact else "without"
            what = f"`{analysis}` keeps of a {spread} potential, {beside} a muscle artifact"
            tally.within(what, kept, 80, 125)
        what = f"`{analysis}` removes of the artifact, {len(names)} channels"
        if artifact and len(names) > _MOST_FOR_STEADY_ICA:
            tally.within(f"{what}, by its own pattern", removed, 80)
            tally.within(f"{what}, counting every difference", strictly, 0)
        elif artifact:
            tally.within(f"{what}, counting every difference", strictly, 80)


def under_a_decay(rng, names, eeg_uv, trials=76, depth=0.55, **rules):
    """The percent kept of 6 µV at 45 and 110 ms, in active minus sham at the site.

    Active trials alone have the decay. The same recording without the potential is taken off.
    """
    samples, active = planted.onsets(rng, eeg_uv, trials), rng.permutation(trials) < trials // 2
    rows = {"sample": samples, "condition": np.where(active, "active", "sham")}
    uv, site = eeg_uv.copy(), [names.index("F3"), names.index("F7")]
    planted.add_artifacts(rng, names, uv, samples[active], ALIKE)
    truth_uv = sum(planted.potential(names, "F3", depth, -6, *at) for at in ((45, 7), (110, 18)))

    def in_windows(wave_uv):
        return np.array([wave_uv[site, 31:56].mean(), wave_uv[site, 80:141].mean()])

    def difference():
        data = planted.held(names, uv, rows, "tep-active-sham", **rules)
        cleaned = clean_evoked(data, data.trials, "")[0].record
        after = cleaned.steps["after"]
        return in_windows((after["active"] - after["sham"])[:, cleaned.times_ms >= 0])

    without_uv = difference()
    planted.add(uv, samples[active], truth_uv)
    return 100 * (difference() - without_uv) / in_windows(truth_uv - truth_uv.mean(axis=0))


def measure_decay(run: Run, tally: Tally) -> None:
    """In one person, ICA may take another part of the background once the potential is there."""
    kept = []
    for number, path in enumerate(sorted(run.data.glob("eegmat/*_1.edf"))):
        (rng,) = run.draws(f"decay {path.name}", 1)
        depth = [*DEPTHS.values()][number % 2]
        kept.append(under_a_decay(rng, *planted.read_real([path]), depth=depth))
    for window, percents in zip(("30 to 55", "80 to 140"), np.transpose(kept), strict=True):
        what = f"`evoked` keeps at {window} ms, under a decay"
        tally.within(f"{what}, in the group's mean", percents.mean(), 80, 125)
        for percent in percents:
            tally.within(f"{what}, in one person", percent, 0)


def measure(run: Run, tally: Tally) -> None:
    """Every case on 19 channels of four people, and some on 64 uncleaned channels of a fifth."""
    cases = list(product(DEPTHS, SIZES_UV, ARTIFACTS))
    people = sorted(run.data.glob("eegmat/*_1.edf"))[:4]
    uncleaned = sorted(run.data.glob("eegmmidb/S001R0[13].edf"))
    for analysis in ANALYSES:
        for number, path in enumerate(people):
            own = [case for n, case in enumerate(cases) if (n + n // 4) % len(people) == number]
            measure_recording(run, tally, analysis, [path], own)
        some = [("focal", 32, ""), ("broad", 12, ""), ("focal", 12, "ringing")]
        measure_recording(run, tally, analysis, uncleaned, [*some, ("broad", 32, "biphasic")])
    measure_decay(run, tally)
