"""Replay recordings through the product, and judge the pulses with filters that it does not use."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import signal

from thetalock.calibrate.calibration import FittedCalibration
from thetalock.calibrate.proposals import DEFAULT_KEEP
from thetalock.dsp.circular import circular_mean_deg, circular_sd_deg, wrap_deg
from thetalock.loop.estimators.linear import LinearEstimator
from thetalock.model.arrays import Complexes, Floats
from thetalock.model.design.signals import SignalSettings
from thetalock.model.gates import Thresholds
from thetalock.replays.replay import INTERVAL_S, ReplayedPulse, calibrate_recording, fire_along
from thetalock.store.recordings.any_format import Recording

MEEGKIT = "meegkit ecHT"
_CALIBRATION_SHARE = 0.6
_END_MARGIN_S = 2.0  # hindsight needs a future, and some recordings end flat
_RATE_TOLERANCE = 0.6  # pulses a minute
_PULSES_PER_LOG_KEEP = 14.0  # roughly; it only steers the search for an equal pulse rate


@dataclass(frozen=True, eq=False)
class Case:
    """One recording's electrode, against the mean of the scalp, in one band."""

    recording: Recording
    electrode: str
    band_hz: tuple[float, float]

    @property
    def start_s(self) -> float:
        return _CALIBRATION_SHARE * self.recording.seconds

    @property
    def end_s(self) -> float:
        return self.recording.seconds - _END_MARGIN_S

    @cached_property
    def truths(self) -> tuple[Complexes, Complexes]:
        """Zero-phase analytic signals: through a 1 s FIR, and through a Butterworth of order 2."""
        recording, montage = self.recording, self.recording.montage
        eeg = recording.read(0, recording.samples).astype(np.float64)
        source = eeg[:, montage.index(self.electrode)] - eeg[:, montage.scalp].mean(axis=1)
        source -= source.mean()
        rate_hz = recording.rate_hz
        taps = signal.firwin(int(rate_hz) | 1, self.band_hz, pass_zero=False, fs=rate_hz)
        sections = signal.butter(2, self.band_hz, "bandpass", fs=rate_hz, output="sos")
        by_fir, by_iir = signal.filtfilt(taps, [1.0], source), signal.sosfiltfilt(sections, source)
        return signal.hilbert(by_fir), signal.hilbert(by_iir)

    def phase_deg(self, truth: Complexes, times_s: Floats) -> Floats:
        sample_s = np.arange(len(truth)) / self.recording.rate_hz
        return np.degrees(np.interp(times_s, sample_s, np.unwrap(np.angle(truth))))


@dataclass(frozen=True)
class Pulses:
    """The pooled pulses of some replays."""

    times_s: Floats
    expected_deg: Floats
    fir_error_deg: Floats
    iir_error_deg: Floats
    minutes: float

    @classmethod
    def pool(cls, parts: Iterable["Pulses"]) -> "Pulses":
        rows = [tuple(vars(part).values()) for part in parts]
        times_s, expected, fir, iir, minutes = map(np.hstack, zip(*rows, strict=True))
        return cls(times_s, expected, fir, iir, float(minutes.sum()))

    @property
    def per_minute(self) -> float:
        return len(self.times_s) / self.minutes

    def cells(self) -> list[str]:
        """In the order of `COLUMNS`."""
        return [
            f"{self.per_minute:.1f}",
            f"{circular_mean_deg(self.fir_error_deg):+.1f}°",
            f"{circular_sd_deg(self.fir_error_deg):.1f}°",
            f"{circular_sd_deg(self.iir_error_deg):.1f}°",
            f"{np.mean(np.abs(self.fir_error_deg) <= 30):.0%}",
        ]


COLUMNS = ("Pulses a minute", "Bias", "SD, FIR truth", "SD, IIR truth", "Within ±30°")


def calibrated(case: Case, estimator: str, seconds: float | None = None) -> FittedCalibration:
    name = "echt" if estimator == MEEGKIT else estimator
    settings = SignalSettings(source=case.electrode, band_hz=case.band_hz, estimator=name)
    done = calibrate_recording(case.recording, case.electrode, settings, seconds or case.start_s)
    return _with_meegkit(done) if estimator == MEEGKIT else done


def fire(case: Case, calibration: FittedCalibration, target_deg: float, keep: float) -> Pulses:
    thresholds = calibration.propose(keep)
    fired = fire_along(case.recording, calibration, thresholds, target_deg, case.start_s)
    return _score(case, fired, target_deg)


def fire_in_trials(
    case: Case, calibration: FittedCalibration, thresholds: Thresholds, window_s: float
) -> tuple[Pulses, int]:
    """At the trough, in the windows that end in time; and how many those are."""
    period_s = window_s + INTERVAL_S
    trials = int((case.end_s - case.start_s + INTERVAL_S) // period_s)
    fired = fire_along(
        case.recording, calibration, thresholds, 180.0, case.start_s, window_s=window_s
    )
    in_time = [pulse for pulse in fired if pulse.time_s < case.start_s + trials * period_s]
    return _score(case, in_time, 180.0), trials


def fire_adapting(case: Case, every_s: float) -> Pulses:
    """At the trough. Each new fit takes over at once, as if it cost no time."""
    fired: list[ReplayedPulse] = []
    for start_s in np.arange(case.start_s, case.end_s, every_s).tolist():
        done = calibrated(case, "calibrated", start_s)
        free_s = max(start_s, fired[-1].time_s + INTERVAL_S) if fired else start_s
        pulses = fire_along(case.recording, done, done.propose(), 180.0, free_s)
        fired += [pulse for pulse in pulses if pulse.time_s < start_s + every_s]
    return _score(case, fired, 180.0)


def _score(case: Case, fired: list[ReplayedPulse], target_deg: float) -> Pulses:
    fired = [pulse for pulse in fired if pulse.time_s < case.end_s]
    times_s = np.array([pulse.time_s for pulse in fired])
    fir, iir = (wrap_deg(case.phase_deg(truth, times_s) - target_deg) for truth in case.truths)
    expected_deg = np.array([pulse.expected_error_deg for pulse in fired])
    return Pulses(times_s, expected_deg, fir, iir, (case.end_s - case.start_s) / 60)


def run(
    cases: tuple[Case, ...],
    target_deg: float = 180.0,
    keep: float = DEFAULT_KEEP,
    calibrate_s: float | None = None,
) -> Pulses:
    """The default estimator. Whatever the calibration's length, the same stretch is scored."""
    return _run(cases, target_deg, keep, calibrate_s)


@cache
def _run(
    cases: tuple[Case, ...], target_deg: float, keep: float, calibrate_s: float | None
) -> Pulses:
    return Pulses.pool(
        fire(case, calibrated(case, "calibrated", calibrate_s), target_deg, keep) for case in cases
    )


def run_at_rate(cases: tuple[Case, ...], estimator: str, per_minute: float) -> Pulses:
    """Moves one `keep` for all recordings until the pulse rate matches."""
    calibrations = [(case, calibrated(case, estimator)) for case in cases]
    keep = DEFAULT_KEEP
    for _ in range(5):
        pulses = Pulses.pool(fire(case, done, 180.0, keep) for case, done in calibrations)
        if abs(per_minute - pulses.per_minute) <= _RATE_TOLERANCE:
            break
        keep = min(1.0, keep * math.exp((per_minute - pulses.per_minute) / _PULSES_PER_LOG_KEEP))
    return pulses


def _with_meegkit(echt: FittedCalibration) -> FittedCalibration:
    """Swaps in meegkit's weights. They must be ours times a constant, so the gates stay valid."""
    from meegkit.phase import ECHT  # type: ignore[import-untyped]

    ours = echt.fit.estimator
    assert isinstance(ours, LinearEstimator)
    transform = ECHT(*echt.signal.band_hz, echt.data.rate_hz, n_fft=ours.window_ticks)
    theirs = transform.fit_transform(np.eye(ours.window_ticks))[-1]
    now = ours.filters[0, :, 0]
    gain = np.vdot(now, theirs) / np.vdot(now, now)
    np.testing.assert_allclose(theirs, gain * now, atol=1e-9)
    swapped = replace(ours, filters=ours.filters * gain / abs(gain))
    return replace(echt, fit=replace(echt.fit, estimator=swapped))
