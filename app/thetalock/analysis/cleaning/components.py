"""ICA, and TESA's rules for naming artifact components."""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
from picard import picard
from sklearn.decomposition import FastICA

from thetalock.model.analysis_settings import CleaningRules
from thetalock.model.arrays import Floats, Mask
from thetalock.model.channels import canonical

Method = Literal["fastica", "infomax"]
TMS_MUSCLE, BLINK, LATERAL_EYE = "TMS muscle", "blink", "lateral eye"
MUSCLE, ELECTRODE, HEARTBEAT = "muscle", "electrode", "heartbeat"
EYE_PLACES = ("FP1", "FP2", "F7", "F8")
_RANK_FLOOR = 1e-10  # of the largest variance: about what float32 resolves


class _Tanh:
    """Picard's own density in single precision, which takes a fraction of the time."""

    def log_lik(self, values: Floats) -> Floats:
        size = np.abs(values)
        return np.asarray(size + np.log(1 + np.exp(-2 * np.minimum(size, 20).astype(np.float32))))

    def score_and_der(self, values: Floats) -> tuple[Floats, Floats]:
        score = np.tanh(values.astype(np.float32)).astype(np.float64)
        return score, 1 - score**2


def fit_ica(samples: Floats, count: int, method: Method, seed: int) -> tuple[Floats, Floats]:
    """From channels × samples: unmixing (components × channels) and maps (the reverse)."""
    samples = samples - samples.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(samples @ samples.T / samples.shape[1])
    count = min(count, int((variances > _RANK_FLOOR * variances[-1]).sum()))
    whitening = (axes[:, -count:] / np.sqrt(variances[-count:])).T
    white = whitening @ samples
    with warnings.catch_warnings():
        # Gaussian sources have no best rotation, so neither method ever settles on them.
        warnings.filterwarnings("ignore", ".*did not converge")
        warnings.filterwarnings("ignore", "Using a different density than tanh")
        if method == "fastica":
            ica = FastICA(whiten=False, max_iter=150, tol=1e-4, random_state=seed)
            rotation = ica.fit(white.T).components_
        else:  # Picard finds extended Infomax's maximum, in a fraction of the steps
            options = {"ortho": False, "extended": True, "max_iter": 100, "tol": 1e-4}
            rotation = picard(
                white, _Tanh(), whiten=False, check_fun=False, random_state=seed, **options
            )[1]
    unmixing = rotation / np.linalg.norm(rotation, axis=1, keepdims=True) @ whitening
    maps = np.linalg.pinv(unmixing)
    order = np.argsort(-(maps**2).sum(axis=0))
    signs = np.sign(maps[np.abs(maps).argmax(axis=0), np.arange(count)])
    return (signs[:, None] * unmixing)[order], (maps * signs)[:, order]


@dataclass(frozen=True, eq=False)
class Component:
    map: Floats
    names: list[str]
    average: Floats  # over trials
    after_pulse: Mask  # of `average`
    spectrum_hz: Floats
    power: Floats
    slope_at: Mask  # of the spectrum
    heartbeat_r: float = 0.0

    def tests(self, rules: CleaningRules) -> dict[str, tuple[bool, str]]:
        """For each class in the order of precedence: whether it fits, and the figure behind it."""
        scores = (self.map - self.map.mean()) / max(self.map.std(), 1e-12)
        z = dict(zip(map(canonical, self.names), scores.tolist(), strict=True))
        rectified = np.abs(self.average)
        ratio = rectified[self.after_pulse].mean() / max(rectified.mean(), 1e-12)
        frontal = [z[name] for name in ("FP1", "FP2") if name in z]
        blink = abs(float(np.mean(frontal or [0.0])))
        left, right = z.get("F7", 0.0), z.get("F8", 0.0)
        lateral = min(abs(left), abs(right)) if left * right < 0 else 0.0
        logs = np.log([self.spectrum_hz[self.slope_at], self.power[self.slope_at] + 1e-30])
        slope, peak = np.polyfit(logs[0], logs[1], 1)[0], np.abs(scores).max()
        return {
            TMS_MUSCLE: (
                ratio >= rules.tms_muscle_ratio,
                f"{ratio:.1f} times larger after the pulse",
            ),
            BLINK: (blink > rules.blink_z, f"z {blink:.1f} at Fp1 and Fp2"),
            LATERAL_EYE: (lateral > rules.lateral_eye_z, f"z {left:.1f} at F7, {right:.1f} at F8"),
            MUSCLE: (slope >= rules.muscle_slope, f"spectral slope {slope:.2f}"),
            ELECTRODE: (peak > rules.electrode_z, f"largest z {peak:.1f}"),
            HEARTBEAT: (self.heartbeat_r > rules.heartbeat_r, f"r {self.heartbeat_r:.2f} with ECG"),
        }
