"""Each export is read back by the library that its users would take."""

import re
import shutil
from pathlib import Path

import h5py
import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

import thetalock
from tests.support import analysis as support
from tests.support import rehearsed
from tests.support.files import ROOT, table
from thetalock.model import events
from thetalock_ui.cli.main import main


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    return rehearsed.demo(tmp_path_factory.mktemp("session"))


@pytest.mark.slow
def test_a_session_opens_as_mne_objects_and_tables(session):
    visit = thetalock.open_session(session)
    raw, epochs = visit.raw(), visit.epochs(-0.1, 0.1, preload=True)
    with thetalock.SessionFile(session) as file:
        assert raw.get_data(["Fz", "O2"])[:, 900] * 1e6 == pytest.approx(
            file.eeg_uv(900, 901)[0, [4, 20]]
        )
    assert raw.get_channel_types()[-1] == "emg"
    assert len(epochs) == visit.trials["stimulated"].sum() > 0
    jumps = np.abs(np.diff(epochs.get_data("eeg"))).max(axis=1)
    first = epochs.times[1:][(jumps > 500e-6).argmax(axis=1)]
    assert first == pytest.approx(0, abs=0.0041)  # the artifact begins at time zero


def examples(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return "".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))


@pytest.mark.slow
def test_the_python_page_runs_and_names_all_that_is_public(session, tmp_path, monkeypatch):
    shutil.copy(session, tmp_path / "s01.h5")
    monkeypatch.chdir(tmp_path)
    exec(examples("commands.md", "python"), made := {})
    assert made["accuracy"].index.tolist() == ["active-trough", "sham-trough"]
    assert made["sham"].nave > 0
    tms, electrical = made["pulse_counts"]
    assert tms["confirmed"] == tms["sent"] > 0
    assert electrical["confirmed"] is None  # this rig does not check them
    assert made["report"].results["warnings"] == []
    assert Path("tables/trials.csv") in made["exported"].files
    assert min(made["times_s"]) >= 30
    page = (ROOT / "docs/commands.md").read_text("utf-8")
    assert [name for name in thetalock.__all__ if f"`{name}" not in page] == []


def test_the_matlab_example_names_what_a_session_holds(session):
    code = examples("commands.md", "matlab")
    with h5py.File(session) as file:
        paths = re.findall(r"h5read\(file, '(.*?)'", code)
        assert paths
        assert all(isinstance(file[path], h5py.Dataset) for path in paths)
        ((path, attribute),) = re.findall(r"h5readatt\(file, '(.*?)', '(.*?)'", code)
        assert file[path].attrs[attribute] == 250
        assert file[path].shape[1] == len(file["eeg/channels"])  # MATLAB reverses the axes
        assert set(re.findall(r"outcomes\.(\w+)", code)) <= set(file["outcomes"].dtype.names)


@pytest.mark.slow
def test_confirmations_are_the_engines_and_do_not_unblind(session, tmp_path):
    path = shutil.copy(session, tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["blinded"] = 1
        file["confirmations"].resize((len(file["confirmations"]) - 1,))
    confirmed = thetalock.open_session(path, unblind=True).pulses.groupby("stimulator")["confirmed"]
    *earlier, last = confirmed.get_group("tms")
    assert (set(earlier), last) == ({1}, 0)
    assert confirmed.count()["electrical"] == 0
    assert thetalock.open_session(path).pulses["confirmed"].isna().all()


@pytest.mark.parametrize("to", ["fif", "brainvision", "bids"])
@pytest.mark.slow
def test_samples_and_stimuli_survive(session, tmp_path, to):
    path, visit = thetalock.export(session, to, tmp_path).files[0], thetalock.open_session(session)
    if to == "bids":
        raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="error")
    else:
        raw = mne.io.read_raw(path, verbose="error")
    with thetalock.SessionFile(session) as file:
        assert raw.ch_names == file.channels
        np.testing.assert_allclose(raw.get_data().T * 1e6, file.eeg_uv(), 1e-6)
    marks = raw.annotations
    onsets = [
        m["onset"]
        for m in marks
        if "stimulus/" in m["description"] and "no-" not in m["description"]
    ]
    assert onsets == pytest.approx(visit.trials["onset_s"].dropna().tolist(), abs=0.0021)


@pytest.mark.slow
def test_bids_events_hold_each_trials_condition_phase_and_gates(session, tmp_path):
    assert main(["export", str(session), "--to", "bids", "--out", str(tmp_path)]) == 0
    table = pd.read_csv(next(tmp_path.rglob("*_events.tsv")), sep="\t").dropna(subset="trial")
    assert (
        table["condition"].tolist() == thetalock.open_session(session).trials["condition"].tolist()
    )
    fired = table[table["status"] == "fired"]
    assert set(fired["gate_state"]) == {"open"}
    assert (fired["noise_uv"] < fired["noise_uv_limit"]).all()
    assert fired["estimated_phase_deg"].tolist() == pytest.approx([180] * len(fired), abs=15)


@pytest.mark.slow
def test_bids_never_replaces_another_session(tmp_path):
    gap = [(events.Gap(100, 25, 25), 1.0)]
    for seed in range(2):
        support.write_session(
            tmp_path / f"{seed}.h5", 1, markers=0, seed=seed, subject="Jörg", extra=gap
        )
    for name in ("0.h5", "1.h5", "0.h5"):
        thetalock.export(tmp_path / name, "bids", tmp_path / "out")
    tables = list(tmp_path.rglob("*_events.tsv"))
    assert len(tables) == 2
    assert "0.4\t0.1\tBAD_ACQ_SKIP" in tables[0].read_text("utf-8")


def test_csv_has_a_row_for_each_trial_and_pulse(session, tmp_path):
    assert main(["export", str(session), "--to", "csv", "--out", str(tmp_path)]) == 0
    trials = table(session, "trials").query("block != 'markers'").response_time_s
    for name, stored in (("trials", trials), ("pulses", table(session, "pulses").actual_s)):
        found = pd.read_csv(tmp_path / f"{name}.csv")[stored.name]
        np.testing.assert_allclose(found, stored, atol=1e-6)


def test_bad_exports_are_refused(session, tmp_path, capsys):
    (junk := tmp_path / "junk.h5").write_text("not HDF5")
    for path, to, out, words in (
        (session, "edf", tmp_path, "no format"),
        (tmp_path / "absent.h5", "csv", tmp_path, "no session file"),
        (junk, "csv", tmp_path, "cannot be opened"),
        (session, "csv", session, "cannot be written"),
    ):
        assert main(["export", str(path), "--to", to, "--out", str(out)]) == 2
        assert words in capsys.readouterr().err
