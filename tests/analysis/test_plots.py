"""Whatever their names, conditions leave a figure readable."""

from itertools import pairwise

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from thetalock.analysis.report import plots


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
