"""`thetalock replay`"""

import argparse
import csv
from pathlib import Path

from thetalock.model.errors import InputError, writing
from thetalock_ui.cli.arguments import number
from thetalock_ui.cli.info import add_cap_options, open_and_warn, tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", type=Path)
    add("--signal", required=True, help="Fz; C3:FC1,FC5,CP1,CP5; a weights CSV; or beamformer")
    add("--band", required=True, nargs=2, type=number, metavar=("LO", "HI"), help="in Hz")
    add("--target", required=True, type=number, metavar="DEG", help="0 peak, 180 trough")
    add("--calibrate", required=True, type=number, metavar="SECONDS", help="fit on this much")
    add("--out", required=True, type=Path, metavar="CSV")
    add("--estimator", default="calibrated", help="calibrated (default), ar, echt or state-space")
    add("--keep", type=number, metavar="SHARE", help="of time that the quality gate lets through")
    add("--window", type=number, metavar="SECONDS", help="trials this long, 1 s apart")
    add("--patient", action="store_true", help="be choosy early in a window, and less so later")
    add("--served", type=number, metavar="SHARE", help="of trials that --patient aims for (0.98)")
    add("--ahead", type=number, default=0.0, metavar="MS", help="settle pulses early, as a sound")
    add_cap_options(parser)


def execute(options: argparse.Namespace) -> int:
    from thetalock.replays.replay import ReplayedPulse, replay

    out: Path = options.out
    if out.resolve() == options.recording.resolve():
        raise InputError("--out names the recording itself. Give the name of a CSV file.")
    pulses = replay(
        open_and_warn(options.recording),
        signal=options.signal,
        band_hz=(options.band[0], options.band[1]),
        target_deg=options.target,
        calibrate_s=options.calibrate,
        estimator=options.estimator,
        keep=options.keep,
        reference=options.reference,
        montage=options.montage,
        tell=tell,
        window_s=options.window,
        patient=options.patient,
        served_share=options.served,
        ahead_ms=options.ahead,
    )
    with writing(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(ReplayedPulse._fields)
            writer.writerows([f"{value:.6f}" for value in pulse] for pulse in pulses)
    print(f"{len(pulses)} pulses written to {out}")
    return 0
