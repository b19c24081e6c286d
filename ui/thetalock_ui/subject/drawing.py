"""Draws scenes with PsychoPy. Sizes come in degrees of visual angle."""

import math
from typing import Any, NamedTuple

from psychopy import visual

from thetalock.model.rig import Screen
from thetalock.plan import scenes
from thetalock.plan.shapes import SCALE_DEG, Box, Shape, Text, shapes_of

_PATCH_PX = 50
_FONT = ["Noto Sans", "Segoe UI", "DejaVu Sans", "Arial"]


class Picture(NamedTuple):
    shapes: tuple[Shape, ...]
    patch: bool


class Painter:
    def __init__(self, window: Any, screen: Screen) -> None:
        self._window = window
        width_px, height_px = window.size
        degree_cm = 2 * screen.distance_cm * math.tan(math.radians(0.5))
        self._px_per_deg = degree_cm * width_px / screen.width_cm
        self.scale_px = SCALE_DEG * self._px_per_deg
        self._box = visual.Rect(window, size=(1, 1), lineWidth=0, autoLog=False)
        self._texts: dict[Text, Any] = {}
        self._patch = None
        self._lit = False
        if screen.photodiode:
            corner = ((_PATCH_PX - width_px) / 2, (height_px - _PATCH_PX) / 2)
            self._patch = visual.Rect(
                window, size=_PATCH_PX, pos=corner, fillColor="white", lineWidth=0
            )

    def prepare(self, showing: scenes.Showing) -> None:
        """Laying text out takes longer than a frame."""
        shapes = [shape for scene in showing.scenes for shape in shapes_of(scene, 0.0, 50.0)]
        self._texts = {shape: self._text(shape) for shape in shapes if isinstance(shape, Text)}

    def picture(
        self, scene: scenes.Scene | None, is_new: bool, elapsed_s: float, rating: float
    ) -> Picture:
        if is_new:  # the patch changes with every scene, so each onset is an edge
            self._lit = scene is not None and not self._lit
        return Picture(shapes_of(scene, 0.0 if is_new else elapsed_s, rating), self._lit)

    def draw(self, picture: Picture) -> None:
        scale = self._px_per_deg
        for shape in picture.shapes:
            if isinstance(shape, Box):
                self._box.pos = (round(shape.x_deg * scale), round(shape.y_deg * scale))
                self._box.size = (max(shape.width_deg * scale, 1), max(shape.height_deg * scale, 1))
                self._box.fillColor = shape.colour
                self._box.draw()
            else:
                self._texts[shape] = self._text(shape)
                self._texts[shape].draw()
        if self._patch and picture.patch:
            self._patch.draw()

    def _text(self, text: Text) -> Any:
        scale = self._px_per_deg
        return self._texts.get(text) or visual.TextStim(
            self._window,
            text.text,
            font=_FONT,
            pos=(round(text.x_deg * scale), round(text.y_deg * scale)),
            height=text.height_deg * scale,
            color=text.colour,
            wrapWidth=0.96 * self._window.size[0],
            autoLog=False,
        )
