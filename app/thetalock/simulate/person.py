"""The virtual subject's thresholds, and how a pulse's effect scatters around them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from thetalock.model.rig import VirtualSubject
from thetalock.model.stimulus import Output

SPREAD = 0.07  # of the threshold: the SD of the response curve
_MEP_AT_THRESHOLD_UV, _MEP_MAX_UV = 50.0, 3200.0
_RECRUITMENT = 0.45
MEAN_ENVELOPE, SD_ENVELOPE = 1.3, 0.55  # of a rhythm with unit variance


@dataclass(frozen=True)
class Person:
    motor_percent: float
    occipital_percent: float
    parietal_percent: float
    matching_ma: float  # the current that feels clearly stronger than the coil
    masking_share: float  # of the highest volume, at which the click is masked
    second_percent: float  # the resting threshold for the second coil
    sensory_ma: float
    twitch_ma: float

    @classmethod
    def draw(cls, settings: VirtualSubject, seed: int) -> "Person":
        rng = np.random.default_rng([seed if settings.person is None else settings.person, 1])
        motor, occipital, parietal = np.clip(
            rng.normal((48.0, 71.9, 83.2), (7.0, 8.1, 9.2)), (32, 55, 60), (64, 84, 84)
        ).tolist()
        return cls(
            settings.motor_threshold_percent or motor,
            settings.phosphene_threshold_percent or occipital,
            settings.phosphene_threshold_percent or parietal,
            float(rng.uniform(4.0, 8.0)),
            float(rng.uniform(0.3, 0.7)),
            settings.second_threshold_percent or settings.motor_threshold_percent or motor,
            settings.sensory_threshold_ma or float(rng.uniform(1.8, 3.2)),
            settings.twitch_threshold_ma or float(rng.uniform(4.5, 7.5)),
        )

    def threshold_percent(self, output: Output) -> float:
        return self.second_percent if output is Output.TMS2 else self.motor_percent

    def responds(self, criterion: str, current_ma: float, seed: Sequence[int]) -> bool:
        """To a pulse at a nerve. A catch trial has no current."""
        threshold_ma = self.twitch_ma if criterion == "twitch" else self.sensory_ma
        return drive(current_ma, threshold_ma, np.random.default_rng(seed).standard_normal()) > 0


def drive(percent: float, threshold_percent: float, excitability: float) -> float:
    """Above zero there is a response. `excitability` is standard normal."""
    return (percent - threshold_percent) / (SPREAD * threshold_percent) + excitability


def mep_uv(drive: float) -> float:
    """As in a hand muscle: about 1 mV at 120 % of the threshold, and steadier as it grows."""
    below = math.log(_MEP_MAX_UV / _MEP_AT_THRESHOLD_UV) * math.exp(-_RECRUITMENT * max(drive, -9))
    return _MEP_MAX_UV * math.exp(-below)


def phosphene_rating(drive: float) -> float:
    """0 to 100, passing 50 where the phosphene is seen."""
    return 100.0 * NormalDist().cdf(drive if drive > 0 else 1.6 * drive)
