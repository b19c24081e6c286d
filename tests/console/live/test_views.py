"""Plots show their scales, and phase turns the same way in the console and in the report."""

import math
from collections import Counter

import pandas as pd
import pytest
from PySide6.QtCore import QPoint
from PySide6.QtGui import QColor

from thetalock.analysis.phase.figures import pooled_rose
from thetalock.analysis.report.plots import COLOURS
from thetalock.model.events import Hit
from thetalock.model.gates import GATES
from thetalock.session.hits import Met, PhasesHit
from thetalock_ui.console import theme
from thetalock_ui.console.live.gate_slider import GateRow
from thetalock_ui.console.live.rose import MarkersView, Rose
from thetalock_ui.console.plot import Plot


@pytest.mark.parametrize("gate", GATES, ids=lambda gate: gate.key)
def test_a_gates_axis_lies_under_its_threshold(qtbot, gate):
    qtbot.addWidget(row := GateRow(gate))
    row.slider.resize(270, 40)
    row.show_threshold(10.0)
    marks = row.slider.axis()
    assert marks[row.slider.x_px(row.slider.value())].split()[0] == "10"
    assert list(marks.values())[-1].endswith(gate.unit)


@pytest.mark.parametrize(("phase_deg", "right", "up"), [(0, 0, 1), (90, 1, 0), (180, 0, -1)])
def test_both_roses_turn_the_same_way(qtbot, phase_deg, right, up):
    theme.apply("dark")
    qtbot.addWidget(rose := Rose())
    rose.resize(270, 130)
    rose.show_hits(PhasesHit([Hit(1, 270.0, phase_deg)] * 3))
    image, accent = rose.grab().toImage(), theme.colours().accent
    wedge = [
        (x, y) for x in range(270) for y in range(130) if image.pixelColor(x, y).name() == accent
    ]
    x, y = (sum(axis) / len(wedge) for axis in zip(*wedge, strict=True))
    centre = rose.centre()
    assert math.dist((x - centre.x(), centre.y() - y), (26 * right, 26 * up)) < 12

    markers = pd.DataFrame({"condition": "a", "target_deg": 270.0, "phase_deg": [phase_deg] * 3})
    (axes,) = pooled_rose(markers.assign(timing="trough")).axes
    tip, middle = axes.transData.transform([(math.radians(phase_deg), 1), (0, 0)])
    assert (tip - middle) / math.dist(tip, middle) == pytest.approx((right, up), abs=0.05)
    assert axes.get_xticklabels()[2].get_text() == "180° trough"


def test_the_rose_keeps_markers_and_stimuli_apart_and_counts_what_it_cannot_measure(qtbot):
    qtbot.addWidget(rose := Rose())
    phases = PhasesHit([Hit(n, 180.0, 157.0, "artifact") for n in range(5)])
    rose.show_hits(phases)
    assert rose.words() == "5 markers\nBias −23°, SD 0°"
    phases.stimuli += [Met(6, "peak", 0.0, 0.0, 24.0, "artifact")]
    phases.stimuli += [Met(n, "trough", 180.0, 150.0 + 4 * n, 24.0, "artifact") for n in (8, 9, 10)]
    phases.aimed, phases.latest = Counter(peak=1, trough=15), "trough"
    rose.show_hits(phases)
    words = "trough\n3 of 15 measurable\nBias +6°, SD ≈ 24°\n5 markers: −23°"
    assert rose.words() == words


def test_hits_on_several_targets_gather_around_one_and_a_steps_view_has_only_its_own(qtbot):
    theme.apply("dark")
    phases = PhasesHit([Hit(0, 180.0, 0.0)])
    qtbot.addWidget(view := MarkersView(phases))
    phases.markers += [
        Hit(n, target_deg, target_deg + 90) for n, target_deg in enumerate((0, 135, 270))
    ]
    view.refresh()
    assert [each.value.text() for each in (view.bias, view.scatter, view.count)] == [
        "+90°",
        "0°",
        "3",
    ]
    view.resize(500, 260)
    view.show()
    image, centre = view.rose.grab().toImage(), view.rose.centre().toPoint()
    filled = [
        image.pixelColor(centre + QPoint(*to)).name() == theme.colours().accent
        for to in ((40, 2), (-28, 28), (2, -40))
    ]
    assert filled == [True, False, False]


def test_a_condition_has_the_reports_colour():
    assert theme.THEMES["light"].series == COLOURS
    for dark, light in zip(theme.THEMES["dark"].series, COLOURS, strict=True):
        assert QColor(dark).hue() == pytest.approx(QColor(light).hue(), abs=8)


def test_a_muscles_name_stays_text_on_an_axis(qtbot):
    qtbot.addWidget(plot := Plot("", "<b>APB & co"))
    assert plot.getAxis("left").label.toPlainText().strip() == "<b>APB & co"
