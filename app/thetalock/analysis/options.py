"""What an analysis is asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from thetalock.analysis.data.named_channels import Gain
    from thetalock.analysis.data.roster import Include

Progress = Callable[[float, str], None]


@dataclass(frozen=True)
class Options:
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
