"""The console from launch to its first window, and from each click to its answer.

    xvfb-run -s '-screen 0 1920x1080x24' python benchmarks/console_speed.py [--scale 10]

Prints one JSON object of seconds. An answer is there once it is painted. The inputs are made here:
a study of 20 subjects, a protocol of 6 stages and 4 conditions, a rig of 12 channels and a review
of 200 MEPs, each times the scale. Release 0.1.0 is timed only for its launch.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from importlib.util import find_spec
from pathlib import Path

_READING_S = 3.0  # a person looks at the first window before the first click
_HANG_S = 300


def write_inputs(folder, scale):
    sys.path.insert(0, str(Path(__file__).parents[1]))
    import h5py
    import numpy as np

    from tests.support import motor, sessions
    from thetalock.analysis.cleaning.review import SHEETS_FOLDER, Item, Sheet, write_sheet

    (study := folder / "study").mkdir()
    arms = {name: {"condition": "single"} for name in "abc"}
    protocol = motor.write_protocol(folder, motor.series(20, ["arm"]), arms=arms)
    model = sessions.run(protocol, motor.write_rig(folder), folder)
    for number in range(60 * scale):
        subject, visit = f"s{number // 3 + 1:04}", number % 3 + 1
        with h5py.File(shutil.copy(model, study / f"{subject}_{visit}.h5"), "r+") as file:
            started = datetime.now().astimezone() - timedelta(days=400, hours=-number)
            file.attrs.update(subject=subject, visit=visit, started=started.isoformat(), study="[]")
    pairs = {f"pair-{number}": motor.pair(2 + number) for number in range(4 * scale - 1)}
    names = ["single", *pairs]
    stages = [
        motor.series(40, ["single", names[1 + number % len(pairs)]], interval_s=[4.0, 5.0])
        for number in range(6 * scale)
    ]
    limits = {"max_tms_pulses": 10_000}
    motor.write_protocol(folder, *stages, conditions=pairs, name="Pairs", safety=limits)
    motor.write_rig(folder, ["APB", "FDI", *(f"EMG{number}" for number in range(12 * scale - 2))])
    sweeps_uv = np.random.default_rng(0).normal(0, 50, (200 * scale, 500)).round(1).tolist()
    items = [
        Item("mep", str(number), f"MEP {number}", "", "", course=sweep, group="a", muscle="APB")
        for number, sweep in enumerate(sweeps_uv)
    ]
    sheet = Sheet("s0001", "motor", str(folder / "decisions.json"), list(range(500)), items=items)
    (sheets := study / "report" / SHEETS_FOLDER).mkdir(parents=True)
    write_sheet(sheet, sheets / "s0001-motor.sheet.json")


def clicks(window, folder):
    """Each is a name, what the hand does, and perhaps what must hold before it has its answer."""
    from thetalock_ui.console.manual import ManualWindow

    page = window.start_page

    def open_study():
        page.folder.setText(str(folder / "study"))
        page.folder.editingFinished.emit()

    def is_set():
        return not window.findChild(ManualWindow).is_setting

    def is_listed():
        return not page.study.is_reading

    yield "study, the first time", open_study, is_listed
    yield "study", page.refresh.click, is_listed
    yield "subject", lambda: page.study.table.selectRow(3)
    yield "choose protocol", lambda: page.protocol.choose(str(folder / "protocol.toml")), is_listed
    yield "choose rig", lambda: page.rig.choose(str(folder / "rig.toml")), is_listed
    for name, button, opened in (("protocol", page.edit, "form"), ("rig", page.set_up, "rig_form")):
        yield f"{name} form", button.click
        form = getattr(page, opened)
        first = form.list.currentRow()
        for row in [*range(first + 1, form.list.count()), *range(first + 1)]:
            yield f"{name} form, slowest page", lambda f=form, r=row: f.list.setCurrentRow(r)
        yield f"{name} form, an edit", form.edited
        if name == "protocol":
            form.show_page("Power")
            yield "power", form.page.run.click, lambda f=form: not f.page.worker.busy
            assert form.page.entries.result, form.page.message.text()
        yield "", form.reject
    yield "help", window.help.actions()[0].trigger, is_set
    manual = window.findChild(ManualWindow)
    for row in range(manual.contents.count()):
        yield "help, slowest page", lambda row=row: manual.contents.setCurrentRow(row), is_set
    yield "", manual.close
    yield "reports", page.reports.click
    reports = window.pages.currentWidget()
    yield "review", reports.report.review.click
    items = reports.report.review_screen.items
    yield "review, next sweep", lambda: items.setCurrentItem(items.topLevelItem(1))
    yield "", reports.report.review_screen.reject
    yield "", reports.back.click, is_listed
    page.subject.setText("new")
    page.experimenter.setEditText("E01")
    page.short.setChecked(False)
    yield "", lambda: None, is_listed
    yield "start", page.start.click
    assert window.page, page.error.text() or window.question.text()
    yield "start, until samples show", lambda: None, lambda: window.page.live


def attend(folder, started_s, cpu):
    """In a new process: the real command, with this in place of Qt's loop."""
    from PySide6.QtCore import QEvent, QEventLoop, QTimer
    from PySide6.QtWidgets import QApplication, QMainWindow

    now, seconds = time.process_time if cpu else time.time, {}

    def wait(pause_s):
        QTimer.singleShot(round(1e3 * pause_s), (loop := QEventLoop()).quit)
        loop.exec()

    def settle(has_answer=lambda: True):
        start_s = time.time()
        while not (
            has_answer()
            and all(
                w.windowHandle().isExposed()
                for w in QApplication.topLevelWidgets()
                if w.isVisible()
            )
        ):
            assert time.time() < start_s + _HANG_S, "No answer came."
            wait(0.002 + (time.time() - start_s) / 100)
        for _ in range(3):  # a layout settles in turns
            QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)

    def run(_application):
        settle()
        seconds["launch"] = now() - (0 if cpu else started_s)
        if folder:
            window = next(w for w in QApplication.topLevelWidgets() if isinstance(w, QMainWindow))
            wait(_READING_S)
            for name, hand, *has_answer in clicks(window, Path(folder)):
                start_s = now()
                hand()
                settle(*has_answer)
                seconds[name] = max(seconds.get(name, 0.0), now() - start_s)
            seconds["start, until samples show"] += seconds["start"]
        print(json.dumps({name: round(s, 3) for name, s in seconds.items() if name}), flush=True)
        for each in QApplication.topLevelWidgets():
            each.hide()
        return 0

    QApplication.exec = run
    from thetalock_ui.cli.main import main

    return main([])


def measure(scale, cpu):
    """At a scale of 0, only the launch."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(THETALOCK_DATA=f"{folder}/data", THETALOCK_SETTINGS=f"{folder}/qt.ini")
        Path(folder, "qt.ini").write_text(f"[General]\nfolder={folder}/empty\n")
        if scale:
            write_inputs(Path(folder), scale)
        own = ["--attend", folder if scale else "", str(time.time()), *(["--cpu"] if cpu else [])]
        command = [sys.executable, "-P", __file__, *own]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--scale", type=int, default=1, help="of the inputs")
    parser.add_argument("--cpu", action="store_true", help="the console's CPU time, not the clock")
    parser.add_argument("--attend", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.attend:
        return attend(options.attend[0], float(options.attend[1]), options.cpu)
    seconds = measure(0, options.cpu) if options.scale == 1 else {}  # a launch has no input
    if find_spec("thetalock.study"):
        found = measure(options.scale, options.cpu)
        seconds |= {name: s for name, s in found.items() if name != "launch"}
    print(json.dumps(seconds))
    return 0


if __name__ == "__main__":
    sys.exit(main())
