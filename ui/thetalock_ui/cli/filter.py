"""`thetalock filter`"""

import argparse
import sys
from pathlib import Path

from thetalock.model.errors import InputError, writing
from thetalock_ui.cli.arguments import count, number
from thetalock_ui.cli.info import add_cap_options, open_and_warn, tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", type=Path)
    add("--mni", required=True, nargs=3, type=number, metavar=("X", "Y", "Z"), help="in mm")
    add("--out", required=True, type=Path, metavar="CSV")
    add("--band", nargs=2, type=number, default=[5.0, 8.0], metavar=("LO", "HI"), help="5 8 (Hz)")
    add("--seconds", type=number, help="use only this much from the start (at most 1200)")
    add("--bad", nargs="+", default=[], metavar="CHANNEL", help="leave these out")
    add("--ssd", action="store_true", help="the data-driven filter, which needs no head model")
    add_cap_options(parser)
    add = parser.add_argument_group("beamformer").add_argument
    add("--dipoles", type=count, help="default: those within a diameter of 1 cm")
    add("--regularisation", type=number, metavar="LAMBDA", help="default 0.05")
    add("--no-search", dest="search", action="store_false", help="keep to exactly these settings")
    add("--search-mm", type=number, metavar="MM", help="how far the region may move; default 15")
    add = parser.add_argument_group("head model (default: the template)").add_argument
    add("--forward", metavar="FILE", help="MNE (.fif), FieldTrip or plain (.mat, .npz) lead field")
    add("--forward-unit", metavar="mm|cm|m", help="of its positions, if it does not say")
    add("--forward-frame", metavar="mni|ras|als", help="of its positions, if it does not say")
    add("--freesurfer", metavar="FOLDER", help="a subject with BEM surfaces")
    add("--positions", metavar="FILE", help="measured electrode positions")
    add("--positions-unit", metavar="mm|cm|m", help="if the file does not say")


def execute(options: argparse.Namespace) -> int:
    from thetalock.model.design.signals import SignalSettings
    from thetalock.model.head_settings import BeamformerSettings
    from thetalock.model.table import parse
    from thetalock.replays.filter_recording import filter_recording
    from thetalock.store.weights import write_weights

    out: Path = options.out
    inputs = [options.recording, options.forward, options.positions, options.montage]
    if out.is_dir() or any(path and Path(path).resolve() == out.resolve() for path in inputs):
        raise InputError("--out names a folder or one of the inputs. Give the name of a CSV file.")
    given = {key: getattr(options, key) for key in BeamformerSettings.model_fields}
    settings = parse(
        BeamformerSettings, {k: v for k, v in given.items() if v is not None}, "Filter"
    )
    band_hz = parse(SignalSettings, {"source": "filter", "band_hz": options.band}, "Filter").band_hz
    bench = filter_recording(
        open_and_warn(options.recording),
        settings,
        band_hz,
        seconds=options.seconds,
        bad=[name for listed in options.bad for name in listed.split(",") if name],
        with_head=not options.ssd,
        reference=options.reference,
        cap=options.montage,
        tell=tell,
        progress=_show_progress,
    )
    choice, montage = bench.proposal, bench.data.montage
    scalp = [name for name, on in zip(montage.names, montage.scalp, strict=True) if on]
    with writing(out):
        out.parent.mkdir(parents=True, exist_ok=True)
    write_weights(out, dict.fromkeys(scalp, 0.0) | choice.weights)
    left_out = [name for name, bad in zip(montage.names, bench.data.bad, strict=True) if bad]
    lines = [f"Head: {bench.head.label}.", *bench.head.notes] if bench.head else []
    lines += [f"Bad or flat, so left out: {', '.join(left_out)}."] if left_out else []
    lines += [f"Clean EEG: {choice.clean_s:.0f} s.", bench.search_note, "Held-out SNR and peak:"]
    for other in sorted(bench.choices.values(), key=lambda other: -other.snr_db):
        mark = "*" if other is choice else " "
        lines.append(f" {mark} {other.snr_db:5.1f} dB  {other.peak_hz:4.1f} Hz  {other.label}")
    lines += [f"{choice.polarity}.", *(f"Warning: {warning}" for warning in choice.warnings)]
    print(*filter(None, lines), f"The weights of * are written to {out}", sep="\n")
    return 0


def _show_progress(share: float) -> None:
    if sys.stderr.isatty():
        text = f"Making the filter: {share:4.0%}"
        print(text if share < 1 else " " * len(text), end="\r", file=sys.stderr, flush=True)
