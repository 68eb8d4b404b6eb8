"""Units of length."""

import math
from collections.abc import Sequence

from arboris.clouds import spelling
from arboris.clouds.records import Unreadable

#: By the names that --units takes.
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "us-ft": 1200 / 3937}
_NAMES = {"m": "metre", "cm": "centimetre", "mm": "millimetre", "ft": "foot", "us-ft": "US survey foot"}
#: By the keys of the units that headings name. Degrees are no length.
_SPELLED: dict[str, float | None] = {
    **dict.fromkeys(("", "deg", "degree", "degrees", "dd")),
    **{
        name: METRES[f"{short}m"]
        for short, long in (("", ""), ("c", "centi"), ("m", "milli"))
        for name in (f"{short}m", *(long + word for word in ("metre", "metres", "meter", "meters")))
    },
    **{
        form.format(word): METRES[unit]
        for unit, forms in (
            ("ft", ("{}", "intl{}", "{}intl", "international{}")),
            ("us-ft", ("us{}", "{}us", "survey{}", "ussurvey{}")),
        )
        for form in forms
        for word in ("ft", "foot", "feet")
    },
}


def unit_of(headings: Sequence[str]) -> float | None:
    """Metres in the one unit that these headings of coordinates name, or None if they name no length."""
    sizes = set()
    for heading in headings:
        if (unit := spelling.name_and_unit(heading)[1]) not in _SPELLED:
            raise Unreadable(f"the unit of the column {heading!r} is not known; write one of {', '.join(METRES)}")
        sizes.add(_SPELLED[unit])
    if len(sizes := sizes - {None}) > 1:
        raise Unreadable(f"the columns {' and '.join(map(repr, headings))} are in different units; use one")
    return next(iter(sizes), None)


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
