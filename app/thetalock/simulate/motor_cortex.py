"""The size of the virtual subject's MEPs: place, intensity, rhythm, pairing and plasticity."""

import math
from collections import defaultdict

import numpy as np

from thetalock.model.events import Request
from thetalock.model.moment.zone import Spot
from thetalock.model.motor.virtual_motor import VirtualMotor
from thetalock.model.stimulus import Output
from thetalock.simulate import person

PLACES_TO_TRY = 6  # one of the first so many is the hot spot
_PLACE = "place "
_FIELD_MM = 22.0  # the SD of the coil's field across the scalp
_SCATTER = 0.25  # SD of the log size, on top of the threshold's own scatter
_TENSE_THRESHOLD = 0.75  # of the resting one
_FIFTHS_APART = 1.45  # the envelope of the strongest fifth of a rhythm, less that of the weakest
_LEAST_CONDITIONING = 0.5  # of the threshold
_PLASTIC_BURSTS = 5
_PAS_PAIRS = 4  # after which the effect is whole, so that a short rehearsal shows it
_PAS_LEADS_MS, _PAS_SIGNS = (3, 10, 17, 21.5, 25, 35), (0, -1, 0, 1, 1, 0)
_SILENT_AT, _SILENT_SD_MS = 1.2, 8.0  # of the resting threshold; and from trial to trial


def place_site(number: int) -> str:
    """The site of a request in the hot-spot search."""
    return f"{_PLACE}{number}"


def is_place(site: str) -> bool:
    return site.startswith(_PLACE)


def _field(distance_mm: float) -> float:
    return math.exp(-0.5 * (distance_mm / _FIELD_MM) ** 2)


class Plasticity:
    """One site's memory of bursts. Only those that keep to the trough change it."""

    def __init__(self, effect: float) -> None:
        self._effect, self._troughs, self._bursts = effect, 0.0, 0

    def note_burst(self, rhythm: complex) -> None:
        self._troughs -= math.cos(np.angle(rhythm))
        self._bursts += 1

    @property
    def gain(self) -> float:
        share = np.interp(self._troughs / max(self._bursts, _PLASTIC_BURSTS), (0.25, 0.5), (0, 1))
        return float((1 + self._effect) ** share)


class MotorCortex:
    def __init__(self, settings: VirtualMotor, subject: person.Person, seed: int) -> None:
        self._settings, self._person = settings, subject
        self._pairings: dict[str, list[float]] = defaultdict(list)  # by site: each one's sign
        self._rng = np.random.default_rng([seed, 7])
        self._distances_mm = self._rng.uniform(9, 18, 100)
        self._distances_mm[self._rng.integers(PLACES_TO_TRY)] = 0.0
        self._hot_spot_mm = np.random.default_rng([seed, 15]).uniform(-8, 8, 2).tolist()

    def field_in_search(self, spot: Spot) -> float:
        """The share of a pulse that reaches the hot spot, which lies off the search's middle."""
        return _field(math.dist(spot, self._hot_spot_mm))

    def mep_uv(
        self,
        percent: float,
        site: str,
        excitability: float,
        *,
        tense: bool,
        output: Output = Output.TMS,
    ) -> float:
        """Of one pulse by itself. `excitability` is standard normal."""
        if is_place(site):
            distance_mm = self._distances_mm[(int(site.removeprefix(_PLACE)) - 1) % 100]
            percent *= _field(distance_mm)
        threshold = self._person.threshold_percent(output) * (_TENSE_THRESHOLD if tense else 1.0)
        size_uv = person.mep_uv(person.drive(percent, threshold, excitability))
        return size_uv * math.exp(_SCATTER * self._rng.standard_normal())

    def silent_ms(self, percent: float, output: Output) -> float:
        """From a pulse into the contracted muscle until it is active again. 0 below threshold."""
        share = percent / self._person.threshold_percent(output)
        usual_ms = self._settings.silent_period_ms
        usual_ms += self._settings.silent_slope_ms * (share - _SILENT_AT) / 0.1
        usual_ms += self._rng.normal(0, _SILENT_SD_MS)
        return max(usual_ms, 0.0) if share > 0.9 * _TENSE_THRESHOLD else 0.0

    def note_pairing(self, request: Request) -> None:
        """A nerve's pulse that is felt, ahead of TMS, changes later MEPs by the interval."""
        stimulus = request.stimulus.summary
        if stimulus.electrical_pulses and not stimulus.electrical_ma < self._person.sensory_ma:
            sign = np.interp(1e3 * stimulus.electrical_lead_s, _PAS_LEADS_MS, _PAS_SIGNS)
            self._pairings[request.site].append(float(sign))

    def paired_gain(self, site: str) -> float:
        signs = self._pairings[site]
        return float((1 + self._settings.pas_effect) ** (sum(signs) / max(len(signs), _PAS_PAIRS)))

    def rhythm_gain(self, mu: complex) -> float:
        settings = self._settings
        by_phase = (1 + settings.mep_phase_effect) ** (-math.cos(np.angle(mu)) / 2)
        above_mean = (abs(mu) - person.MEAN_ENVELOPE) / _FIFTHS_APART
        return float(by_phase * (1 + settings.mep_power_effect) ** above_mean)

    def pair_gain(self, request: Request) -> float:
        stimulus = request.stimulus.summary
        settings, lead_ms = self._settings, 1e3 * stimulus.tms_spacing_s
        gain = settings.sai_ratio if 0.018 <= stimulus.electrical_lead_s <= 0.028 else 1.0
        threshold = self._person.threshold_percent(Output(stimulus.first_by or Output.TMS))
        if not stimulus.first_percent >= _LEAST_CONDITIONING * threshold:
            return gain
        if stimulus.first_site not in ("", request.site):
            return gain * (settings.other_hemisphere_ratio if 6 <= lead_ms <= 50 else 1.0)
        for from_ms, until_ms, ratio in (
            (1, 6, settings.sici_ratio),
            (7, 30, settings.icf_ratio),
            (50, 250, settings.lici_ratio),
        ):
            gain *= ratio if from_ms <= round(lead_ms, 1) <= until_ms else 1.0
        return gain
