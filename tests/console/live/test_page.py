"""The console under a real X server, driven by a real pointer and real keys."""

import importlib
import sys

import numpy as np
import pytest
from PySide6.QtWidgets import QComboBox

from tests.support import files
from tests.support.files import blocks, table, write_protocol, write_rig
from thetalock import SessionFile
from thetalock.session.launch import Choices, prepare
from thetalock_ui.console import theme

pytestmark = pytest.mark.live

FINISH = "Finish and close the file"
MANUAL = {"kind": "manual"}
QUICK = {"fixation_s": [0.3, 0.4], "set_s": 1.0, "retention_s": 1.5, "answer_s": 20.0}


@pytest.fixture
def silent_sound_card(tmp_path, monkeypatch):
    """ALSA's null device, behind the real PortAudio."""
    (tmp_path / "alsa.conf").write_text("pcm.default { type null }\n")
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "alsa.conf"))
    if sys.platform == "win32" and importlib.import_module("sounddevice").default.device[1] < 0:
        pytest.skip("Windows has no null device, and this PC no sound card")


def finish(desk):
    path = desk.session.visit.path
    desk.choose(FINISH)
    desk.until(lambda: desk.page is None)
    return path


def give_reason(desk, button, reason):
    desk.click(button)
    dialog = desk.page.steps.dialog
    desk.type_into(dialog.findChild(QComboBox).lineEdit(), reason)
    desk.xdotool("key", "Return")
    desk.until(lambda: not dialog.isVisible())


def pixels(image):
    image = image.convertToFormat(image.Format.Format_RGB32)
    return np.array(image.constBits()).reshape(image.height(), -1, 4)[..., 2::-1].astype(int)


def test_the_first_start_offers_the_demo_and_closing_asks_first(desk, tmp_path):
    desk.type_into(desk.window.start_page.folder, str(tmp_path))
    desk.click(desk.window.start_page.rehearse)
    desk.choose("Start")
    desk.until(lambda: (desk.session.guide.share or 0) > 0.1)
    desk.window._set_theme("light")
    desk.picture("rehearsal-light")
    assert theme.name() == "light"
    desk.window.close()
    assert not desk.session.over
    desk.click(next(b for b in desk.window.question.buttons() if b.text() == "End the session"))
    assert desk.page is None
    with SessionFile(next(tmp_path.glob("rehearsal_demo_*.h5"))) as file:
        assert file.samples > 4000


def test_guided_steps_with_manual_stimulators(desk, tmp_path, silent_sound_card):
    protocol = write_protocol(
        tmp_path,
        safety={"max_tms_percent": 90, "max_electrical_ma": 10.0},
        intensity={"threshold": "motor", "percent_of_threshold": 120},
        sites={"o2": {"label": "right occipital", "electrode": "O2"}},
        stages=[
            {"kind": "signal-check", "seconds": 2.0},
            {"kind": "motor-threshold", "pulses": 3, "interval_s": 0.3},
            {
                "kind": "phosphene-threshold",
                "site": "o2",
                "method": "maximum-likelihood",
                "pulses": 2,
                "interval_s": 0.3,
            },
            {"kind": "electrical-intensity"},
            {"kind": "masking-noise"},
        ],
    )
    rig = write_rig(
        tmp_path,
        amplifier={"channels": None},
        tms=MANUAL,
        electrical=MANUAL,
        sound={"max_volume": 0.4},
    )
    desk.start(protocol, rig, tmp_path / "out")
    desk.choose("Check")
    desk.await_choice("Continue", "Mark them bad")
    live, visit = desk.page.live, desk.session.visit
    scalp_map = live.step_view.maps[0]
    frames = desk.page.frames
    desk.until(lambda: desk.page.frames > frames + 2)  # its points move until it is laid out
    t7 = scalp_map._points()[visit.tuning.montage.index("T7")]
    desk.click(scalp_map, t7.x(), t7.y())
    desk.picture("signal-check")
    desk.choose(desk.await_choice("Continue", "Keep them"))
    traces = live.eeg.traces
    desk.await_choice("Arm and start")
    desk.click(live.tabs.tabBar(), 10)
    desk.click(traces, 100, traces.row_centre_px(3))
    assert (visit.tuning.bad.sum(), live.eeg.channel.currentText()) == (1, "AF7")  # only chosen
    desk.click(live.eeg.mark)
    assert [visit.tuning.montage.names[i] for i in visit.tuning.bad.nonzero()[0]] == ["AF7", "T7"]

    own_tab = live.tabs.tabBar().tabRect(live.tabs.indexOf(live.card_view))
    desk.click(live.tabs.tabBar(), own_tab.center().x())
    desk.choose("Arm and start")
    desk.await_choice("It is set")
    assert desk.page.prompt.text.text() == "Set the TMS stimulator to 45 % of output."
    desk.type_into(desk.page.prompt.field, "47")
    while desk.await_choice("It is set", "Accept") == "It is set":
        desk.choose("It is set")
    desk.picture("motor-threshold")
    assert [line.value() for line in live.step_view.criterion.lines] == [-25, 25]
    assert 1 < np.ptp(live.step_view.trace.yData) < 5000
    assert desk.page.top.stimulators["tms"].text().endswith("%, by hand")
    desk.choose("Type it in")
    for _ in range(2):
        desk.await_choice("Accept")
        assert desk.page.prompt.field.text() == ""
        desk.type_into(desk.page.prompt.field, "50,0")
        desk.until(lambda: desk.page.prompt.ready)
        desk.xdotool("key", "Return")

    desk.await_choice("Arm and start")
    assert desk.page.top.state.text() == "SAFE"
    desk.choose("Arm and start")
    for words in ("No", "Same side only", "Yes, opposite side", "No", "Yes, opposite side", "No"):
        while (first := desk.await_choice("It is set", "It is saved", words)) != words:
            desk.choose(first)
        desk.await_choice(words)
        desk.picture("phosphene-threshold")
        desk.choose(words)
    desk.choose("Accept")

    for words in (
        "It is set",
        "Arm and start",
        "It is set",
        "No, raise it",
        "It is set",
    ):
        desk.choose(words)
    desk.await_choice("Yes, use it")
    desk.picture("electrical-intensity")
    desk.until(lambda: desk.page.prompt.ready)
    desk.xdotool("key", "F5")
    desk.choose("Test it")
    desk.await_choice("Yes, bearable")
    desk.picture("tolerance")
    desk.choose("Yes, bearable")

    desk.choose("It is set")
    desk.choose("Arm and start")
    shares, set_noise = [], visit.player.set_noise
    visit.player.set_noise = lambda share: (shares.append(share), set_noise(share))
    desk.choose("Louder")
    desk.await_choice("Use this volume")
    desk.picture("masking-noise")
    desk.until(lambda: shares[-1:] == [pytest.approx(0.2)] and visit.player.is_playing)
    desk.choose("Use this volume")
    desk.until(lambda: shares[-1] == 0)
    path = finish(desk)

    settings = table(path, "settings").groupby("name").last()
    assert tuple(settings.loc["threshold.motor", ["value", "text"]]) == (50, "typed")
    assert settings.value["intensity.electrical_ma"] == 3
    trials = table(path, "threshold_trials")
    assert trials.intensity[0] == 47
    assert list(trials.query("name == 'threshold.o2'").intensity[:4]) == [50, 55, 60, 36]
    assert table(path, "requests").tms_percent.iloc[-1] == 60


def test_every_task_takes_real_keys_and_clicks(desk, tmp_path):
    protocol = write_protocol(
        tmp_path,
        language="de",
        tasks={"visuospatial": QUICK, "fixation": {"before_s": [1.0, 1.2], "after_s": 0.5}},
        stages=[
            {"kind": "training", "task": "visuospatial", "trials": 2},
            {"kind": "break", "seconds": 90.0},
            blocks("phosphene", 2, ["active"]),
            blocks("fixation", 40),
        ],
    )
    import pylsl

    name = f"markers-{tmp_path.name}"
    rig = write_rig(
        tmp_path,
        amplifier={"channels": None},
        screen={"photodiode": True},
        buttons={"yes": "left", "no": "right"},
        markers={"lsl_stream": name},
    )
    desk.start(protocol, rig, tmp_path / "out")
    desk.await_choice("Start")
    desk.session.visit.somebody_answers = (
        True  # or the virtual subject might be quicker than the test
    )
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=20)[0])
    inlet.open_stream(20)
    desk.choose("Start")
    desk.until(lambda: desk.scene() == "instructions")
    patches = [pixels(desk.picture("visuospatial-instructions", subject=True))[10, 10, 0]]
    desk.subject_presses("space")
    for trial in desk.session.steps[0].trials:
        desk.until(lambda: desk.scene() == "probe")
        screen = pixels(desk.picture(f"visuospatial-{trial.content.variant}", subject=True))
        patches.append(screen[10, 10, 0])
        red, green = screen[..., 0] - screen[..., 1] > 100, screen[..., 1] - screen[..., 0] > 100
        rows, columns = np.nonzero(red if trial.content.variant == "mirrored" else green)
        cell_px = 8 / 6 * 60 * np.tan(np.radians(1)) * 800 / 24  # 8° at 60 cm
        cells = ((rows - 300) // cell_px + 3) * 6 + (columns - 400) // cell_px + 3
        assert set(cells) == set(map(int, trial.content.probe.split()))
        if trial.number == 1:
            desk.subject_presses("Left")
        else:  # the console has the focus
            desk.xdotool("windowfocus", int(desk.window.winId()), "key", "Right")
        desk.until(lambda: desk.scene() != "probe")
        desk.picture("feedback", subject=True)
    desk.until(lambda: desk.scene() == "break")
    desk.picture("break", subject=True)
    desk.choose("End the break")

    desk.choose("Arm and start")
    desk.until(lambda: desk.scene() == "instructions")
    desk.picture("phosphene-instructions", subject=True)
    desk.choose("Skip the instructions")
    for x in (400 + 122, 10):
        desk.until(lambda: desk.scene() == "rating")
        desk.picture("rating", subject=True)
        desk.subject_clicks(x, 300)
        desk.until(lambda: desk.scene() != "rating")

    if desk.await_choice("Arm and start", "Go on") == "Go on":
        desk.choose("Go on")
    desk.choose("Arm and start")
    desk.choose("Skip the instructions")
    board, console = desk.session.link.board, int(desk.window.winId())
    for counter, press_escape in (
        ("screen_stops", lambda: desk.subject_presses("Escape")),
        ("session_stops", lambda: desk.xdotool("windowfocus", console, "key", "Escape")),
        ("session_stops", lambda: desk.click(desk.page.top.stop)),
    ):
        sent = desk.session.visit.responses.stimuli
        desk.until(lambda sent=sent: desk.session.visit.responses.stimuli > sent)
        desk.picture("fixation", subject=True)
        before = getattr(board, counter)
        press_escape()
        desk.until(lambda: desk.page.top.state.text() == "SAFE")
        assert getattr(board, counter) > before  # the subject screen hears the console's keys too
        desk.choose("Arm and continue")
    give_reason(desk, desk.page.steps.pause, "a sip of water")
    desk.await_choice("Arm and continue")
    tabs = desk.page.live.tabs.tabBar()
    desk.click(tabs, tabs.tabRect(1).center().x())
    desk.picture("evoked")
    assert "average reference" in desk.page.live.evoked.count.text()
    desk.click(tabs, tabs.tabRect(desk.page.live.tabs.indexOf(desk.page.live.log)).center().x())
    desk.type_into(desk.page.live.log.note, "<b>sleepy</b>")
    desk.xdotool("key", "Return")
    desk.picture("log")
    assert "Note: <b>sleepy</b>" in desk.page.live.log.text.toPlainText()
    give_reason(desk, desk.page.steps.skip, "enough")
    path = finish(desk)

    trials = table(path, "trials")
    assert list(trials.answer[:2]) == ["yes", "no"]
    assert trials.answered_by[1] in ("console", "keyboard ptb")
    assert list(trials.rating[2:4]) == pytest.approx([75, 0], abs=0.5)
    assert patches == [255, 0, 0]  # it changes with each scene
    assert {"a sip of water", "enough", "Stop"} <= set(table(path, "steps").reason)
    markers = [sample[0] for sample in inlet.pull_chunk(1.0, 1000)[0]]
    assert markers[:8] == [
        "instructions",
        "answer/continue",
        "fixation",
        "set",
        "retention",
        "probe",
        "answer/yes",
        "feedback",
    ]
    assert "stimulus" in markers
    inlet.close_stream()


def test_a_dead_subject_screen_ends_a_blinded_session_which_then_resumes(desk, tmp_path):
    tasks = {"fixation": {"before_s": [1.0, 1.2], "after_s": 0.5}}
    protocol = write_protocol(tmp_path, blinded=True, tasks=tasks, stages=[blocks("fixation", 4)])
    desk.start(protocol, write_rig(tmp_path, bench=True), tmp_path / "out")
    desk.choose("Arm and start")
    desk.until(lambda: desk.session.visit.tally.trial == 3)
    desk.picture("blinded")
    assert desk.page.bench.isVisible()
    words = " ".join(label.text() for label in desk.page.findChildren(type(desk.page.bench)))
    assert not any(word in words for word in ("active", "sham", " of 3000"))
    session = desk.session
    session.backend.processes["subject screen"].kill()
    desk.until(lambda: desk.page is None)
    end_page = desk.window.pages.currentWidget()
    assert "subject screen died" in end_page.error.text()
    assert not session.link.board.armed
    desk.picture("stopped")

    desk.click(end_page.back)
    desk.click(desk.window.start_page.start)
    desk.click(next(b for b in desk.window.question.buttons() if b.text() == "Resume"))
    desk.choose("Arm and start")
    if desk.await_choice(FINISH, "Go on") == "Go on":
        desk.choose("Go on")
    done = table(session.visit.path, "trials").query("completed == 1").trial
    assert [*done, *table(finish(desk), "trials").trial] == [1, 2, 3, 4]


def test_choosing_a_source_filter_and_setting_gates_for_a_share(desk, tmp_path):
    protocol = write_protocol(
        tmp_path,
        signal={"source": "beamformer", "estimator": "calibrated"},
        gates=dict.fromkeys(files.GATES_OFF, "auto"),
        stages=[{"kind": "calibration", "seconds": 60.0}],
    )
    rig = write_rig(tmp_path, amplifier={"channels": None, "rate_hz": 250, "chunk_ms": 16})
    desk.window.begin(prepare(Choices(str(protocol), str(rig), "s01", tmp_path / "out", fast=True)))
    desk.choose("Start")
    desk.await_choice("Use this filter")
    panel = desk.page.live.filter_panel
    desk.until(lambda: len(panel._errors_deg) == len(panel.workbench.choices))
    desk.until(lambda: panel.region._pictures)
    desk.picture("source-filter")
    cell = panel.table.visualItemRect(panel.table.item(panel.table.rowCount() - 1, 0)).center()
    desk.click(panel.table.viewport(), cell.x(), cell.y())
    chosen = panel.choice
    assert chosen is not panel.workbench.proposal
    desk.choose("Use this filter")
    desk.await_choice("Accept the gates")
    gates, tuning = desk.page.live.gates, desk.session.visit.tuning
    np.testing.assert_array_equal(tuning.setup.estimator.spatial[:, 0], chosen.vector)
    desk.type_into(gates.share, "60")
    desk.click(gates.aim)
    desk.until(lambda: gates.preview.text().startswith("6"))
    assert 0.6 <= tuning.preview().stimulated_share < 0.7
