"""Visits on the virtual subject: what is fired, recorded, resumed and hidden."""

import math

import numpy as np
import pytest

from tests.support import files, sessions
from tests.support.files import bias_and_sd_deg, blocks, table, write_protocol, write_rig
from thetalock import InputError, SessionFile
from thetalock.engine.stimulator_watch import Supervisor
from thetalock.model.events import Message
from thetalock.model.gates import Hold
from thetalock.replays.verify import verify
from thetalock.session.live_feed import COLUMNS

CALIBRATED = {
    "signal": {"estimator": "calibrated"},
    "gates": dict.fromkeys(files.GATES_OFF, "auto"),
}
QUICK_TASK = {
    "sternberg": {"fixation_s": [0.2, 0.3], "set_s": 0.3, "retention_s": 2.0, "answer_s": 1.5}
}
CALIBRATION = {"kind": "calibration", "seconds": 60.0}


def true_errors_deg(path):
    aimed = table(path, "requests").merge(table(path, "virtual_truth"), on="request")
    return (aimed.theta_phase_deg - aimed.target_deg).dropna()


def free_run(kind, seconds):
    return {"kind": kind, "seconds": seconds, "conditions": ["active"]}


@pytest.mark.slow
def test_pulses_hit_the_true_phase_as_well_as_markers_despite_their_artifacts(tmp_path):
    stages = [
        CALIBRATION,
        free_run("markers", 100.0),
        free_run("stimulation", 130.0) | {"site": "fz"},
    ]
    protocol = write_protocol(
        tmp_path,
        **CALIBRATED,
        sites={"fz": {"label": "Fz", "electrode": "Fz"}},
        safety={"min_interval_s": 1.0},
        stages=stages,
    )
    path = sessions.run(
        protocol, write_rig(tmp_path, virtual_subject={"theta_snr_db": 12}), tmp_path
    )
    requests = table(path, "requests").merge(table(path, "virtual_truth"), on="request")
    errors_deg = (requests.theta_phase_deg - 180).groupby(requests.tms_pulses > 0)
    assert errors_deg.size().min() > 30
    (_, marker_sd), (pulse_bias, pulse_sd) = errors_deg.apply(bias_and_sd_deg)
    assert abs(pulse_bias) < 10
    assert pulse_sd < min(marker_sd + 10, 35)
    with SessionFile(path) as file:
        assert np.abs(file.eeg_uv()).max() > 20_000
    hits = table(path, "hits")
    assert set(hits.request) <= set(requests[requests.tms_pulses == 0].request)
    assert abs(bias_and_sd_deg(hits.phase_deg - 180)[0]) < 10


@pytest.mark.parametrize(("late_ms", "chunk_ms"), [(3, 4), (50, 20)])
@pytest.mark.slow
def test_the_loopback_measures_and_removes_a_delay(tmp_path, late_ms, chunk_ms):
    protocol = write_protocol(
        tmp_path, gates={"amplitude_uv": 30.0}, stages=[free_run("markers", 100.0)]
    )
    biases_deg, late = [], {"late_ms": late_ms, "chunk_ms": chunk_ms}
    for amplifier, lines in (({}, {}), (late, {}), (late, {"loopback": 2})):
        rig = write_rig(
            tmp_path,
            amplifier=amplifier,
            trigger={"lines": lines},
            timing={"max_delay_ms": 60, "max_sample_age_ms": 30},
            virtual_subject={"theta_snr_db": 30, "blinks_per_min": 0},
        )
        path = sessions.run(protocol, rig, tmp_path, seed=1)
        biases_deg.append(bias_and_sd_deg(true_errors_deg(path))[0])
    assert table(path, "delays").delay_ms.median() == pytest.approx(late_ms, abs=0.01)
    (prompt_deg, unaware_deg, aware_deg), delay_deg = biases_deg, late_ms * 6.3 * 0.36
    assert unaware_deg - aware_deg == pytest.approx(delay_deg, rel=0.35)
    # Without a calibration the estimator has a bias of its own, which a longer forecast adds to.
    assert abs(prompt_deg) < 14
    assert abs(aware_deg) < 14
    assert aware_deg == pytest.approx(prompt_deg, abs=1.5 + 0.05 * delay_deg)


@pytest.mark.parametrize("late_ms", [25, 130])
@pytest.mark.slow
def test_a_measured_delay_past_the_limit_holds_every_pulse(tmp_path, late_ms):
    rig = write_rig(
        tmp_path,
        amplifier={"late_ms": late_ms},
        trigger={"lines": {"tms": 0, "electrical": 1, "loopback": 2}},
    )
    session = sessions.run_until(sessions.begin(write_protocol(tmp_path), rig, tmp_path))
    path = session.visit.path
    assert f"The loop's delay is {late_ms} ms, and the rig allows 20 ms" in str(session.error)
    assert ("Set max_delay_ms = 30" in str(session.error)) == (late_ms == 25)
    assert table(path, "pulses").empty


@pytest.mark.slow
def test_a_seed_gives_the_same_session_in_a_new_file(tmp_path):
    protocol = write_protocol(tmp_path, tasks=QUICK_TASK, stages=[blocks("sternberg", 4)])
    rig = write_rig(tmp_path, amplifier=files.SLOW_RATE)
    paths = [sessions.run(protocol, rig, tmp_path, subject=None, seed=seed) for seed in (5, 5, 6)]
    assert len(set(paths)) == 3
    first, same, other = (table(path, "trials") for path in paths)
    assert first.equals(same)
    assert list(first.memory_set) != list(other.memory_set)


@pytest.mark.slow
def test_stimuli_come_inside_the_retention_window_with_their_conditions_pattern(tmp_path):
    conditions = {
        "any": {"phase_deg": "any", "tms": {}},
        "uniform": {"phase_deg": "uniform", "tms": {}},
    }
    stage = blocks("sternberg", 12, ["active", "sham", "any", "uniform"])
    path = sessions.run(
        write_protocol(tmp_path, conditions=conditions, stages=[stage]),
        write_rig(tmp_path),
        tmp_path,
    )
    trials, flips = table(path, "trials"), table(path, "flips")
    retention_s = flips[flips.scene == "retention"].set_index("showing").time_s
    pulses = table(path, "pulses").merge(trials, on="request")
    after_s = pulses.actual_s - retention_s[pulses.showing].to_numpy()
    assert after_s.between(0.7, 2.8).all()
    assert after_s[pulses.condition == "any"].max() < 0.705
    counts = pulses.groupby(["condition", "stimulator"]).size().to_dict()
    assert counts == {
        ("active", "tms"): 9,
        ("active", "electrical"): 6,
        ("sham", "electrical"): 6,
        ("any", "tms"): 3,
        ("uniform", "tms"): 3,
    }
    assert table(path, "requests").query("condition == 'uniform'").target_deg.nunique() == 3
    np.testing.assert_allclose(
        trials.probe_flip_s - retention_s[trials.showing].to_numpy(), 3.0, atol=0.013
    )


def test_without_arm_a_headless_run_fires_nothing(tmp_path):
    protocol = write_protocol(tmp_path, tasks=QUICK_TASK, stages=[blocks("sternberg", 2)])
    path = sessions.run(protocol, write_rig(tmp_path), tmp_path, arm=False)
    assert table(path, "pulses").empty
    assert list(table(path, "trials").reason) == ["disarmed"] * 2


@pytest.mark.slow
def test_resume_keeps_thresholds_calibration_gates_counts_and_place(tmp_path):
    stages = [
        {"kind": "motor-threshold", "interval_s": 0.5},
        CALIBRATION | {"seconds": 20.0},
        blocks("sternberg", 8),
    ]
    protocol = write_protocol(
        tmp_path,
        **CALIBRATED,
        tasks=QUICK_TASK,
        safety={"max_tms_percent": 90},
        intensity={"threshold": "motor", "percent_of_threshold": 120},
        stages=stages,
    )
    rig = write_rig(tmp_path)
    first = sessions.begin(protocol, rig, tmp_path)
    sessions.run_until(first, lambda: first.visit and first.visit.tally.trial == 2)
    first.visit.tuning.mark({10: True})
    first.visit.tuning.set_gate("expected_error_deg", 66.0)
    sessions.run_until(first, lambda: first.visit.tally.trial == 4).close()
    second = sessions.begin(protocol, rig, tmp_path, resume=True)
    tuning = sessions.run_until(second, lambda: second.visit).visit.tuning
    tuning.fitted, fitted = None, tuning.fitted  # as until the fit for the preview is done
    tuning.return_to_proposal()
    assert tuning.thresholds == first.visit.tuning.thresholds  # no gate is switched off
    tuning.fitted = fitted
    assert sessions.run_until(second).error is None
    before, after = first.visit, second.visit

    trials = [
        table(v.path, "trials").query("completed == 1 and block == '1'") for v in (before, after)
    ]
    assert [list(part.trial) for part in trials] == [[1, 2, 3], [4, 5, 6, 7, 8]]
    assert list(table(after.path, "steps").name.unique()) == ["1"]
    assert after.tuning.thresholds == before.tuning.thresholds
    assert after.tuning.bad.nonzero()[0].tolist() == [10]
    np.testing.assert_equal(after.tuning.setup.arrays(), before.tuning.setup.arrays())
    assert after.tuning.preview() == before.tuning.preview()
    percent = round(1.2 * before.progress.number("threshold.motor"))
    assert set(table(after.path, "requests").tms_percent.dropna()) == {percent}
    sent = sum((table(visit.path, "pulses").stimulator == "tms").sum() for visit in (before, after))
    assert second.link.board.tms_pulses == sent > 25
    assert verify(before.path).differences == verify(after.path).differences == []
    with pytest.raises(InputError, match="no unfinished session"):
        sessions.begin(protocol, rig, tmp_path, resume=True)


def test_a_changed_protocol_is_not_resumed(tmp_path):
    rig = write_rig(tmp_path)
    session = sessions.begin(write_protocol(tmp_path), rig, tmp_path)
    sessions.run_until(session, lambda: session.link.board.tms_pulses).close()
    with pytest.raises(InputError, match="protocol has changed"):
        sessions.begin(
            write_protocol(tmp_path, safety={"max_tms_pulses": 9999}), rig, tmp_path, resume=True
        )


def test_a_second_visit_has_the_other_site_and_warns_if_it_is_too_soon(tmp_path):
    sites = {
        "sites": {"a": {"label": "A"}, "b": {"label": "B"}},
        "visits": {"sites": ["a", "b"], "min_days_apart": 2},
    }
    protocol, rig = (
        write_protocol(tmp_path, **sites, stages=[free_run("stimulation", 2.0)]),
        write_rig(tmp_path),
    )
    visits = [
        sessions.run_until(sessions.begin(protocol, rig, tmp_path, attended=True)) for _ in range(2)
    ]
    assert {table(session.visit.path, "requests").site[0] for session in visits} == {"a", "b"}
    assert ["2 days between visits" in sessions.said(session) for session in visits] == [
        False,
        True,
    ]


@pytest.mark.slow
def test_stop_pauses_and_only_the_experimenter_goes_on(tmp_path):
    protocol = write_protocol(
        tmp_path, tasks=QUICK_TASK, stages=[blocks("sternberg", 4, ["active"])]
    )
    session = sessions.begin(protocol, write_rig(tmp_path), tmp_path, attended=True)
    sessions.run_until(session, lambda: session.visit and session.visit.tally.trial == 2)
    session.stop()
    for _ in range(1000):
        session.step()
    assert session.guide.prompt.choices == ("Arm and continue",)
    assert (session.link.board.armed, session.link.board.tms_pulses) == (0, 3)
    sessions.run_until(
        session, answer=lambda prompt: "Run them again" in prompt.choices and "Run them again"
    )
    trials = table(session.visit.path, "trials")
    assert list(zip(trials.trial, trials.stimulated, trials.requeued, strict=True)) == [
        (1, 1, 0),
        (2, 0, 0),
        (3, 1, 0),
        (4, 1, 0),
        (2, 1, 1),
    ]


@pytest.mark.slow
def test_skip_repeat_and_notes_are_logged(tmp_path):
    stage = blocks("sternberg", 3) | {"repeats": 2}
    session = sessions.begin(
        write_protocol(tmp_path, tasks=QUICK_TASK, stages=[stage]),
        write_rig(tmp_path),
        tmp_path,
        attended=True,
    )
    sessions.run_until(session, lambda: session.visit and session.visit.tally.trial == 2)
    session.skip("coil slipped")
    note = "=ü<b>" * 300
    session.note(note)
    sessions.run_until(session, lambda: session.visit.tally.trial == 2)
    session.repeat(0, "coil is back")
    path = sessions.run_until(session).visit.path
    steps = table(path, "steps").query("state != 'started'")
    assert list(zip(steps.name, steps.state, steps.reason, strict=True)) == [
        ("1", "skipped", "coil slipped"),
        ("1", "repeated", "coil is back"),
        ("1", "done", ""),
        ("2", "done", ""),
    ]
    trials = table(path, "trials").query("completed == 1")
    assert list(trials.block + "." + trials.trial.astype(str)) == [
        "1.1",
        "2.1",
        "1.1",
        "1.2",
        "1.3",
        "2.2",
        "2.3",
    ]
    assert trials.memory_set.is_unique
    with SessionFile(path) as file:
        assert Message("note", note) in file.events(Message)
    assert verify(path).differences == []


@pytest.mark.slow
def test_a_bad_channel_leaves_the_fit_and_the_signals_own_is_refused(tmp_path):
    protocol = write_protocol(
        tmp_path, **CALIBRATED, stages=[CALIBRATION | {"seconds": 20.0}, free_run("markers", 20.0)]
    )
    session = sessions.begin(protocol, write_rig(tmp_path), tmp_path)
    sessions.run_until(session, lambda: session.visit and session.visit.responses.hits)
    tuning = session.visit.tuning
    with pytest.raises(InputError, match="Fz carries the signal"):
        tuning.mark({3: True})
    assert tuning.setup.estimator.spatial[2].any()
    tuning.mark({2: True})
    assert not tuning.setup.calibrated
    hits = len(session.visit.responses.hits)
    sessions.run_until(session)
    assert tuning.setup.calibrated
    assert not tuning.setup.estimator.spatial[2].any()
    assert len(session.visit.responses.hits) > hits + 2


@pytest.mark.slow
def test_a_weak_rhythm_and_a_sinking_yield_are_warned_of(tmp_path):
    protocol = write_protocol(
        tmp_path,
        **CALIBRATED,
        tasks=QUICK_TASK,
        stages=[CALIBRATION | {"seconds": 30.0}, blocks("sternberg", 21)],
    )
    session = sessions.begin(
        protocol, write_rig(tmp_path, virtual_subject={"theta_snr_db": 0}), tmp_path
    )
    sessions.run_until(session, lambda: session.visit and session.visit.tally.trial)
    assert "rhythm is weak" in sessions.said(session)
    session.visit.tuning.set_gate("amplitude_uv", 500.0)
    assert "20 of the last 20 trials got no stimulus" in sessions.said(sessions.run_until(session))


@pytest.mark.slow
def test_blinding_hides_the_condition_the_artifact_and_its_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(  # a stimulator that is recharging half of the time
        Supervisor, "holds", lambda _, moment_s: moment_s % 0.2 < 0.1
    )
    protocol = write_protocol(
        tmp_path, gates={"noise_uv": 900.0}, tasks=QUICK_TASK, stages=[blocks("sternberg", 12)]
    )
    largest_uv, held = {}, {}
    for blinded in (False, True):
        session = sessions.begin(protocol, write_rig(tmp_path), tmp_path, blinded=blinded)
        sessions.run_until(session, lambda session=session: session.visit)
        feed, shown, conditions = session.visit.feed, [], set()
        while not session.over:
            session.step()
            shown.append(feed.take())
            conditions.add(session.visit.tally.condition)
        largest_uv[blinded] = np.nanmax(np.abs(np.concatenate([news.eeg_uv for news in shown])))
        holds = np.nan_to_num(
            np.concatenate([news.ticks[:, COLUMNS["holds"]] for news in shown])
        ).astype(int)
        held[blinded] = Hold(int(np.bitwise_or.reduce(holds))) & (Hold.NOISE | Hold.STIMULATOR)
    assert largest_uv[True] < 800 < largest_uv[False]
    assert held == {False: Hold.NOISE | Hold.STIMULATOR, True: Hold(0)}
    assert conditions == {""}
    assert {name: e.count for name, e in session.visit.responses.evoked.items()} == {
        "all trials": 10
    }
    assert set(table(session.visit.path, "trials").condition) == {"active", "sham"}


@pytest.mark.slow
def test_the_live_evoked_potential_shows_the_planted_response(tmp_path):
    single = {"phase_deg": "any", "tms": {}, "electrical": None}
    protocol = write_protocol(
        tmp_path,
        conditions={"active": single},
        safety={"min_interval_s": 1.1},
        stages=[free_run("stimulation", 60.0)],
    )
    session = sessions.run_until(
        sessions.begin(
            protocol, write_rig(tmp_path, virtual_subject={"blinks_per_min": 0}), tmp_path
        )
    )
    evoked = session.visit.responses.evoked["active"]
    cz_uv = evoked.total_uv[:, files.CHANNELS.index("Cz")] / evoked.count
    assert math.isnan(cz_uv[np.abs(evoked.time_ms - 5).argmin()])
    late = evoked.time_ms > 120
    assert evoked.time_ms[late][cz_uv[late].argmax()] == pytest.approx(195, abs=25)


@pytest.mark.parametrize("repeat", [False, True])
@pytest.mark.slow
def test_the_file_player_plays_every_sample(tmp_path, repeat):
    samples_uv = files.simulated_eeg(6, 1450)
    files.write_recording(tmp_path / "rest_raw.fif", samples_uv, 1450)
    rig = write_rig(tmp_path, amplifier={"kind": "file", "path": "rest_raw.fif", "repeat": repeat})
    session = sessions.run_until(sessions.begin(write_protocol(tmp_path), rig, tmp_path))
    assert ("recording has ended" in str(session.error)) != repeat
    with SessionFile(session.visit.path) as file:
        np.testing.assert_allclose(file.eeg_uv(0, len(samples_uv)), samples_uv, rtol=1e-5)
        restarts = np.flatnonzero(np.isnan(file.eeg_uv()).all(axis=1)).tolist()
        assert restarts == list(range(len(samples_uv), file.samples, len(samples_uv) + 1))
        assert bool(restarts) == repeat
    assert len(table(session.visit.path, "pulses")) > 20
