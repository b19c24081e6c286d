"""ICA, and TESA's rules for naming artifact components."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from thetalock.analysis.cleaning.infomax import infomax
from thetalock.model.analysis_settings import CleaningRules
from thetalock.model.arrays import Floats, Mask
from thetalock.model.channels import canonical

Method = Literal["fastica", "infomax"]
TMS_MUSCLE, BLINK, LATERAL_EYE = "TMS muscle", "blink", "lateral eye"
MUSCLE, ELECTRODE, HEARTBEAT = "muscle", "electrode", "heartbeat"
EYE_PLACES = ("FP1", "FP2", "F7", "F8")
EYES = (BLINK, LATERAL_EYE)
_LOCKED_T = 4.5  # an average this many standard errors from zero is a response to the pulse
_SPARED_MS = 5.0  # a response this long weighs as much as a background of its size
_RANK_FLOOR = 1e-10  # of the largest variance: about what float32 resolves


def fit_ica(samples: Floats, count: int, method: Method, seed: int) -> tuple[Floats, Floats]:
    """From channels × samples: unmixing (components × channels) and maps (the reverse)."""
    samples = samples - samples.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(samples @ samples.T / samples.shape[1])
    count = min(count, int((variances > _RANK_FLOOR * variances[-1]).sum()))
    whitening = (axes[:, -count:] / np.sqrt(variances[-count:])).T
    white = whitening @ samples
    rotation = _fastica(white, seed) if method == "fastica" else infomax(white, seed)
    unmixing = rotation / np.linalg.norm(rotation, axis=1, keepdims=True) @ whitening
    maps = np.linalg.pinv(unmixing)
    order = np.argsort(-(maps**2).sum(axis=0))
    signs = np.sign(maps[np.abs(maps).argmax(axis=0), np.arange(count)])
    return (signs[:, None] * unmixing)[order], (maps * signs)[:, order]


def _fastica(white: Floats, seed: int) -> Floats:
    from sklearn.decomposition import FastICA  # slow to load

    with warnings.catch_warnings():
        # Gaussian sources have no best rotation, so it never settles on them.
        warnings.filterwarnings("ignore", ".*did not converge")
        ica = FastICA(whiten=False, max_iter=150, tol=1e-4, random_state=seed)
        return np.asarray(ica.fit(white.T.astype(np.float32)).components_, np.float64)


def sparing_filters(maps: Floats, error_covariance: Floats, spared_uv: Floats) -> Floats:
    """Maps × channels: each passes its own map and no other, with the least of all else.

    That is the background in an average, and the response `spared_uv` (channels × ms). Without a
    response they are ICA's own filters.
    """
    covariance = error_covariance + spared_uv @ spared_uv.T / _SPARED_MS
    floor = 1e-6 * np.trace(covariance) / len(covariance)
    weighted = np.linalg.solve(covariance + floor * np.eye(len(covariance)), maps)
    return np.asarray(np.linalg.solve(maps.T @ weighted, weighted.T))


@dataclass(frozen=True, eq=False)
class Component:
    map: Floats
    names: list[str]
    average: Floats  # over trials, in µV at its strongest electrode
    after_pulse: Mask  # of `average`; none of it, if the epochs end before the pulse
    spectrum_hz: Floats
    power: Floats
    slope_at: Mask  # of the spectrum
    heartbeat_r: float = 0.0
    locked_t: float = 0.0  # the largest t of its response to the pulse
    peaks_early: bool = False  # that response is largest before a blink could be

    def verdict(self, rules: CleaningRules, classes: Sequence[str]) -> tuple[str, str, str]:
        """Why it is to go; or why it is kept, but should be looked at; and the evidence.

        A brain source can fit each of TESA's rules. If it responds to the pulse, it takes a size
        that brain activity lacks to remove it.
        """
        tests = {name: test for name, test in self.tests(rules).items() if name in classes}
        named = next((name for name, (fits, _) in tests.items() if fits), "")
        evidence = "; ".join(figure for _, figure in tests.values())
        if not self.after_pulse.any():
            return named, "", evidence
        size_uv = np.abs(self.average[self.after_pulse]).max()
        evidence += f"; {size_uv:.1f} µV just after the gap; its response reaches t = "
        evidence += f"{self.locked_t:.1f}"
        responds = self.locked_t > _LOCKED_T and (named not in EYES or self.peaks_early)
        if (named == TMS_MUSCLE or responds) and size_uv < rules.tms_muscle_uv:
            return "", named, evidence
        return named, "", evidence

    def tests(self, rules: CleaningRules) -> dict[str, tuple[bool, str]]:
        """For each class in the order of precedence: whether it fits, and the figure behind it."""
        scores = (self.map - self.map.mean()) / max(self.map.std(), 1e-12)
        z = dict(zip(map(canonical, self.names), scores.tolist(), strict=True))
        rectified = np.abs(self.average)
        after = rectified[self.after_pulse].sum() / max(self.after_pulse.sum(), 1)
        ratio = after / max(rectified.mean(), 1e-12)
        frontal = [z[name] for name in ("FP1", "FP2") if name in z]
        blink = abs(float(np.mean(frontal or [0.0])))
        left, right = z.get("F7", 0.0), z.get("F8", 0.0)
        lateral = min(abs(left), abs(right)) if left * right < 0 else 0.0
        logs = np.log([self.spectrum_hz[self.slope_at], self.power[self.slope_at] + 1e-30])
        slope, peak = np.polyfit(logs[0], logs[1], 1)[0], np.abs(scores).max()
        after_pulse = f"{ratio:.1f} times larger after the pulse"
        return {
            TMS_MUSCLE: (ratio >= rules.tms_muscle_ratio, after_pulse),
            BLINK: (blink > rules.blink_z, f"z {blink:.1f} at Fp1 and Fp2"),
            LATERAL_EYE: (lateral > rules.lateral_eye_z, f"z {left:.1f} at F7, {right:.1f} at F8"),
            MUSCLE: (slope >= rules.muscle_slope, f"spectral slope {slope:.2f}"),
            ELECTRODE: (peak > rules.electrode_z, f"largest z {peak:.1f}"),
            HEARTBEAT: (self.heartbeat_r > rules.heartbeat_r, f"r {self.heartbeat_r:.2f} with ECG"),
        }
