"""The report's map and charts, as SVG."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from itertools import cycle
from typing import Any

import numpy as np

from arboris.arrays import Floats
from arboris.derive.basis import Basis
from arboris.derive.heights import curve_height
from arboris.measures.stem import StemLine
from arboris.measures.tree import Tree
from arboris.outputs.symbology import COLOURS

_MAP_WIDTH, _MAP_TALLEST, _MAP_MARGIN = 900, 700, 30
#: Beyond this many trees, numbers would cover the map.
MOST_NUMBERED = 150


def round_step(rough: float) -> float:
    """The least of 1, 2, 5, 10, 20, … or their decimal fractions that is not below a value.

    >>> round_step(3.2), round_step(0.011), round_step(10)
    (5.0, 0.02, 10.0)
    """
    power = 10.0 ** math.floor(math.log10(rough))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)


def stem_map(trees: Sequence[Tree]) -> str:
    """Crowns shaded by height and stems sized by DBH, north up; each stem links to its tree."""
    placed = [(tree, tree.position[:2]) for tree in trees if tree.position is not None]
    if not placed:
        return ""
    places = np.vstack([place if tree.outline is None else [place, *tree.outline] for tree, place in placed])
    low, span = places.min(axis=0), np.ptp(places, axis=0) + 0.01
    scale = float(np.min(np.subtract((_MAP_WIDTH, _MAP_TALLEST), 2 * _MAP_MARGIN) / span))
    height = span[1] * scale + 2 * _MAP_MARGIN
    corner = np.array([(_MAP_WIDTH - span[0] * scale) / 2, height - _MAP_MARGIN])
    tallest = max((tree.height_m or 0) for tree, _ in placed) or 1
    crowns, stems = [], []
    for tree, place in sorted(placed, key=lambda pair: pair[0].height_m or 0):
        if tree.outline is not None:
            ring = " ".join(f"{x:.0f},{y:.0f}" for x, y in corner + (tree.outline[:-1] - low) * [scale, -scale])
            shade = 88 - 45 * (tree.height_m or 0) / tallest
            crowns.append(f'<polygon points="{ring}" fill="hsl(110,35%,{shade:.0f}%)"/>')
        (x, y), number = corner + (place - low) * [scale, -scale], tree.tree_id
        radius = max(min(scale, 20) * (tree.dbh_cm or 0) / 100, 1.5)
        label = f'<text x="{x + radius + 2:.0f}" y="{y + 4:.0f}">{number}</text>' * (len(placed) <= MOST_NUMBERED)
        dot = f'<circle class="{tree.status}" cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}"/>'
        stems.append(f'<a href="#tree-{number}"><title>Tree {number}</title>{dot}{label}</a>')
    bar = round_step(80 / scale)
    return (
        f'<svg class="map" viewBox="0 0 {_MAP_WIDTH} {height:.0f}" role="img" aria-label="Map of stems and crowns">'
        f'{"".join(crowns + stems)}<path d="M10,{height - 14:.0f}v6h{bar * scale:.1f}v-6M20,45v-25l-4,8m4,-8l4,8"/>'
        f'<text x="15" y="{height - 13:.0f}">{bar:g} m</text><text x="15" y="15">N</text></svg>'
    )


def histogram(values: Sequence[float], title: str, predicted: Sequence[float] = ()) -> str:
    """The share of each bar that is among the `predicted` values has a colour of its own."""
    if not values:
        return ""
    step = round_step(max(max(values), 1e-3) / 16)
    counts = np.bincount((np.maximum(values, 0) // step).astype(int))
    guesses = np.bincount((np.maximum(predicted, 0) // step).astype(int), minlength=len(counts))
    width, parts = 400 / len(counts), []
    for i, count in enumerate(counts.tolist()):
        x = 20 + i * width
        for kind, trees in (("all", count), ("predicted", guesses[i])):
            if tall := 150 * trees / counts.max():
                box = f'x="{x + 1:.1f}" y="{170 - tall:.1f}" width="{width - 2:.1f}" height="{tall:.1f}"'
                parts.append(f'<rect class="{kind}" {box}/>')
        if count:
            parts.append(f'<text x="{x + width / 2:.1f}" y="{166 - 150 * count / counts.max():.1f}">{count}</text>')
    for i in range(0, len(counts) + 1, 1 + (len(counts) > 10)):
        parts.append(f'<text x="{20 + i * width:.1f}" y="186">{i * step:g}</text>')
    return (
        f'<svg class="bars" viewBox="0 0 440 210" role="img" aria-label="Number of trees by {title}">{"".join(parts)}'
        f'<path d="M20,170h400"/><text x="220" y="205">{title}</text></svg>'
    )


def height_chart(trees: Sequence[Tree], curves: Sequence[dict[str, Any]]) -> str:
    """The trees' heights by their DBH, and each curve over the diameters that it rests on."""
    points = np.array([(tree.dbh_cm, tree.height_m) for tree in trees], float)
    steps = np.array([round_step(most / 8) for most in points.max(axis=0)])
    ticks = (points.max(axis=0) // steps + 1).astype(int)

    def place(values: Floats) -> list[str]:
        return [f"{x:.0f},{y:.0f}" for x, y in [50, 260] + values / (ticks * steps) * [500, -240]]

    dots = "".join(f"M{at}h0" for at in dict.fromkeys(place(points)))
    parts = [f'<path d="M50,20v240h500"/><path class="dots" d="{dots}"/>']
    parts += [f'<text x="{50 + 500 * k / ticks[0]:.0f}" y="276">{k * steps[0]:g}</text>' for k in range(ticks[0] + 1)]
    parts += [f'<text x="36" y="{264 - 240 * k / ticks[1]:.0f}">{k * steps[1]:g}</text>' for k in range(ticks[1] + 1)]
    for number, (curve, colour) in enumerate(zip(curves, ("#222", *COLOURS), strict=False)):
        dbh = np.linspace(curve["dbh_from_cm"], curve["dbh_to_cm"], 25)
        line = "L".join(place(np.column_stack([dbh, curve_height(curve, dbh)])))
        parts.append(f'<path class="curve" style="stroke:{colour}" d="M{line}M570,{26 + 18 * number}h16"/>')
        parts.append(f'<text class="name" x="592" y="{30 + 18 * number}">{escape(curve["species"])}</text>')
    return (
        f'<svg class="chart" viewBox="0 0 760 300" role="img" aria-label="Height by DBH">{"".join(parts)}'
        '<text x="300" y="295">DBH (cm)</text><text transform="rotate(-90)" x="-140" y="14">Height (m)</text></svg>'
    )


def assortment_colours(basis: Basis) -> dict[str, str]:
    """The dearest first."""
    names = dict.fromkeys(row.name for row in sorted(basis.assortments, key=lambda row: -row.price_m3))
    return dict(zip(names, cycle(COLOURS)))


def log_chart(tree: Tree, colours: Mapping[str, str]) -> str:
    """The stem lying down, butt to the left and much too thick, with its logs."""
    if tree.wood is None or not tree.logs:
        return ""
    stem = StemLine.of(tree.wood)

    def outline(start: float, end: float, count: int) -> str:
        along = np.linspace(start, end, count)
        x, half = 320 * along / stem.length, 7 * stem.diameter_at(along) / stem.radius.max()
        return " ".join(f"{a:.0f},{15 + b:.1f}" for a, b in zip([*x, *x[::-1]], [*half, *-half[::-1]], strict=True))

    parts = [f'<polygon fill="#d5d5d5" points="{outline(0, stem.length, 20)}"/>']
    for log in tree.logs:
        words = (
            f"{escape(log.assortment)}: {log.length_m:g} m from {log.start_m:g} m, top {log.top_diameter_cm:.1f} cm, "
            f"{log.volume_m3:.3f} m³, {100 * log.fitted_share:.0f} % fitted"
        )
        shape = outline(log.start_m, log.start_m + log.length_m, 4)
        parts.append(f'<polygon fill="{colours[log.assortment]}" points="{shape}"><title>{words}</title></polygon>')
        middle = 320 * (log.start_m + log.length_m / 2) / stem.length
        parts.append(f'<text x="{middle:.0f}" y="41">{log.length_m:g} m</text>')
    return f'<svg class="logs" viewBox="0 0 320 44" role="img" aria-label="Logs along the stem">{"".join(parts)}</svg>'
