"""Many muscles are drawn a few at a time."""

import pytest

from thetalock.model.events import Request
from thetalock.model.reasons import NO_REASON
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.session.mep_watch import MeasuredMep
from thetalock_ui.console.motor.traces import LastTraces


def test_every_muscle_gets_the_newest_sweep_though_not_in_one_turn(qtbot):
    muscles, request = (
        [f"EMG{number}" for number in range(7)],
        Request(1, "", 0.0, 0.0, 1.0, Stimulus((Pulse(0.0, Output.TMS, 50.0),))),
    )
    qtbot.addWidget(traces := LastTraces(muscles))

    def shades():
        return [plot.plotItem.items[:1] for plot in traces.plots.values()]

    for window_ms in ((15.0, 60.0), (20.0, 70.0)):
        traces.show_meps(
            [MeasuredMep(request, m, 0.0, 0, None, NO_REASON, window_ms) for m in muscles]
        )
    assert not all(shades())
    qtbot.waitUntil(lambda: all(shades()), timeout=300_000)
    assert [shade.getRegion() for (shade,) in shades()] == [pytest.approx((20, 70))] * 7
