"""What a lab does around `analyse` leaves no report that misleads."""

from types import SimpleNamespace

import matplotlib.style
import pytest

import thetalock
from tests.support import analysis as support
from thetalock.analysis import jobs, study
from thetalock.analysis.catalogue import ANALYSES
from thetalock.analysis.report import page, plots
from thetalock.analysis.report.channels import channels_section
from thetalock.analysis.report.drawing import svg_of


@pytest.fixture
def session(tmp_path, monkeypatch):
    """Its reports have one section."""
    monkeypatch.setattr(study, "_sections", lambda sample, *_: [channels_section(sample.datasets)])
    monkeypatch.setattr(study, "plan", lambda *_: [])
    return support.write_session(tmp_path / "a.h5", 1, markers=0)


def test_an_interrupted_report_leaves_no_page_beside_other_tables(session, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    report = thetalock.analyse(session, out := session.parent / "out")
    with monkeypatch.context() as patch:
        patch.setattr(page, "write_csv", interrupt)
        with pytest.raises(KeyboardInterrupt):
            thetalock.analyse(session, out, notes=True)
    assert not (out / "report.html").exists()
    assert thetalock.analyse(session, out).results == report.results
    assert all((out / name).exists() for name in report.results["files"])


def test_a_review_that_kept_its_recordings_old_name_is_named(session):
    def warnings(path):
        return " ".join(thetalock.analyse(path, session.parent / "out").results["warnings"])

    session.with_name("a.review.json").write_text("[]", "utf-8")
    assert "review.json" not in warnings(session)
    assert "a.review.json is not used" in warnings(session.rename(session.with_name("b.h5")))


def test_a_users_own_style_does_not_reach_the_figures():
    def drawn():
        with plots.style():
            figure, axes = plots.panels(1, 1)
            axes.flat[0].plot([1, 2])
            return svg_of(figure)

    plain = drawn()
    with matplotlib.style.context("dark_background"):
        assert drawn() == plain


@pytest.mark.parametrize(
    ("name", "minutes", "visits", "processes"),
    [("motor", 15, 3, 1), ("motor", 15, 14, 2), ("motor", 200, 3, 3), ("evoked", 5, 3, 3)],
)
def test_small_visits_share_a_process(name, minutes, visits, processes):
    (analysis,) = (each for each in ANALYSES if each.name == name)
    eeg = SimpleNamespace(samples=60_000 * minutes, montage=range(64))
    given = [jobs.AnalysisJob(SimpleNamespace(paths=n, eeg=eeg), analysis) for n in range(visits)]
    assert jobs._processes_worth_starting(2 * given) == processes
