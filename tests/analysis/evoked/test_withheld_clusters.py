"""Each cluster of the potential is judged by its own times, and shown as it was judged."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.support import planted
from thetalock.analysis.cleaning.record import Cleaned
from thetalock.analysis.evoked import methods, section, statistics
from thetalock.analysis.evoked.across_subjects import SiteGroup
from thetalock.analysis.evoked.measures import EvokedResponse, EvokedResult
from thetalock.analysis.report import plots
from thetalock.analysis.report.findings import FOUND, Section
from thetalock.analysis.report.group import Done, MapTests

MS = np.arange(0.0, 300, 5)
EARLY, LATE = (MS >= 35) & (MS <= 60), (MS >= 170) & (MS <= 230)


def responses(subject, active_uv):
    noise = np.random.default_rng(subject).normal(0, 0.3, (12, len(MS)))
    other = np.random.default_rng(subject // 2).normal(0, 0.1, len(MS)) * (-1) ** subject
    trials = {"active": noise + other / 9 + active_uv, "sham": noise}
    return {
        name: EvokedResponse(of.mean(axis=0)[None], of, None, None, 12, (0, 23))
        for name, of in trials.items()
    }


def site(count, kept=(1.0, 1.0), projected_uv=None):
    """+9 µV early and +2 µV late. The early cluster is the larger."""
    done = []
    for subject in range(count):
        data = planted.held(
            ["F3"], np.zeros((1, 1)), {"sample": [0]}, "tep-active-sham", f"s{subject}"
        )
        own = {"windows_ms": ((35.0, 60.0), (150.0, 250.0)), "site_channels": ("F3",)}
        evoked = data.settings.evoked.model_copy(update=own)
        data = planted.with_settings(data, shuffles=100, sign_flips=256, evoked=evoked)
        cleaned = Cleaned(None, ["F3"], MS, (-5, 15), kept=np.array(kept))
        projected = None if projected_uv is None else responses(subject, projected_uv)
        result = EvokedResult(cleaned, responses(subject, 9 * EARLY + 2 * LATE), 0.0, projected)
        done.append(Done(data, "", result))
    return SiteGroup("", done)


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize(
    ("changes", "why"),
    [({"projected_uv": 2 * LATE}, "left of the decay"), ({"kept": (-0.5, 1.0)}, "keeps −50 %")],
)
def test_a_late_cluster_does_not_clear_an_early_one(count, changes, why):
    subjects, made = site(count, **changes), Section("")
    tests = MapTests(subjects.settings)
    early, late = statistics.compare_potentials(made, subjects, tests)
    assert (early.span_ms, late.span_ms, late.verdict) == ((35, 60), (170, 230), FOUND)
    assert why in early.verdict_text
    tests.report(made, "evoked_clusters")
    assert [each for each in made.findings if each.verdict == FOUND] == [late]
    (table,) = made.blocks
    assert why in table.caption
    assert list(table.rows["withheld"]) == [early.withheld, ""]


def test_the_figure_marks_only_the_clusters_that_stand(monkeypatch):
    subjects, made, marked = site(1, kept=(-0.5, 1.0)), Section(""), []
    monkeypatch.setattr(plots, "significant_bar", lambda axes, ms, mask: marked.extend(ms[mask]))
    tests = MapTests(subjects.settings)
    clusters = statistics.compare_potentials(made, subjects, tests)
    means = dict.fromkeys(subjects.conditions, np.ones((1, len(MS))))
    section._waves_figure(made, subjects, means, clusters, tests)
    assert marked == list(MS[LATE])
    assert "keeps −50 %" in made.blocks[-1].caption


@pytest.mark.parametrize("count", [1, 2])
def test_the_methods_name_tests_of_networks_only_for_a_group(count, monkeypatch):
    for name in ("pulses_text", "components_text", "channels_text"):
        monkeypatch.setattr(methods, name, lambda done: "")
    subjects = site(count)
    done = [Done(subjects.first, "", SimpleNamespace(gap_ms=subjects.gap_ms))]
    _, text = methods.methods_text(done, [subjects], MapTests(subjects.settings))
    assert ("They were tested" in text) == (count > 1)
