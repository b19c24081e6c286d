"""What is known of a NeurOne's recording protocol: from its start packet, or assumed."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from thetalock.devices.amplifiers.neurone_packets import Start
from thetalock.model.events import Array, Event, Setting

# In the order of the start packet, each with its bits in the trigger channel, in and out.
_PORTS = {
    "port A": 0x06,
    "port B": 0x18,
    "parallel port": 0xFF00,
    "SyncBox button": 0x20,
    "SyncBox external input": 0x40,
}


class RecordingProtocol:
    def __init__(self, channels: tuple[str, ...], assumed_uv: float, start: Start | None) -> None:
        self._channels, self._assumed_uv, self.start = channels, assumed_uv, start
        self.scales_uv = start.microvolts_per_count if start else (assumed_uv,) * len(channels)

    @property
    def remark(self) -> str:
        if not self.start:
            return ""
        pairs = zip(self._channels, self.start.inputs, strict=True)
        inputs = ", ".join(f"{name}={number}" for name, number in pairs)
        return f"Scaled as its start packet says. Each channel and its input: {inputs}."

    @property
    def cautions(self) -> list[str]:
        if not self.start:
            return [
                f"NeurOne sent no start packet, so {self._assumed_uv:g} µV per count is assumed, "
                "and its input order and trigger ports are unchecked. At 0.1, AC inputs read 5 "
                "times (Tesla) or 100 times (EXG) too large. In its Digital Out settings, tick the "
                "packets MeasurementStart and MeasurementEnd."
            ]
        numbered = zip(self._channels, self.start.inputs, strict=True)
        for (first, before), (second, after) in pairwise(numbered):
            if after <= before:
                return [
                    f"NeurOne sends input {before}, taken for {first}, before input {after}, taken "
                    f"for {second}. Check that the rig names the channels in the order of the "
                    "Digital Out list, and not by input number."
                ]
        return []

    @property
    def facts(self) -> list[Event]:
        """For the session's file."""
        source = "start packet" if self.start else "assumed"
        found: list[Event] = [
            Setting("amplifier.scale", text=source),
            Array("amplifier/microvolts_per_count", np.array(self.scales_uv)),
        ]
        if self.start:
            found.append(Array("amplifier/input_numbers", np.array(self.start.inputs, float)))
        return found

    def deaf_to(self, masks: Mapping[str, int]) -> str | None:
        """A mask is heard if any of its bits is."""
        for purpose, mask in masks.items() if self.start else ():
            assert self.start
            named = {name: n for n, (name, bits) in enumerate(_PORTS.items()) if mask & bits}
            if not named:
                return (
                    f"No NeurOne trigger port gives the bits {mask}, which {purpose} needs. In the "
                    "rig, use 2 for port A, or 8 for port B."
                )
            if not any(self.start.ports >> 3 * n & 7 for n in named.values()):
                return (
                    f"NeurOne's {' or '.join(named)}, which {purpose} needs, is switched off. In "
                    "its recording protocol set it to Stimulus (the parallel port: to on), and "
                    "start the measurement again."
                )
        return None

    def change_from(self, before: "RecordingProtocol") -> str | None:
        """What would make the rest of a recording differ from its beginning."""
        for name, now, then in zip(self._channels, self.scales_uv, before.scales_uv, strict=True):
            if now != then:
                return (
                    f"NeurOne now says that the scale of {name} is {now:g} µV per count, where "
                    f"{then:g} was used so far. Restart the session."
                )
        if self.start and before.start and self.start.inputs != before.start.inputs:
            return (
                "NeurOne's inputs or their order have changed. Restore its Digital Out list, and "
                "restart the session."
            )
        return None
