"""Small pictures of a tree's model over its points."""

import base64
import io
from functools import cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from arboris.arrays import Floats, Ints
from arboris.measures.check_points import breast_height_view
from arboris.measures.stem import StemLine
from arboris.measures.tree import Tree, dbh_height
from arboris.outputs.report.charts import round_step
from arboris.wood.model import RadiusSource, WoodModel

_PAPER, _WOOD, _LEAF, _FITTED, _INFERRED, _GUIDE, _FAINT = range(7)
_PALETTE = bytes.fromhex("ffffff 222222 8cc084 e8702a 4f94d4 6a6a6a bbbbbb")
SIDE_SIZE, SLICE_SIZE = (240, 320), (200, 200)
#: Of the scale bar, in pixels.
_SHORTEST_BAR = 25
#: Widths in pixels: wood under the first is not drawn, and under the second it is drawn as a hairline.
_INVISIBLE, _HAIRLINE = 0.1, 1.5


def side_view(tree: Tree) -> str | None:
    """The tree from the south, with lines at its ground and crown base, as a data URL."""
    leaves, wood = _points(tree, "leaf"), _points(tree, "wood")
    if tree.position is None or not len(leaves) + len(wood):
        return None
    everything = np.vstack([leaves, wood, tree.position, *([tree.wood.position] if tree.wood else [])])[:, [0, 2]]
    low, high = everything.min(axis=0), everything.max(axis=0)
    canvas = _Canvas(SIDE_SIZE, (low + high) / 2, float(np.max((high - low + 0.01) / SIDE_SIZE)) * 1.04)
    for height in {0.0, (tree.crown_base_m or 0.0)}:
        y = canvas.pixels(np.array([[0, tree.position[2] + height]]))[0, 1]
        canvas.pen.line([0, y, SIDE_SIZE[0], y], _GUIDE)
    canvas.dots(canvas.pixels(leaves[:, [0, 2]]), _LEAF)
    if tree.wood is not None:
        _draw_wood(canvas, tree.wood)
    canvas.dots(canvas.pixels(wood[:, [0, 2]]), _WOOD)
    return canvas.url()


def slice_view(tree: Tree) -> str | None:
    """The reported DBH over the points at breast height, seen down the stem, as a data URL."""
    points = _points(tree, "breast_height")
    if tree.wood is None or not len(points) or tree.dbh_cm is None:
        return None
    stem, radius = StemLine.of(tree.wood), tree.dbh_cm / 200
    reach = min(1.8 * radius + 0.02, float(stem.diameter_at(np.array(dbh_height(tree)))) + 0.1)
    canvas = _Canvas(SLICE_SIZE, np.zeros(2), 2 * max(reach, 1.1 * radius) / SLICE_SIZE[0])
    corners = canvas.pixels(np.array([[-radius, radius], [radius, -radius]])).ravel().tolist()
    canvas.pen.ellipse(corners, outline=_FITTED if tree.dbh_source == "fitted" else _INFERRED, width=2)
    seen = canvas.pixels(breast_height_view(points, stem, dbh_height(tree))[:, :2])
    canvas.dots(np.vstack([seen - corner for corner in np.ndindex(2, 2)]), _WOOD)
    return canvas.url()


class _Canvas:
    def __init__(self, size: tuple[int, int], middle: Floats, metres_per_pixel: float) -> None:
        self._image, self._middle, self.scale = Image.new("P", size, _PAPER), middle, 1 / metres_per_pixel
        self._image.putpalette(_PALETTE)
        self.pen = ImageDraw.Draw(self._image)

    def pixels(self, places: Floats) -> Ints:
        middle = np.divide(self._image.size, 2)
        return np.floor((places - self._middle) * [self.scale, -self.scale] + middle).astype(int)

    def dots(self, pixels: Ints, colour: int) -> None:
        if len(pixels):
            self.pen.point(pixels.ravel().tolist(), colour)

    def url(self) -> str:
        """Of the finished picture, which gets a scale bar."""
        length, file = round_step(_SHORTEST_BAR / self.scale), io.BytesIO()
        self.pen.line([2, 0, 2, 3, 2 + length * self.scale, 3, 2 + length * self.scale, 0], _GUIDE)
        edge, core = _lettering(f"{length:g} m" if length >= 1 else f"{100 * length:g} cm")
        self.dots(edge, _FAINT)
        self.dots(core, _GUIDE)
        self._image.save(file, "PNG")
        return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


@cache
def _lettering(text: str) -> tuple[Ints, Ints]:
    """The pixels that a label touches, and those that it fills. In one shade, a 5 would read as a 6."""
    image = Image.new("L", (90, 30))
    ImageDraw.Draw(image).text((2, 5), text, 255, ImageFont.load_default(18))
    cover = np.asarray(image).T
    return np.argwhere(cover > 60), np.argwhere(cover > 160)


def _draw_wood(canvas: _Canvas, wood: WoodModel) -> None:
    """Thin wood first. Twigs of less than a tenth of a pixel are left out: drawn a pixel wide, they hide the rest."""
    start, end = canvas.pixels(wood.start[:, [0, 2]]), canvas.pixels(wood.position[:, [0, 2]])
    width = (wood.start_radius + wood.radius) * canvas.scale
    colour = np.where(wood.radius_source == RadiusSource.FITTED, _FITTED, _INFERRED)
    for shade in (_INFERRED, _FITTED):
        thin = (width >= _INVISIBLE) & (width < _HAIRLINE) & (colour == shade)
        canvas.dots(_line_pixels(start[thin], end[thin]), shade)
    thick = np.argsort(width)[np.sum(width < _HAIRLINE) :]
    for *line, shade, pixels in np.column_stack([start, end, colour, np.rint(width).astype(int)])[thick].tolist():
        canvas.pen.line(line, shade, pixels)


def _line_pixels(start: Ints, end: Ints) -> Ints:
    """Those of many thin lines at once; a call of the pen for each twig would take most of a report's time.

    >>> _line_pixels(np.array([[0, 0], [5, 5]]), np.array([[2, 2], [5, 5]])).tolist()
    [[0, 0], [1, 1], [2, 2], [5, 5]]
    """
    steps = np.abs(end - start).max(axis=1)
    line = np.repeat(np.arange(len(steps)), steps + 1)
    share = (np.arange(len(line)) - np.searchsorted(line, line)) / np.maximum(steps, 1)[line]
    return np.rint(start[line] + (end - start)[line] * share[:, None]).astype(int)


def _points(tree: Tree, kind: str) -> Floats:
    rows = tree.layers.get("check_points")
    if rows is None or rows.vertices is None:
        return np.empty((0, 3))
    return rows.vertices[rows.columns["kind"][rows.row] == kind]
