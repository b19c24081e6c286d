"""How a cap names its electrodes. It is decided for all at once: BioSemi's C3 is another C3."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from thetalock.model.cap.kinds import EARS, is_off_scalp
from thetalock.model.cap.ten_five import bare, canonical, is_ten_five

TEN_FIVE, LETTERED, NUMBERED, OWN, BIPOLAR = "10-5", "lettered", "numbered", "own", "bipolar"
VERTEX = ("VREF", "VERTEX REFERENCE")  # EGI's names for its reference, at Cz

_LETTERED = re.compile(r"([A-H])0?([1-9]|[12]\d|3[012])")
_NUMBERED = re.compile(r"([A-Z]*)[ _#-]?(\d{1,3})")
_EQUIDISTANT = re.compile(r"\d{1,2}(Z|[LR][A-F]?)|(Z|[LR][A-FLR]?)\d{1,2}Z?")  # ANT's waveguard
_PAIR = re.compile(r"(.+?)[. ]*[-–:/_] *(.+?)(-\d)?")  # MNE numbers names that repeat
_SURELY_TEN_FIVE = 8  # with so many of its names, other channels are spare inputs
_LEAST_SHARE_OF_LAYOUT = 0.8
_LAYOUTS = {
    LETTERED: {size: f"biosemi{size}" for size in (32, 64, 128, 160, 256)},
    NUMBERED: {
        32: "GSN-HydroCel-32",
        64: "GSN-HydroCel-65_1.0",
        128: "GSN-HydroCel-129",
        256: "GSN-HydroCel-257",
    },
}


@dataclass(frozen=True)
class Naming:
    system: str
    prefix: str = ""  # of a numbered cap
    layout: str = ""  # MNE's montage for the maker's standard cap with these labels

    def follows(self, name: str) -> bool:
        """Whether an electrode of this cap could have that name."""
        key = canonical(name)
        if self.system == LETTERED and _LETTERED.fullmatch(key):
            return True
        if self.system == NUMBERED and (_prefix(key) == self.prefix or key in VERTEX):
            return True
        if self.system in (OWN, BIPOLAR):
            return self.system == BIPOLAR or not is_off_scalp(key)
        return is_ten_five(key)

    def means_place(self, name: str) -> bool:
        """Whether the name, on this cap, means the 10-5 place of that spelling."""
        key = canonical(name)
        if self.system == TEN_FIVE:
            return is_ten_five(key)
        return _is_distinctive(key) and _prefix(key) != self.prefix


def recognise(names: Sequence[str]) -> Naming:
    """From the names that may be EEG, without their reference."""
    keys = list(dict.fromkeys(map(canonical, names)))
    named = [key for key in keys if is_ten_five(key)]
    lettered = [key for key in keys if _LETTERED.fullmatch(key)]
    only_lettered = [k for k in lettered if not (k in named or k[0] == "E" or EARS.fullmatch(k))]
    prefixes = Counter(prefix for key in keys if (prefix := _prefix(key)) is not None)
    prefix, count = max(sorted(prefixes.items()), key=lambda item: item[1], default=("", 0))
    if len(only_lettered) >= 2 and len(lettered) > len(named) and len(lettered) >= count:
        return Naming(LETTERED, layout=_layout(LETTERED, [*map(socket_number, lettered)]))
    others = sum(_prefix(key) != prefix for key in named)
    numbered = count > len(named) and count >= 2 and 2 * count > len(keys)
    if numbered and (prefix == "E" or others < _SURELY_TEN_FIVE):
        numbers = [number_in(key) for key in keys if _prefix(key) == prefix]
        return Naming(NUMBERED, prefix, _layout(NUMBERED, numbers) if prefix == "E" else "")
    equidistant = sum(bool(_EQUIDISTANT.fullmatch(key)) for key in keys)
    on_scalp = sum(not is_off_scalp(key) for key in keys)
    distinctive = sum(map(_is_distinctive, named))
    if 2 * len(named) > on_scalp or (distinctive >= 3 and len(named) > equidistant):
        return Naming(TEN_FIVE)
    return Naming(OWN)


def socket_number(name: str) -> int:
    """33 for BioSemi's B1; 0 for a name of another kind."""
    match = _LETTERED.fullmatch(canonical(name))
    return 32 * (ord(match[1]) - ord("A")) + int(match[2]) if match else 0


def number_in(name: str) -> int:
    """7 for `E7`, `Ch 7` and `EEG 007`; 0 for a name of another kind."""
    match = _NUMBERED.fullmatch(canonical(name))
    return int(match[2]) if match else 0


@dataclass(frozen=True)
class Derivations:
    """What names such as `EEG Fz-A2` say."""

    electrodes: list[str]  # the names without a reference that they share
    references: list[str]  # for each name; empty where none was taken off
    bipolar: bool = False


def split_references(names: Sequence[str], may_be_eeg: Sequence[bool]) -> Derivations:
    pairs = {n: pair for n, name in enumerate(names) if may_be_eeg[n] and (pair := _pair(name))}
    single = sum(may and _is_electrode(name) for name, may in zip(names, may_be_eeg, strict=True))
    counts = Counter(canonical(reference) for _, reference in pairs.values())
    shared = {key for key, count in counts.items() if 2 * count > len(pairs) + single}
    if 2 * sum(counts[key] for key in counts if EARS.fullmatch(key)) > len(pairs) + single:
        shared = {key for key in counts if EARS.fullmatch(key)}  # each side against an ear
    taken = {n: pair for n, pair in pairs.items() if canonical(pair[1]) in shared}
    chained = sum(_is_electrode(reference) for _, reference in pairs.values())
    return Derivations(
        [taken[n][0] if n in taken else name for n, name in enumerate(names)],
        [taken[n][1] if n in taken else "" for n in range(len(names))],
        bipolar=not shared and chained > single,
    )


def _pair(name: str) -> tuple[str, str] | None:
    match = _PAIR.fullmatch(bare(name))
    if not match or not _is_electrode(match[1]) or canonical(match[2]) == "REF":
        return None
    reference = bare(match[2])
    return (match[1], reference) if _is_electrode(reference) or is_off_scalp(reference) else None


def _is_electrode(name: str) -> bool:
    key = canonical(name)
    numbered = _prefix(key) in ("E", "CH") or (key.isdecimal() and int(key) > 0)
    own = _LETTERED.fullmatch(key) or _EQUIDISTANT.fullmatch(key) or EARS.fullmatch(key)
    return is_ten_five(key) or numbered or bool(own) or key in VERTEX


def _is_distinctive(key: str) -> bool:
    """A 10-5 name that no letter with a number could be mistaken for."""
    return is_ten_five(key) and not re.fullmatch(r"[A-Z]\d+", key)


def _prefix(key: str) -> str | None:
    match = _NUMBERED.fullmatch(key)
    return match[1] if match else None


def _layout(system: str, numbers: list[int]) -> str:
    """A few electrodes may have been dropped. EGI may count its reference as one more."""
    extra = system == NUMBERED
    for size, layout in _LAYOUTS[system].items():
        if min(numbers) >= 1 and size - 8 < max(numbers) <= size + extra:
            return layout if len(numbers) >= _LEAST_SHARE_OF_LAYOUT * size else ""
    return ""
