"""Watches the muscles that must stay silent in a train."""

from collections.abc import Callable, Sequence

from thetalock.loop.muscle_level import MuscleLevel
from thetalock.model.arrays import Samples
from thetalock.model.motor.muscles import MotorSettings
from thetalock.model.reasons import NO_REASON, Cause, Reason
from thetalock.model.stream import StreamInfo


class Sentinels:
    """`read` gives the samples from one number up to another."""

    def __init__(
        self, settings: MotorSettings, stream: StreamInfo, read: Callable[[int, int], Samples]
    ) -> None:
        self._limit_uv = settings.sentinel_uv
        self._levels = {n: MuscleLevel(settings, stream, read, n) for n in settings.sentinels}

    def are_silent(self, newest_sample: float) -> bool:
        """A dead lead is not silent."""
        return all(each.level_uv(newest_sample) <= self._limit_uv for each in self._levels.values())

    def activity(self, newest_sample: float, artifacts: Sequence[tuple[float, float]]) -> Reason:
        """Of the first that is not silent outside these spans of samples."""
        for muscle, level in self._levels.items():
            if not (level_uv := level.level_between_uv(newest_sample, artifacts)) <= self._limit_uv:
                words = f"the sentinel {muscle} showed {level_uv:.0f} µV"
                if not level_uv > 0:
                    words = f"the lead of the sentinel {muscle} is dead or railed"
                return Reason(Cause.SENTINEL, (round(level_uv, 1), self._limit_uv), words)
        return NO_REASON
