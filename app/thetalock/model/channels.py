"""The one description of a cap: each channel's name, type, place and reference."""

import copy
import difflib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from thetalock.model.arrays import Floats, Mask
from thetalock.model.cap import kinds, naming
from thetalock.model.cap.ten_five import bare, canonical, is_ten_five, map_position
from thetalock.model.errors import InputError

__all__ = ["Channel", "Montage", "canonical", "map_position"]

MAX_CHANNELS = 256
MAX_RECORDED_CHANNELS = 320  # a cap of 256 comes with its reference and the amplifier's inputs
RIM_DEG = 85.0  # from Cz to Fpz, seen from the middle of the head
MIN_RATE_HZ, MAX_RATE_HZ = 128.0, 10_000.0
BY_SOURCE, BY_RIG, BY_NAME, BY_PLACES, BY_USER = "source", "rig", "name", "positions", "user"

_UNITS_UV = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3, "0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}
_UNIT_SPELLINGS = {"micro": "u", "µ": "u", "\u03bc": "u", "milli": "m", "mikro": "u", "nano": "n"}
_SCALP_CENTRE_MM, _SCALP_RIM_DEG = (0.0, -20.0, 10.0), 95.0  # of the template head


@dataclass(frozen=True)
class Channel:
    name: str  # as recorded
    electrode: str  # without the reference that the cap's names share
    kind: str  # only electrodes on the scalp are `eeg`
    kind_from: str
    reference: str = ""  # empty if unknown
    place_mm: tuple[float, ...] | None = None  # on the template head, unless the name gives it
    place_from: str = ""


class Montage:
    """A stream's channels, in input order. Its `with_` methods return a changed copy.

    Places come from `head.cap_places`, except for those that 10-5 names give.
    """

    def __init__(
        self, names: Sequence[str], not_eeg: Iterable[str] = (), types: Sequence[str] = ()
    ) -> None:
        stated = kinds.stated_kinds(list(types) or [""] * len(names))
        by_name = [kinds.kind_by_name(name) for name in names]
        may = [s in ("", kinds.EEG) and not n for s, n in zip(stated, by_name, strict=True)]
        split = naming.split_references(names, may)
        self.naming = naming.Naming(naming.BIPOLAR)
        self.reference, self.stand_ins = "", dict[str, int]()
        self._set(map(Channel, names, split.electrodes, by_name, by_name, split.references))
        excluded = {self.index(name, "the rig's not_eeg list") for name in not_eeg}
        if not split.bipolar:
            candidates = [e for n, e in enumerate(split.electrodes) if may[n] and n not in excluded]
            self.naming = naming.recognise(candidates)
        channels = []
        for n, channel in enumerate(self.channels):
            if stated[n] not in ("", kinds.EEG):
                kind, origin = stated[n], BY_SOURCE
            elif n in excluded:
                kind, origin = by_name[n] or kinds.OTHER, BY_RIG
            elif may[n] and self.naming.follows(channel.electrode):
                kind, origin = kinds.EEG, BY_SOURCE if stated[n] else BY_NAME
            else:  # many programs call every channel EEG, so that word alone proves nothing
                kind, origin = by_name[n] or kinds.OTHER, BY_NAME
            channels.append(self._named_place(replace(channel, kind=kind, kind_from=origin)))
        self._set(channels)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: str) -> bool:
        return self.has_channel(name) or canonical(name) in self.stand_ins

    @property
    def measured(self) -> Mask:
        """The scalp channels that must carry a signal: all but the reference."""
        return self.scalp & ~self.is_reference

    @property
    def muscles(self) -> Mask:
        return np.array([channel.kind == kinds.EMG for channel in self.channels], bool)

    @property
    def stated_reference(self) -> str:
        """What the recording itself says that the scalp channels are measured against."""
        found = {c.reference for c in self.channels if c.kind == kinds.EEG} - {""}
        return " and ".join(sorted(found))

    def has_channel(self, name: str) -> bool:
        """Under that very name, not as the electrode nearest to a place."""
        return bool(self._matches(name))

    def index(self, name: str, needed_by: str = "the signal") -> int:
        """A 10-5 name that a cap with other labels lacks gives the electrode nearest to it."""
        if len(found := self._matches(name)) > 1:
            raise InputError(
                f"Channel {name}, which {needed_by} needs, appears twice. Give each its own name."
            )
        if not found and canonical(name) not in self.stand_ins:
            listed = ", ".join(self.names[:70]) + (", ..." if len(self) > 70 else "")
            raise InputError(
                f"Channel {name}, which {needed_by} needs, is missing.{self._hint(name)} "
                f"Choose among: {listed}."
            )
        return found[0] if found else self.stand_ins[canonical(name)]

    def are_places(self, names: Sequence[str]) -> bool:
        """Whether names that belong together mean 10-5 places rather than this cap's own labels.

        One reading holds for all: in `C3:FC1,FC5`, C3 is not BioSemi's C3.
        """
        foreign = self.naming.system != naming.TEN_FIVE and not all(map(self.has_channel, names))
        return foreign and all(map(is_ten_five, names))

    def indices(self, names: Sequence[str], needed_by: str = "the signal") -> list[int]:
        """Of names that belong together."""
        found = [self.index(name, needed_by) for name in names]
        if not self.are_places(names):
            return found
        if far := [name for name in names if canonical(name) not in self.stand_ins]:
            raise InputError(
                f"No electrode is known to lie at {far[0]}, which {needed_by} needs. "
                "Use the cap's own labels."
            )
        return [self.stand_ins[canonical(name)] for name in names]

    def mask(self, names: Iterable[str]) -> Mask:
        chosen = np.zeros(len(self), bool)
        chosen[self.indices(list(names))] = True
        return chosen

    def map_positions(self) -> Floats:
        """Channels × 2, as `map_position` has them; NaN off the scalp and without a place."""
        return np.array([_on_map(channel) or (math.nan, math.nan) for channel in self.channels])

    def require_common_reference(self) -> None:
        if self.naming.system == naming.BIPOLAR:
            listed = ", ".join([c.name for c in self.channels if c.kind == kinds.EEG][:3])
            raise InputError(
                f"The channels are a bipolar montage ({listed}), so no electrode's own potential "
                "is known. Record or export the EEG against one common reference."
            )

    def with_channels(self, channels: Iterable[Channel]) -> "Montage":
        other = copy.copy(self)
        other._set(channels)
        return other

    def without_scalp(self, excluded: Mask) -> "Montage":
        return self.with_channels(
            Channel(c.name, c.electrode, kinds.OTHER, BY_SOURCE) if out else c
            for c, out in zip(self.channels, excluded & self.scalp, strict=True)
        )

    def with_muscles(self, names: Iterable[str]) -> "Montage":
        """A channel that is named as a muscle is EMG, whatever else its name or file says."""
        named = {n for name in names for n in self._matches(name)}
        other = self.with_channels(
            Channel(c.name, c.electrode, kinds.EMG, BY_USER)
            if n in named and c.kind != kinds.EMG
            else c
            for n, c in enumerate(self.channels)
        )
        left = [c for c in other.channels if c.kind == kinds.EEG]
        if self.naming.system != naming.OWN or any(c.place_mm for c in left):
            return other
        # The muscles' odd names may have outvoted those of a small cap.
        other.naming = naming.recognise([c.electrode for c in left])
        return other.with_channels(
            replace(c, kind=kinds.OTHER, kind_from=BY_NAME)
            if c in left and not other.naming.follows(c.electrode)
            else other._named_place(c)
            for c in other.channels
        )

    def with_reference(self, name: str) -> "Montage":
        """An electrode of the cap that the channels lack is appended, for a column of zeros."""
        key, channels = canonical(name), list(self.channels)
        vertex = [c.electrode for c in channels if canonical(c.electrode) in naming.VERTEX]
        name = vertex[0] if key == "CZ" and vertex else bare(name)
        stated = self.stated_reference
        if self.has_channel(name):  # whether it is flat, only the samples can tell
            row = self.index(name, "the reference")
            name = channels[row].electrode
            if channels[row].kind == kinds.OTHER and self.naming.follows(name):  # typed as REF
                channels[row] = self._named_place(replace(channels[row], kind=kinds.EEG))
        elif stated and not kinds.is_off_scalp(stated) and canonical(stated) != key:
            raise InputError(
                f"The reference is given as {name}, but the recording says {stated}. Name that one."
            )
        elif self.naming.follows(name) or key in naming.VERTEX:
            channels.append(self._named_place(Channel(name, name, kinds.EEG, BY_NAME)))
        elif not kinds.is_off_scalp(name):
            raise InputError(
                f"The reference '{name}' is no electrode of this cap. Give a name like the "
                "channels' own, or one of A1, A2, M1, M2, ears, mastoids, nose, CMS and average."
            )
        other = copy.copy(self)
        other.reference = name
        other._set(replace(c, reference=name) if c.kind == kinds.EEG else c for c in channels)
        return other

    def attributes(self) -> dict[str, str]:
        """For a session file."""
        cap = {"naming": asdict(self.naming), "reference": self.reference}
        return {
            "scalp": "".join(str(int(flag)) for flag in self.scalp),
            "cap": json.dumps(cap | {"channels": [asdict(c) for c in self.channels]}),
        }

    @classmethod
    def stored(cls, attributes: Mapping[str, Any]) -> "Montage":
        """As it was when the session ran."""
        montage, cap = cls(()), json.loads(attributes["cap"])
        montage.naming, montage.reference = naming.Naming(**cap["naming"]), cap["reference"]
        return montage.with_channels([Channel(**fields) for fields in cap["channels"]])

    def _set(self, channels: Iterable[Channel]) -> None:
        self.channels = tuple(channels)
        self.names = tuple(channel.name for channel in self.channels)
        self.electrodes = tuple(channel.electrode for channel in self.channels)
        self.keys = tuple(map(canonical, self.electrodes))
        self._recorded_keys = tuple(map(canonical, self.names))
        self.scalp: Mask = np.array([channel.kind == kinds.EEG for channel in self.channels], bool)
        named = [bool(self.reference) and key == canonical(self.reference) for key in self.keys]
        self.is_reference: Mask = np.array(named, bool)

    def _named_place(self, channel: Channel) -> Channel:
        placed = self.naming.means_place(channel.electrode) and map_position(channel.electrode)
        named = placed and channel.kind == kinds.EEG
        return replace(channel, place_from=naming.TEN_FIVE) if named else channel

    def _matches(self, name: str) -> list[int]:
        key = canonical(name)
        found = [n for n, each in enumerate(self._recorded_keys) if each == key]
        return found or [n for n, each in enumerate(self.keys) if each == key]

    def _hint(self, name: str) -> str:
        key, how = canonical(name), "--reference, or with reference in the rig's [amplifier]"
        if key == canonical(self.stated_reference):
            return f" It is the reference: name it with {how}."
        if is_ten_five(name) and self.naming.system != naming.TEN_FIVE:
            return (
                " The cap has other labels, and none is known to lie there: give their places "
                "with --montage, or with montage in the rig's [amplifier]."
            )
        near = difflib.get_close_matches(key, self.keys, 1, 0.5)
        hint = f" Did you mean {self.names[self.keys.index(near[0])]}?" if near else ""
        unknown = is_ten_five(name) and not (self.reference or self.stated_reference)
        return f"{hint} If it is the reference, name it with {how}." if unknown else hint


def microvolts_per_unit(unit: str) -> float | None:
    """For `mV`, `microvolts`, or LSL's powers of ten such as `-6`. None if it is no voltage."""
    short = unit.lower().replace(" ", "").replace("volts", "v").replace("volt", "v")
    for long, letter in _UNIT_SPELLINGS.items():
        short = short.replace(long, letter)
    return _UNITS_UV.get(short)


def map_position_of_mni(mni: tuple[float, float, float]) -> tuple[float, float]:
    """Roughly where on the flat map the scalp above a point of the brain lies."""
    return _flattened(mni[0], mni[1] + 18.0, mni[2], RIM_DEG)


def check_stream(rate_hz: float, channels: int, origin: str, most: int = MAX_CHANNELS) -> None:
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{origin} has {rate_hz:g} samples a second. "
            f"Use a rate from {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz."
        )
    if not 1 <= channels <= most:
        raise InputError(f"{origin} has {channels} channels. Use 1 to {most}.")


def _on_map(channel: Channel) -> tuple[float, float] | None:
    if channel.place_mm is None:
        return map_position(channel.electrode) if channel.place_from else None
    right, front, up = np.subtract(channel.place_mm, _SCALP_CENTRE_MM).tolist()
    return _flattened(right, front, up, _SCALP_RIM_DEG)


def _flattened(right: float, front: float, up: float, rim_deg: float) -> tuple[float, float]:
    flat = max(math.hypot(right, front), 1e-9)
    radius = math.degrees(math.atan2(flat, up)) / rim_deg
    return right / flat * radius, front / flat * radius
