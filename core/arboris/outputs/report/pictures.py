"""Small pictures of a tree's model over its points."""

import base64
import io

import numpy as np
from PIL import Image, ImageDraw

from arboris.arrays import Floats
from arboris.measures.check_points import breast_height_view
from arboris.measures.stem import BREAST_HEIGHT, Stem
from arboris.measures.tree import Tree
from arboris.wood.model import RadiusSource, WoodModel

_PAPER, _WOOD, _LEAF, _FITTED, _INFERRED, _GUIDE = range(6)
_PALETTE = bytes.fromhex("ffffff 222222 8cc084 e8702a 4f94d4 9a9a9a")
SIDE_SIZE, SLICE_SIZE = (240, 320), (200, 200)


def side_view(tree: Tree) -> str | None:
    """The tree from the south, with lines at its ground and crown base, as a data URL."""
    leaves, wood = _points(tree, "leaf"), _points(tree, "wood")
    if tree.position is None or not len(leaves) + len(wood):
        return None
    everything = np.vstack([leaves, wood, tree.position, *([tree.wood.position] if tree.wood else [])])[:, [0, 2]]
    low, high = everything.min(axis=0), everything.max(axis=0)
    canvas = _Canvas(SIDE_SIZE, (low + high) / 2, float(np.max((high - low + 0.01) / SIDE_SIZE)) * 1.04)
    for height in {0.0, tree.values.get("crown_base_m", 0.0)}:
        y = canvas.pixels(np.array([[0, tree.position[2] + height]]))[0, 1]
        canvas.pen.line([0, y, SIDE_SIZE[0], y], _GUIDE)
    canvas.dots(leaves[:, [0, 2]], _LEAF)
    if tree.wood is not None:
        _draw_wood(canvas, tree.wood)
    canvas.dots(wood[:, [0, 2]], _WOOD)
    return canvas.url()


def slice_view(tree: Tree) -> str | None:
    """The reported DBH over the points at breast height, seen down the stem, as a data URL."""
    points = _points(tree, "breast_height")
    if tree.wood is None or not len(points) or "dbh_cm" not in tree.values:
        return None
    stem, radius = Stem.of(tree.wood), tree.values["dbh_cm"] / 200
    reach = min(1.8 * radius + 0.02, float(stem.diameter_at(np.array(BREAST_HEIGHT))) + 0.1)
    canvas = _Canvas(SLICE_SIZE, np.zeros(2), 2 * max(reach, 1.1 * radius) / SLICE_SIZE[0])
    corners = canvas.pixels(np.array([[-radius, radius], [radius, -radius]])).ravel().tolist()
    canvas.pen.ellipse(corners, outline=_FITTED if tree.values.get("dbh_source") == "fitted" else _INFERRED, width=2)
    for x, y in canvas.pixels(breast_height_view(points, stem)[:, :2]).tolist():
        canvas.pen.rectangle([x - 1, y - 1, x, y], _WOOD)
    return canvas.url()


class _Canvas:
    def __init__(self, size: tuple[int, int], middle: Floats, metres_per_pixel: float) -> None:
        self._image, self._middle, self.scale = Image.new("P", size, _PAPER), middle, 1 / metres_per_pixel
        self._image.putpalette(_PALETTE)
        self.pen = ImageDraw.Draw(self._image)

    def pixels(self, places: Floats) -> np.ndarray:
        return np.floor((places - self._middle) * [self.scale, -self.scale] + np.divide(self._image.size, 2)).astype(
            int
        )

    def dots(self, places: Floats, colour: int) -> None:
        if len(places):
            self.pen.point(self.pixels(places).ravel().tolist(), colour)

    def url(self) -> str:
        file = io.BytesIO()
        self._image.save(file, "PNG")
        return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _draw_wood(canvas: _Canvas, wood: WoodModel) -> None:
    """Thin wood first. Twigs of less than a tenth of a pixel are left out: drawn a pixel wide, they hide the rest."""
    lines = np.hstack([canvas.pixels(wood.start[:, [0, 2]]), canvas.pixels(wood.position[:, [0, 2]])]).tolist()
    width = (wood.start_radius + wood.radius) * canvas.scale
    for i in np.argsort(width)[np.sum(width < 0.1) :].tolist():
        colour = _FITTED if wood.radius_source[i] == RadiusSource.FITTED else _INFERRED
        canvas.pen.line(lines[i], colour, max(round(width[i]), 1))


def _points(tree: Tree, kind: str) -> Floats:
    rows = tree.layers.get("check_points")
    if rows is None or rows.vertices is None:
        return np.empty((0, 3))
    return rows.vertices[rows.columns["kind"][rows.row] == kind]
