"""What an analysis is asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

Gain = float | str | Mapping[str, float] | None  # 1000, "APB=1000,FDI=500", or the same as a dict
Include = bool | str | Sequence[str]  # statuses, IDs, or all
Progress = Callable[[float, str], None]


@dataclass(frozen=True)
class ReportOptions:
    """Those of `analyse` that bear on what the report says."""

    path: Path
    unblind: bool
    by: str
    include: Include
    notes: bool
    results: bool
    protocol: Path | str | None
    trials: Path | str | None
    marker: str | None
    muscles: str | Sequence[str] | None
    gain: Gain
    reference: str | None
    montage: str | None
