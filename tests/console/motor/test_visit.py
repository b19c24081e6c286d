"""Motor visits in the console, on a virtual clock. What is shown is held against the file."""

import math
from dataclasses import replace

import numpy as np
import pytest
import tomli_w

from tests.support.files import table, write_rig
from thetalock.session.launch import Choices, prepare

pytestmark = pytest.mark.live

SINGLE = {"phase_deg": "any", "open_loop": True, "tms": {}}
SICI = SINGLE | {"tms": {"conditioning": {"lead_ms": 2.5, "percent_of_threshold": 80}}}
MOTOR = {
    "format": 1,
    "name": "Paired pulses",
    "motor": {"muscles": ["APB", "FDI"]},
    "safety": {"min_interval_s": 1, "max_tms_pulses": 300, "max_tms_percent": 100},
    "intensity": {"threshold": "resting", "percent_of_threshold": 120},
    "conditions": {"single": SINGLE, "sici": SICI},
}
SERIES = {"kind": "series", "conditions": ["single"], "trials": 3, "interval_s": [1, 1]}
ARM, FINISH = "Arm and start", "Finish and close the file"


def begin(desk, tmp_path, *, blinded=False, **tables):
    (path := tmp_path / "motor.toml").write_text(tomli_w.dumps(MOTOR | tables))
    rig = write_rig(tmp_path, amplifier={"kind": "virtual", "rate_hz": 1000, "chunk_ms": 20})
    choices = Choices(str(path), str(rig), "s01", tmp_path, seed=1, blinded=blinded, fast=True)
    desk.window.begin(prepare(choices))
    desk.until(lambda: desk.page.live)
    return desk.page.live


def settle(desk, words):
    """Runs undrawn up to a question, and lets it stand long enough to be answered."""
    page, session = desk.page, desk.session
    while not (session.guide.prompt and words in session.guide.prompt.choices):
        assert not session.over, session.error
        session.step()
    page.prompt.refresh()
    while not page.prompt.ready:
        session.step()
        page.prompt.refresh()
    page.live.draw()
    page._refresh()
    desk.until(lambda: not (page.live.meps and page.live.meps.sizes_timer.isActive()))


def answer(desk, *choices):
    for words in choices:
        settle(desk, words)
        desk.offered()[words].click()


def tabs(live):
    return [live.tabs.tabText(index) for index in range(live.tabs.count())]


def test_an_emg_only_visit_from_hot_spot_to_pairs(desk, tmp_path):
    curve = {"kind": "input-output", "percents_of_threshold": [80, 100, 115, 130, 150], "trials": 2}
    stages = [
        {"kind": "hot-spot", "interval_s": 1, "pulses_per_place": 2, "start_percent": 65},
        {"kind": "motor-threshold", "name": "resting", "interval_s": 1, "pulses": 10},
        SERIES | curve,
        SERIES | {"conditions": ["single", "sici"], "trials": 12, "interval_s": [2.1, 2.1]},
    ]
    live = begin(desk, tmp_path, stages=stages)
    meps, visit = live.meps, desk.session.visit
    settle(desk, ARM)
    assert tabs(live) == ["EMG", "MEPs", "Summary", "Log and notes", "Arming"]
    assert not live.source.isVisible()
    assert not live.gates.isVisible()

    answer(desk, ARM, "Fire at a new place")
    settle(desk, "Use the best place")
    ranked = [(place.number, place.mean_uv) for place in meps.ranking.places]
    assert meps.ranking.isVisible()
    desk.picture("hot-spot")
    desk.xdotool("windowfocus", int(desk.window.winId()))
    desk.xdotool("key", "F12")
    desk.until(lambda: "The coil is there" in desk.offered())
    answer(desk, "The coil is there", ARM)
    settle(desk, "Accept")
    beside = live.step_view.traces.titles["FDI"].text()
    desk.picture("threshold")
    large = live.step_view.verdict.value.text(), live.step_view.level.value.text()
    assert desk.page.prompt.notice.text() == ""  # nothing of the hot spot is left
    apb, fdi = (plot.viewRange()[1] for plot in live.step_view.traces.plots.values())
    assert apb == fdi
    answer(desk, "Accept", ARM)
    settle(desk, "Continue")
    assert f"resting {visit.progress.number('threshold.resting'):g} %" in meps.thresholds.text()
    assert large == ("Threshold", f"{visit.progress.number('threshold.resting'):g} %")
    percents, sizes_mv = meps.sizes.points["single"].getData()
    fitted_mv = meps.sizes.curves["single"].yData
    assert fitted_mv[0] < 0.1 < 0.5 * sizes_mv.max() < fitted_mv[-1]
    desk.picture("input-output")
    answer(desk, "Continue")
    settle(desk, ARM)
    desk.picture("arming-card")
    answer(desk, ARM)
    settle(desk, FINISH)
    desk.picture("meps")
    assert [notice.text for notice in visit.guide.notices if notice.kind == "warning"] == []
    last, key = meps.traces.captions["APB"].text(), meps.sizes.key.text()
    ratio = meps.ratios[0].value.text(), meps.ratios[0].caption.text()
    assert meps.condition.text() == f"Last: {visit.meps.measured[-1].request.condition}"
    live.summary.refresh()
    desk.page.live.tabs.setCurrentWidget(live.summary)
    desk.picture("motor-summary")
    live.tabs.setCurrentWidget(meps)
    summed = [live.summary.meps.item(2, at).text() for at in range(1, 6)]
    drawn_uv = 10 ** meps.sizes.points["sici"].getData()[1]
    tense = replace(visit.meps.measured[-2], rejection="the muscle was tense")
    visit.meps.measured.append(tense)
    settle(desk, FINISH)
    assert meps.traces.titles["APB"].text() == "APB × rejected"
    assert meps.traces.captions["APB"].text() == "the muscle was tense"
    assert 10 ** meps.sizes.points[""].getData()[1][-1] == pytest.approx(tense.mep.size_uv)
    assert meps.sizes.key.text().startswith(key)

    visit.progress.results.pop(3)  # as a repeat of the step does
    settle(desk, FINISH)
    assert "sici" not in meps.sizes.points

    for level_uv, lamp, reason in (
        (80.0, "○ APB is tense: 80 µV", "relax"),
        (math.nan, "no signal", "lead"),
    ):
        visit.meps.level_uv = lambda level_uv=level_uv: level_uv
        live.muscle.refresh(desk.session.steps[-1], 0.0)
        assert lamp in live.muscle.lamp.text()
        assert reason in live.muscle.reason.text()
    answer(desk, FINISH)
    desk.until(lambda: desk.page is None)

    rows = table(visit.path, "meps").merge(table(visit.path, "requests"), on="request")
    places = table(visit.path, "places").groupby("place").mep_uv
    means = places.apply(lambda sizes_uv: np.exp(np.log(sizes_uv).mean())).sort_values()[::-1]
    assert np.ravel(ranked) == pytest.approx(np.ravel(list(means.items())))
    last_beside = rows[rows.test.astype(bool) & (rows.muscle == "FDI")].iloc[-1]
    assert beside.startswith(f"FDI {last_beside.mep_uv:.0f} µV")
    own = rows[(rows.muscle == "APB") & ~rows.rejected.astype(bool) & ~rows.test.astype(bool)]
    assert percents == pytest.approx(own.tms_percent[:10])
    assert sizes_mv == pytest.approx(own.mep_uv[:10] / 1e3)
    assert drawn_uv == pytest.approx(own[own.condition == "sici"].mep_uv)
    assert f"sici: mean&nbsp;{drawn_uv.mean():.0f} µV" in key
    sici, single = (
        own[10:].groupby("condition").get_group(name).mep_uv for name in ("sici", "single")
    )
    assert ratio == (f"{sici.mean() / single.mean():.2f}", f"sici / single, n = {len(sici)}")
    assert summed[:2] + summed[3:] == ["● sici", str(len(sici)), f"{sici.mean():.0f} µV", ratio[0]]
    assert f"after {own.latency_ms.iloc[-1]:.1f} ms" in last


def test_a_blinded_intervention_shows_no_mep_and_then_counts_down(desk, tmp_path):
    live = begin(
        desk,
        tmp_path,
        blinded=True,
        intensity={"tms_percent": 70},
        conditions={"single": SINGLE, "weak": SINGLE | {"tms": {"tms_percent": 20}}},
        arms={"a": {"condition": "single"}, "b": {"condition": "weak"}},
        stages=[
            SERIES | {"when": "before"},
            SERIES | {"when": "intervention", "conditions": ["arm"]},
            SERIES | {"when": "after", "after_min": 15},
        ],
    )
    meps = live.meps
    answer(desk, ARM)
    settle(desk, ARM)
    live.tabs.setCurrentWidget(meps)
    settle(desk, ARM)
    assert meps.blinded.isVisible()
    live.tabs.setCurrentWidget(live.emg)
    settle(desk, ARM)
    assert live.emg.curves["APB"].yData is None
    live.show_card()
    desk.session.visit.meps.level_uv = lambda: 900.0  # an MEP, before the feed knows its stimulus
    for holds in (0.0, math.nan):
        live.muscle.refresh(desk.session.current, holds)
        assert live.muscle.bar.level_uv != 900
    del desk.session.visit.meps.level_uv
    answer(desk, ARM)
    settle(desk, "Begin early")
    assert desk.page.task.countdown.text().startswith(("15:0", "14:5"))
    assert len(desk.session.visit.meps.measured) >= 12
    assert not any(len(points.data) for points in meps.sizes.points.values())
    assert meps.traces.captions["APB"].text() == "no MEP yet"
    live.summary.refresh()
    assert (live.summary.meps.rowCount(), meps.condition.isVisible()) == (0, False)
    desk.picture("countdown")
