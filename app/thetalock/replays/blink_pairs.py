"""The blink gate of a recording, which has no protocol to name its electrodes."""

from collections.abc import Callable

from thetalock.model.arrays import Mask
from thetalock.model.cap_words import readings
from thetalock.model.channels import Montage

Pairs = tuple[tuple[str, str], ...]


def usable_pairs(
    montage: Montage, bad: Mask, wanted: Pairs, tell: Callable[[str, str], None]
) -> Pairs:
    """Those that the recording has. `tell` hears "info" or "warning", and a text."""
    names = list(dict.fromkeys(name for pair in wanted for name in pair))
    lacking = [name for name in names if name not in montage or bad[montage.index(name)]]
    if not (pairs := tuple(pair for pair in wanted if not set(pair) & set(lacking))):
        cause = f"The blink gate is off, for want of a good channel at {' and '.join(lacking)}."
        advice = "Name the reference if it is one of these, or give the cap's montage."
        tell("warning", f"{cause} {advice}")
        return ()
    for text in readings(montage, names, "The blink gate"):
        tell("info", text)
    if lacking:
        used = " and ".join("-".join(pair) for pair in pairs)
        tell("warning", f"The blink gate has only {used}, for want of {lacking[0]}.")
    return pairs
