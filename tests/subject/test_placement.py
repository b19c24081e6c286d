"""The subject's window never lies over Stop, with any monitors in any order."""

import itertools

import pytest

from thetalock.model.rig import Screen
from thetalock_ui.subject.placement import Monitor, place

DESKS = [
    [Monitor(0, 0, 1366, 768)],
    [Monitor(0, 0, 1920, 1080), Monitor(-2560, -200, 2560, 1440), Monitor(1920, 0, 1280, 1024)],
]


@pytest.mark.parametrize("monitors", DESKS)
@pytest.mark.parametrize("fullscreen", [True, False])
def test_stop_stays_free(monitors, fullscreen):
    for console, subject in itertools.product(monitors, repeat=2):
        stop = (console.x + console.width - 90, console.y + 80)
        screen, size, corner, warning = place(Screen(fullscreen=fullscreen), subject, stop)
        left, top = subject.x + corner[0], subject.y + corner[1]
        assert not (left <= stop[0] < left + size[0] and top <= stop[1] < top + size[1])
        assert screen.fullscreen == (fullscreen and subject != console)
        assert bool(warning) == (screen.fullscreen != fullscreen)
        if fullscreen:  # a centimetre stays as many pixels
            assert size[0] / screen.width_cm == pytest.approx(subject.width / Screen().width_cm)
