"""A short part of benchmarks/careless.py."""

import pytest

from tests.support.console import careless
from tests.support.console.careless_judge import judge


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "actions", "carelessness", "levels"),
    [(4, 70, 0.35, 2), (3, 48, 0.15, 6)],
    ids=["plain", "pairs"],
)
def test_a_careless_experimenter_breaks_no_rule(
    qtbot, tmp_path, monkeypatch, seed, actions, carelessness, levels
):
    monkeypatch.setenv("THETALOCK_SETTINGS", str(tmp_path / "settings.ini"))
    with careless.one_step_a_turn():
        sitting = careless.Sitting(tmp_path, seed).live(actions, carelessness)
    assert judge(sitting) == []
    assert sum(len(start.rises) for start in sitting.starts) > 5
    assert len({level for start in sitting.starts for _, level, _ in start.rises}) >= levels


@pytest.mark.slow
def test_escape_in_the_console_stops(qtbot, tmp_path, monkeypatch):
    monkeypatch.setenv("THETALOCK_SETTINGS", str(tmp_path / "settings.ini"))
    with careless.one_step_a_turn():
        sitting = careless.Sitting(tmp_path, 1)
        sitting.start()
        while not (board := sitting.page.session.link.board).armed:
            sitting.take_care()
        sitting._key(careless.Key.Key_Escape)
        sitting.wait(0.02)
        assert not board.armed
        sitting.live(0, carelessness=0)


@pytest.mark.slow
def test_the_panels_of_a_step_outlast_the_moment_before_the_next(qtbot, tmp_path, monkeypatch):
    monkeypatch.setenv("THETALOCK_SETTINGS", str(tmp_path / "settings.ini"))
    with careless.one_step_a_turn():
        sitting = careless.Sitting(tmp_path, 2)
        sitting.start()
        session = sitting.page.session
        while session.guide.prompt or not session.link.board.armed:
            sitting.take_care()
        with monkeypatch.context() as between:
            between.setattr(session, "current", None)
            sitting.page.live.refresh()
            assert "APB is " in sitting.page.live.muscle.lamp.text()
        sitting.live(0, carelessness=0)
