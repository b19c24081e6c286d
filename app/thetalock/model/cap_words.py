"""What was understood of a cap, in sentences for the console, the command line and the report."""

from collections import Counter
from collections.abc import Iterable, Sequence

from thetalock.model.cap import kinds, naming
from thetalock.model.cap.ten_five import canonical, is_ten_five
from thetalock.model.channels import BY_NAME, BY_RIG, BY_SOURCE, BY_USER, Montage

_MOST_LISTED = 12
_SYSTEMS = {
    naming.TEN_FIVE: "with 10-5 names",
    naming.LETTERED: "with lettered labels",
    naming.NUMBERED: "with numbered labels",
    naming.OWN: "with the cap's own labels",
    naming.BIPOLAR: "in a bipolar montage",
}
_KINDS = {kinds.TRIGGER: "trigger", kinds.OTHER: "other"}
_ORIGINS = {BY_SOURCE: "as stated", BY_RIG: "by the rig", BY_NAME: "by name", BY_USER: "as used"}


def listed(names: Iterable[str], most: int = _MOST_LISTED) -> str:
    every = list(names)
    more = len(every) - most
    return ", ".join(every[:most]) + (f" and {more} more" if more > 0 else "")


def describe(montage: Montage) -> list[str]:
    scalp = [c for c in montage.channels if c.kind == kinds.EEG]
    origins = Counter(c.place_from for c in scalp if c.place_from)
    placed = " and ".join(
        f"{count} by {'their names' if origin == naming.TEN_FIVE else origin}"
        for origin, count in origins.items()
    )
    lines = [
        f"{len(scalp)} scalp channels {_SYSTEMS[montage.naming.system]} form the average "
        f"reference. Placed: {placed or 'none'}.",
        _reference(montage),
    ]
    others: dict[str, list[str]] = {}
    for c in montage.channels:
        if c.kind != kinds.EEG:
            why = f"{_KINDS.get(c.kind, c.kind.upper())}, {_ORIGINS[c.kind_from]}"
            others.setdefault(why, []).append(c.name)
    if others:
        groups = "; ".join(f"{listed(names)} ({why})" for why, names in others.items())
        lines.append(f"Left out of the average reference, as they are not on the scalp: {groups}.")
    return lines


def doubts(montage: Montage) -> list[str]:
    """What had to be assumed, and what is unknown."""
    found, scalp = [], [c for c in montage.channels if c.kind == kinds.EEG]
    if montage.naming.system == naming.BIPOLAR:
        return ["Its channels are a bipolar montage, which cannot be used for a signal."]
    if (layout := montage.naming.layout) and any(c.place_from == layout for c in scalp):
        found.append(f"By its labels the cap is taken for {layout}. If it is another, set montage.")
    unplaced = [c.name for c in scalp if not c.place_from]
    if unplaced and (len(unplaced) < len(scalp) or montage.naming.system != naming.TEN_FIVE):
        found.append(
            f"No place is known for {listed(unplaced)}. Set montage to one of MNE's montages, "
            "or to a file of electrode positions."
        )
    if " and " in montage.stated_reference:
        found.append(
            f"The channels are measured against {montage.stated_reference}, whose difference "
            "stays in the average reference. Export the EEG against one reference."
        )
    return found


def readings(montage: Montage, names: Sequence[str], what: str) -> list[str]:
    """How names that belong together were read, if the cap's labels leave room for doubt."""
    if montage.are_places(names):
        pairs = [
            f"{montage.electrodes[montage.stand_ins[key]]} for {name}"
            for name in dict.fromkeys(names)
            if (key := canonical(name)) in montage.stand_ins
        ]
        return [f"{what} takes the nearest electrodes: {listed(pairs)}."] if pairs else []
    alike = [n for n in names if is_ten_five(n) and not montage.naming.means_place(n)]
    if not alike or len(alike) < len([n for n in names if not montage.naming.means_place(n)]):
        return []
    nearest = montage.stand_ins.get(canonical(alike[0]))
    there = "" if nearest is None else f", where {montage.electrodes[nearest]} lies"
    return [f"{what} takes {alike[0]} as the cap's own label, not as the 10-5 place{there}."]


def _reference(montage: Montage) -> str:
    if (montage.is_reference & montage.scalp).any():
        return f"The reference, {montage.reference}, is one of them, as a channel of zeros."
    stated = montage.reference or montage.stated_reference
    if not stated:
        return "The recording's reference is not named."
    if montage.reference or not montage.naming.follows(stated) or montage.has_channel(stated):
        return f"They were recorded against {stated}."
    return f"They were recorded against {stated}, which joins them once it is named as reference."
