"""Amplifiers, each with the virtual subject at its inputs."""

import contextlib
import math
import os
import socket
import time
from abc import abstractmethod

import numpy as np

from thetalock.devices.amplifiers.lsl import LslAmplifier
from thetalock.devices.amplifiers.neurone import NeurOneAmplifier
from thetalock.devices.amplifiers.neurone_packets import FULL_SCALE_COUNTS, JOIN
from thetalock.devices.amplifiers.turbolink import AUX_CHANNELS, HEADER_WORDS, TurboLinkAmplifier
from thetalock.devices.clock import RealClock
from thetalock.model.arrays import Samples
from thetalock.model.channels import Montage
from thetalock.model.design.design import Site
from thetalock.model.device import AmplifierSettings
from thetalock.model.motor.muscles import MOTOR_SITE
from thetalock.model.rig import Rig, VirtualAmplifier
from thetalock.simulate.emulators import packets
from thetalock.simulate.emulators.base import LOOPBACK, STEP_S, Emulator, Server
from thetalock.simulate.head import DEFAULT_CHANNELS
from thetalock.simulate.virtual_amplifier import DEFAULT_MUSCLES, VirtualSubjectAmplifier
from thetalock.simulate.virtual_emg import VirtualEmg

_USUAL_RATE_HZ, _EMG_RATE_HZ = 1000.0, 2000.0
_RDA_ROWS = 10
_UDP_VALUES = 481  # what one NeurOne datagram holds
_TESLA_AC, _TESLA_DC, _TRIGGER_TYPE, _TRIGGER_INPUT = 0x08, 0x09, 0x80, 65_535
_NANOVOLTS = {0x00: 1, 0x01: 100, _TESLA_AC: 20, _TESLA_DC: 100}  # in a count, by type
# In the order of the trigger definitions: A, B, parallel, the SyncBox's button and its input.
_PORT_BITS = (0x06, 0x18, 0xFF00, 0x20, 0x40)
Marks = dict[int, int]  # trigger bits by row


def _usual_channels(rig: Rig, device: AmplifierSettings) -> tuple[str, ...]:
    return DEFAULT_MUSCLES if device is rig.emg else DEFAULT_CHANNELS


class AmplifierEmulator(Emulator):
    """As a rig's `[emg]`, it has the subject's muscles alone."""

    def __init__(
        self,
        rig: Rig,
        device: AmplifierSettings,
        names: tuple[str, ...],
        rate_hz: float,
        chunk_ms: float,
    ) -> None:
        super().__init__()
        self._rate_hz, self._first = rate_hz, 0
        settings = VirtualAmplifier(
            kind="virtual",
            rate_hz=rate_hz,
            channels=names,
            chunk_ms=chunk_ms,
            not_eeg=tuple(name for name in device.not_eeg if name in names),
        )
        watched = rig.confirm.artifact_channel  # which a lab chooses for being near the coil
        sites = {MOTOR_SITE: Site(label="coil", electrode=watched)} if watched else {}
        apart = device is rig.emg
        make = VirtualEmg if apart else VirtualSubjectAmplifier
        self.subject = make(
            settings, rig.virtual_subject, sites, 0, RealClock(), muscles_only=apart
        )
        self.subject.wire(rig)
        self.subject.start()

    def _step(self) -> None:
        if block := self.subject.read(1, STEP_S):
            marks: Marks = {}
            for position, bits in block.triggers:
                row = max(math.ceil(position), 0)
                marks[row] = marks.get(row, 0) | bits & 0xFFFF
            if not self.silent:
                self._stream(block.samples_uv, marks)
            self._first += len(block.samples_uv)

    @abstractmethod
    def _stream(self, samples_uv: Samples, marks: Marks) -> None: ...


class DatagramEmulator(AmplifierEmulator):
    def __init__(
        self, rig: Rig, device: AmplifierSettings, names: tuple[str, ...], rate_hz: float
    ) -> None:
        super().__init__(rig, device, names, rate_hz, 2.0)
        self._socket = self._held.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._socket.bind((LOOPBACK, 0))
        self._socket.setblocking(False)
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind((LOOPBACK, 0))
            self._target = free.getsockname()
        self.keys["listen"] = f"{LOOPBACK}:{self._target[1]}"

    def _send(self, packet: bytes) -> None:
        with contextlib.suppress(OSError):  # nobody listens yet
            self._socket.sendto(packet, self._target)


class NeurOneEmulator(DatagramEmulator):
    """Already measuring, so a start packet comes only on a Join. It ignores the first one.

    Its attributes are the recording protocol: DC inputs on the scalp and AC inputs elsewhere.
    """

    def __init__(self, rig: Rig, settings: NeurOneAmplifier) -> None:
        super().__init__(rig, settings, settings.channels, settings.rate_hz)
        self._settings, self._sequence, self.joins = settings, 0, 0
        self.keys["join"] = f"{LOOPBACK}:{self._socket.getsockname()[1]}"
        scalp = Montage(settings.channels, settings.not_eeg).scalp
        self.types = [_TESLA_DC if on_scalp else _TESLA_AC for on_scalp in scalp]
        self.inputs = list(range(1, len(scalp) + 1))
        self.ports, self.sends_start = 0o11411, True
        self._held.callback(lambda: self._send(packets.neurone_end(self._first)))

    def announce(self) -> None:
        """Sends the start packet, as at the beginning of a measurement."""
        extra = self._settings.trigger_channel
        inputs, types = self.inputs + [_TRIGGER_INPUT] * extra, self.types + [_TRIGGER_TYPE] * extra
        self._send(packets.neurone_start(round(self._rate_hz), inputs, types, self.ports))

    def _stream(self, samples_uv: Samples, marks: Marks) -> None:
        self._answer_join()
        scales_uv = [_NANOVOLTS[kind] / 1e3 for kind in self.types]
        counts = np.rint(samples_uv / scales_uv).clip(-FULL_SCALE_COUNTS, FULL_SCALE_COUNTS)
        heard = sum(bits for n, bits in enumerate(_PORT_BITS) if self.ports >> 3 * n & 7)
        marks = {row: bits & heard for row, bits in marks.items() if bits & heard}
        if self._settings.trigger_channel:
            counts = np.column_stack([counts, [marks.get(row, 0) for row in range(len(counts))]])
        for row, bits in marks.items():
            self._send(packets.neurone_triggers(self._time_us(row - 0.5), self._first + row, bits))
        bundles = max(1, _UDP_VALUES // counts.shape[1])
        for row in range(0, len(counts), bundles):
            part, first = counts[row : row + bundles].astype(np.int32), self._first + row
            self._send(packets.neurone_samples(self._sequence, first, self._time_us(row), part))
            self._sequence += 1

    def _time_us(self, row: float) -> int:
        return max(0, round((self._first + row) * 1e6 / self._rate_hz))

    def _answer_join(self) -> None:
        with contextlib.suppress(OSError):
            self.joins += (joined := self._socket.recv(64) == JOIN)
            if joined and self.joins > 1 and self.sends_start:
                self.announce()


class TurboLinkEmulator(DatagramEmulator):
    """Its counter wraps after two seconds. The layout of longer packets is not known."""

    def __init__(self, rig: Rig, settings: TurboLinkAmplifier) -> None:
        super().__init__(rig, settings, settings.channels + settings.aux, settings.rate_hz)
        self._settings, self._first = settings, 2**32 - round(2 * settings.rate_hz)
        self.samples_per_packet, self.one_header = 1, False
        self._records: list[bytes] = []

    def _stream(self, samples_uv: Samples, marks: Marks) -> None:
        settings, order = self._settings, "<" if self._settings.byte_order == "little" else ">"
        padded = np.pad(samples_uv, ((0, 0), (0, AUX_CHANNELS - len(settings.aux))))
        for row, values in enumerate(np.roll(padded, AUX_CHANNELS * settings.aux_first, axis=1)):
            record = packets.turbolink_sample(self._first + row, marks.get(row, 0), values, order)
            bare = self.one_header and self._records
            self._records.append(record[4 * HEADER_WORDS :] if bare else record)
            if len(self._records) >= self.samples_per_packet:
                self._send(b"".join(self._records))
                self._records.clear()


class RdaEmulator(AmplifierEmulator):
    """Its numbered blocks are all of one length. It splits its messages, and adds keep-alives."""

    def __init__(self, rig: Rig, settings: AmplifierSettings) -> None:
        self._names = _usual_channels(rig, settings)
        super().__init__(
            rig, settings, self._names, _USUAL_RATE_HZ, _RDA_ROWS * 1e3 / _USUAL_RATE_HZ
        )
        self._rows: list[tuple[Samples, int]] = []  # of the unfinished block, with their bits
        self._server = self._held.enter_context(contextlib.closing(Server()))
        self.keys["server"] = f"{LOOPBACK}:{self._server.port}"

    def _stream(self, samples_uv: Samples, marks: Marks) -> None:
        for client, _ in self._server.receive(0.0):
            self._server.send(packets.rda_start(self._rate_hz, 0.1, self._names), client)
        for row, values_uv in enumerate(samples_uv):
            self._rows.append((values_uv, marks.get(row, 0)))
            if len(self._rows) < _RDA_ROWS:
                continue
            block_uv, bits = zip(*self._rows, strict=True)
            number, self._rows = (self._first + row) // _RDA_ROWS, []
            message = packets.rda_data(number, np.array(block_uv) * 10, list(enumerate(bits)))
            self._server.send(packets.rda_message(10_000) + message[:30])
            self._server.send(message[30:])


class LslEmulator(AmplifierEmulator):
    """Under a name of its own, so that no real session can take it for its amplifier.

    As Brain Products' programs do, it tells only changes of the trigger input: as text in a
    stream of markers, and in a channel that otherwise holds -1.
    """

    def __init__(self, rig: Rig, settings: LslAmplifier) -> None:
        import pylsl

        trigger = settings.trigger_channel
        names = settings.channels or (*_usual_channels(rig, settings), *filter(None, [trigger]))
        kind, rate_hz = ("EMG", _EMG_RATE_HZ) if settings is rig.emg else ("EEG", _USUAL_RATE_HZ)
        super().__init__(rig, settings, names, rate_hz, 4.0)
        name = f"ThetaLock emulator {os.getpid()}-{time.perf_counter_ns()}"
        self.keys |= {"stream": name, "source_id": name}
        info = pylsl.StreamInfo(name, kind, len(names), self._rate_hz, "float32", name)
        info.set_channel_labels(list(names))
        info.set_channel_units("microvolts")
        self._outlet, self._zero_s = pylsl.StreamOutlet(info), pylsl.local_clock()
        self._held.callback(delattr, self, "_outlet")  # which ends the stream
        self._trigger = names.index(trigger) if trigger in names else None
        self._scale = settings.microvolts_per_unit or 1.0
        self._word = self._rest = settings.active_low_mask
        self._markers = None
        if settings.trigger_stream:
            self.keys["trigger_stream"] = f"{name} markers"
            info = pylsl.StreamInfo(f"{name} markers", "Markers", 1, 0.0, "string", name)
            self._markers = pylsl.StreamOutlet(info)
            self._held.callback(delattr, self, "_markers")
        self._held.callback(time.sleep, 0.1)  # liblsl can crash if an outlet ends while it sends

    def _stream(self, samples_uv: Samples, marks: Marks) -> None:
        values = np.ascontiguousarray(samples_uv / self._scale, np.float32)
        stamps_s = self._zero_s + (self._first + np.arange(len(values))) / self._rate_hz
        words = np.array([marks.get(row, 0) ^ self._rest for row in range(len(values))])
        changed, self._word = np.diff(words, prepend=self._word) != 0, int(words[-1])
        if self._trigger is not None:
            values[:, self._trigger] = np.where(changed, words, -1)
        if self._markers is not None:
            for word, stamp_s in zip(words[changed], stamps_s[changed], strict=True):
                self._markers.push_sample([str(word)], stamp_s)
        self._outlet.push_chunk(values, stamps_s[-1])
