"""What the loop asks of a phase estimator."""

from typing import NamedTuple, Protocol

from thetalock.model.arrays import Floats

MAX_LEAD_S = 0.16


class Estimate(NamedTuple):
    """The rhythm at one moment. Phase 0 is the positive peak, 180 the trough."""

    phase_deg: float
    frequency_hz: float
    amplitude_uv: float
    expected_error_deg: float


class Estimator(Protocol):
    """A function of the newest window alone, so an artifact is gone once it has left it."""

    @property
    def name(self) -> str: ...

    @property
    def window_ticks(self) -> int: ...

    @property
    def spatial(self) -> Floats:
        """Channels × components. The first column is the source signal."""

    def noise_uv2(self, source_uv: Floats) -> list[float]:
        """The source's unpredictable power, in each window that this stretch of it has."""

    def estimate(self, window: Floats, lead_s: float, noise_uv2: float | None = None) -> Estimate:
        """Predict `lead_s` past the last row of `window` (ticks × components, oldest first).

        Give its `noise_uv2` if that is known already.
        """

    def arrays(self) -> dict[str, Floats]:
        """Everything that was fitted, for the session file."""
