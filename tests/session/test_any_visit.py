"""Whatever protocol and experimenter do, the wire is what was announced, within the rules."""

import pytest

from tests.support.any_visit import Day, judge

pytestmark = pytest.mark.slow


def work(folder, seeds):
    accepted, whole = 0, 0
    for seed in seeds:
        (folder / str(seed)).mkdir()
        day = Day(folder / str(seed), seed)
        if not day.work():
            assert not list(day.folder.glob("out/*.h5")), seed
            continue
        try:
            given = judge(day)
        except AssertionError as error:
            error.add_note(f"Seed {seed}: {day.mishaps}")
            raise
        accepted, whole = accepted + 1, whole + (given == day.planned)
    return accepted, whole


def test_the_wire_is_what_was_announced_and_no_intervention_comes_twice(tmp_path):
    accepted, whole = work(tmp_path, range(24))
    assert 8 <= accepted < 24
    assert whole >= 3


@pytest.mark.thorough
def test_the_same_over_many_more_visits(tmp_path):
    assert work(tmp_path, range(24, 324))[0] > 100
