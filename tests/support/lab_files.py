"""Writes the same sweeps as the programs of MEP labs lay their files out.

Run with a folder, it leaves there those that other libraries read, for packaging/smoke.
"""

import struct
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.io import savemat

from tests.support.formats import _structures, save_matlab

RATE_HZ, BEFORE, POINTS, STEP_UV = 2000, 100, 400, 0.5
PULSES_S = np.array([1.0, 4.5, 9.0, 12.25])
SIZES_UV = np.array([400.0, 1000.0, 2000.0, 800.0])
STATES = ["test", "sici", "test", "sici"]
MS = 1e3 * (np.arange(POINTS) - BEFORE) / RATE_HZ


def _sweeps_uv():
    """Sweeps × samples, in whole steps: one period of a sine from 22 to 32 ms, in noise."""
    wave = np.sin(2 * np.pi * (MS - 22) / 10) * ((MS >= 22) & (MS <= 32)) / 2
    noise = np.random.default_rng(0).normal(0, 2, (len(SIZES_UV), POINTS))
    return STEP_UV * np.rint((np.outer(SIZES_UV, wave) + noise) / STEP_UV)


UV = _sweeps_uv()
STEPS = (UV / STEP_UV).astype("<i2")


def continuous():
    """The muscle in µV, and a trigger line in volts."""
    uv = STEP_UV * np.random.default_rng(1).integers(-6, 7, 13 * RATE_HZ)
    line = np.zeros(len(uv))
    for sweep, at in zip(UV, (PULSES_S * RATE_HZ).astype(int), strict=True):
        uv[at - BEFORE :][:POINTS], line[at : at + 4] = sweep, 5
    return uv, line


def _pascal(text, width):
    return struct.pack(f"{width}p", text.encode("cp1252"))


def cfs(path):
    """Two channels take turns in each frame, and a third holds markers."""
    channels = [("APB", "µV", 2, 0, 4), ("Force", "N", 2, 0, 4), ("Keyboard", "", 4, 1, 8)]
    variables = [("Start", 6, 0), ("State", 4, 8), ("StateL", 7, 12), ("", 0, 24)]
    head = b"".join(
        _pascal(name, 22) + _pascal(unit, 10) + _pascal("s", 10) + struct.pack("<BBhh", *rest, 0)
        for name, unit, *rest in channels
    )
    for name, kind, offset in [("", 0, 0), *variables]:
        head += _pascal(name, 22) + struct.pack("<h10xh", kind, offset)
    body, frames, start = b"", [0], 178 + len(head)
    for steps, at_s, state in zip(STEPS, PULSES_S, STATES, strict=True):
        data, first = np.c_[steps, 0 * steps + 7].astype("<i2").tobytes(), start + len(body)
        body += data + struct.pack("<3iH16x", frames[-1], first, len(data), 0)
        frames.append(first + len(data))
        for offset, points in ((0, POINTS), (2, POINTS), (0, 0)):
            body += struct.pack("<2i4f", offset, points, STEP_UV, 0, 1 / RATE_HZ, MS[0] / 1e3)
        body += struct.pack("<di", at_s, 1) + _pascal(state, 12)
    table = struct.pack(f"<{len(UV)}i", *frames[1:])
    top = b'CEDFILE"' + _pascal("a.cfs", 14) + struct.pack("<i", start + len(body) + len(table))
    top += b"10:00:0001/01/26" + struct.pack("<5hi2H", 3, 0, 3, start, 126, frames[-1], len(UV), 1)
    path.write_bytes(top + struct.pack("<74xi40x", start + len(body)) + head + body + table)
    return path


def signal_mat(path, v73=False, start_s=MS[0] / 1e3, timed=True):
    wave = {"xunits": "s", "start": start_s, "interval": 1 / RATE_HZ, "points": POINTS}
    wave["values"] = np.stack([UV.T / 1e3, 0 * UV.T], axis=1)
    wave["chaninfo"] = _structures(number=[1.0, 2.0], title=["APB", "Force"], units=["mV", "N"])
    if timed:
        wave["frameinfo"] = _structures(
            number=[1.0, 2.0, 3.0, 4.0], start=PULSES_S, state=[1.0, 2.0] * 2, label=STATES
        )
    return save_matlab(path, {"V01_wave_data": wave}, v73)


def smr(path):
    """Sampling runs only around each pulse, which a level channel marks. A tick is 10 µs."""
    ticks, every = (PULSES_S * 1e5).astype(int), 100_000 // RATE_HZ
    firsts, edges = ticks - BEFORE * every, np.c_[ticks, ticks + 200].ravel()
    waves = [(t, t + (POINTS - 1) * every, POINTS, s) for t, s in zip(firsts, STEPS, strict=True)]
    channels = [
        ("APB", 1, waves, struct.pack("<2f", 6553.6 * STEP_UV / 1e3, 0) + _pascal("mV", 6)),
        ("TMS", 4, [(edges[0], edges[-1], len(edges), edges.astype("<i4"))], b"\1"),
        ("Keyboard", 5, [(ticks[1], ticks[1], 1, np.array([ticks[1], 97], "<i4"))], b""),
    ]
    top = struct.pack("<h18x3hi5hid", 6, 10, 1, 0, 1024, 3, 140, 0, 0, 0, edges[-1], 1e-6)
    head, body = b"", b""
    for title, kind, blocks, more in channels:
        first = 1024 + len(body)
        for start, end, count, values in blocks:
            following = 1024 + len(body) + 20 + values.nbytes
            body += struct.pack("<4i2h", -1, following, start, end, 0, count) + values.tobytes()
        row = struct.pack("<6xi4xh86xih", first, len(blocks), every, 0) + _pascal(title, 10)
        head += (row + struct.pack("<fBx", RATE_HZ, kind) + more).ljust(140, b"\0")
    path.write_bytes((top.ljust(512, b"\0") + head).ljust(1024, b"\0") + body)
    return path


def spike2_mat(path):
    uv, _ = continuous()
    wave = {"title": "APB", "interval": 1 / RATE_HZ, "scale": 0.3, "offset": 0.0, "units": "mV"}
    wave |= {"start": 0.25, "length": len(uv), "values": uv[:, None] / 1e3}
    events = {"title": "TMS", "resolution": 1e-5, "length": 4, "times": PULSES_S[:, None] + 0.25}
    keys = {"title": "Keyboard", "length": 1, "times": 3.0, "codes": np.uint8([[97, 0, 0, 0]])}
    return save_matlab(path, {"a_Ch1": wave, "a_Ch2": events, "a_Ch31": keys})


def acq(path, segments=False):
    """Version 4.4. With `segments`, each sweep is an acquisition, with a line at half the rate."""
    uv, line = (UV.ravel(), np.tile(5.0 * (MS == 0), len(UV))) if segments else continuous()
    content = struct.pack(">hiih4xd", 0, 128, 3000, 2, 1e3 / RATE_HZ).ljust(3000, b"\0")
    for n, (name, unit, scale) in enumerate([("APB", "mV", STEP_UV / 1e3), ("Stim", "Volts", 1)]):
        words, count = (name.encode(), unit.encode()), len(uv) >> n
        content += struct.pack(">i2x40s22x20si2dh42xh", 154, *words, count, scale, 0, n, n + 1)
    content += struct.pack(">i4h", 4, 2, 2, 2, 2)
    steps = uv / STEP_UV
    content += np.c_[steps[::2], line[::2], steps[1::2]].astype(">i2").tobytes()
    starts_s = PULSES_S if segments else [0]
    content += struct.pack(">3i29x", 0, len(starts_s) + 1, len(starts_s))
    for n, at_s in enumerate(starts_s):
        content += struct.pack(">I4xh4sQ8xh", n * POINTS, -1, b"apnd", int(1.7e12 + 1e3 * at_s), 10)
        content += b"Segment 1\0"
    path.write_bytes(content + struct.pack(">i", 4) + bytes(600))
    return path


def acqknowledge_mat(path):
    uv, line = continuous()
    words = {"labels": ["APB", "Stim"], "units": ["mV", "Volts"], "isi_units": "ms"}
    return save_matlab(path, words | {"data": np.c_[uv / 1e3, line], "isi": 1e3 / RATE_HZ})


def labchart_text(path, comma=False):
    """A block for each sweep. The second was recorded in another range."""
    lines = []
    for n, (sweep, at_s) in enumerate(zip(UV, PULSES_S, strict=True)):
        stated, per_unit = ("5000.0 µV", 1) if n == 1 else ("5.000 mV", 1e3)
        lines += [f"Interval=\t{1 / RATE_HZ} s", f"ExcelDateTime=\t{46e3 + at_s / 86400:.16e}\t"]
        lines += ["TimeFormat=\tStartOfBlock", "DateFormat=\t", "ChannelTitle=\tAPB\tForce"]
        lines += [f"Range=\t{stated}\t10.000 V", "UnitName=\t*\tN"]
        lines += [
            f"{ms / 1e3:g}\t{uv / per_unit:g}\t1.5" + "\t#* coil moved " * (n == 2 and ms == 100)
            for ms, uv in zip(MS.tolist(), sweep, strict=True)
        ]
    path.write_text("\r\n".join(lines).replace(".", "," if comma else ".") + "\r\n", "cp1252")
    return path


def labchart_mat(path):
    """MATLAB's version 4, with two blocks. Its second channel was off."""
    uv, cut = continuous()[0], 6 * RATE_HZ
    both, (first, second) = np.ones((2, 2)), np.split(PULSES_S * RATE_HZ, 2)
    ticks = [(1, at) for at in first] + [(2, at - cut) for at in second]
    content = {"data": uv / 1e6, "titles": ["APB", "Off"], "unittext": ["V"], "comtext": ["TMS"]}
    content |= {"datastart": [[1.0, cut + 1], [-1, -1]], "dataend": [[cut, len(uv)], [-1.0, -1]]}
    content |= {"samplerate": RATE_HZ * both, "unittextmap": both, "rangemax": 0.005 * both}
    content |= {"tickrate": [[1.0 * RATE_HZ]] * 2, "blocktimes": 740e3 + np.array([0, 6]) / 86400}
    savemat(path, content | {"com": [[-1, *at, 1, 1] for at in ticks]}, format="4")
    return path


def adibin(path):
    uv, line = continuous()
    content = struct.pack("<4sid5i2d4i", b"CFWB", 1, 1 / RATE_HZ, *[1] * 5, 0, 0, 2, len(uv), 0, 3)
    content += struct.pack("<32s32s4d", b"APB", b"mV", STEP_UV / 1e3, -10, 0, 0)
    content += struct.pack("<32s32s4d", b"Trigger", b"V", 1, 0, 0, 0)
    path.write_bytes(content + np.c_[uv / STEP_UV + 10, line].astype("<i2").tobytes())
    return path


def brainsight(path):
    """Its last sample has no EMG."""
    lines = ["# Version: 14", "# Created by: Brainsight 2.5.3"]
    lines += ["# Units: millimetres, degrees, milliseconds, and microvolts"]
    lines += ["# Target Name\tLoc. X", "Hot spot\t1.0"]
    lines += ["# Sample Name\tDate\tTime\tEMG Start\tEMG End\tEMG Res.\tEMG Data 1\tEMG Data 2"]
    for n, (sweep, at_s) in enumerate(zip(UV, PULSES_S, strict=True)):
        at = datetime(2026, 1, 1, 23, 59, 55) + timedelta(seconds=at_s)
        cells = [at.isoformat("\t", "milliseconds"), "-50.000", "150.000", "0.500"]
        lines.append("\t".join([f"Sample {n}", *cells, ";".join(map(str, sweep)), "(null)"]))
    lines += ["Sample 9\t2026-01-02\t00:01:00.000" + "\t(null)" * 5, "# Session Name\tLoc. X"]
    path.write_text("\n".join([*lines, "Session 1\t2.0"]) + "\n", "utf-8")
    return path


def neurone(folder):
    """Two phases, of which the first fills two files. The protocol lists the muscle first."""
    uv, cut = continuous()[0], 6 * RATE_HZ
    limits = "".join(
        f"<Range{own}Minimum>-4300000</Range{own}Minimum>"
        f"<Range{own}Maximum>4300000</Range{own}Maximum>"
        for own in ("", "AsCalibrated")
    )
    protocol = "".join(
        f"<TableInput><Name>{name}</Name><InputNumber>{n}</InputNumber>{limits}</TableInput>"
        for name, n in (("APB", 33), ("Cz", 4))
    )
    protocol += f"<TableProtocol><ActualSamplingFrequency>{RATE_HZ}</ActualSamplingFrequency>"
    session = "".join(
        f"<TableSessionPhase><Folder>D:\\a\\{n}</Folder><StartDateTime>2026-01-01T10:00:0{s}.0000000"
        "+01:00</StartDateTime></TableSessionPhase>"
        for n, s in ((1, 0), (2, 6))
    )
    values = (1e3 * np.c_[uv[::-1], uv]).astype("<i4")
    parts = {"1/1.bin": values[:2100], "1/2.bin": values[2100:cut], "2/1.bin": values[cut:]}
    for name, part in parts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        part.tofile(folder / name)
    for phase, samples in enumerate(
        (PULSES_S.reshape(2, 2) * RATE_HZ - [[0], [cut]]).astype(int), 1
    ):
        events = (struct.pack("<6i6Q16x", 5, 0, 1, 1, 0, 0, at, at, 0, 0, 0, 0) for at in samples)
        (folder / f"{phase}/events.bin").write_bytes(b"".join(events))
    for name, text in (("Protocol", f"{protocol}</TableProtocol>"), ("Session", session)):
        (folder / f"{name}.xml").write_text(f'<Set xmlns="http://example.org/a.xsd">{text}</Set>')
    return folder


def table(path, headings, rows, separator=","):
    """With semicolons, its decimals take a comma."""
    lines = (separator.join(c if isinstance(c, str) else f"{c:.8g}" for c in row) for row in rows)
    text = "\n".join([*headings, *lines]) + "\n"
    path.write_text(text.replace(".", ",") if separator == ";" else text, "utf-8")
    return path


def continuous_table(path, headings=("Time (s),APB (mV),Trigger",), separator=",", per_s=1):
    uv, line = continuous()
    rows = np.c_[per_s * np.arange(len(uv)) / RATE_HZ, uv / 1e3, line].tolist()
    return table(path, headings, rows, separator)


def long_table(path):
    rows = [
        (n, STATES[n], ms, uv)
        for n, sweep in enumerate(UV)
        for ms, uv in zip(MS, sweep, strict=True)
    ]
    return table(path, ["trial,condition,time_ms,APB_uV"], rows)


def wide_table(path, heading="APB sweep {} (µV)"):
    headings = "\t".join(["ms", *map(heading.format, range(len(UV)))])
    return table(path, [headings], np.c_[MS, UV.T], "\t")


def signal_text(path):
    lines = []
    for n, sweep in enumerate(UV, 9):
        lines += [f'"a.cfs"\t"Frame {n}"', '"s"\t"APB"']
        lines += [f"{ms / 1e3:.5f}\t{uv / 1e3:.5f}" for ms, uv in zip(MS, sweep, strict=True)] + [
            ""
        ]
    return table(path, lines, [])


if __name__ == "__main__":
    smr(Path(sys.argv[1], "a.smr"))
    acq(Path(sys.argv[1], "a.acq"))
