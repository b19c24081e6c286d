"""What a cleaning leaves for the report: its sheet, and the average at each of its steps."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from thetalock.analysis.cleaning.review import Sheet
from thetalock.model.arrays import Floats, Mask, Samples

if TYPE_CHECKING:  # `power` needs the types here, and cleans nothing
    from thetalock.analysis.cleaning.epoching import Epochs

STEPS_MS = (-100.0, 500.0)
BEFORE, TAIL, AFTER = "before", "pulse's tail", "after"


@dataclass(eq=False)
class Cleaned:
    sheet: Sheet
    names: list[str]
    times_ms: Floats
    gap_ms: tuple[float, float]
    # By step and condition, channels × times: BEFORE, what each round took out, and AFTER.
    steps: dict[str, dict[str, Samples]] = field(default_factory=dict)
    cuts_ms: list[tuple[float, float]] = field(default_factory=list)  # of spikes, besides the gap
    # For each window of the analysis, the share that is left of a potential under the coil.
    kept: Floats = field(default_factory=lambda: np.empty(0))
    windows_ms: list[tuple[float, float]] = field(default_factory=list)  # those windows
    # The map of a decay that went by its fitted course, and the filter that would project it out.
    decay: tuple[Samples, Samples] | None = None

    def site_weights(self, site: list[int], *, projected: bool = False) -> Floats:
        """Of the channels, for their mean at `site`; if `projected`, without the decay's map."""
        weights = np.bincount(site, minlength=len(self.names)) / len(site)
        if projected and self.decay:
            return np.asarray(weights - weights @ self.decay[0] * self.decay[1])
        return weights


def averages(epochs: "Epochs", good: Mask, *, referenced: bool = True) -> dict[str, Samples]:
    """Of each condition, against the good channels' mean. The others are zero."""
    found, span = {}, epochs.span(STEPS_MS)
    for condition, trials in epochs.rows.groupby("condition").indices.items():
        uv = epochs.mean_of(trials, span)
        uv -= uv[good].mean(axis=0) * referenced
        found[str(condition)] = (uv * good[:, None]).astype(np.float32)
    return found
