"""Compared conditions share one cleaning and one trial count, however they were filed."""

from dataclasses import replace
from datetime import UTC, datetime

import mne
import numpy as np
import pandas as pd

from tests.support import planted
from tests.support.analysis import CAP, save_recording
from tests.support.files import SHARED, needs_shared
from thetalock.analysis import jobs
from thetalock.analysis.data.outside_recording import read_outside
from thetalock.analysis.evoked.across_subjects import SiteGroup
from thetalock.analysis.report.group import Done
from thetalock.store.recordings.any_format import open_recording
from thetalock.store.settings_files import load_protocol

NAMES, DAYS = CAP[:10], [datetime(2026, 3, day, 10, tzinfo=UTC) for day in (1, 2)]


def files(tmp_path, sham_trials=12):
    """The same EEG twice: with artifacts, and without them in another order of channels."""
    rng = np.random.default_rng(0)
    uv = planted.simulated(rng, 12)[1][: len(NAMES)]
    samples, active_uv = planted.onsets(rng, uv, 12), uv.copy()
    planted.add_artifacts(rng, NAMES, active_uv, samples, "ringing")
    found = []
    for name, names, eeg_uv, at in (
        ("active", NAMES, active_uv, samples),
        ("sham", NAMES[::-1], uv[::-1], samples[:sham_trials]),
    ):
        (path := tmp_path / name).touch()
        rows = {"sample": at, "condition": name}
        data = planted.held(names, eeg_uv, rows, "tep-active-sham", components=4)
        found.append(replace(data, label=name, paths=(path,)))
    return found


def analysed(datasets, tmp_path):
    results = jobs.run_jobs(jobs.plan(*datasets), tmp_path / "cache", 1, None, lambda *_: None)
    return SiteGroup("", [Done(job.data, "", result) for job, result in results.items()])


def test_the_same_eeg_in_two_files_does_not_differ(tmp_path):
    subjects = analysed(files(tmp_path), tmp_path)
    assert [each.data.label for each in subjects.done] == ["active + sham"]
    wpli = subjects.with_difference(subjects.wpli)[subjects.difference]
    potential_uv = subjects.with_difference(lambda of, _: of.average_uv)[subjects.difference]
    assert np.abs(wpli).mean() < 0.02
    assert np.abs(potential_uv[..., subjects.after_gap]).max() < 4  # of an artifact of 400 µV
    assert "did not alternate" in subjects.doubts()[0]


def test_other_days_are_cleaned_apart_with_equal_counts_and_a_warning(tmp_path):
    dated = [replace(d, started=day) for d, day in zip(files(tmp_path, 7), DAYS, strict=True)]
    subjects = analysed(dated, tmp_path)
    responses = [of for each in subjects.done for of in each.result.responses.values()]
    assert [(len(of.site_trials_uv), of.matched) for of in responses] == [(12, 7), (7, 7)]
    assert "different sittings or caps" in subjects.doubts()[0]


def test_what_keeps_files_apart(tmp_path):
    active, sham = files(tmp_path)
    fewer = planted.held(NAMES[1:], sham.eeg.uv[1:], sham.trials, "tep-active-sham")
    for other in (replace(sham, subject="t"), replace(sham, sitting="ses-2"), fewer):
        assert len(jobs.plan(active, other)) == 2


def test_a_sitting_is_named_by_bids_or_by_the_table(tmp_path):
    path = save_recording(tmp_path / "sub-1_ses-B_eeg.fif", NAMES, 250, np.ones((10, 999)), [2])
    protocol, table = load_protocol("tep-active-sham").value, path.with_suffix(".csv")
    for columns, sitting in (({}, "ses-b"), ({"Sitting": "Monday"}, "monday")):
        pd.DataFrame({"condition": ["active"]} | columns).to_csv(table)
        assert read_outside(path, protocol, None, None).sitting == sitting


@needs_shared
def test_dates_are_those_that_mne_reads():

    for path in (
        *sorted(SHARED.glob("data/formats/eeguana/*.vhdr"))[:1],
        SHARED / "data/eegmmidb/S001R01.edf",
    ):
        date = mne.io.read_raw(path, verbose="error").info["meas_date"]
        assert open_recording(path).started == date.replace(microsecond=0)
