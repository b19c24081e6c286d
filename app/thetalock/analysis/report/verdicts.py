"""From a test on trials to a finding: its unit, and what clipped responses leave of it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from thetalock.analysis.report.findings import Finding, counted
from thetalock.analysis.stats.effects import INTERVALS, Effect
from thetalock.model.design.question import PERCENT

MOST_CLIPPED_SHARE = 0.2  # of a condition's trials at one time, for a comparison


def in_unit(values: Any, unit: str) -> Any:
    """Of differences. Those of an outcome in percent are of natural logs."""
    return 100 * np.expm1(np.minimum(values, 50)) if unit == PERCENT else values


def is_too_clipped(rows: pd.DataFrame) -> bool:
    """Whether its figures would be those of the amplifier's range."""
    if "clipped" not in rows or not rows["clipped"].any():
        return False
    return bool(
        rows.groupby(["condition", "time", "arm"])["clipped"].mean().max() > MOST_CLIPPED_SHARE
    )


def judged(finding: Finding, rows: pd.DataFrame, doubt: str) -> Finding:
    """Its effect is still that of the test on these trials."""
    effect = finding.effect
    if is_too_clipped(rows):
        effect = Effect(n=effect.n, counts=effect.counts)
    if clipped := int(rows["clipped"].sum()) if "clipped" in rows else 0:
        # That shrinks a difference, so none can be ruled out.
        what = f"{finding.what}, with {counted(clipped, 'clipped size')}"
        finding = replace(finding, what=what, bound=None)
    sizes: dict[str, Any] = {
        name: float(in_unit(getattr(effect, name), finding.unit)) for name in ("size", *INTERVALS)
    }
    return replace(finding, effect=replace(effect, **sizes), withheld=doubt)
