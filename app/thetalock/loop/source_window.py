"""A source signal's recent past, and its estimator."""

from thetalock.loop.estimators.base import Estimate, Estimator
from thetalock.loop.window import Window
from thetalock.model.arrays import Floats


class SourceWindow:
    def __init__(self, estimator: Estimator, length: int) -> None:
        self._estimator, self._ticks = estimator, estimator.window_ticks
        self.window = Window(length, estimator.spatial.shape[1])
        self._spans = list(self.window.spans(self._ticks))
        self._noise_uv2: list[float] = []
        self._first = 0

    def extend(self, components: Floats) -> None:
        """Ticks × components, for the coming ticks."""
        self._first, self._noise_uv2 = self.window.extend(components).start, []

    def estimate(self, row: int, lead_s: float) -> Estimate:
        """At one of those ticks."""
        estimator = self._estimator
        if not self._noise_uv2:
            self._noise_uv2 = estimator.noise_uv2(self.window.first_column(self._ticks))
        return estimator.estimate(self._spans[self._first + row], lead_s, self._noise_uv2[row])
