"""What a report is made of: sections of sentences, tables and figures."""

import io
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from thetalock.analysis.report.files import slug


@dataclass(frozen=True, eq=False)
class TableBlock:
    name: str
    caption: str  # empty for a long table, which is only saved
    rows: pd.DataFrame


@dataclass(frozen=True)
class FigureBlock:
    name: str
    caption: str
    svg: bytes


@dataclass
class Section:
    title: str
    summary: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    blocks: list[str | TableBlock | FigureBlock] = field(default_factory=list)

    def table(self, name: str, caption: str, rows: pd.DataFrame | Iterable[dict[str, Any]]) -> Any:
        table = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(list(rows))
        if len(table):
            self.blocks.append(TableBlock(name, caption, table))
        return table

    def figure(self, name: str, caption: str, figure: Figure) -> None:
        content = io.BytesIO()
        figure.savefig(content, format="svg", metadata={"Date": None}, dpi=200)
        self.blocks.append(FigureBlock(name, caption, content.getvalue()))


@dataclass
class Chapter:
    """The sessions of one protocol."""

    title: str
    sections: list[Section]


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def p_text(p: float) -> str:
    return "not testable" if math.isnan(p) else "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def span_text(bounds: tuple[float, float], unit: str) -> str:
    return f"{bounds[0]:g} to {bounds[1]:g} {unit}".replace("-", "−")


def at_site(site: str) -> str:
    return f" ({site})" if site else ""


def slug_of(name: str, site: str) -> str:
    return f"{name}_{slug(site)}".rstrip("_")
