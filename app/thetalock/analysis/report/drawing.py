"""From a figure to SVG."""

import io
from collections.abc import Callable
from typing import Any

from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

_IMAGE_DPI = 200
# Matplotlib asks an axis for these many times in each of its two rounds of layout, and again to
# draw it. They are its private names: one that is gone only costs time.
_ASKED_OFTEN = ("_update_ticks", "_get_ticklabel_bboxes", "_update_label_position")


def svg_of(figure: Figure) -> bytes:
    """The figure must not be changed afterwards."""
    for panel in (axes for axes in figure.axes if axes.name == "rectilinear"):
        for axis in (panel.xaxis, panel.yaxis):
            for name in _ASKED_OFTEN:
                if method := getattr(axis, name, None):
                    setattr(axis, name, _until_moved(panel, method))
    content = io.BytesIO()
    figure.set_dpi(_IMAGE_DPI)
    # `savefig` would lay it out and draw it twice.
    FigureCanvasSVG(figure).print_svg(content, metadata={"Date": None})  # type: ignore[no-untyped-call]
    return content.getvalue()


def _until_moved(panel: Any, method: Callable[..., Any]) -> Callable[..., Any]:
    """Its last answer is kept while the panel has the same place and limits."""
    answers: dict[bytes, Any] = {}

    def answer(*arguments: Any, **options: Any) -> Any:
        state = panel.bbox.get_points().tobytes() + panel.viewLim.get_points().tobytes()
        if state not in answers:
            answers.clear()
            answers[state] = method(*arguments, **options)
        return answers[state]

    return answer
