"""Many muscles are drawn a few at a time."""

import numpy as np
import pytest
from PySide6.QtWidgets import QApplication

from thetalock.dsp.mep import measure_mep
from thetalock.model.events import Request
from thetalock.model.reasons import NO_REASON
from thetalock.model.stimulus import Output, Pulse, Stimulus
from thetalock.session.mep_watch import MeasuredMep
from thetalock_ui.console.motor.mep_plot import MepPlot, extremes
from thetalock_ui.console.motor.traces import LastTraces


def test_every_muscle_gets_the_newest_sweep_though_not_in_one_turn(qtbot):
    muscles, request = (
        [f"EMG{number}" for number in range(7)],
        Request(1, "", 0.0, 0.0, 1.0, Stimulus((Pulse(0.0, Output.TMS, 50.0),))),
    )
    qtbot.addWidget(traces := LastTraces(muscles))
    traces.show()

    def shades():
        return [plot.measured_in for plot in traces.plots.values() if plot.measured_in.isVisible()]

    for window_ms in ((15.0, 60.0), (20.0, 70.0)):
        traces.show_meps(
            [MeasuredMep(request, m, 0.0, 0, None, NO_REASON, window_ms) for m in muscles]
        )
    assert len(shades()) < 7
    qtbot.waitUntil(lambda: len(shades()) == 7, timeout=300_000)
    assert [shade.getRegion() for shade in shades()] == [pytest.approx((20, 70))] * 7
    traces.hide()
    traces.show()
    assert len(shades()) < 7
    qtbot.waitUntil(lambda: len(shades()) == 7, timeout=300_000)


def test_a_sweep_is_gone_once_there_is_none_to_show(qtbot):
    emg_uv = np.random.default_rng(0).normal(0, 5, 1000)
    emg_uv[640:660] = 400 * np.sin(np.linspace(0, 2 * np.pi, 20))
    request = Request(1, "", 0.0, 0.0, 1.0, Stimulus((Pulse(0.0, Output.TMS, 50.0),)))
    measured = MeasuredMep(request, "APB", 0.0, 0, measure_mep(emg_uv, 5000), NO_REASON, (15, 60))
    qtbot.addWidget(plot := MepPlot("ms", "µV", 50.0))
    plot.setFixedSize(400, 300)
    plot.show()

    def picture(own):
        plot.show_meps(own, "#00f", 500.0, with_silence=False)
        QApplication.processEvents()
        return plot.grab().toImage()

    empty = picture([])
    assert picture([measured] * 3) != empty
    assert np.ptp(plot.newest.yData) == pytest.approx(800, abs=20)
    assert picture([]) == empty


def test_a_narrow_plot_keeps_every_peak_and_gap_of_its_span():
    time_ms, emg_uv = np.arange(1000.0), np.random.default_rng(0).normal(0, 5, 1000)
    emg_uv[[50, 333, 334, 555, 798]] = 900, 700, -600, np.nan, 500
    times, values = extremes(time_ms, emg_uv, (200, 800), 70)
    assert len(times) < 170
    assert (np.diff(times) > 0).all()
    assert (times[0], times[-1]) == (199, 800)
    assert times[~(np.abs(values) < 100)].tolist() == [333, 334, 555, 798]
