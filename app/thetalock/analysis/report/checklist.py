"""What a paper must report: each item with what the files say, and what only the lab knows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

CHIPCHASE, TMS_EEG, TRIGGERING = "Chipchase", "TMS-EEG", "EEG triggering"
STATED, PARTLY, TO_FILL, NOT_APPLICABLE = "stated", "partly stated", "to fill in", "does not apply"


@dataclass(frozen=True)
class Point:
    """Without a checklist it is only a sentence of the text."""

    checklist: str
    name: str  # what is asked for if nothing is said
    said: str = ""
    still: str = ""  # what is asked for even so
    applies: bool = True
    elsewhere: bool = False  # an analysis's own paragraph says it

    @property
    def lacking(self) -> str:
        return (self.still if self.said else self.name) if self.applies else ""

    @property
    def status(self) -> str:
        if not self.applies:
            return NOT_APPLICABLE
        return (PARTLY if self.still else STATED) if self.said else TO_FILL


def sentence(said: str) -> Point:
    return Point("", "", said)


def paragraph(items: Sequence[Point]) -> str:
    """Several items may rest on one sentence, or ask for one thing."""
    said = [item.said for item in items if item.applies and not item.elsewhere]
    if lacking := "; ".join(dict.fromkeys(item.lacking for item in items if item.lacking)):
        said.append(f"[TO FILL IN: {lacking}.]")
    return " ".join(filter(None, dict.fromkeys(said))).replace(" °", "°")


def table_rows(items: Iterable[Point]) -> list[dict[str, str]]:
    order = [CHIPCHASE, TMS_EEG, TRIGGERING]
    listed = sorted((i for i in items if i.checklist), key=lambda i: order.index(i.checklist))
    return [
        {"checklist": item.checklist, "item": item.name, "status": item.status}
        | {"to_fill_in": item.lacking}
        for item in listed
    ]
