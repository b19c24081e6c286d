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


@pytest.mark.parametrize("monitor", [Monitor(0, 0, 1920, 1080), Monitor(0, 0, 2560, 1440)])
def test_a_console_in_the_middle_keeps_its_main_button_and_the_subject_a_title_bar(monitor):
    right, top = (monitor.width + 1366) // 2, (monitor.height - 720) // 2
    stop, main_button = (right - 90, top + 55), (right - 80, top + 690)
    _, (width, height), (x, y), _ = place(Screen(fullscreen=False), monitor, stop)
    for at_x, at_y in (stop, main_button):
        assert not (x <= at_x < x + width and y <= at_y < y + height)
    assert place(Screen(fullscreen=False), monitor, None).corner_px[1] >= 31


@pytest.mark.parametrize("stop_x", [90, 700, 1276])
def test_a_window_too_large_for_any_corner_shrinks_and_keeps_its_scale(stop_x):
    wanted = Screen(fullscreen=False, window_px=(1300, 760), width_cm=26.0)
    screen, (width, height), (x, y), _ = place(wanted, Monitor(0, 0, 1366, 768), (stop_x, 55))
    assert x + width <= stop_x - 80 or x >= stop_x + 80
    assert (x >= 0, x + width <= 1366, 0 <= y <= 768 - height) == (True, True, True)
    assert width / screen.width_cm == pytest.approx(50, rel=0.01)


def test_in_a_rehearsal_on_a_laptop_it_is_a_small_picture_above_the_consoles_question():
    wanted, laptop = Screen(fullscreen=False, width_cm=24.0), Monitor(0, 0, 1366, 768)
    screen, (width, height), (x, y), _ = place(wanted, laptop, (1276, 55), rehearses=True)
    assert (x + width < 500, y + height < 645, screen.width_cm) == (True, True, 24.0)
    assert place(wanted, laptop, (1276, 55)).size_px == (800, 600)
