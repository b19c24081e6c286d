"""The gates panel with the patient gate and brain states, on a session without a window."""

import re

import pytest

from tests.session.test_moments import MOMENTS
from tests.support import files, sessions
from thetalock_ui.console.live.gates_panel import GatesPanel


def test_it_previews_the_patient_gate_and_has_a_lamp_for_each_state(qtbot, tmp_path):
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
        texts = f"{panel.preview.text()} {panel.patient.limits.text()}"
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
