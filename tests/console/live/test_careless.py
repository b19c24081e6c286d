"""A short part of benchmarks/careless.py."""

import pytest

from tests.support import careless


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 4])
def test_a_careless_experimenter_breaks_no_rule(qtbot, tmp_path, monkeypatch, seed):
    monkeypatch.setenv("THETALOCK_SETTINGS", str(tmp_path / "settings.ini"))
    with careless.one_step_a_turn():
        sitting = careless.Sitting(tmp_path, seed).live(60, carelessness=0.35)
    assert careless.judge(sitting) == []
    assert sum(len(start.rises) for start in sitting.starts) > 5
