"""Sessions to export, and readers of what an export wrote."""

import tomllib

import h5py
import pandas as pd

from tests.support import analysis, motor, rehearsed


def only(folder, pattern):
    (path,) = folder.rglob(pattern)
    return path


def read_tsv(folder, pattern):
    return pd.read_csv(only(folder, pattern), sep="\t")


def paired(folder):
    """EMG alone: a resting threshold, and two pairs that follow it."""
    first = {"lead_ms": 12, "percent_of_threshold": 80}
    pair = motor.SINGLE | {"tms": {"percent_of_threshold": 120, "conditioning": first}}
    search = {"kind": "motor-threshold", "name": "resting", "muscle": "APB", "interval_s": 1.0}
    stages = search, motor.series(2, ["pair"], interval_s=[1.5, 1.6])
    protocol = motor.write_protocol(
        folder,
        *stages,
        conditions={"single": None, "pair": pair},
        intensity={"tms_percent": None, "threshold": "resting", "percent_of_threshold": 120},
    )
    return rehearsed.rehearsed(protocol, motor.write_rig(folder), folder)


def brief(path, subject="s01", started="2026-03-01T10:20:30.123456+01:00", **more):
    """One trial, written by hand."""
    path.parent.mkdir(exist_ok=True, parents=True)
    names = ["Fz", "Cz", "Pz", "O1"]
    about = {"subject": subject, "started": started, "blinded": 0, "names": names} | more
    analysis.write_session(path, 1, markers=0, **about)
    with h5py.File(path, "r+") as file:
        file.attrs.update(seed=0, protocol_name=tomllib.loads(file.attrs["protocol"])["name"])
    return path
