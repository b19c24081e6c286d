"""No order of Repeat, Skip, Finish, quit and Resume loses a block, hides a visit or repeats one."""

from datetime import datetime, timedelta

import h5py
import pytest

import thetalock
from tests.support import sessions
from tests.support.analysis import first_page
from tests.support.files import BRIEF, SLOW_RATE, blocks, table, write_protocol, write_rig
from tests.support.sessions import answer_until, pass_time, run_until
from thetalock.replays.verify import verify
from thetalock.session.guide import Reply
from thetalock_ui.cli.main import main

FINISH = "Finish and close the file"
SITES = {
    "sites": {"a": {"label": "A"}, "b": {"label": "B"}},
    "visits": {"sites": ["a", "b"], "min_days_apart": 2},
}
CONFIRMED = {"confirm": {"tms": "trigger", "tms_mask": 2}}


class Lab:
    def __init__(self, folder, repeats=1, trials=2, rig=None, **protocol):
        stages = [blocks("fixation", trials, ["active"]) | {"repeats": repeats}]
        self.protocol = write_protocol(folder, **{"tasks": BRIEF, "stages": stages} | protocol)
        self.rig, self.folder = write_rig(folder, amplifier=SLOW_RATE, **rig or {}), folder

    def begin(self, attended=True, **choices):
        return sessions.begin(self.protocol, self.rig, self.folder, attended=attended, **choices)

    def until_step(self, number, **choices):
        session = self.begin(**choices)
        return run_until(session, lambda: session.current and session.current.number == number)

    def command(self, *more):
        where = ["--rig", str(self.rig), "--subject", "s01", "--out", str(self.folder / "out")]
        return main(["run", str(self.protocol), *where, "--headless", "--arm", "--fast", *more])

    def a_day_passes(self):
        for path in self.folder.glob("out/*.h5"):
            with h5py.File(path, "r+") as file:
                started = datetime.fromisoformat(file.attrs["started"]) - timedelta(1)
                file.attrs["started"] = started.isoformat()


def test_pulses_add_up_over_finished_runs_until_the_next_day(tmp_path, capsys):
    lab = Lab(tmp_path, safety={"max_tms_pulses": 15})
    assert [lab.command(), lab.command(), lab.command()] == [0, 0, 2]
    printed = capsys.readouterr()
    assert "6 TMS pulses and 4 electrical ones from earlier" in printed.out
    assert "max_tms_pulses is 15, part of which this sitting has used" in printed.err
    lab.a_day_passes()
    assert lab.command() == 0


def test_pulses_add_up_across_protocols(tmp_path, capsys):
    assert Lab(tmp_path, name="Morning").command() == 0
    assert Lab(tmp_path, name="Noon", safety={"max_tms_pulses_per_day": 11}).command() == 2
    assert Lab(tmp_path, name="Noon", safety={"max_tms_pulses_per_day": 12}).command() == 0
    assert "has had 6 TMS pulses under other protocols" in capsys.readouterr().out
    assert all(verify(path).differences == [] for path in tmp_path.glob("out/*.h5"))


def test_a_pulse_from_the_coils_own_button_counts(tmp_path):
    lab = Lab(tmp_path, rig=CONFIRMED)
    session = lab.until_step(0)
    amplifier = session.backend.host._amplifier
    for _ in range(5):
        amplifier.notice_edge("tms", session.link.now(), None)
        pass_time(session, 0.2)
    assert session.link.board.tms_pulses == 5
    session.close()
    again = lab.begin()
    assert again.launch.dose.tms_pulses == 5
    again.close()


def test_a_visit_counts_without_its_last_click_and_spacing_runs_from_its_last_pulse(tmp_path):
    lab = Lab(tmp_path, **SITES)
    answer_until(first := lab.begin(), FINISH)
    first.close()
    lab.a_day_passes()
    second = lab.begin()
    assert second.launch.planner.visit == 2
    assert {each.launch.planner.site for each in (first, second)} == {"a", "b"}
    assert (
        "last pulse was 1.0 days ago" in answer_until(second, "Arm and start")[-1].card.cautions[0]
    )
    second.close()


def test_an_incomplete_visit_is_told_and_one_that_gave_nothing_does_not_count(tmp_path):
    lab = Lab(tmp_path, repeats=2, **SITES)
    empty = lab.until_step(0)
    for number in (0, 1):
        run_until(empty, lambda number=number: empty.current and empty.current.number == number)
        empty.skip("no coil")
    assert "Skipped: Block 1: fixation, Block 2" in answer_until(empty, FINISH)[-1].text
    assert "did not do its job" in str(run_until(empty).error)
    lab.until_step(1).close()
    lab.a_day_passes()
    again = lab.begin()
    assert again.launch.planner.visit == 1
    assert "1 of 2 steps, 2 trials, 2 stimuli" in " ".join(again.launch.warnings)
    again.close()


def test_a_start_that_did_nothing_hides_no_visit_from_resume(tmp_path):
    lab = Lab(tmp_path, repeats=3, trials=1, safety={"max_electrical_pulses": 20})
    lab.until_step(2).close()
    lab.until_step(0).close()
    resumed = run_until(lab.begin(resume=True))
    assert list(table(resumed.visit.path, "trials").block) == ["3"]
    assert resumed.link.board.tms_pulses == 9


def test_a_free_running_stage_resumes_for_the_time_that_was_left(tmp_path):
    lab = Lab(tmp_path, stages=[{"kind": "stimulation", "seconds": 6.0, "conditions": ["active"]}])
    first = lab.begin()
    pass_time(run_until(first, lambda: first.link.board.armed), 4).close()
    second = lab.begin(resume=True)
    assert answer_until(second, "Arm and start")[-1].text.startswith("2 s.")
    second.close()


@pytest.mark.parametrize(("how", "used"), [("skip", [0, 1]), ("quit", [0, 1]), ("do", [2, 3])])
@pytest.mark.slow
def test_an_attempt_is_superseded_only_once_its_replacement_is_done(tmp_path, how, used):
    answer_until(session := Lab(tmp_path, safety={"max_electrical_pulses": 8}).begin(), FINISH)
    session.repeat(0, "coil moved")
    run_until(session, lambda: session.visit.tally.trial == 2)
    if how == "skip":
        session.skip("no time")
        assert session.visit.progress.states == {0: "done"}
    session.close() if how == "quit" else run_until(session)
    visit = thetalock.open_session(session.visit.path)
    assert list(visit.trials.query("used").index) == list(visit.stimuli.query("used").index) == used
    assert "superseded" in str(first_page(visit.paths[0]))


def test_partial_and_unconfirmed_stimuli_are_their_own_kinds(tmp_path):
    session = Lab(tmp_path, trials=3, rig=CONFIRMED).begin()
    run_until(session, lambda: session.visit and session.visit.tally.trial == 2)
    host, clock = session.backend.host, session.backend.clock
    write, rises = host._box.write, []

    def stall(lines):  # for 13 ms, as the burst's second pulse ends
        write(lines)
        rises.extend([1] * (lines & 1))
        if len(rises) == 2 and not lines:
            clock.sleep_until(clock.now() + 0.013)

    host._box.write = stall
    run_until(session, lambda: session.visit.tally.trial == 3)
    host._box.write, host._amplifier._bits["tms"] = write, 0  # the trigger cable is pulled
    assert "(1 partial, 1 unconfirmed)" in answer_until(session, "Run them again")[-1].text
    session.answer(Reply("Go on"))
    path = run_until(session).visit.path
    visit, kinds = thetalock.open_session(path), ["whole", "partial", "unconfirmed"]
    for rows in (visit.trials, visit.stimuli, table(path, "trials")):
        assert (list(rows.delivery), list(rows.stimulated)) == (kinds, [True, False, False])
    assert list(visit.trials.used) == list(visit.stimuli.used) == [True, False, False]
    assert list(visit.pulses.delivery.unique()) == kinds
    assert "1 of its stimuli were partial" in " ".join(first_page(visit.paths[0]).warnings)
    assert (session.link.board.tms_sent, verify(path).differences) == (8, [])


def test_a_block_that_could_not_do_its_job_says_why_and_does_not_exit_0(tmp_path, capsys):
    assert Lab(tmp_path, trials=5, gates={"amplitude_uv": 900.0}).command() == 1
    printed = capsys.readouterr()
    assert "The last 4 trials got no stimulus (held by weak rhythm" in printed.out
    assert "only 0 of 5 trials" in printed.err
    visit = thetalock.open_session(next(tmp_path.glob("out/*.h5")))
    assert "only 0 of 5 trials" in " ".join(first_page(visit.paths[0]).warnings)
