"""Help opens a page that exists, at the present step, with its pictures."""

import re

import pytest
from PySide6.QtCore import QPoint, Qt, QUrl
from PySide6.QtGui import QTextDocument
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QWidget

from tests.support import files
from thetalock.store.manual import manual_folder
from thetalock_ui.console.layouts import LAYOUTS
from thetalock_ui.console.manual import ManualWindow, open_manual
from thetalock_ui.console.manual_places import ORDER, PLACES


@pytest.fixture
def window(qtbot):
    qtbot.addWidget(window := QWidget())
    return window


def when_set(manual):
    while manual.is_setting:
        QTest.qWait(1)
    return manual


def top_line(manual):
    when_set(manual)
    return manual.text.cursorForPosition(QPoint(30, 16)).block().text()


def test_every_kind_of_step_and_every_page_has_a_place():
    source = "".join(p.read_text("utf-8") for p in files.ROOT.glob("ui/**/console/**/*.py"))
    pages = {topic for topic in PLACES if topic[0].isupper()}
    assert PLACES.keys() - pages == {*LAYOUTS, "arming"}
    assert pages <= set(re.findall(r"(?m)^class (\w+)", source))
    assert set(ORDER) == {page.stem for page in manual_folder().glob("*.md")}


def test_each_place_is_a_heading_that_comes_into_view(window):
    for topic, place in PLACES.items():
        manual, (name, _, anchor) = open_manual(window, topic), place.partition("#")
        assert manual.place == place
        heading = when_set(manual).text.textCursor().block()
        if anchor:
            assert re.findall(r"\w+", heading.text().lower()) == anchor.split("-"), place
            assert 0 <= manual.text.cursorRect().top() < manual.text.height(), place
        assert manual.contents.currentRow() == ORDER.index(name.removesuffix(".md"))
    assert len(window.findChildren(ManualWindow)) == 1


def test_a_page_that_is_set_in_slices_has_the_words_and_headings_of_the_whole(window):
    def paragraphs(document):
        blocks = map(document.findBlockByNumber, range(document.blockCount()))
        return [
            (b.text(), b.blockFormat().headingLevel(), not b.textList()) for b in blocks if b.text()
        ]

    manual, whole = open_manual(window, "gates"), QTextDocument()
    for name in ORDER:
        manual.go_to(f"{name}.md")
        whole.setMarkdown((manual_folder() / f"{name}.md").read_text("utf-8"))
        assert paragraphs(when_set(manual).text.document()) == paragraphs(whole), name


def test_pictures_fit_and_links_search_and_back_work(window):
    manual, widths_px = open_manual(window, "gates"), []
    for name in ORDER:
        if "![" in (manual_folder() / f"{name}.md").read_text("utf-8"):
            manual.go_to(f"{name}.md")
            widths_px += re.findall(r'<img [^>]*width="(\d+)"', when_set(manual).text.toHtml())
    assert len(widths_px) > 8
    assert all(100 < int(each) < manual.text.viewport().width() for each in widths_px)
    manual.text.anchorClicked.emit(QUrl("motor.md#the-hot-spot"))
    assert top_line(manual) == "The hot spot"
    manual.text.anchorClicked.emit(QUrl("examples/rig.toml"))
    assert "[amplifier]" in when_set(manual).text.toPlainText()
    manual.text.anchorClicked.emit(QUrl("../pyproject.toml"))
    assert "not part of" in manual.note.text()
    manual.back.click()
    assert top_line(manual) == "The hot spot"
    QTest.keyClicks(manual.search, "PULSE PAL")
    QTest.keyClick(manual.search, Qt.Key.Key_Return)
    assert when_set(manual).text.textCursor().selectedText().lower() == "pulse pal"


@pytest.mark.live
def test_f1_follows_the_page_the_form_and_the_step(desk, tmp_path):
    def place_by_f1(window):
        desk.xdotool("windowfocus", int(window.winId()), "sleep", 0.1, "key", "F1")
        own = Qt.FindChildOption.FindDirectChildrenOnly
        desk.until(
            lambda: (found := window.findChild(ManualWindow, options=own)) and found.isVisible()
        )
        manual = window.findChild(ManualWindow, options=own)
        desk.picture("manual")
        manual.close()
        return manual.place

    start = desk.window.start_page
    assert place_by_f1(desk.window) == PLACES["StartPage"]
    desk.click(start.edit)
    assert place_by_f1(start.form) == PLACES["ProtocolForm"]
    start.form.reject()
    protocol = files.write_protocol(tmp_path, stages=[{"kind": "signal-check"}])
    desk.start(protocol, files.write_rig(tmp_path), tmp_path / "out")
    desk.await_choice("Check")
    assert place_by_f1(desk.window) == "visit.md#the-signal-check"
