"""Recordings and groups with planted effects, for the analysis tests and benchmarks."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import signal

from thetalock.analysis.cleaning.epoching import Epochs
from thetalock.analysis.data.dataset import Dataset, Eeg, Piece
from thetalock.analysis.data.gather import gather
from thetalock.analysis.report.conduct import conduct_section
from thetalock.analysis.report.quality import quality_section
from thetalock.analysis.report.sample import Sample
from thetalock.dsp.decimate import Decimator
from thetalock.loop.estimators.ar import ArEstimator
from thetalock.loop.estimators.readout import Readout
from thetalock.loop.setup import Setup
from thetalock.model import events
from thetalock.model.channels import Montage, map_position
from thetalock.model.reasons import Reason
from thetalock.model.stimulus import Output, Pulse, Stimulus, train
from thetalock.model.stream import StreamInfo
from thetalock.simulate.head import SphereHead
from thetalock.store.session_file.writer import SessionWriter
from thetalock.store.settings_files import load_protocol

CAP = [
    *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "FC3", "T7", "C3", "Cz", "C4", "T8"),
    *("P7", "P3", "Pz", "P4", "P8", "O1", "Oz", "O2"),
]


def first_page(path, **options):
    """What a visit's report says of its quality and conduct, as one section."""
    found = gather(Path(path), **options)
    sample = Sample(found.datasets, found.roster.members, found.roster)
    conduct = conduct_section(sample)
    section = quality_section(sample, {}, bool(conduct.warnings))
    section.warnings += conduct.warnings
    return section


def pattern(names, place, depth=0.5):
    place = map_position(place) if isinstance(place, str) else place
    return SphereHead(Montage(names), np.random.default_rng(0)).pattern(place, depth)


def bump(ms, at, width):
    return np.exp(-0.5 * ((ms - at) / width) ** 2)


def save_recording(path, names, rate_hz, uv, onsets_s, marker="TMS"):
    raw = mne.io.RawArray(uv * 1e-6, mne.create_info(names, rate_hz, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(onsets_s, 0, marker))
    raw.save(path, overwrite=True, verbose="error")
    return path


def known_potential(names, ms):
    """Channels × times: the usual peaks after a prefrontal pulse, each from its own source."""
    peaks = [
        (45, 7, -8, "F3", 0.55),
        (62, 8, 8, "FC1", 0.55),
        (105, 18, -14, "FC3", 0.65),
        (185, 30, 12, "Cz", 0.7),
        (280, 30, -5, "CPz", 0.65),
    ]
    return sum(
        uv * np.outer(pattern(names, place, depth), bump(ms, at, width))
        for at, width, uv, place, depth in peaks
    )


def real_eeg(source, seed, pulses=80, rate_hz=1600):
    """One person's eegmmidb runs end to end: names, channels × times, and where pulses fit."""
    rng, parts, onsets, offset = np.random.default_rng(seed), [], [], 0
    for run in (1, 2, 3, 4):
        raw = mne.io.read_raw_edf(source / f"S001R0{run}.edf", verbose="error")
        eeg = raw.get_data()[:, :-160] * 1e6
        parts.append(signal.resample_poly(eeg.astype(np.float32), rate_hz // 160, 1, axis=1))
        usable = np.arange(2.5, eeg.shape[1] / 160 - 2.7, 4.2)
        onsets += list(offset + (rate_hz * (usable + rng.uniform(0, 0.2, len(usable)))).astype(int))
        offset += parts[-1].shape[1]
    return [name.strip(".") for name in raw.ch_names], np.hstack(parts), np.array(onsets[:pulses])


def with_pulses(folder, names, uv, onsets, seed, size, rate_hz=1600):
    """A recording of this EEG with a known potential under pulse, muscle and decay artifacts."""
    rng, uv, ms = np.random.default_rng(seed), uv.copy(), np.arange(rate_hz) * 1e3 / rate_hz
    potential, coil = size * known_potential(names, ms), pattern(names, "F3", 0.3)
    muscle = pattern(names, "F7", 0.25) - 0.7 * pattern(names, "FT7", 0.25)
    decay = pattern(names, "F5", 0.15) - 0.6 * pattern(names, "FC3", 0.15)
    for onset in onsets:
        sizes = rng.normal(1, 0.2, 2)
        uv[:, onset : onset + rate_hz] += (
            potential
            + np.outer(coil, 50_000 * (ms < 2))
            + np.outer(muscle, 2500 * sizes[0] * np.sin(2 * np.pi * ms / 16) * np.exp(-ms / 11))
            + np.outer(decay, 500 * sizes[1] * np.exp(-ms / 45))
        )
    path = save_recording(folder / "real_raw.fif", names, rate_hz, uv, onsets / rate_hz)
    pd.DataFrame({"condition": ["active"] * len(onsets)}).to_csv(path.with_suffix(".csv"))
    return path


def recovery(names, times_ms, average_uv):
    """r with the known potential from 30 to 300 ms: over all channels, and at the site."""
    inside = (times_ms >= 30) & (times_ms <= 300)
    truth = known_potential(names, times_ms[inside])
    truth, found = truth - truth.mean(axis=0), average_uv[:, inside]
    site = [n.upper() in ("F5", "F3", "F1", "F7", "AF3", "FC3", "FC5") for n in names]
    return (
        np.corrcoef(truth.ravel(), found.ravel())[0, 1],
        np.corrcoef(truth[site].mean(axis=0), found[site].mean(axis=0))[0, 1],
    )


def background(rng, trials, names, count, rate_hz):
    """Trials × channels × times of 1/f noise, mixed over the scalp."""
    hz = np.fft.rfftfreq(count, 1 / rate_hz)
    white = np.fft.rfft(rng.standard_normal((trials, len(names), count), np.float32))
    pink = np.fft.irfft(white * (1 + hz).astype(np.float32) ** -0.5, count)
    head, mixing = (
        SphereHead(Montage(names), np.random.default_rng(0)),
        np.eye(len(names), dtype="f"),
    )
    for row, name in zip(mixing, names, strict=True):
        row[:] = head.pattern(place, 0.3) if (place := map_position(name)) else row
    return 6 * (mixing.T @ pink) / pink.std()


def wave(hz, seconds, radians, size=1.0):
    """Trials × times; each trial has its phase at time zero, and its size."""
    return np.reshape(size, (-1, 1)) * np.cos(2 * np.pi * hz * seconds + radians[:, None])


def phosphene_trials(rng, site, trials=100):
    """Weak alpha, and its trough, predict occipital phosphenes; weak beta parietal ones."""
    seconds = np.arange(-750, 750) / 500
    uv = background(rng, trials, CAP, len(seconds), 500)
    levels, radians = rng.standard_normal((2, trials)), rng.uniform(0, 2 * np.pi, (2, trials))
    rhythms = zip((11.6, 17), ("O2", "P4"), (7, 4), levels, radians, strict=True)
    for hz, place, size, level, phase in rhythms:
        waves = wave(hz, seconds, phase, size * np.exp(0.35 * level))
        uv += pattern(CAP, place)[:, None] * waves[:, None]
    drive = -levels[0] - 1.3 * np.cos(radians[0]) if site == "occipital" else -1.2 * levels[1]
    ratings = 100 / (1 + np.exp(-1.5 * (drive + rng.standard_normal(trials))))
    seen = np.outer(pattern(CAP, "Pz"), 6 * bump(1e3 * seconds, 520, 140))
    seen -= np.outer(pattern(CAP, "Oz"), 12 * bump(1e3 * seconds, 200, 20))
    uv[ratings > 50] += seen
    return uv, pd.DataFrame({"condition": "pulse", "site": site, "rating": ratings})


SPOKES = ["Fp2", "F8", "T7", "T8", "P7", "P8", "O1"]


def network_trials(rng, trials=60, *, alike=False, deep=False):
    """Active: Fz leads Oz in alpha, Cz is a beta hub, and theta drives gamma under F3.

    With `alike`, sham trials have all that too. With `deep`, the sources under Cz and F3 reach the
    neighbours; cleaning takes a source at one electrode alone for noise.
    """
    seconds = np.arange(-2000, 2000) / 1000
    uv = background(rng, trials, CAP, len(seconds), 1000)
    conditions = np.resize(["active", "sham"], trials)
    active = (conditions == "active") | alike
    theta, alpha, gamma = rng.uniform(0, 2 * np.pi, (3, trials))
    sources = [("Fz", wave(10, seconds, alpha, 5 * active))]
    sources += [("Oz", wave(10, seconds, alpha - np.pi / 2, 5 * active))]
    for hz, spoke in zip(range(15, 29, 2), SPOKES, strict=True):
        beta = rng.uniform(0, 2 * np.pi, trials)
        sources += [("Cz", wave(hz, seconds, beta, 4 * active))]
        sources += [(spoke, wave(hz, seconds, beta + np.pi / 2, 4 * active))]
    bursts = wave(70, seconds, gamma, 5) * (1 + wave(6, seconds, theta, 0.9 * active))
    sources += [("F3", wave(6, seconds, theta, 12) + bursts)]
    for place, waves in sources:
        depth = {"Cz": 0.6, "F3": 0.5}.get(place, 0.3) if deep else 0.3
        uv += pattern(CAP, place, depth).astype(np.float32)[:, None] * waves[:, None].astype("f4")
    uv[active] += known_potential(CAP, 1e3 * seconds)
    return uv, pd.DataFrame({"condition": conditions, "site": ""})


def as_epochs(uv, rows, rate_hz):
    times_ms = (np.arange(uv.shape[2]) - uv.shape[2] // 2) * 1e3 / rate_hz
    return Epochs(uv, times_ms, rate_hz, CAP, rows, np.zeros(uv.shape[:2], bool))


def as_dataset(subject, protocol_name, rows, **settings):
    """One whose EEG is never read."""
    protocol, rows = load_protocol(protocol_name).value, rows.assign(used=True, stimulated=True)
    return Dataset(
        label=subject,
        subject=subject,
        paths=(Path(subject),),
        protocol=protocol,
        settings=protocol.analysis.model_copy(update=settings),
        eeg=Eeg(Montage(CAP), 1000.0, (Piece(Path(subject), 0, 0),)),
        trials=rows,
        stimuli=rows,
        burst_samples=np.zeros(0),
    )


def as_recording(path, uv, rows, rate_hz, subject):
    """The trials end to end, each with a pulse artifact, and their table beside them."""
    ms = (np.arange(uv.shape[2]) - uv.shape[2] // 2) * 1e3 / rate_hz
    artifact = (ms >= 0) * (20_000 * (ms < 2) + 900 * np.exp(-np.abs(ms) / 20))
    uv = uv + np.outer(pattern(CAP, "T7", 0.2) - pattern(CAP, "F7", 0.2), artifact)
    rows.assign(subject=subject).to_csv(path.with_suffix(".csv"), index=False)
    onsets_s = (np.arange(len(uv)) + 0.5) * uv.shape[2] / rate_hz
    return save_recording(path, CAP, rate_hz, np.hstack(list(uv)), onsets_s)


THETA_HZ, TRIAL_S = 6.3, 7.5
CONDITIONS = ("active-trough", "active-random", "sham-trough", "sham-random")


def write_session(
    path,
    trials,
    *,
    seed=0,
    names=CAP,
    rate_hz=250.0,
    extra=(),
    first_sample=0,
    markers=6,
    rated=False,
    **attributes,
):
    """A session of the theta protocol with a steady rhythm at Fz.

    Markers come first, 20° past the trough. Then TMS at the trough helps memory, and at the peak
    harms it. `extra` holds further (event, seconds) pairs.
    """
    rng, count, fz = np.random.default_rng(seed), round(TRIAL_S * rate_hz), names.index("Fz")
    protocol = load_protocol("theta-working-memory")
    stages = {stage.kind: place for place, stage in enumerate(protocol.value.stages)}
    header = {
        "subject": "s01",
        "protocol_name": protocol.value.name,
        "visit": 1,
        "seed": seed,
        "site": "ppc",
        "started": f"2026-03-01T10:{seed % 60:02d}:00+01:00",
        "started_s": 100.0,
        "protocol": protocol.text,
        "versions": '{"thetalock": "0.1.0"}',
        "simulated": 1,
        "rig": "",
    }
    writer = SessionWriter(
        path, StreamInfo(rate_hz, tuple(names)), header | attributes, first_sample
    )
    weights = np.eye(len(names))[fz] - 1 / len(names)
    readout = Readout.uncalibrated(Decimator(rate_hz, 1).tick_rate_hz, (5.0, 8.0))
    estimator = ArEstimator(weights[:, None], readout)
    setup = Setup(estimator, np.ones(len(names), bool), np.zeros((len(names), 1)), False)
    found = [
        *((events.Array(f"setup/1/{key}", each), 0.0) for key, each in setup.arrays().items()),
        (events.Setting("setup", 1, "ar"), 0.0),
        (events.PlannedStep(1, "markers", "markers", "Markers", stages["markers"]), 0.0),
        (events.PlannedStep(2, "block", "1", "Block 1", stages["blocks"], trials=trials), 0.0),
        (events.StepChange(1, "markers", "started"), 0.0),
        (events.StepChange(2, "1", "started"), markers * TRIAL_S),
        *extra,
    ]
    noise = background(rng, 3, names, count + 1000, rate_hz).transpose(0, 2, 1).copy()
    for number in range(markers + trials):
        seconds = number * TRIAL_S + np.arange(count) / rate_hz
        uv = noise[number % 3, (at := rng.integers(1000)) : at + count].copy()
        uv[:, fz] += 25 * np.cos(2 * np.pi * THETA_HZ * seconds)
        writer.add_samples(uv)
        found += _trial(rng, number + 1, seconds[0], rate_hz, number < markers, rated)
    found.sort(key=lambda pair: pair[1])
    writer.add_events(events.Stamped(e, 100 + s, s * rate_hz, round(250 * s)) for e, s in found)
    writer.close()
    return path


def _trial(rng, number, start_s, rate_hz, marker, rated):
    condition = "trough-marker" if marker else CONDITIONS[number % 4]
    aimed, tms = "trough" in condition, 3 * condition.startswith("active")
    phase_deg = 200.0 if marker else 180.0 if aimed else rng.uniform(0, 360)
    onset_s = (np.ceil((start_s + 4) * THETA_HZ) + phase_deg / 360) / THETA_HZ
    target = 180.0 if aimed else np.nan
    pulses = train(Pulse(0.0, Output.TMS), tms, 0.01)
    pulses += train(Pulse(0.0, Output.ELECTRICAL), 2 * (not marker), 0.02)
    stimulus = Stimulus.of(pulses, pulses[0] if tms else None)
    request = events.Request(number, condition, target, 0, 0, stimulus, site="ppc")
    outcome = events.Outcome(
        number, "marked" if marker else "fired", Reason(), 100 + onset_s, onset_s * rate_hz
    )
    found = [(request, start_s + 3), (outcome, onset_s)]
    if marker:
        return found
    for offset_s, name, *_ in stimulus.pulses:
        at_s = onset_s + offset_s
        found.append((events.PulseResult(number, name, 100 + at_s - 2e-4, 100 + at_s), at_s))
    correct = float(rng.random() < 0.7 - 0.28 * bool(tms) * np.cos(np.radians(phase_deg)))
    clock_s, took_s = 100 + start_s, rng.uniform(0.6, 1.0)
    rating = rng.uniform(0, 100) if rated else np.nan
    result = events.TrialResult(
        *(2, "1", number, number, "sternberg", condition, "", "ppc", "BCD", "B", "yes"),
        *("yes" if correct else "no", correct, rating, "keys", clock_s, clock_s + 6),
        *(clock_s + 6 + took_s, took_s, number, True, Reason(), 0, True, False),
    )
    return [*found, (events.Flip(number, "retention", 0, 0), start_s + 3), (result, start_s + 7)]
