"""Changes that are planted in the EEG after an intervention come back through the cleaning."""

import h5py
import numpy as np
import pandas as pd
import pytest

import thetalock
from tests.support import files, motor, planted
from tests.support.sessions import run
from thetalock.analysis.cleaning.record import Cleaned
from thetalock.analysis.cleaning.review import Sheet
from thetalock.analysis.motor.readouts import PICTURE_MS, WAVELET_HZ, Readouts, analyse_readouts
from thetalock.analysis.motor.sections.cells import Cell, MotorMeasure
from thetalock.analysis.motor.sections.readouts import _ongoing_doubt, readout_sections
from thetalock.analysis.report.group import Done
from thetalock.analysis.report.withholding import ONGOING
from thetalock.model.design.conditions import Condition

RATE_HZ = 250


@pytest.mark.slow
def test_teps_induced_power_and_the_resting_spectrum(tmp_path):
    probes = motor.series(8, read_outs=["tep", "power"], interval_s=[2.1, 2.2])
    rest = {"kind": "rest", "seconds": 17}
    stages = [
        *(rest | {"when": "before"}, probes | {"when": "before"}),
        motor.series(1, when="intervention", read_outs=[]),
        *(probes | {"when": "after"}, rest | {"when": "after"}),
    ]
    protocol = files.write_protocol(
        tmp_path,
        stages=stages,
        conditions={"single": motor.SINGLE},
        analysis={"cleaning": {"components": 4}, "evoked": {"windows_ms": [[140, 250]]}},
    )
    rig = files.write_rig(tmp_path, amplifier={"rate_hz": RATE_HZ, "chunk_ms": 16})
    path = run(protocol, rig, tmp_path)
    visit, rng = thetalock.open_session(path), np.random.default_rng(0)
    onsets, site = visit.stimuli["sample"].round().astype(int), files.CHANNELS.index("Fz")
    ms = np.arange(RATE_HZ // 2) * 1e3 / RATE_HZ
    with h5py.File(path, "r+") as file:
        uv = rng.normal(0, 3, file["eeg/samples"].shape)
        times_s = np.arange(len(uv)) / RATE_HZ
        uv[:, site] += 8 * np.sin(2 * np.pi * 20 * times_s)
        for number, onset in enumerate(onsets[-8:]):
            after = uv[onset : onset + len(ms), site]
            after += 10 * np.exp(-(((ms - 195) / 85) ** 6))
            after += 20 * (-1) ** number * np.sin(2 * np.pi * 10 * ms / 1e3) * np.hanning(len(ms))
        uv[onsets.iloc[-1] + RATE_HZ :] *= 2
        file["eeg/samples"][:] = uv

    found = analyse_readouts(thetalock.open_session(path))
    means = {rows["measure"].iloc[0]: rows.groupby("time")["value"].mean() for rows in found.tables}
    change = {name: by_time["after"] - by_time["before"] for name, by_time in means.items()}
    assert (found.channels, len(found.sheets), found.notes) == (["Fz"], 2, [])
    assert change["TEP at 140 to 250 ms"] == pytest.approx(10 * 10 / 11, rel=0.15)  # 11 channels
    assert change["induced alpha power"] > 10
    (scalp_uv,) = found.scalps["after", "single"] - found.scalps["before", "single"]
    assert found.cap[scalp_uv.argmax()] == "Fz"
    picture_db = found.spectrograms["after", "single"]
    hz, at = np.unravel_index(picture_db.argmax(), picture_db.shape)
    assert (WAVELET_HZ[hz], PICTURE_MS[at] / 50) == pytest.approx((10, 5), abs=2)
    assert change["resting beta power"] == pytest.approx(6, abs=0.5)


@pytest.mark.parametrize(
    ("protocol", "names", "kept", "projected", "verdict"),
    [
        ("tep-active-sham", ("active", "sham"), 1.0, 1, "found"),
        ("tep-active-sham", ("active", "sham"), 0.5, 1, "no verdict: cleaning keeps 50 %"),
        ("tep-active-sham", ("active", "sham"), 1.0, 0, "no verdict: it is not found with"),
        ("mu-phase-mep", ("trough", "peak"), 1.0, 1, "no verdict: the conditions were timed"),
        ("decoder-triggered", ("forecast", "control"), 1.0, 1, "no verdict: the conditions"),
    ],
)
def test_which_differences_of_teps_get_a_verdict(protocol, names, kept, projected, verdict):
    data = planted.held(["Fz"], np.zeros((1, 1)), {"sample": [0]}, protocol)
    data, noise = planted.with_settings(data, shuffles=100), np.random.default_rng(0).random(40)
    first = np.random.default_rng(1).permutation(40) < 20
    rows = pd.DataFrame({"condition": np.where(first, *names), "step": 1, "in_order": True})
    rows = rows.assign(series="", time="", arm="", stage="series", minutes=np.nan, after_min=np.nan)
    cleaned = Cleaned(Sheet("", "", "", []), ["Fz"], np.zeros(1), (-5, 30), kept=np.array([kept]))
    cleaned.decay = None if projected else (np.ones(1), np.ones(1))
    found = Readouts(cleaned=cleaned, windows=["TEP"])
    found.add(rows, "tep", "TEP", "µV", noise + first)
    own = {"subject": "s", "recording": "s", "visit": "s", "projected": noise + projected * first}
    found.tables = [found.tables[0].assign(**own)]
    (section,) = readout_sections([Done(data, "", found)])
    assert section.findings[0].verdict_text.startswith(verdict)
    assert any("No verdict" in text for text in section.warnings) == (verdict != "found")


@pytest.mark.parametrize(
    ("name", "series", "doubt"),
    [("second", "a", ONGOING), ("free", "b", ""), ("hidden", "a", ONGOING), ("hidden", "b", "")],
)
def test_no_verdict_on_the_course_of_teps_at_one_phase(name, series, doubt):
    free = {"phase_deg": "any"}
    second = Condition.model_validate(free | {"state": {"second_phase_deg": 0.0}})
    conditions = {"free": Condition.model_validate(free), "second": second}
    protocol = planted._protocol("tep-active-sham").model_copy(update={"conditions": conditions})
    rows = pd.DataFrame({"condition": name, "series": series, "time": ["before", "after"]})
    cell = Cell(rows, MotorMeasure("TEP"), {}, protocol, None)
    assert _ongoing_doubt("tep", "", {"a": ["second"], "b": ["free"]}, cell) == doubt
