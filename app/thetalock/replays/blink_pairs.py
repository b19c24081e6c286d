"""The blink gate of a recording, which has no protocol to name its electrodes."""

from thetalock.model.arrays import Mask
from thetalock.model.cap_words import readings
from thetalock.model.channels import Montage

Pairs = tuple[tuple[str, str], ...]


def usable_pairs(montage: Montage, bad: Mask, wanted: Pairs) -> tuple[Pairs, list[tuple[str, str]]]:
    """Those that the recording has, and what to tell the user: "info" or "warning", and a text."""
    names = list(dict.fromkeys(name for pair in wanted for name in pair))
    lacking = [name for name in names if name not in montage or bad[montage.index(name)]]
    pairs = tuple(pair for pair in wanted if not set(pair) & set(lacking))
    if not pairs:
        return (), [
            (
                "warning",
                f"The blink gate is off, for want of a good channel at {' and '.join(lacking)}. "
                "Name the reference if it is one of these, or give the cap's montage.",
            )
        ]
    notes = [("info", text) for text in readings(montage, names, "The blink gate")]
    if lacking:
        used = " and ".join("-".join(pair) for pair in pairs)
        notes.append(("warning", f"The blink gate has only {used}, for want of {lacking[0]}."))
    return pairs, notes
