"""The commands, keys, columns and names that a release's docs have shown stay as they were."""

import pytest

from tests.project import surface

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return surface.facts(tmp_path_factory.mktemp("surface"))


def test_nothing_that_was_offered_is_gone(today):
    assert sorted(fact for fact in surface.pinned() - today if surface.DEMAND not in fact) == []


def test_nothing_that_was_offered_demands_more(today):
    pinned = surface.pinned()
    demands = [fact for fact in today - pinned if surface.DEMAND in fact]
    assert [fact for fact in demands if fact.partition(surface.DEMAND)[0] in pinned] == []
