"""The gates panel, on a session without a window."""

import re

import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

from tests.session.test_moments import MOMENTS
from tests.support import files, sessions
from thetalock_ui.console.live.gates_panel import GatesPanel


def test_it_previews_the_rising_limit_and_has_a_lamp_for_each_state(qtbot, tmp_path):
    protocol = files.write_protocol(tmp_path, **MOMENTS)
    rig = files.write_rig(
        tmp_path, amplifier=files.SLOW_RATE, virtual_subject={"blinks_per_min": 0.0}, bench=True
    )
    session = sessions.begin(protocol, rig, tmp_path, attended=True, seed=1)
    guide = session.guide
    sessions.run_until(session, lambda: guide.prompt and "Accept the gates" in guide.prompt.choices)
    feed = session.visit.feed
    qtbot.addWidget(panel := GatesPanel(session.visit, feed.tick_rate_hz))
    panel.refresh()
    feed.take()
    for _ in range(5):
        sessions.pass_time(session, 1.5)
        if len((news := feed.take()).ticks):
            panel.add(news)

    def shown():
        panel.refresh()
        texts = f"{panel.preview.text()} {panel.rising.limits.text()}"
        served, *_, first_deg, last_deg = map(float, re.findall(r"[\d.]*\d", texts))
        return served, first_deg, last_deg

    served, first_deg, last_deg = shown()
    assert (served >= 95, first_deg < last_deg <= 90) == (True, True)
    panel.share.setValue(60)
    panel.aim.click()
    fewer, _, stricter_deg = shown()
    assert (fewer == pytest.approx(60, abs=15), stricter_deg < last_deg) == (True, True)
    shares = [int(re.fullmatch(r"[●○] (\d+)%", lamp.text())[1]) for lamp in panel.states.lamps]
    assert len(shares) == 2
    assert all(0 < share < 100 for share in shares)
    session.close()


@pytest.fixture(scope="module", params=[True, False], ids=["rising", "fixed"])
def calibrated(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gates")
    gates = dict.fromkeys(files.GATES_OFF, "auto") | {"patient": request.param}
    stages = [{"kind": "calibration", "seconds": 45.0}, *files.PROTOCOL["stages"]]
    protocol = files.write_protocol(folder, gates=gates, stages=stages)
    subject = {"blinks_per_min": 0.0}
    rig = files.write_rig(folder, amplifier=files.SLOW_RATE, virtual_subject=subject)
    session = sessions.begin(protocol, rig, folder, attended=True, seed=1)
    guide = session.guide
    sessions.run_until(session, lambda: guide.prompt and "Accept the gates" in guide.prompt.choices)
    yield session.visit
    session.close()


@pytest.fixture
def panel(qtbot, calibrated):
    calibrated.tuning.return_to_proposal()
    calibrated.tuning.earlier.clear()
    qtbot.addWidget(panel := GatesPanel(calibrated, calibrated.feed.tick_rate_hz))
    panel.resize(286, 560)
    panel.show()
    panel.refresh()
    return panel


def type_in(panel, key, text):
    field = panel.rows[key].value
    QTest.mouseClick(field, Qt.MouseButton.LeftButton)
    QTest.keyClicks(field, text)
    QTest.keyClick(field, Qt.Key.Key_Return)
    panel.refresh()


def drag(slider, *places_px):
    first, *_, last = points = [QPoint(round(x), 8) for x in places_px]
    QTest.mousePress(slider, Qt.MouseButton.LeftButton, pos=first)
    for point in points[1:]:
        QTest.mouseMove(slider, point)
    QTest.mouseRelease(slider, Qt.MouseButton.LeftButton, pos=last)


def test_only_a_drag_of_the_handle_moves_a_gate_and_one_undo_takes_it_back(panel, calibrated):
    tuning, gate = calibrated.tuning, panel.rows["amplitude_uv"]
    at_px = gate.slider.x_px(gate.slider.value())
    drag(gate.slider, at_px + 40, at_px + 40)
    drag(gate.slider, at_px + 40, at_px + 70)
    drag(gate.slider, at_px + 5, at_px + 7)
    QTest.mouseClick(gate.switch, Qt.MouseButton.LeftButton, pos=QPoint(50, 8))
    QTest.keyClicks(gate.value, "7")
    assert (tuning.thresholds, gate.value.text()[0]) == (tuning.proposal, "≥")
    drag(gate.slider, at_px, at_px + 20, at_px + 40)
    panel.refresh()
    assert gate.slider.x_px(gate.slider.value()) == pytest.approx(at_px + 40, abs=2)
    assert tuning.thresholds.amplitude_uv > 2 * tuning.proposal.amplitude_uv
    panel.undo.click()
    panel.refresh()
    assert (tuning.thresholds, panel.undo.isEnabled()) == (tuning.proposal, False)


def test_a_comma_that_could_mean_a_thousand_sets_nothing(panel, calibrated):
    type_in(panel, "noise_uv", "1,000")
    assert calibrated.tuning.thresholds == calibrated.tuning.proposal
    assert "1000 or 1." in panel.obstacle.text()
    type_in(panel, "amplitude_uv", "0,125")
    assert calibrated.tuning.thresholds.amplitude_uv == 0.125


def test_a_typed_threshold_is_set_exactly_and_can_go_back_to_its_proposal(panel, calibrated):
    tuning = calibrated.tuning
    type_in(panel, "amplitude_uv", "4,075")
    type_in(panel, "noise_uv", "OFF")
    assert (tuning.thresholds.amplitude_uv, tuning.thresholds.noise_uv) == (4.075, None)
    assert panel.rows["amplitude_uv"].value.text() == "≥ 4.075 µV"
    before = tuning.thresholds
    for text in ("abc", "0", "-3", "nan", "181", " "):
        type_in(panel, "expected_error_deg", text)
        assert tuning.thresholds == before
        assert panel.obstacle.text().startswith("Expected error takes a number")
    panel.rows["amplitude_uv"].back.click()
    assert tuning.thresholds == tuning.proposal.with_limits({"noise_uv": None})
    panel.back.click()
    assert tuning.thresholds == tuning.proposal
    panel.undo.click()
    assert tuning.thresholds.noise_uv is None


def test_setting_a_share_opens_a_gate_on_the_rhythm_that_is_in_the_way(panel, calibrated):
    tuning, said = calibrated.tuning, len(calibrated.guide.notices)
    type_in(
        panel, "amplitude_uv", f"{tuning.fitted.calibration.values.amplitude_uv[500:].max():.1f}"
    )
    assert tuning.preview().stimulated_share < 0.5
    panel.share.setValue(90)
    panel.aim.click()
    assert (tuning.preview().stimulated_share >= 0.9, panel.obstacle.text()) == (True, "")
    assert [notice.kind for notice in calibrated.guide.notices[said:]] == ["info"]


def test_the_gate_that_keeps_a_share_out_of_reach_is_named(panel, calibrated):
    tuning = calibrated.tuning
    type_in(panel, "noise_uv", "20")
    panel.aim.click()
    if not tuning.thresholds.rising_limit:  # then every gate is set anew
        assert tuning.preview().stimulated_share >= panel.share.value() / 100
        return
    assert "Noise costs the most" in panel.obstacle.text()
    panel.rows["noise_uv"].back.click()
    assert panel.obstacle.text() == ""
