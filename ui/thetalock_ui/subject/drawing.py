"""Draws scenes with PsychoPy. Sizes come in degrees of visual angle."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from psychopy import visual

from thetalock.model.errors import InputError
from thetalock.model.rig import Screen
from thetalock.plan import scenes
from thetalock.plan.shapes import SCALE_DEG, Box, Image, Polygon, Shape, Text, shapes_of
from thetalock.store.pictures import read_picture

_PATCH_PX, _PICTURES_KEPT = 50, 24
_FONT = ["Noto Sans", "Segoe UI", "DejaVu Sans", "Arial"]


class ScreenPicture(NamedTuple):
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
        self._made: dict[Shape, Any] = {}
        self._kept: dict[Shape, Any] = {}  # pictures, the latest used last
        self._between: tuple[Shape, ...] = ()
        self._patch = None
        self._lit = False
        if screen.photodiode:
            corner = ((_PATCH_PX - width_px) / 2, (height_px - _PATCH_PX) / 2)
            self._patch = visual.Rect(
                window, size=_PATCH_PX, pos=corner, fillColor="white", lineWidth=0
            )

    def prepare(self, showing: scenes.Showing) -> str:
        """Laying text out, or loading a picture, takes longer than a frame. Returns any fault."""
        # A cross that ends one trial and begins the next must not blink between them.
        contents = [scene.content for scene in showing.scenes]
        stays = len(contents) > 1 and contents[0] == contents[-1] and not showing.scenes[0].asks
        self._between = shapes_of(showing.scenes[0], 0.0, 50.0) if stays else ()
        shapes = [shape for scene in showing.scenes for shape in shapes_of(scene, 0.0, 50.0)]
        self._made = {s: self._drawable(s) for s in shapes if isinstance(s, Text | Polygon)}
        try:
            self._made |= {s: self._image(s, showing) for s in shapes if isinstance(s, Image)}
        except InputError as error:
            return str(error)
        return ""

    def picture(
        self, scene: scenes.Scene | None, is_new: bool, elapsed_s: float, rating: float
    ) -> ScreenPicture:
        if is_new:  # the patch changes with every scene, so each onset is an edge
            self._lit = scene is not None and not self._lit
        shapes = shapes_of(scene, 0.0 if is_new else elapsed_s, rating)
        return ScreenPicture(shapes if scene else self._between, self._lit)

    def draw(self, picture: ScreenPicture) -> None:
        scale = self._px_per_deg
        for shape in picture.shapes:
            if isinstance(shape, Box):
                self._box.pos = (round(shape.x_deg * scale), round(shape.y_deg * scale))
                self._box.size = (max(shape.width_deg * scale, 1), max(shape.height_deg * scale, 1))
                self._box.fillColor = shape.colour
                self._box.draw()
            elif not isinstance(shape, Image):
                self._made[shape] = self._drawable(shape)
                self._made[shape].draw()
            elif shape in self._made:
                self._made[shape].draw()
        if self._patch and picture.patch:
            self._patch.draw()

    def _drawable(self, shape: Text | Polygon) -> Any:
        if shape in self._made:
            return self._made[shape]
        return self._text(shape) if isinstance(shape, Text) else self._polygon(shape)

    def _polygon(self, shape: Polygon) -> Any:
        scale = self._px_per_deg
        return visual.ShapeStim(
            self._window,
            vertices=[(x * scale, y * scale) for x, y in shape.corners],
            pos=(shape.x_deg * scale, shape.y_deg * scale),
            fillColor=None if shape.line_deg else shape.colour,
            lineColor=shape.colour if shape.line_deg else None,
            lineWidth=max(shape.line_deg * scale, 1),
            autoLog=False,
        )

    def _image(self, shape: Image, showing: scenes.Showing) -> Any:
        if (image := self._kept.pop(shape, None)) is None:
            path, sha256 = showing.files[shape.path]
            picture, height_px = (
                read_picture(Path(path), sha256),
                shape.height_deg * self._px_per_deg,
            )
            image = visual.ImageStim(
                self._window,
                picture,
                size=(height_px * picture.width / picture.height, height_px),
                pos=(shape.x_deg * self._px_per_deg, shape.y_deg * self._px_per_deg),
                interpolate=True,
                autoLog=False,
            )
        self._kept = dict([*self._kept.items(), (shape, image)][-_PICTURES_KEPT:])
        return image

    def _text(self, text: Text) -> Any:
        scale = self._px_per_deg
        return visual.TextStim(
            self._window,
            text.text,
            font=_FONT,
            pos=(round(text.x_deg * scale), round(text.y_deg * scale)),
            height=text.height_deg * scale,
            color=text.colour,
            wrapWidth=0.96 * self._window.size[0],
            autoLog=False,
        )
