"""EMG recordings made elsewhere, from the command to the report."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from scipy.io import loadmat

import thetalock
from tests.support.emg import assert_authors_latencies, laid_out, save_emg, write_meps
from tests.support.files import SHARED, needs_shared
from thetalock.analysis.report import findings
from thetalock.store.settings_files import load_protocol
from thetalock_ui.cli.main import main


@pytest.fixture(autouse=True)
def _figures_are_not_rendered(monkeypatch):
    """They are still built. test_sessions.py renders them."""
    monkeypatch.setattr(findings.Section, "figure", lambda *_: None)


def study(path, protocol, **options):
    results = thetalock.analyse(path, path.parent / "out", protocol=protocol, jobs=1, **options)
    assert not [text for text in results.results["warnings"] if "failed" in text]
    tables = results.results["studies"][0]["tables"]
    return {name: pd.DataFrame(rows) for name, rows in tables.items()}, results.results["warnings"]


def scattered(sizes_uv, seed=0):
    return sizes_uv * np.exp(np.random.default_rng(seed).normal(0, 0.15, len(sizes_uv)))


@needs_shared
@pytest.mark.parametrize(
    ("name", "protocol", "apart", "mains_hz"),
    [
        ("ID01", "mu-phase-mep", 451, 0),
        ("ID01", "paired-pulse", 900, 59.9),
        ("ID04", "input-output", 3000, 0),
        ("ID04", "mu-plasticity", 601, 50.1),
    ],
)
def test_real_meps_keep_their_authors_figures(tmp_path, name, protocol, apart, mains_hz):
    emg_uv, onsets_s = laid_out(loadmat(SHARED / f"data/meps/{name}.mat")["meps"].T, apart)
    emg_uv += 100 * np.sin(2 * np.pi * mains_hz * np.arange(len(emg_uv)) / 3000)
    path = save_emg(tmp_path / "a_raw.fif", emg_uv, 3000, onsets_s, "Stimulus/S  1", ["EMG 1"])
    words = f"--protocol {protocol} --marker S1 --jobs 1 --muscles".split()
    assert main(["analyse", str(path), "--out", str(tmp_path), *words, "emg 1"]) == 0
    ours = pd.read_csv(tmp_path / "tables/meps.csv")
    theirs = pd.read_csv(SHARED / f"data/meps/{name}_features.csv")
    within = {"rel": 0.05, "abs": 10} if mains_hz else {"rel": 0.02}
    assert list(ours["mep_uv"]) == pytest.approx(list(theirs["Amplitude"]), **within)
    assert_authors_latencies(name, ours["latency_ms"])
    assert ours["rejected"].sum() <= 1
    assert json.loads((tmp_path / "results.json").read_text())["warnings"] == []


def test_late_responses_are_warned_of_until_the_window_holds_them(tmp_path):
    path = write_meps(tmp_path / "a_raw.fif", np.full(8, 800.0), later_ms=34)
    assert "outside the window" in study(path, "mu-phase-mep")[1][0]
    wider = tmp_path / "wider.toml"
    wider.write_text(load_protocol("mu-phase-mep").text + "[analysis.motor]\nmep_ms = [40, 80]\n")
    tables, warnings = study(path, wider)
    assert not warnings
    assert tables["mep_steps"]["mep_uv"][0] == pytest.approx(800, rel=0.01)


def test_sweeps_that_end_inside_the_window_come_with_the_window_that_fits(tmp_path):
    def cut(emg_uv, ms):
        return np.where(ms > 50, np.nan, emg_uv)

    path = write_meps(tmp_path / "a_raw.fif", np.full(8, 800.0), spoil=cut)
    assert "mep_ms = [15, 50]" in " ".join(study(path, "mu-phase-mep")[1])
    shorter = tmp_path / "shorter.toml"
    shorter.write_text(load_protocol("mu-phase-mep").text + "[analysis.motor]\nmep_ms = [15, 50]\n")
    assert study(path, shorter)[0]["mep_steps"]["mep_uv"][0] == pytest.approx(800, rel=0.01)


@pytest.mark.parametrize(("tense", "warned"), [(range(33, 40), True), (range(2, 40, 6), False)])
def test_rejections_that_follow_the_size_are_warned_of(tmp_path, tense, warned):
    path = write_meps(tmp_path / "a_raw.fif", np.geomspace(400, 4000, 40), tense=tense)
    assert ("may be too low" in " ".join(study(path, "mu-phase-mep")[1])) == warned


def test_a_rail_behind_a_band_pass_is_found(tmp_path):
    def spoil(emg_uv, _):
        band = signal.butter(2, (20, 500), "band", fs=2000, output="sos")
        return signal.sosfilt(band, emg_uv.clip(-2500, 2500))

    path = write_meps(tmp_path / "a_raw.fif", np.r_[500:4000:500, 6000:9000:300], spoil=spoil)
    clipped = thetalock.read_meps(path, protocol="mu-phase-mep")["clipped"]
    assert list(clipped) == [False] * 7 + [True] * 10


def test_markers_named_as_conditions_are_timed_from_their_test_pulse(tmp_path):
    names = np.tile(["test", "SICI", "lici"], 16)
    sizes_uv, later_ms = np.tile([1000.0, 400.0, 250.0], 16), np.tile([0, 2.5, 100], 16)
    path = write_meps(tmp_path / "a_raw.fif", scattered(sizes_uv), later_ms=later_ms, markers=names)
    ratios = study(path, "paired-pulse", marker="test,sici,lici")[0]["mep_ratios"]
    assert list(ratios["condition"]) == ["sici", "lici"]
    assert list(ratios["ratio"]) == pytest.approx([0.4, 0.25], rel=0.12)


def test_a_table_of_intensities_gives_a_curve_for_each_phase(tmp_path):
    percents, names = np.tile(np.arange(40, 80, 5), 8), np.tile(np.repeat(["peak", "trough"], 8), 4)
    order = np.random.default_rng(0).permutation(64)
    percents, names = percents[order], names[order]
    sizes_uv = 20 + 3000 / (1 + np.exp((np.where(names == "peak", 60, 56) - percents) / 3))
    path = tmp_path / "a_raw.fif"
    write_meps(path, scattered(sizes_uv), condition=names, tms_percent=percents)
    tables, _ = study(path, "mu-phase-mep")
    assert list(tables["mep_curves"]["midpoint"]) == pytest.approx([60, 56], abs=1)
    assert list(tables["mep_curves"]["plateau_uv"]) == pytest.approx([3020, 3020], rel=0.1)
    found, midpoint, plateau, _ = tables["findings"].query("status == 'exploratory'").itertuples()
    assert tables["findings"].query("main")["size"].item() == pytest.approx(found.size)
    assert 0 < midpoint.ci_low < 4 < midpoint.ci_high
    assert plateau.ci_low < 0 < plateau.ci_high
    intervals = tables["mep_curve_intervals"].query("parameter == 'plateau'")
    assert list(intervals.eval("ci_low < 3020 < ci_high")) == [True, True]
    assert ("peak to trough" in found.what, found.verdict, found.size > 50) == (True, "found", True)


@pytest.mark.parametrize("how", ["within subjects", "between subjects"])
def test_a_group_shows_the_rise_of_one_arm(tmp_path, how):
    (folder := tmp_path / "study").mkdir()
    when, after_min = np.repeat(["before", "after", "after"], 6), np.repeat([np.nan, 5, 30], 6)
    for number in range(6):
        arm, subject = ("trough", "peak")[number % 2], number // (1 + (how == "within subjects"))
        rise = np.where((when == "after") & (arm == "trough"), 1.5, 1.1 ** (when == "after"))
        columns = {"when": when, "after_min": after_min, "arm": arm, "subject": f"s{subject}"}
        write_meps(
            folder / f"{number}_raw.fif", scattered(300 * (1 + number) * rise, number), **columns
        )
    tables, _ = study(folder, "mu-plasticity")
    primary, untested, between = tables["findings"].itertuples()
    assert (primary.p, untested.verdict) == (pytest.approx(between.p), "not testable")
    assert (*tables["mep_course_overall"]["change"], between.size) == pytest.approx(
        (50, 10, 36), abs=12
    )
    assert (between.what.endswith(how), between.n) == (True, 3 if "within" in how else 6)
    assert list(tables["mep_course_arms"]["time"]) == ["after 5 min", "after 30 min"]


def test_a_tense_trial_is_rejected_and_keeps_its_row(tmp_path):
    path = write_meps(tmp_path / "a_raw.fif", np.full(4, 500.0), tense=[2])
    meps = thetalock.read_meps(path, protocol="paired-pulse")
    assert list(meps["reason"]) == ["", "", "muscle tense", ""]
    assert list(meps["rejected"]) == [False, False, True, False]


@pytest.mark.parametrize(
    ("options", "columns", "said"),
    [
        ({"muscles": "APB,FDI"}, {}, "FDI.*is missing.*Choose among: APB"),
        ({"muscles": " , "}, {}, "names no channel"),
        ({"marker": "S9"}, {}, "no marker 'S9'. It has 'a' 1 times, 'b' 1 times"),
        ({}, {}, "Name the pulse's marker"),
        ({"marker": "a,b"}, {"when": ["before", "later"]}, "Row 3.*'later' as its when"),
    ],
)
def test_bad_input_is_named(tmp_path, options, columns, said):
    path = write_meps(tmp_path / "a_raw.fif", [500.0, 500.0], markers=["a", "b"], **columns)
    with pytest.raises(thetalock.InputError, match=said):
        thetalock.analyse(path, tmp_path / "out", protocol="mu-phase-mep", **options)


def test_a_clipped_curve_has_no_plateau(tmp_path):
    percents = np.tile(np.arange(40, 80, 5), 3)
    sizes_uv = scattered(20 + 9000 / (1 + np.exp((60 - percents) / 3)))
    path = write_meps(
        tmp_path / "a_raw.fif", sizes_uv, spoil=clip, condition="single", tms_percent=percents
    )
    tables, warnings = study(path, "input-output")
    (curve,) = tables["mep_curves"].itertuples()
    assert pd.isna([curve.plateau_uv, curve.midpoint, curve.peak_slope_uv]).all()
    assert (curve.note, curve.reaches_1mv_at) == ("clipped", pytest.approx(53.7, abs=1))
    meps = pd.read_csv(tmp_path / "out/tables/meps.csv")
    assert meps["clipped"][sizes_uv > 6600].all()
    assert not (meps["clipped"][sizes_uv < 6000].any())
    assert not (meps["rejected"].any())
    assert "lower bounds" in warnings[0]


def clip(emg_uv, ms):
    return (emg_uv + 2000 * (ms == 0)).clip(-3000, 3000)


def test_a_ratio_of_clipped_sizes_is_withheld_and_a_lost_condition_named(tmp_path):
    names = np.tile(["test", "sici", "icf", "lici"], 8)
    sizes_uv, later_ms = np.tile([3500, 1400, 9000, 900], 8), np.tile([0, 2.5, 10, 100], 8)
    path, lost = tmp_path / "a_raw.fif", np.flatnonzero(names == "lici")
    write_meps(path, scattered(sizes_uv), later_ms=later_ms, markers=names, spoil=clip, tense=lost)
    tables, warnings = study(path, "paired-pulse", marker="test,sici,icf,lici")
    ratios = tables["mep_ratios"].set_index("condition")["ratio"]
    assert (ratios["sici"], pd.isna(ratios["icf"])) == (pytest.approx(0.4, rel=0.15), True)
    assert any("lost all trials of lici (8, mostly as 'muscle tense')" in w for w in warnings)


def test_ringing_is_no_response_and_makes_no_size_too_small(tmp_path):
    def ring(emg_uv, ms):
        return emg_uv + (ms >= 0) * 1300 * np.exp(-np.abs(ms) / 7) * np.cos(2 * np.pi * ms / 11)

    path = write_meps(tmp_path / "a_raw.fif", np.tile([0.0, 300.0], 4), spoil=ring)
    assert not study(path, "mu-phase-mep")[1]
    meps = pd.read_csv(tmp_path / "out/tables/meps.csv")
    assert list(meps["mep_uv"]) == pytest.approx([0, 300] * 4, abs=10)
    assert list(meps["latency_ms"]) == pytest.approx([np.nan, 22] * 4, abs=0.6, nan_ok=True)
