"""On a rig that is later than it says, MEPs are timed from the pulse, and the aim follows."""

import re

import numpy as np
import pytest

import thetalock
from tests.support import files, sessions
from tests.support.files import table, write_protocol, write_rig
from thetalock.analysis.phase.measures import analyse_phase
from thetalock.model.errors import InputError
from thetalock.replays.verify import verify
from thetalock.store.session_file.reader import SessionFile

MUSCLE = {"rate_hz": 1000, "chunk_ms": 16, "channels": ["APB"]}
SUBJECT = {"motor_threshold_percent": 50, "tension_per_min": 0}
LOOPBACK = {"lines": {"tms": 0, "electrical": 1, "loopback": 2}}
LATE = {"late_ms": 50}
TRIGGER = {"tms": "trigger", "tms_mask": 8}
EMG_ONLY = dict.fromkeys(["signal", "conditions", "gates"]) | {"motor": {"muscles": ["APB"]}}
EMG_ONLY["safety"] = {"max_tms_percent": 90}
SEARCH = {"kind": "motor-threshold", "muscle": "APB", "interval_s": 1.2}


def run(folder, stages, rig, **protocol):
    path = write_protocol(folder, stages=stages, **protocol)
    return sessions.run_until(sessions.begin(path, write_rig(folder, **rig), folder, seed=1))


def doubts(path):
    return " ".join(thetalock.analyse(path, path.parent / "report", jobs=1).results["warnings"])


def shown_ms(path, channel, least_uv):
    """From each stimulus's aim to the first steep step of this channel."""
    with SessionFile(path) as file:
        uv, per_ms = file.eeg_uv()[:, file.montage.index(channel)], file.rate_hz / 1e3
    steep = np.flatnonzero(np.abs(np.diff(uv)) > least_uv) + 0.5
    aims = table(path, "outcomes").query("status == 'fired'").onset_sample.to_numpy()
    return (steep[np.searchsorted(steep, aims - 40 * per_ms)] - aims) / per_ms


@pytest.mark.parametrize(
    "rig",
    [
        {"amplifier": MUSCLE | {"late_ms": 16}},
        {"amplifier": MUSCLE | {"late_ms": 60}, "confirm": TRIGGER},
        {"amplifier": MUSCLE, "timing": {"delay_ms": 18.0}},
        {"amplifier": MUSCLE, "trigger": LOOPBACK, "virtual_subject": {"filter_delay_ms": 36}},
    ],
    ids=["late", "late past the confirmation's window", "early", "behind a filter"],
)
@pytest.mark.slow
def test_a_threshold_and_its_meps_are_those_of_a_prompt_rig(tmp_path, rig):
    rig = files.merged(rig, {"virtual_subject": SUBJECT})
    session = run(tmp_path, [SEARCH], rig, **EMG_ONLY)
    assert session.error is None
    path = session.visit.path
    assert session.visit.progress.number(session.steps[0].finds) == pytest.approx(50, abs=3)
    assert np.abs(shown_ms(path, "APB", 100)[3:]).max() < 1.5
    live, later = table(path, "meps"), thetalock.read_meps(path)
    assert live.latency_ms.median() == pytest.approx(22, abs=1)
    assert list(later.mep_uv) == pytest.approx(list(live.mep_uv))
    assert "That is allowed for from now on" in sessions.said(session)
    assert not verify(path).count


def aimed(folder, seconds=14.0, before=(), resume=False, **rig):
    def sine(samples_uv, seconds):
        samples_uv[:, 3] += 100 * np.cos(2 * np.pi * 6.5 * seconds)

    stage = {"kind": "stimulation", "seconds": seconds, "conditions": ["sham"]}
    path = write_protocol(folder, stages=[*before, stage], safety={"min_interval_s": 1.5})
    rig = files.merged({"amplifier": {"rate_hz": 500, "chunk_ms": 8}}, rig)
    session = sessions.begin(path, write_rig(folder, **rig), folder, seed=1, resume=resume)
    return sessions.spoil(session, sine)


@pytest.mark.slow
def test_a_stated_filter_delay_is_added_to_the_loopbacks(tmp_path):
    rig = {"trigger": LOOPBACK, "amplifier": {"late_ms": 4}, "timing": {"filter_delay_ms": 12.0}}
    rig["confirm"] = {"electrical": "trigger", "electrical_mask": 8}
    session = sessions.run_until(aimed(tmp_path, virtual_subject={"filter_delay_ms": 12}, **rig))
    assert session.link.board.delay_s == pytest.approx(0.016, abs=1e-3)
    assert np.abs(shown_ms(session.visit.path, "Fz", 500)).max() <= 1
    assert "allowed for" not in sessions.said(session)


@pytest.mark.slow
def test_a_lag_past_the_limit_ends_aimed_pulses_until_the_advice_is_followed(tmp_path):
    markers = {"kind": "markers", "seconds": 6.0, "conditions": ["sham"]}

    def sitting(**choices):
        return sessions.run_until(aimed(tmp_path, 14.0, [markers], amplifier=LATE, **choices))

    session = sitting()
    assert "steps that aim by the EEG are refused" in sessions.said(session)
    assert "allowed for from now on" not in sessions.said(session)
    assert "The loop's delay is 50 ms, and the rig allows 20 ms" in str(session.error)
    assert (table(session.visit.path, "outcomes").status == "fired").sum() == 3
    again = sitting(resume=True)
    assert "The loop's delay is 50 ms" in str(again.error)
    assert table(again.visit.path, "pulses").empty

    last = sitting(resume=True, timing={"max_delay_ms": advised(again)["max_delay_ms"]})
    assert last.error is None
    assert np.abs(shown_ms(last.visit.path, "Fz", 500)).max() <= 2
    visit = thetalock.open_session(last.visit.path)
    fired = visit.stimuli.query("status == 'fired'")
    assert list(fired.used) == [False] * 3 + [True] * (len(fired) - 3)
    assert visit.trials.off_aim.sum() == 3
    # 50 ms of a 6.5 Hz rhythm are 117°.
    assert analyse_phase(visit).markers.error_deg.median() == pytest.approx(117, abs=25)
    assert "landed 50 ms later than the rig says" in doubts(visit.paths[0])


def advised(session):
    settings = re.findall(r"(\w+_ms) = (\d+)", f"{sessions.said(session)} {session.error}")
    return {key: float(value) for key, value in settings}


@pytest.mark.parametrize("device", ["amplifier", "emg"])
@pytest.mark.slow
def test_a_lag_beyond_the_reach_stops_a_search_before_it_climbs(tmp_path, device):
    rig = {device: MUSCLE | {"kind": "virtual", "late_ms": 450}, "virtual_subject": SUBJECT}
    session = run(tmp_path, [SEARCH], rig, **EMG_ONLY)
    assert re.search(r"samples 4[45]\d ms later than the rig says", str(session.error))
    levels = table(session.visit.path, "pulses").level
    assert (len(levels), levels.nunique()) == (2, 1)
    assert "section failed" not in doubts(session.visit.path)

    (folder := tmp_path / "mended").mkdir()
    mended = run(folder, [SEARCH], rig | {"timing": advised(session)}, **EMG_ONLY)
    assert mended.visit.progress.number(mended.steps[0].finds) == pytest.approx(50, abs=3)


def test_a_stated_delay_past_the_limit_refuses_a_protocol_that_aims(tmp_path):
    with pytest.raises(InputError, match="Set max_delay_ms = 65"):
        aimed(tmp_path, timing={"delay_ms": 60.0})


@pytest.mark.slow
def test_a_pulse_is_confirmed_while_its_lag_is_being_learnt(tmp_path):
    stage = SEARCH | {"pulses": 8, "interval_s": 1.213}
    for late_ms in (60, 72, 85):  # so that the lag is learnt before or after the sign's review
        (folder := tmp_path / str(late_ms)).mkdir()
        rig = {"amplifier": {"rate_hz": 1000, "late_ms": late_ms, "channels": ["APB"]}}
        rig["confirm"] = {"tms": "artifact", "artifact_channel": "APB", "artifact_uv": 100.0}
        assert "nothing confirms" not in str(run(folder, [stage], rig, **EMG_ONLY).error)


@pytest.mark.slow
def test_a_tense_hand_has_no_say_in_a_search_that_the_subject_answers(tmp_path):
    stage = {"kind": "phosphene-threshold", "site": "back", "interval_s": 0.5}
    rig = {"amplifier": {"channels": ["Oz", "APB"], "rate_hz": 1000}}
    rig["virtual_subject"] = {"tension_per_min": 20, "phosphene_threshold_percent": 60}
    session = run(
        tmp_path, [stage], rig, sites={"back": {"label": "Back", "electrode": "Oz"}}, **EMG_ONLY
    )
    assert session.error is None
    assert all(row.answer for row in session.visit.progress.results[0])
    assert not session.visit.meps.measured


@pytest.mark.slow
def test_pulses_that_land_at_uneven_times_are_a_fault(tmp_path):
    session = aimed(tmp_path, 60.0)
    sessions.run_until(session, lambda: session.visit)
    subject, count = session.backend.host._amplifier, iter(range(10**6))
    notice = subject.notice_edge
    late_s = {}

    def notice_late(line, time_s, request):
        notice(line, time_s + late_s.setdefault(request.request, next(count) % 5 * 0.02), request)

    subject.notice_edge = notice_late
    assert "Pulses land at uneven times" in str(sessions.run_until(session).error)
    assert (table(session.visit.path, "outcomes").status == "fired").sum() == 10


@pytest.mark.slow
def test_blinded_times_do_not_tell_which_stimuli_had_an_artifact(tmp_path):
    stage = {"kind": "stimulation", "seconds": 12.0, "conditions": ["sham"], "catch_share": 0.4}
    protocol = write_protocol(tmp_path, stages=[stage], safety={"min_interval_s": 1.5})
    rig = write_rig(tmp_path, amplifier={"late_ms": 12})
    path = sessions.run(protocol, rig, tmp_path, blinded=True)
    aimed = table(path, "outcomes").set_index("request").onset_sample

    def shifts(**options):
        shown = thetalock.open_session(path, **options).stimuli.set_index("request")["sample"]
        return (shown - aimed).dropna().round(6).nunique()

    assert shifts() == 1 < shifts(unblind=True)
