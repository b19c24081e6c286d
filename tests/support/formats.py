"""Small files of each format, laid out from the formats' descriptions and not by our readers.

Each writer takes samples × channels in µV, and marks `MARKED` samples with the code 7.
Run with a folder, it leaves one file of each format there for packaging/smoke.
"""

import struct
import sys
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat

NAMES = ["Fp1", "Fz", "Cz", "Pz"]
RATE_HZ = 250
MARKED = [100, 613]


def known_uv(seconds=4, channels=4):
    """Whole tenths of a µV, which every format can hold."""
    return np.random.default_rng(0).integers(-400, 400, (seconds * RATE_HZ, channels)) / 10


def brainvision(path, uv, kind="INT_16", by_channel=False, unit="µV", step=0.1, more=""):
    data, marks = path.with_suffix(".eeg"), path.with_suffix(".vmrk")
    values = np.rint(uv * 10).T if by_channel else np.rint(uv * 10)
    if kind == "ASCII":
        rows = [" ".join(f"{value:.1f}" for value in row).replace(".", ",") for row in values]
        lines = [f"{n} {row}" for n, row in zip(NAMES, rows, strict=True)] if by_channel else rows
        data.write_text("\n".join([" ".join(NAMES)] * (not by_channel) + lines) + "\n")
        layout = f"[ASCII Infos]\nDecimalSymbol=,\nSkipLines={int(not by_channel)}\n"
        layout += f"SkipColumns={int(by_channel)}"
    else:
        dtype = {"INT_16": "i2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}[kind]
        data.write_bytes(values.astype((">" if "BigEndian" in more else "<") + dtype).tobytes())
        layout = f"[Binary Infos]\nBinaryFormat={kind}\n{more}"
    channels = "".join(f"Ch{n}={name},,{step},{unit}\n" for n, name in enumerate(NAMES, 1))
    path.write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        f"DataFile={data.name}\nMarkerFile={marks.name}\n"
        f"DataFormat={'ASCII' if kind == 'ASCII' else 'BINARY'}\n"
        f"DataOrientation={'VECTORIZED' if by_channel else 'MULTIPLEXED'}\n"
        f"NumberOfChannels=4\nDataPoints={len(uv)}\nSamplingInterval={1e6 / RATE_HZ}\n"
        f"{layout}\n[Channel Infos]\n{channels}",
        "utf-8",
    )
    marks.write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        "Mk1=New Segment,,1,1,0\n"
        + "".join(f"Mk{n}=Stimulus,7,{at + 1},1,0\n" for n, at in enumerate(MARKED, 2))
    )
    return path


def edf(path, uv, unit=b"uV", uv_per_unit=1.0, pause_s=None, slow=None):
    """BDF gets a Status channel, and EDF annotations. `slow` is a channel at a lower rate."""
    bdf, seconds = path.suffix.lower() == ".bdf", len(uv) // RATE_HZ
    top = 3000 / uv_per_unit
    signals = [(n, unit, np.rint(uv[:, i] * 10).astype("<i4")) for i, n in enumerate(NAMES)]
    if slow is not None:
        signals.append(("Oz", unit, np.rint(slow * 10).astype("<i4")))
    if bdf:
        status = np.full(len(uv), 0x110000, "<i4")
        status[MARKED] += 7
        signals.append(("Status", b"Boolean", status))
    else:
        texts = [f"+{s + (pause_s or 0) * (s > 1)}\x14\x14\0" for s in range(seconds)]
        texts[0] += "".join(f"+{at / RATE_HZ}\x147\x14\0" for at in MARKED) + "+0\x14Ärger\x14\0"
        content = b"".join(text.encode("latin-1").ljust(80, b"\0") for text in texts)
        signals.append(("EDF Annotations", b"", np.frombuffer(content, "<i2").astype("<i4")))

    def field(value, width):
        return (value if isinstance(value, bytes) else str(value).encode()).ljust(width)

    kind = "24BIT" if bdf else "EDF+C" if pause_s is None else "EDF+D"
    start = [b"\xffBIOSEMI" if bdf else 0, "X", "X", "01.01.26", "10.00.00"]
    start += [256 * (len(signals) + 1), kind, seconds, 1, len(signals)]
    header = b"".join(map(field, start, (8, 80, 80, 8, 8, 8, 44, 8, 8, 4)))
    rows = [
        (name, "", own, f"{-top:.8g}", f"{top:.8g}", -30000, 30000, "", len(values) // seconds, "")
        for name, own, values in signals
    ]
    for column, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        header += b"".join(field(row[column], width) for row in rows)
    words = np.hstack([values.reshape(seconds, -1) for *_, values in signals])
    path.write_bytes(header + words.view(np.uint8).reshape(-1, 4)[:, : 2 + bdf].tobytes())
    return path


def fif(path, uv):
    import mne

    codes = np.isin(np.arange(len(uv)), MARKED) * 7.0
    info = mne.create_info([*NAMES, "STI 014"], RATE_HZ, ["eeg"] * 4 + ["stim"])
    raw = mne.io.RawArray(np.vstack([uv.T / 1e6, codes]), info, first_samp=500, verbose="error")
    raw.save(path, verbose="error")
    return path


def _structures(**columns):
    rows = list(zip(*columns.values(), strict=True))
    return np.array(rows, [(name, object) for name in columns])


def _cells(*items):
    cells = np.empty(len(items), object)
    for index, item in enumerate(items):
        cells[index] = item
    return cells


def save_matlab(path, variables, v73=False):
    if not v73:
        savemat(path, variables, appendmat=False, do_compression=True)
        return path

    def referenced(group, name, items):
        store = group.file.require_group("#refs#")
        links = [[put(store, f"r{len(store)}", item).ref] for item in items]
        return group.create_dataset(name, data=np.array(links, h5py.ref_dtype))

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, part in value.items():
                put(item, key, part)
        elif isinstance(value, str):
            codes = np.array([[ord(letter)] for letter in value], "<u2")
            item, kind = group.create_dataset(name, data=codes), "char"
        elif np.asarray(value).dtype.names:
            item, kind = group.create_group(name), "struct"
            for key in value.dtype.names:
                referenced(item, key, value[key])
        elif np.asarray(value).dtype == object:
            item, kind = referenced(group, name, value), "cell"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T * 1.0), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    return path


def eeglab(path, uv, apart=False, v73=False, flat=False, **changes):
    if apart:
        path.with_suffix(".fdt").write_bytes(uv.astype("<f4").tobytes())
    eeg = {
        "data": path.with_suffix(".fdt").name if apart else uv.T.astype(np.float32),
        "srate": float(RATE_HZ),
        "nbchan": 4.0,
        "pnts": float(len(uv)),
        "trials": 1.0,
        "chanlocs": _structures(labels=NAMES, type=["EEG"] * 4),
        "event": _structures(type=[7.0, 7.0], latency=[at + 1.0 for at in MARKED]),
    } | changes
    return save_matlab(path, eeg if flat else {"EEG": eeg}, v73)


def fieldtrip(path, uv, unit="uV", uv_per_unit=1.0, v73=False, trials=1):
    """Cut from a longer recording, with a channel dropped, so its header and events are older."""
    data = {
        "label": _cells(*NAMES),
        "trial": _cells(*[uv.T / uv_per_unit] * trials),
        "time": _cells(*[np.arange(len(uv)) / RATE_HZ] * trials),
        "fsample": float(RATE_HZ),
        "sampleinfo": np.array([1001.0, 1000.0 + len(uv)]),
    }
    if unit:
        data["hdr"] = {"label": _cells("GSR", *NAMES), "chanunit": _cells("uS", *[unit] * 4)}
    event = _structures(type=["Stimulus"] * 2, value=[7.0] * 2, sample=[1001.0 + m for m in MARKED])
    return save_matlab(path, {"cleaned": data, "event": event}, v73)


def xdf_stream(name, kind, rate_hz, rows, stamps_s, labels=(), unit="", offset_s=0.0):
    text = len(rows) and isinstance(rows[0][0], str)
    channels = "".join(f"<channel><label>{n}</label><unit>{unit}</unit></channel>" for n in labels)
    header = (
        f"<?xml version='1.0'?><info><name>{name}</name><type>{kind}</type>"
        f"<channel_count>{len(rows[0]) if len(rows) else 1}</channel_count>"
        f"<nominal_srate>{rate_hz}</nominal_srate>"
        f"<channel_format>{'string' if text else 'float32'}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    samples = [
        struct.pack("<Bd", 8, stamp_s - offset_s)
        + (bytes([1, len(row[0])]) + row[0].encode() if text else np.array(row, "<f4").tobytes())
        for row, stamp_s in zip(rows, stamps_s, strict=True)
    ]
    parts = [samples[start : start + 50] for start in range(0, len(samples), 50)]
    return [
        (2, header.encode()),
        (4, struct.pack("<dd", 1000.0 - offset_s, offset_s)),
        *((3, bytes([1, len(part)]) + b"".join(part)) for part in parts),
        (6, b"<?xml version='1.0'?><info></info>"),
    ]


def write_xdf(path, *streams):
    chunks = [(1, b"<?xml version='1.0'?><info><version>1.0</version></info>")]
    for number, stream in enumerate(streams, 1):
        chunks += [(tag, struct.pack("<I", number) + content) for tag, content in stream]
    framed = (struct.pack("<BIH", 4, len(content) + 2, tag) + content for tag, content in chunks)
    path.write_bytes(b"XDF:" + b"".join(framed))
    return path


def xdf(path, uv, unit="microvolts", uv_per_unit=1.0, lost=()):
    """The markers come from another PC, whose clock is 50 s behind."""
    stamps_s, kept = 1000 + np.arange(len(uv)) / RATE_HZ, ~np.isin(np.arange(len(uv)), lost)
    return write_xdf(
        path,
        xdf_stream("Task", "Markers", 0, [["7"]] * 2, stamps_s[MARKED], offset_s=50.0),
        xdf_stream("Eyes", "Gaze", 60, np.ones((9, 6)), 1000 + np.arange(9) / 60),
        xdf_stream("Amp", "EEG", RATE_HZ, uv[kept] / uv_per_unit, stamps_s[kept], NAMES, unit),
    )


def mff(path, uv):
    """By EGI's own library, and without marks. It takes 33 channels, of which the last is Cz."""
    from mffpy.bin_writer import BinWriter
    from mffpy.writer import Writer

    samples, writer = BinWriter(sampling_rate=RATE_HZ), Writer(str(path))
    samples.add_block(uv.T.astype(np.float32))
    writer.addxml("fileInfo", recordTime=datetime(2020, 1, 1, tzinfo=UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(samples)
    writer.write()
    return path


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    edf(folder / "a.edf", known_uv())
    eeglab(folder / "a.set", known_uv(), v73=True)
    fieldtrip(folder / "a.mat", known_uv())
    xdf(folder / "a.xdf", known_uv())
    mff(folder / "a.mff", known_uv(channels=33))
