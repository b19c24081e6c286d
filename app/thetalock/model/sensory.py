"""What a subject hears or sees, and a plain TTL pulse: as a condition or a scene states them."""

import math
import zlib
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from thetalock.model.keys.key import Where, key
from thetalock.model.keys.shown import both, has, lacks
from thetalock.model.keys.tree import Tree
from thetalock.model.motor.stimuli import Train
from thetalock.model.stimulus import Output, Pulse
from thetalock.model.table import NotEmpty, NotNegative, Number, Positive, RuleError, Table

LONGEST_SOUND_S, LOUDEST_DB = 60, 110
Decibels = Annotated[NotNegative, Field(le=LOUDEST_DB)]
_USUAL_MS, _CLICK_MS = 50.0, 0.1
_NAME_BYTES = 64
_WAVES = {"tone": "A tone", "noise": "White noise", "pink-noise": "Pink noise", "click": "A click"}


def _has_another(tree: Tree, at: Where) -> bool:
    return any(tree.stated((*at[:-1], each)) is not None for each in Output if each != at[-1])


class Sound(Table):
    file: NotEmpty | None = key(None, "WAV file", path=bool, empty="none: it is computed")
    """Relative to the protocol."""
    wave: Literal["tone", "noise", "pink-noise", "click"] = key(
        "tone", "It is", choices=_WAVES, only_if=lacks("file")
    )
    tone_hz: Annotated[Number, Field(ge=20, le=20_000)] = key(
        1000.0, "Pitch", only_if=both(lacks("file"), has("wave", "tone"))
    )
    duration_ms: Annotated[Number, Field(ge=0.05, le=1e3 * LONGEST_SOUND_S)] | None = key(
        None, "Length", empty="50 ms, a click's 0.1 ms, or the whole file"
    )
    ramp_ms: Annotated[NotNegative, Field(le=1000)] = key(
        5.0, "Rise and fall", rare=True, only_if=lacks("wave", "click")
    )
    """Each takes at most half of the length. A file gets a fall only where it is cut short."""
    level_db: Decibels = key(65.0, "Level (dB SPL)", usual=(20, 85))
    """Of a tone or noise between its ramps, and of a file's loudest 10 ms. A click has the peak
    of a tone at this level."""
    ear: Literal["both", "left", "right"] = key("both", rare=True)

    @property
    def lasts_s(self) -> float:
        """NaN for a whole file."""
        usual_ms = math.nan if self.file else _CLICK_MS if self.wave == "click" else _USUAL_MS
        return (self.duration_ms or usual_ms) / 1e3

    @property
    def name(self) -> str:
        """What it is, without its level. Two sounds of one name have the same samples."""
        computed = f"{self.tone_hz:g} Hz tone" if self.wave == "tone" else self.wave
        name = self.file or computed.replace("-", " ")
        name += "" if math.isnan(self.lasts_s) else f" of {1e3 * self.lasts_s:g} ms"
        name += "" if self.ramp_ms == 5 else f" with {self.ramp_ms:g} ms ramps"
        name += "" if self.ear == "both" else f" in the {self.ear} ear"
        if len(whole := name.encode()) <= _NAME_BYTES:
            return name
        return f"{whole[: _NAME_BYTES - 11].decode(errors='ignore')} ({zlib.crc32(whole):08x})"

    def pulse(self) -> Pulse:
        return Pulse(0.0, Output.SOUND, self.level_db, sound=self.name, lasts_s=self.lasts_s)

    @model_validator(mode="after")
    def _check_sound(self) -> Self:
        if self.file and self.model_fields_set & {"wave", "tone_hz"}:
            raise RuleError("give a file, or a wave and its pitch, not both", "file")
        if self.wave != "tone" and "tone_hz" in self.model_fields_set:
            raise RuleError("only a tone has a pitch. Remove tone_hz", "tone_hz")
        return self


class SensoryTrain(Train):
    lead_ms: Annotated[Number, Field(ge=-999, le=999)] = key(
        0.0, "Ahead of the condition's other pulses", only_if=_has_another
    )
    """Of its first TMS pulse, or else of its electrical one. Below zero, it follows them."""

    def train(self, first: Pulse, zero_s: float) -> list[Pulse]:
        start_s = zero_s - self.lead_ms / 1e3
        return [first._replace(at_s=start_s + n * self.spacing_s) for n in range(self.pulses)]


class SoundTrain(SensoryTrain, Sound):
    """It plays on the rig's sound card."""


class LineTrain(SensoryTrain):
    """A line of the trigger box goes high."""

    duration_ms: Annotated[Positive, Field(ge=0.1, le=1000)] = key(10.0, "Length")
    """A box that times its pulses itself gives only the one length that the rig states."""

    def pulse(self, output: Output) -> Pulse:
        return Pulse(0.0, output, self.duration_ms, lasts_s=self.duration_ms / 1e3)
