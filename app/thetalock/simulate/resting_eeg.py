"""The virtual subject's EEG and EMG when left alone."""

import math

import numpy as np

from thetalock.model.arrays import Floats, Samples
from thetalock.model.cap.kinds import EMG
from thetalock.model.channels import Montage, canonical
from thetalock.model.rig import VirtualSubject
from thetalock.simulate.head import SphereHead
from thetalock.simulate.overlay import Overlay
from thetalock.simulate.pink_noise import PinkFilter
from thetalock.simulate.rhythm import Courses, Rhythm

THETA, ALPHA, BETA, LEFT_MU, RIGHT_MU = range(5)
MOTOR_PLACE = (-0.5, 0.0)
THETA_PLACE = (-0.06, 0.66)  # left dorsomedial prefrontal cortex
OCCIPITAL_PLACE, PARIETAL_PLACE = (0.1, -0.88), (0.35, -0.5)
_FRONTAL_PLACE = (-0.4, 0.52)  # under F3
_ALPHA_HZ = (7.6, 12.9)
_STRETCH_S = 0.04
_BACKGROUND_SOURCES, _BACKGROUND_UV = 40, 9.0
_SENSOR_UV_PER_ROOT_HZ = 0.06
_THETA_WIDTH_HZ = 1.6  # the rhythm's power over the height of its spectral peak
_MUSCLE_BURSTS_PER_S = 0.04
_MU_UV, _MOTOR_BETA_UV = 7.0, 2.5


class RestingEeg:
    def __init__(
        self, montage: Montage, rate_hz: float, settings: VirtualSubject, rng: np.random.Generator
    ) -> None:
        self._rate_hz, self._settings, self._rng = rate_hz, settings, rng
        self.count = count = round(_STRETCH_S * rate_hz)  # of samples in a stretch
        self._line = np.array([np.ones(count), np.arange(count) / count])
        self._position = 0
        self.head = head = SphereHead(montage, rng)
        keys = [canonical(name) for name in montage.names]
        self.hand = np.array([float(channel.kind == EMG) for channel in montage.channels])
        self.hand[np.flatnonzero(self.hand)[1:]] = 0.6  # the coil is placed for the first
        self._tense = range(0)
        self.still_until = 0  # the sample before which the hand does not tense by itself
        self.alpha_db = 0.0  # on all that lies in the alpha band
        self._alpha_split = _BandSplit(rate_hz) if settings.alpha_trains_db else None
        eye_channels = np.array([float("EOG" in key) for key in keys])
        self._eyes = head.pattern((-0.25, 1.2), 0.5) + head.pattern((0.25, 1.2), 0.5) + eye_channels

        places = rng.uniform(-1.0, 1.0, (_BACKGROUND_SOURCES, 2))
        background = np.array([head.pattern(p, rng.uniform(0.3, 0.6)) for p in places])
        if montage.scalp.any():
            background *= _BACKGROUND_UV / np.sqrt((background**2).sum(0)[montage.scalp].mean())
        self._pink = PinkFilter(rate_hz, _BACKGROUND_SOURCES, count)
        self._sensor_uv = _SENSOR_UV_PER_ROOT_HZ * math.sqrt(rate_hz / 2)
        theta = head.pattern(THETA_PLACE)
        frontal = head.pattern(_FRONTAL_PLACE) * (settings.frontal_alpha_uv or 0.0)
        rhythms = [
            theta * self._theta_uv(montage, theta, background) if montage.scalp.any() else theta,
            head.pattern(OCCIPITAL_PLACE, 0.5) * 11.0 - frontal,
            head.pattern(PARIETAL_PLACE, 0.5) * 3.5,
        ]
        hands = [head.pattern((side * MOTOR_PLACE[0], MOTOR_PLACE[1]), 0.3) for side in (1, -1)]
        rhythms += [hand * uv for uv in (_MU_UV, _MOTOR_BETA_UV) for hand in hands]
        mains = rng.uniform(0.5, 3.0, len(montage))
        offsets_uv = rng.normal(0, 150, len(montage))
        self._patterns = np.vstack([background, rhythms, mains, offsets_uv]).astype(np.float32)
        self._sources = np.ones((len(self._patterns), count), np.float32)
        alpha_hz = 11.6 if settings.phosphene_effects else 10.2
        self.rhythms = [
            Rhythm(hz, wander_hz, count / rate_hz, rng)
            for hz, wander_hz in ((settings.theta_hz, 0.3), (alpha_hz, 0.35), (17.0, 1.2))
        ]
        self._motor_rng = rng.spawn(1)[0]
        self.rhythms += [
            Rhythm(hz, wander_hz, count / rate_hz, self._motor_rng)
            for hz, wander_hz in ((10.8, 0.35), (10.6, 0.35), (20.0, 0.8), (20.5, 0.8))
        ]
        self._overlay = Overlay()

    def is_tense(self, sample: int) -> bool:
        return sample in self._tense

    def next(self) -> tuple[Samples, Courses]:
        """A short stretch: samples × channels, and the rhythms behind them."""
        rng, count, first = self._rng, self.count, self._position
        pink = self._pink(rng.standard_normal((_BACKGROUND_SOURCES, count)))
        time_s, mains = first / self._rate_hz, math.tau * self._settings.mains_hz / self._rate_hz
        rhythms = Courses([rhythm.next(time_s) for rhythm in self.rhythms], self._line)
        if self.alpha_db and self._alpha_split:
            gain = 10 ** (self.alpha_db / 20)
            pink = self._alpha_split.with_gain(pink, gain)
            rhythms.amplitudes[[ALPHA, LEFT_MU, RIGHT_MU]] *= gain
        sources = self._sources  # its last row stays at one, for the offsets
        sources[:_BACKGROUND_SOURCES], sources[_BACKGROUND_SOURCES:-2] = pink, rhythms.waves()
        sources[-2] = np.sin(np.arange(first, first + count) * mains)
        eeg = rng.standard_normal((count, len(self.hand)), np.float32)
        eeg *= self._sensor_uv
        eeg += sources.T.dot(self._patterns)
        self._start_artifacts(first)
        self._overlay.apply(eeg, first)
        self._position += count
        return eeg, rhythms

    def _start_artifacts(self, first: int) -> None:
        rng = self._rng
        blink, muscle, hand = (rng.random(3) / _STRETCH_S).tolist()
        if blink < self._settings.blinks_per_min / 60:
            share = np.linspace(0, 1, round(rng.uniform(0.3, 0.4) * self._rate_hz))
            wave = np.sin(np.pi * share**0.7) ** 3 * rng.uniform(130, 220)
            self._overlay.add(first, wave[None], self._eyes[None])
        if muscle < _MUSCLE_BURSTS_PER_S:
            temple = self.head.pattern((rng.choice([-1.1, 1.1]), 0.1), 0.3)
            self._overlay.add(first, self._muscle(rng.uniform(0.3, 0.8), 70.0), temple[None])
        if hand < self._settings.tension_per_min / 60 and first >= self.still_until:
            crackle = self._muscle(rng.uniform(1.0, 2.5), 40.0)
            self._overlay.add(first, crackle, self.hand[None])
            edge = crackle.size // 20  # where it is still too faint to matter
            self._tense = range(first + edge, first + crackle.size - edge)

    def _muscle(self, seconds: float, sd_uv: float) -> Floats:
        count = round(seconds * self._rate_hz)
        crackle = np.diff(self._rng.standard_normal(count + 1)) / np.sqrt(2)
        return np.asarray(crackle * np.hanning(count) ** 0.5 * sd_uv)[None]

    def _theta_uv(self, montage: Montage, theta: Floats, background: Floats) -> float:
        """The strength that gives the set SNR at the best electrode, against the average."""
        weights = -(montage.scalp / montage.scalp.sum())
        weights[theta.argmax()] += 1
        density = self._pink.density(self._settings.theta_hz) * ((background @ weights) ** 2).sum()
        density += _SENSOR_UV_PER_ROOT_HZ**2 * (weights**2).sum()
        power = (10 ** (self._settings.theta_snr_db / 10) - 1) * density * _THETA_WIDTH_HZ
        return float(np.sqrt(power) / max(theta @ weights, 0.05))


class _BandSplit:
    """The background in the alpha band and outside it. Of an odd order, their powers add up."""

    def __init__(self, rate_hz: float) -> None:
        from scipy import signal  # slow, and few rehearsals need it

        self._sosfilt = signal.sosfilt
        self._filters = [
            signal.butter(5, _ALPHA_HZ, "bandpass", fs=rate_hz, output="sos"),
            signal.butter(5, _ALPHA_HZ, "bandstop", fs=rate_hz, output="sos"),
        ]
        self._states = [np.zeros((len(each), _BACKGROUND_SOURCES, 2)) for each in self._filters]

    def with_gain(self, sources: Floats, gain: float) -> Floats:
        parts = [
            self._sosfilt(sections, sources, zi=state)
            for sections, state in zip(self._filters, self._states, strict=True)
        ]
        (inside, _), (outside, _) = parts
        self._states = [state for _, state in parts]
        return np.asarray(gain * inside + outside)
