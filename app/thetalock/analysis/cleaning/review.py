"""What cleaning proposed, and what a person decided. The console imports this: keep it light."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from pydantic import TypeAdapter, ValidationError

from thetalock.model.errors import InputError
from thetalock.store.text import read_text

Kind = Literal["component", "epoch", "channel", "mep"]
T = TypeVar("T")
SHEETS_FOLDER, REVIEW_SUFFIX = "review", ".review.json"
_SAME_MAP_R = 0.97
_MAX_BYTES = 200_000_000


@dataclass
class Item:
    kind: Kind
    key: str  # a channel's name, an epoch's sample, or a component's round (0: the pulse's tail)
    title: str
    proposed: str  # why the rules would remove it; empty to keep it
    evidence: str
    removed: bool = False
    course: list[float] = field(default_factory=list)
    spectrum_db: list[float] = field(default_factory=list)
    map: dict[str, float] = field(default_factory=dict)
    flagged: str = ""  # the rule that it fits, if it is kept as possible brain activity
    group: str = ""  # the condition whose average it joins; empty while blinded
    muscle: str = ""
    condition: str = ""  # of that group, which gives it its colour
    figures: dict[str, float] = field(default_factory=dict)  # to sort by


class Course(NamedTuple):
    name: str  # which a single sweep does without
    condition: str
    values: list[float]


@dataclass
class Sheet:
    """The cleaning of one site of one visit."""

    title: str
    site: str  # with the analysis, as in "evoked/dlpfc"
    decisions_path: str
    times_ms: list[float] = field(default_factory=list)
    spectrum_hz: list[float] = field(default_factory=list)
    items: list[Item] = field(default_factory=list)
    unmatched: int = 0  # saved decisions that fitted nothing
    warnings: list[str] = field(default_factory=list)
    places: dict[str, tuple[float, float]] = field(default_factory=dict)  # on the flat map
    coloured: list[str] = field(default_factory=list)  # conditions, in the order of their colours

    def removed(self, kind: Kind) -> list[Item]:
        return [item for item in self.items if item.kind == kind and item.removed]

    def averages(self, muscle: str) -> list[Course]:
        """Of the sweeps that are kept, by condition in the protocol's order, with their counts."""
        groups: dict[tuple[str, str], list[list[float]]] = {}
        ranks = {name: rank for rank, name in enumerate(self.coloured)}
        for item in sorted(self.items, key=lambda item: ranks.get(item.condition, len(ranks))):
            if item.group and item.muscle == muscle and not item.removed:
                groups.setdefault((item.group, item.condition), []).append(item.course)
        return [
            Course(f"{name} ({len(own)})", condition, np.mean(own, 0).tolist())
            for (name, condition), own in groups.items()
        ]


@dataclass
class ReviewChoice:
    site: str
    kind: Kind
    key: str
    removed: bool
    map: dict[str, float] = field(default_factory=dict)

    def likeness(self, item: Item) -> float:
        """Above 0 if it is about this item. ICA's order is arbitrary, so components go by map."""
        if (self.kind, self.key) != (item.kind, item.key):
            return 0.0
        if self.kind != "component":
            return 1.0
        pairs = np.array([(v, item.map[name]) for name, v in self.map.items() if name in item.map])
        if len(pairs) < 3 or not np.ptp(pairs, axis=0).all():
            return 0.0
        r = abs(float(np.corrcoef(pairs.T)[0, 1]))
        return r if r >= _SAME_MAP_R else 0.0


def apply_decisions(items: list[Item], decisions: list[ReviewChoice]) -> list[ReviewChoice]:
    """Sets each item's `removed`, and returns the decisions that found their item."""
    for item in items:
        item.removed = bool(item.proposed)
    matched = []
    for decision in decisions:
        match = max(items, key=decision.likeness, default=None)
        if match and decision.likeness(match):
            match.removed = decision.removed
            matched.append(decision)
    return matched


def read_decisions(path: Path) -> list[ReviewChoice]:
    remedy = "Mend it, or delete it to clean by rule."
    return _read(path, list[ReviewChoice], remedy) if path.exists() else []


def stray_reviews(paths: Iterable[Path]) -> list[str]:
    """Warnings, where the review of one of these paths may have kept its recording's old name."""
    said = []
    for folder in sorted({path.parent for path in paths if not path.exists()}):
        beside = sorted(folder.iterdir())
        owned = {f"{path.stem}{REVIEW_SUFFIX}".casefold() for path in beside}
        said += [
            f"{path.name} is not used, since no recording has its name. If you renamed the "
            "recording, rename this file alike."
            for path in beside
            if path.name.endswith(REVIEW_SUFFIX) and path.name.casefold() not in owned
        ]
    return said


def save_decisions(sheet: Sheet) -> None:
    """Stores where the person departs from the rules. Other sites' decisions stay."""
    path = Path(sheet.decisions_path)
    decisions = [decision for decision in read_decisions(path) if decision.site != sheet.site]
    decisions += [
        ReviewChoice(sheet.site, item.kind, item.key, item.removed, item.map)
        for item in sheet.items
        if item.removed != bool(item.proposed)
    ]
    draft = path.with_suffix(".draft")
    try:
        draft.write_text(json.dumps(list(map(asdict, decisions)), indent=1), encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Make the session's folder writable."
        ) from None


def write_sheet(sheet: Sheet, path: Path) -> None:
    path.write_text(json.dumps(sheet, default=vars), encoding="utf-8")


def read_sheet(path: Path) -> Sheet:
    """With the decisions saved since the report was made."""
    sheet = _read(path, Sheet, "Make the report again.")
    saved = read_decisions(Path(sheet.decisions_path))
    apply_decisions(sheet.items, [decision for decision in saved if decision.site == sheet.site])
    return sheet


def _read(path: Path, kind: type[T], remedy: str) -> T:
    try:
        return TypeAdapter(kind).validate_json(read_text(path, "review file", _MAX_BYTES))
    except ValidationError as error:
        raise InputError(f"{path} is damaged: {error.errors()[0]['msg']}. {remedy}") from None
