"""Figures and tables stay readable and whole, whatever they are given."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from thetalock.analysis.phase.figures import condition_roses
from thetalock.analysis.report import plots, tables


@pytest.mark.parametrize("seed", range(30))
def test_a_table_shows_each_of_its_columns(seed):
    rng = np.random.default_rng(seed)
    kinds = (["a", "a", "a"], ["a", "b" * 40, "c"], [1.5, 2.5, 3.5])
    table = pd.DataFrame({f"c{n}": kinds[rng.integers(3)] for n in range(rng.integers(1, 25))})
    parts = tables.panels(table, {})
    assert {name for part in parts for name in part.headings} == set(table)
    assert all(len(set(part.headings)) == len(part.headings) for part in parts)


def test_on_the_first_screen_a_rose_of_drawn_targets_goes_all_round():
    angles_deg = np.arange(5.0, 360, 10)
    stimuli = pd.DataFrame({"phase_deg": angles_deg, "target_deg": angles_deg})
    figure = condition_roses(stimuli.assign(name="random", condition="random"), at_a_glance=True)
    assert min(bar.get_height() for bar in figure.axes[0].patches) > 0


@pytest.mark.parametrize(
    "names",
    [
        ["alone", "SICI with a long name, at 2.5 ms and 80 % of RMT", "ICF"],
        ["x" * 48, "y" * 48],
        [f"conditioned at {lead_ms} ms" for lead_ms in range(8)],
    ],
)
def test_long_names_neither_crush_a_panel_nor_leave_the_figure(names):
    with plots.style():
        figure, ((axes, _),) = plots.panels(1, 2, 2.6)
        plots.name_places(axes, names)
        FigureCanvasAgg(figure).draw()
    labels = axes.get_xticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert axes.get_position().height > 0.45
    assert min(min(box.x0, box.y0) for box in boxes) >= -1
    assert labels[0].get_rotation() or not any(a.overlaps(b) for a, b in pairwise(boxes))
