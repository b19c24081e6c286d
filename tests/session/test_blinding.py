"""Swap what the conditions or arms deliver, and a blinded experimenter sees the same."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import thetalock
from tests.support import blinding, files, sessions
from tests.support.blinding import Design, Onlooker, printed
from thetalock.model.blinding import BEFORE_S
from thetalock.model.errors import InputError
from thetalock.model.gates import GATES
from thetalock.model.moment.states import STATE_COLUMNS
from thetalock.session import responses
from thetalock.session.guide import Guide

STAGES = ["block", "blocks", "series", "free", "task", "intervention"]
# A visit with longer stimuli runs later, and meets other EEG. Of these columns, only which cells
# are filled is compared. Times count from the row's own stimulus. All else must be equal.
BY_CHANCE = {
    *("onset_s", "sample", "onset", "rest_uv", "hum_uv", "minutes"),
    *(gate.key for gate in GATES),
    *STATE_COLUMNS,
}
USUAL = [
    Design("intervention", "sham", "manual", in_arms=True),
    Design("guess", "sham"),
]
TIMES = {"start_s", "end_s", "retention_s", "probe_flip_s", "press_s"}
NAMED_BY_SUBJECT_OR_DATE = r"s0[12]|\d{8}-\d{6}"
TURN_S, LARGEST_EEG_UV = 0.04, 900


def drawn(seed):
    """Each kind of stage and each contrast at least once."""
    rng = np.random.default_rng(seed)
    stages, designs = rng.permutation(STAGES).tolist(), []
    for number, contrast in enumerate(blinding.CONTRASTS):
        stage = stages[number % len(stages)]
        by_hand = contrast not in ("level", "pair") and rng.random() < 0.5
        in_arms = stage == "intervention" or (stage != "blocks" and rng.random() < 0.4)
        stimulator = "manual" if by_hand else "simulated"
        designs.append(Design(stage, contrast, stimulator, in_arms and contrast != "input", seed))
    return designs


def visit_twice(design, tmp_path, monkeypatch):
    monkeypatch.setattr(responses, "_BLINDED_BATCH", 2)
    start, onlookers = Guide.start, []

    def at_once(guide, work):  # or a fit's progress would depend on the computer
        (job := start(guide, work)).wait()
        return job

    monkeypatch.setattr(Guide, "start", at_once)
    for swapped in (False, True):
        protocol, rig, subject = blinding.write(design, folder := tmp_path / str(swapped), swapped)
        session = sessions.begin(protocol, rig, folder, subject, attended=True, seed=design.seed)
        onlookers.append(Onlooker(session, monkeypatch))
        onlookers[-1].watch()
    first, second = (thetalock.open_session(o.session.visit.path, unblind=True) for o in onlookers)
    columns = ["tms_pulses", "electrical_pulses", "tms_percent", "timing", "wait_s"]
    assert not first.stimuli[columns].equals(second.stimuli[columns])
    return onlookers


def assert_same_table(first, second, name):
    assert (list(first), len(first)) == (list(second), len(second)), name
    for column in first:
        one, other, where = first[column], second[column], f"{column} of {name}"
        if column == "latency_ms" and first["mep_uv"].notna().any():
            continue  # noise decides whether it is found
        assert one.isna().tolist() == other.isna().tolist(), where
        if column in TIMES:
            one, other = one - first["onset_s"], other - second["onset_s"]
        elif column in ("planned_s", "actual_s"):
            one, other = (np.diff(t[column] - t["onset_s"]) for t in (first, second))
        if column in BY_CHANCE:
            continue
        if column in ("mep_uv", "area_uv_ms"):  # the same response, on other noise
            earlier = ~first["time"].astype(str).str.startswith("after")  # than an arm's effect
            np.testing.assert_allclose(one[earlier], other[earlier], rtol=0.1, err_msg=where)
        elif column.endswith("_s") or column == "response_time":
            np.testing.assert_allclose(one, other, atol=TURN_S, err_msg=where)
        else:
            one, other = (c.replace(NAMED_BY_SUBJECT_OR_DATE, "", regex=True) for c in (one, other))
            pd.testing.assert_series_equal(one, other, obj=where, atol=0.01)


def assert_same_export(paths, to):
    for path in paths:
        thetalock.export(path, to, path.parent / to, notes=True, answers=True)
    found = [sorted(filter(Path.is_file, (path.parent / to).rglob("*"))) for path in paths]
    for first, second in zip(*found, strict=True):
        if first.suffix in (".csv", ".tsv") and not re.search("scans|participants", first.name):
            assert_same_table(*map(blinding.read_table, (first, second)), first.name)
        elif first.suffix in (".vmrk", ".fif", ".json"):
            assert said_in(first) == said_in(second), first.name
        assert "nibs" not in first.parts


def said_in(path):
    if path.suffix == ".fif":
        return list(mne.read_annotations(path).description)
    text = path.read_text("utf-8")
    if path.suffix == ".vmrk":
        return re.findall(r"=(.*?,.*?),", text)
    return re.sub(r'"(RecordingDuration|ThetaLockSession|ThetaLockDates)".*', "", text)


@pytest.mark.slow
@pytest.mark.parametrize("design", [*drawn(1), *USUAL], ids=str)
def test_a_swap_changes_nothing_that_is_shown_sent_or_exported(design, tmp_path, monkeypatch):
    first, second = onlookers = visit_twice(design, tmp_path, monkeypatch)
    for name in first.seen | second.seen:
        assert first.seen[name] == second.seen[name], name
    for name, rows in first.signals.items():
        runs = [blinding.hidden_runs(each) for each in (rows, second.signals[name])]
        assert len(runs[0]) >= blinding.TRIALS - 1, name
        count, slack = min(map(len, runs)), 2 + BEFORE_S * first.session.link.stream.rate_hz
        np.testing.assert_allclose(runs[0][:count], runs[1][:count], atol=slack, err_msg=name)
        for each in (rows, second.signals[name]):
            assert np.nanmax(np.abs(each - np.nanmedian(each, axis=0))) < LARGEST_EEG_UV, name

    paths = [each.session.visit.path for each in onlookers]
    assert_same_export(paths, "csv")
    if design.contrast == "pair" or design == USUAL[0]:  # the rest has the same tables, and is slow
        assert_same_export(paths, "bids")  # whose EEG is in BrainVision's format
    if design.contrast != "pair":
        return
    assert_same_export(paths, "fif")
    for command in ("info", "verify"):
        said = [re.sub(r"\d+ ticks|(seconds|sd_uv) .*", "", printed(command, p)) for p in paths]
        assert said[0] == said[1]


def report_words(path):
    """Without measured figures, which have decimals."""
    page = thetalock.analyse(path, path.parent / "report", jobs=1).path.read_text(encoding="utf-8")
    text = re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", page)
    return re.sub(rf"{NAMED_BY_SUBJECT_OR_DATE}|\d+\.\d+|\d\d:\d\d", "", text).split()


@pytest.mark.slow
def test_the_printouts_and_the_report_are_the_same_in_every_arm(tmp_path):
    said, reports = [], []
    for swapped in (False, True):
        design, folder = Design("free", "nothing", in_arms=True), tmp_path / str(swapped)
        protocol, rig, subject = blinding.write(design, folder, swapped)
        common = protocol, "--rig", rig, "--subject", subject, "--seed", 1
        text = printed("run", *common, "--out", folder, "--headless", "--arm", "--fast")
        said.append(text.partition("Recorded to")[0] + printed("plan", *common))
        reports.append(report_words(next(folder.glob("*.h5"))))
    assert said[0] == said[1]
    assert "Stimuli: 4." in said[0]
    assert reports[0] == reports[1]


@pytest.mark.parametrize(("blinded", "named"), [(False, True), (True, False)])
def test_a_long_wait_names_no_hold_that_only_one_condition_has(blinded, named, tmp_path):
    stage = {"kind": "stimulation", "seconds": 14.0, "conditions": ["active"]}
    gates = {"inputs": {"gaze": {"at_least": 2.0, "conditions": ["active"]}}}
    protocol = files.write_protocol(tmp_path, gates=gates, stages=[stage])
    inputs = {"gaze": {"kind": "simulated"}}
    rig = files.write_rig(tmp_path, amplifier=files.SLOW_RATE, inputs=inputs)
    said = sessions.said(
        sessions.run_until(sessions.begin(protocol, rig, tmp_path, blinded=blinded))
    )
    assert "None for" in said
    assert ("outside value" in said) == named


@pytest.mark.parametrize("stage", ["block", "blocks", "series"])
def test_conditions_that_need_their_own_dial_cannot_be_blinded_by_hand(stage, tmp_path):
    protocol, rig, _ = blinding.write(Design(stage, "level", "manual"), tmp_path / "own", False)
    with pytest.raises(InputError, match="conditions need different settings"):
        sessions.begin(protocol, rig, tmp_path, attended=True)


def test_blinding_can_be_added_on_a_resume_and_stays_for_later_visits(tmp_path):
    design = Design("free", "sham", in_arms=True)
    protocol, rig, _ = blinding.write(design, tmp_path / "own", False)
    protocol.write_text(protocol.read_text().replace("blinded = true", ""))
    opened = sessions.begin(protocol, rig, tmp_path)
    sessions.run_until(opened, lambda: opened.visit and opened.visit.responses.stimuli).close()
    assert "This visit's arm" in sessions.said(opened, "info")
    for choices in ({"resume": True, "blinded": True}, {}):
        later = sessions.run_until(sessions.begin(protocol, rig, tmp_path, **choices))
        assert later.error is None
        assert "arm:" not in sessions.said(later, "info")
        assert set(thetalock.open_session(later.visit.path).trials["condition"]) == {"hidden"}
    assert later.launch.planner.visit == 2
