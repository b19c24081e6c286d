"""The command, on sessions and recordings as labs really have them."""

import ctypes
import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import thetalock
from tests.support import analysis as support
from thetalock.analysis import jobs
from thetalock.analysis.cleaning import review
from thetalock.analysis.data.gather import gather
from thetalock.model import events
from thetalock.model.stimulus import Output, Pulse, Stimulus, train
from thetalock.store.session_file import older
from thetalock.store.session_file.writer import SessionWriter
from thetalock.store.settings_files import load_protocol
from thetalock_ui.cli.main import main


@pytest.fixture
def recording(tmp_path):
    uv, rows = support.network_trials(np.random.default_rng(0), 14)
    uv[:, support.CAP.index("T8")] = 0.0
    uv[3, :, 2600:2700] += 3000
    rows["condition"] = rows["condition"].replace("sham", "=<b>$x$")
    return support.as_recording(tmp_path / "lab_raw.fif", uv, rows, 1000, "p1")


@pytest.fixture
def quick(tmp_path):
    text = load_protocol("tep-active-sham").text + "[analysis.cleaning]\ncomponents = 8\n"
    (tmp_path / "quick.toml").write_text(text, "utf-8")
    return tmp_path / "quick.toml"


@pytest.mark.slow
def test_a_study_goes_on_past_damaged_files_and_says_what_happened(tmp_path, capsys):
    triplet = Stimulus.of(train(Pulse(0.0, Output.TMS), 3, 0.01))
    extra = [
        (events.Gap(100, 25, 25), 1.0),
        (events.Setting("bad.3", 1.0, "F3"), 2.0),
        (events.Setting("gates.noise_uv", 120.0), 2.0),
        (events.Flip(0, "fixation", 0, 4), 2.0),
        (events.Request(99, "active-trough", 180.0, 0, 0, triplet), 50.0),
        (events.Outcome(99, "expired", older.reason_of("held by blink 80%, noise 5%")), 51.0),
        (events.Message("note", "<script>x</script>"), 3.0),
    ]
    rig = '[confirm]\ntms = "report"'
    with thetalock.SessionFile(support.write_session(tmp_path / "a.tmp", 8)) as file:
        seen = [pulse for pulse in file.events(events.PulseResult) if pulse.stimulator == "tms"][:5]
    extra += [
        (events.Confirmation(p.request, "tms", p.planned_s, 1, 1, "report"), 60) for p in seen
    ]
    path = support.write_session(tmp_path / "a.h5", 8, extra=extra, rig=rig)
    shutil.copy(path, tmp_path / "copy of a.h5")
    (tmp_path / "cut.h5").write_bytes(path.read_bytes()[:3000])
    support.write_session(tmp_path / "empty.h5", 0, markers=0, seed=1, subject="s02")
    before = path.read_bytes()
    assert main(["analyse", str(tmp_path), "--out", str(tmp_path / "out"), "--jobs", "1"]) == 0
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert set(results["skipped"]) == {"copy of a.h5", "cut.h5"}
    assert not [warning for warning in results["warnings"] if "failed" in warning]
    tables = results["studies"][0]["tables"]
    assert [
        tables["sessions"][0][k] for k in ("lost_samples", "dropped_frames", "bad_channels")
    ] == [25, 4, "F3"]
    tms, electrical = tables["pulse_counts"]
    assert (tms["planned"], tms["sent"], tms["confirmed"]) == (15, 12, 5)
    assert electrical["confirmed"] is None
    assert "a: Nothing confirms that 7 of its pulses fired." in results["warnings"]
    assert tms["error_max_ms"] == pytest.approx(0.2)
    assert tables["unstimulated"] == [{"session": "a", "cause": "blink", "stimuli": 1}]
    assert [row["value"] for row in tables["gate_changes"]] == [120]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "noise above 120 µV" in page
    assert "<script>" not in page
    assert "cut.h5 was skipped" in capsys.readouterr().out
    assert path.read_bytes() == before


@pytest.mark.slow
def test_a_resumed_and_rescued_visit_is_one_visit_without_its_repeated_trials(tmp_path):
    first = support.write_session(tmp_path / "a.h5", 3, markers=0)
    tail = support.write_session(
        tmp_path / "a_rescue.h5", 3, markers=0, rescues="a.h5", first_sample=5625
    )
    repeat = [
        (events.StepChange(2, "1", "repeated"), 15.0),
        (events.StepChange(2, "1", "done"), 29.9),
    ]
    last = support.write_session(tmp_path / "b.h5", 4, markers=0, extra=repeat, continues="a.h5")
    visit = thetalock.open_session(last)
    assert visit.paths == (first, tail, last) == thetalock.open_session(tail).paths
    assert visit.trials["used"].tolist() == [False] * 5 + [True] * 2
    assert visit.stimuli["used"].tolist() == visit.trials["used"].tolist()
    trial = visit.trials.iloc[-1]
    with thetalock.SessionFile(last) as file:
        sample = round(file.table("outcomes")["onset_sample"][-1])
        expected = file.eeg_uv(sample, sample + 1)[0]
    assert visit.epochs(0, 0.1).get_data(verbose="error")[-1, :, 0] * 1e6 == pytest.approx(expected)
    assert trial["pulse_delay_s"] == pytest.approx(trial["onset_s"] - trial["start_s"] - 3)
    assert "BAD_ACQ_SKIP" in visit.raw().annotations.description


def test_a_crashed_session_is_used_unless_its_structure_is_lost(tmp_path, monkeypatch):
    def crash(writer, close=SessionWriter.close):
        writer.flush()
        shutil.copy(tmp_path / "a.tmp", tmp_path / "crashed.h5")
        close(writer)

    monkeypatch.setattr(SessionWriter, "close", crash)
    support.write_session(tmp_path / "a.tmp", 4)
    content = (tmp_path / "crashed.h5").read_bytes()
    (tmp_path / "crashed and cut.h5").write_bytes(content[: len(content) // 2])
    found = gather(tmp_path)
    assert list(found.skipped) == ["crashed and cut.h5"]
    assert len(found.datasets[0].trials) == 4
    assert "cut off" in found.datasets[0].notes[0]


@pytest.mark.slow
def test_blinded_data_stays_blinded_until_asked(tmp_path):
    path, out = support.write_session(tmp_path / "a.h5", 8, blinded=1), tmp_path / "out"

    def revealed():
        files = [
            *out.glob("tables/*"),
            *out.glob("figures/*"),
            *out.glob("*.json"),
            *out.glob("*.csv"),
        ]
        return [
            f.name
            for f in files
            if re.search(r"active|sham|,tms(?!_percent)", f.read_text("utf-8"))
        ]

    assert not thetalock.analyse(path, out, unblind=True, jobs=1).results["blinded"]
    assert revealed()
    assert thetalock.analyse(path, out, jobs=1).results["blinded"]
    thetalock.export(path, "csv", out)
    assert not revealed()
    assert len(pd.read_csv(out / "pulses.csv")) == 8
    assert set(thetalock.open_session(path).epochs().event_id) == {"hidden"}


@pytest.mark.slow
def test_a_recording_from_elsewhere_is_cleaned_reviewed_and_cached(recording, quick, tmp_path):
    out = tmp_path / "out"
    first = thetalock.analyse(recording, out, protocol=quick).results
    (cleaning,) = first["studies"][0]["tables"]["evoked_cleaning"]
    assert (cleaning["epochs_kept"], cleaning["channels_interpolated"]) == (13, "T8")
    assert "TMS muscle" in cleaning["components_removed"]
    assert "<b>" not in (out / "report.html").read_text("utf-8")
    assert "\n'=<b>$x$," in (out / "tables/tep.csv").read_text("utf-8")

    sheet = review.read_sheet(next(out.glob("review/*")))
    component = next(i for i in sheet.items if i.key == "2" and not i.proposed)
    component.removed = True
    review.save_decisions(sheet)
    (data,) = gather(recording, protocol=load_protocol(quick).value).datasets
    told = []
    for _ in range(2):
        (result,) = jobs.run_jobs(
            jobs.plan(data), out / "cache", 1, None, lambda _, t: told.append(t)
        ).values()
        assert [i.title for i in result.sheets[0].items if i.removed and not i.proposed] == [
            component.title
        ]
    assert (told[0], told[-1]) == ("1 step to do, 0 cached", "0 steps to do, 1 cached")


def test_decisions_follow_a_components_map_and_not_its_place():
    maps = np.random.default_rng(0).standard_normal((3, 21))
    items = [
        review.Item("component", "1", "", "", "", map=dict(zip(support.CAP, m, strict=True)))
        for m in maps[:2]
    ]
    saved = [
        review.ReviewChoice("", "component", "1", True, dict(zip(support.CAP, -2 * m, strict=True)))
        for m in maps[1:]
    ]
    assert review.apply_decisions(items, saved) == saved[:1]
    assert [item.removed for item in items] == [False, True]


@pytest.mark.slow
def test_phosphene_ratings_come_from_a_german_spreadsheet(tmp_path):
    uv, rows = support.phosphene_trials(np.random.default_rng(0), "occipital", 24)
    path = support.as_recording(tmp_path / "p_raw.fif", uv, rows, 500, "p1")
    lines = [f"Pulse ; O2;{rating:.1f}".replace(".", ",") for rating in rows["rating"]]
    path.with_suffix(".csv").write_text(
        "\r\n".join(["Condition;Site;Rating", "catch;o2;2", *lines, ";;"]), "utf-16"
    )
    (protocol := tmp_path / "p.toml").write_text(
        load_protocol("phosphene").text + "[analysis.cleaning]\ncomponents = 8\n", "utf-8"
    )
    results = thetalock.analyse(path, tmp_path / "out", protocol=protocol).results
    assert results["warnings"] == []
    tables = results["studies"][0]["tables"]
    assert [row["mean_rating"] for row in tables["ratings"]] == pytest.approx(
        [2, rows["rating"].mean()], abs=0.1
    )
    assert tables["erp_tests"][0]["difference"] < 0 < tables["erp_tests"][1]["difference"]


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (None, [], "Add --protocol"),
        (None, ["--protocol", "tep-active-sham", "--marker", "S 1"], "'TMS' 14 times"),
        (None, ["--protocol", "demo"], "has no analysis"),
        ("condition\nactive\n", ["--protocol", "phosphene"], "lists 1 pulses"),
        ("rating\nhigh\n", ["--protocol", "phosphene"], "Row 2"),
        ("onset_s\n9000\n", ["--protocol", "phosphene"], "lie outside"),
        ("", ["--protocol", "phosphene"], "not a table of trials"),
    ],
)
@pytest.mark.slow
def test_bad_input_is_named(recording, capsys, table, options, words):
    if table is not None:
        recording.with_suffix(".csv").write_text(table)
    assert main(["analyse", str(recording), "--out", str(recording.parent / "out"), *options]) == 2
    assert words in capsys.readouterr().err


ON_A_CLUSTER = """
import sys
import dask
from distributed import LocalCluster
from thetalock_ui.cli.main import main

# Dask's watch on itself would cost more than the work.
dask.config.set({"distributed.worker.profile.enabled": False})
dask.config.set({"distributed.admin.tick.interval": "1s"})
with LocalCluster(
    n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1",
    dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
) as cluster:
    assert main([*sys.argv[1:], "--scheduler", cluster.scheduler_address]) == 0
    assert cluster.workers[0].state.executed_count == 6  # three analyses of two visits
"""


@pytest.mark.slow
@pytest.mark.skipif(
    sys.platform == "win32" and hasattr(ctypes.CDLL("ntdll"), "wine_get_version"),
    reason="Dask waits for the clock to stand still, as Windows' does and Wine's never does",
)
@pytest.mark.thorough
def test_a_cluster_gives_the_same_report_as_this_process(tmp_path):
    for number in range(2):
        support.write_session(tmp_path / f"{number}.h5", 12, seed=number, subject=f"s{number}")
    there, here = (["analyse", str(tmp_path), "--out", str(tmp_path / out)] for out in "ab")
    # In a process of its own, since Dask leaves threads and sockets behind.
    subprocess.run([sys.executable, "-c", ON_A_CLUSTER, *there], check=True)
    assert main([*here, "--jobs", "1"]) == 0
    assert (tmp_path / "a/report.html").read_bytes() == (tmp_path / "b/report.html").read_bytes()


@pytest.mark.slow
def test_neither_the_package_nor_the_panel_imports_the_analysis_libraries():
    heavy = {"mne", "pandas", "matplotlib", "sklearn", "networkx", "joblib"}
    code = "import sys, thetalock, thetalock_ui.console.reports.panel\n"
    code += f"print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
