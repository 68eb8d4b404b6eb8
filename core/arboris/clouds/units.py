"""Units of length."""

import math

#: By the names that --units takes.
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "us-ft": 1200 / 3937}
_NAMES = {"m": "metre", "cm": "centimetre", "mm": "millimetre", "ft": "foot", "us-ft": "US survey foot"}


def exact(metres: float) -> float:
    """A known unit's size without the rounding that it has in a CRS's text."""
    return next((size for size in METRES.values() if math.isclose(size, metres, rel_tol=1e-8)), metres)


def unit_name(metres: float) -> str:
    """
    >>> unit_name(0.3048), unit_name(0.304800609601219), unit_name(2)
    ('foot', 'US survey foot', '2 m')
    """
    return next((_NAMES[u] for u, size in METRES.items() if size == exact(metres)), f"{metres:g} m")


def same_unit(one: float, other: float) -> bool:
    """The two feet differ by two parts in a million, which no measure of a tree shows."""
    return math.isclose(one, other, rel_tol=1e-5)
