"""ERPs from a rehearsal to the report, against what the virtual subject was given."""

import tomllib
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

import thetalock
from tests.support import files, sessions, sounds
from tests.support.analysis import CAP
from tests.support.sounds import ANY_TIME
from thetalock.analysis.motor.erps import analyse_erps
from thetalock.analysis.motor.sections.erps import erp_sections
from thetalock.analysis.report.group import Done
from thetalock_ui.cli.main import main

pytestmark = pytest.mark.slow
EXAMPLE = Path(__file__).parents[3] / "docs/examples/alpha-tones.toml"
AMPLIFIER = {"rate_hz": 250, "chunk_ms": 16, "channels": CAP}
N1, P3 = "N1 at 80 to 120 ms", "P3 at 300 to 400 ms"
ERP = {"read_outs": ["erp"], "interval_s": [1.0, 1.1]}
LOUD = {"erp_uv": 30}  # so that few trials do
N1_UV = -30 * 0.77  # the mean of a Gaussian with an SD of 15 ms, over 44 ms


def rehearse(folder, protocol, subject, rig=None, **choices):
    rig = sounds.write_rig(folder, amplifier=AMPLIFIER, virtual_subject=subject, **rig or {})
    return sessions.run(protocol, rig, folder, seed=1, **choices)


def outcomes(path):
    visit = thetalock.open_session(path)
    found = analyse_erps(visit)
    _, section = erp_sections([Done(visit, "", found)])
    return found, {each.words: each for each in section.outcomes}


def means(outcome, by="condition"):
    return outcome.rows.groupby(by)["value"].mean()


def example_findings(folder, **stage):
    """Shortened, with its first window where only the rhythm can differ."""
    content = tomllib.loads(EXAMPLE.read_text("utf-8"))
    content["signal"]["source"] = "Oz:O1,O2,Pz"
    content["stages"][1]["seconds"] = 40
    content["stages"][2] |= {"trials": 20} | stage
    content["analysis"]["erp"]["windows"][0] |= {"ms": [30, 60], "channels": ["Oz"]}
    (asked,), windows_ms = content["questions"], ([30, 60], [300, 400])
    content["questions"] = [asked | {"name": str(ms), "window_ms": ms} for ms in windows_ms]
    (protocol := folder / "example.toml").write_text(tomli_w.dumps(content), "utf-8")
    path = rehearse(folder, protocol, {"erps": {"trough": {"p3_uv": 25}}})
    assert main(["analyse", str(path), "--out", str(folder / "report")]) == 0
    return pd.read_csv(folder / "report/tables/findings.csv").query("main == 1").itertuples()


def test_the_manuals_example_finds_a_planted_p3_and_takes_the_rhythm_out(tmp_path):
    rhythm, p3 = example_findings(tmp_path)
    assert rhythm.ci_low < 0 < rhythm.ci_high
    assert (p3.verdict, p3.ci_low < 25 < p3.ci_high) == ("found", True)
    page = (tmp_path / "report/report.html").read_text("utf-8")
    for words in ("1000 Hz tone of 50 ms at 65 dB SPL", "30 ms ahead", "40 sounds were sent"):
        assert words in page
    assert "by a cubic" not in page
    assert "the coil" not in page


@pytest.mark.thorough
def test_without_catch_trials_the_rhythm_stays_and_gets_no_verdict(tmp_path):
    rhythm, p3 = example_findings(tmp_path, catch_each_timing=False)
    assert rhythm.p < 0.01  # it would have passed for a finding
    assert (rhythm.verdict, p3.verdict) == ("withheld", "withheld")


@pytest.mark.thorough
def test_an_erp_is_timed_from_its_sound_or_flash_and_a_pulse_is_cut_out(tmp_path):
    conditions = {
        "tone": ANY_TIME | {"sound": {}},
        "flash": ANY_TIME | {"flash": {}},
        "after": ANY_TIME | {"tms": {}, "sound": {"lead_ms": -800}},
        "before": ANY_TIME | {"tms": {}, "sound": {"lead_ms": 330}},
    }
    safety = {"max_tms_pulses": 100, "min_interval_s": 1.0, "approved": files.APPROVED}
    stage = ERP | {"interval_s": [1.7, 1.8]}
    protocol = sounds.write_protocol(tmp_path, conditions, 8, stage, safety=safety)
    path = rehearse(tmp_path, protocol, LOUD, {"tms": {"kind": "simulated"}})
    found, by_window = outcomes(path)
    n1, p3 = means(by_window[N1]), by_window[P3]
    assert list(n1[["tone", "after", "before"]]) == pytest.approx([N1_UV] * 3, abs=6)
    assert n1["flash"] > -8  # which is at Oz
    assert "before" not in means(p3)
    assert not p3.doubt(p3.rows.query("condition in ['tone', 'flash']"))
    cut = found.trials.query("measure == @P3 and condition in ['tone', 'before']")
    assert "differ in their TMS" in p3.doubt(cut)
    visit = thetalock.open_session(path)
    pulses = visit.pulses.query("stimulator == 'tms'")["sample"].to_numpy()
    assert visit.burst_samples == pytest.approx(pulses, abs=1.0)


@pytest.mark.parametrize(
    "shows", [{"sound": {}}, pytest.param({"shape": "circle"}, marks=pytest.mark.thorough)]
)
def test_an_erp_is_timed_from_a_scene_and_split_by_its_table(tmp_path, shows):
    (tmp_path / "trials.csv").write_text("sort\nrare\nusual\n", "utf-8")
    scenes = [{"name": "wait", "seconds": [0.3, 0.5]}, {"name": "go", "seconds": 0.7} | shows]
    windows = [
        {"name": "N1", "ms": [80, 120], "channels": ["Cz"] if "sound" in shows else ["Oz"]},
        {"name": "P3", "ms": [300, 400], "channels": ["Pz"]},
    ]
    block = {"task": "own", "trials": 30, "read_outs": ["erp"]}
    protocol = files.write_protocol(
        tmp_path,
        safety=sounds.LIMITS,
        conditions=None,
        lab_tasks={"own": {"table": "trials.csv", "scenes": scenes}},
        analysis={"erp": {"scene": "go", "by": "sort", "windows": windows}},
        stages=[{"kind": "blocks", "blocks": [block]}],
    )
    subject = LOUD | {"erps": {"rare": {"p3_uv": 20}}, "sound_lag_ms": 45}
    found, by_window = outcomes(rehearse(tmp_path, protocol, subject, {"sound": {"lag_ms": 45}}))
    assert by_window[N1].rows["value"].mean() == pytest.approx(N1_UV, abs=5)
    p3 = means(by_window[P3], "sort")
    assert p3["rare"] - p3["usual"] == pytest.approx(20, abs=5)
    assert {group for _, _, group in found.curves} == {"rare", "usual"}
    assert not found.has_gaps


def test_a_blinded_visit_shows_no_erp(tmp_path):
    protocol = sounds.write_protocol(tmp_path, {"tone": ANY_TIME | {"sound": {}}}, 7, ERP)
    found = analyse_erps(thetalock.open_session(rehearse(tmp_path, protocol, {}, blinded=True)))
    assert (found.trials.empty, found.curves, found.sheets) == (True, {}, [])
    assert "Unblind it" in found.notes[0]
