"""Text as people save it: encodings, headings and numbers. Shared by clouds in text and by tables."""

import codecs
import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

#: Stands for any run of blanks.
BLANKS = " "
#: A comma or a blank may also be part of a number, so they come last.
SEPARATORS = (";", "\t", "|", ",", BLANKS)
#: The encoding that is assumed for text that is not Unicode: that of Windows in Western Europe and the Americas.
LEGACY = "cp1252"
X_NAMES = ("x", "easting", "east", "e", "xcoord", "coordx", "pointx", "positionx", "posx", "utmx", "xutm", "rechtswert")
Y_NAMES = ("y", "northing", "north", "n", "ycoord", "coordy", "pointy", "positiony", "posy", "utmy", "yutm", "hochwert")
LONGITUDE_NAMES, LATITUDE_NAMES = ("longitude", "lon", "long", "lng"), ("latitude", "lat")
_HEIGHT_NAMES = ("elevation", "elev", "height", "h", "altitude", "alt", "hohe")
#: The other names of a cloud's coordinates.
AXES = {
    "x": (*X_NAMES, *LONGITUDE_NAMES, "xyz[0]"),
    "y": (*Y_NAMES, *LATITUDE_NAMES, "xyz[1]"),
    "z": (*_HEIGHT_NAMES, "zcoord", "coordz", "pointz", "positionz", "xyz[2]"),
}

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MISSING = re.compile(r"|[-–—.?]|[-+]?(nan|inf|infinity)|-?nan\(\w*\)|-?1\.#\w+|#?n[/.]?a\.?|null|none", re.IGNORECASE)
_PLAIN = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?P<group>[.,'’\s])[0-9]{3}((?P=group)[0-9]{3})*(?P<rest>[.,][0-9]+)?")
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_UNIT = re.compile(
    r"(.+?(?:\[\d\])?)(?:\s*[(\[](.*)[)\]]|[\s_./]+(?:in\s+)?(m|cm|mm|deg|met(?:er|re)s?|"
    r"(?:us[\s_-]?)?(?:survey[\s_]?)?(?:ft|feet|foot)(?:[\s_]?us)?))",
    re.IGNORECASE,
)


def encoding_of(start: bytes) -> str:
    """The encoding of a file that begins so. Without a mark, zero bytes betray UTF-16.

    >>> encoding_of("x;y".encode("utf-16-be")), encoding_of("Höhe;y".encode("cp1252"))
    ('utf-16-be', 'cp1252')
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return LEGACY
    return "utf-8"


def split(line: str, separator: str) -> list[str]:
    """A line's cells, without their quotes and padding."""
    if '"' not in line:
        return line.split() if separator == BLANKS else [cell.strip() for cell in line.split(separator)]
    line = " ".join(line.split()) if separator == BLANKS else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def attach_units(line: str) -> str:
    """Without the blanks before and within brackets, so that blanks part only headings.

    >>> attach_units("y z (US survey feet)")
    'y z(USsurveyfeet)'
    """
    return re.sub(r"\s*[(\[][^()\[\],;|\t]*", lambda found: "".join(found[0].split()), line)


def key(name: str) -> str:
    """A name without case, accents, blanks or punctuation.

    >>> key(" Höhe_m"), key("Wood density (g/cm³)")
    ('hohem', 'wooddensitygcm3')
    """
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum())


def name_and_unit(heading: str) -> tuple[str, str]:
    """The keys of a heading's name and of the unit that follows it.

    >>> name_and_unit("Easting [ft]"), name_and_unit("dbh_cm"), name_and_unit("z")
    (('easting', 'ft'), ('dbh', 'cm'), ('z', ''))
    """
    found = _UNIT.fullmatch(heading.strip()[:200])
    return (key(found[1]), key(found[2] or found[3] or "")) if found else (key(heading), "")


def find_columns(headings: Sequence[str], wanted: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """The columns that may be each wanted one. Its own name goes before its other names; a unit may follow either."""
    keys = [{key(heading), name_and_unit(heading)[0]} for heading in headings]
    found = {}
    for name, others in wanted.items():
        for names in ({key(name)}, {key(other) for other in others}):
            if columns := [column for column, own in enumerate(keys) if own & names]:
                found[name] = columns
                break
    return found


def named_axes(cells: Sequence[str]) -> tuple[int, ...]:
    """The columns of x, y and z if these cells are headings that name all three, else nothing."""
    found = find_columns(cells, AXES)
    return tuple(columns[0] for columns in found.values()) if len(found) == len(AXES) else ()


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_ambiguous(cell: str) -> bool:
    """Whether the cell's one mark may set off thousands as well as decimals, as in 1.234."""
    return bool(_EITHER.fullmatch(_signed(cell)))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells prove to be decimal ones."""
    marks = set()
    for cell in map(_signed, cells):
        if _EITHER.fullmatch(cell):
            continue
        if _PLAIN.fullmatch(cell):
            marks |= {".", ","} & set(cell)
        elif grouped := _GROUPED.fullmatch(cell):
            marks |= set((grouped["rest"] or {".": ",", ",": "."}.get(grouped["group"], ""))[:1])
    return marks


def number(cell: str, decimal: str = ".") -> float | None:
    """A cell's value: nan if it is left open, None if it is no number. `decimal` settles cells such as 1,234.

    >>> number("1 234,5"), number("−0,5"), number("1,234"), number("1,234", ","), number("NA"), number("12 cm")
    (1234.5, -0.5, 1234.0, 1.234, nan, None)
    """
    cell = _signed(cell)
    if _PLAIN.fullmatch(cell) and (decimal in cell or not _EITHER.fullmatch(cell)):
        return float(cell.replace(",", "."))
    if (grouped := _GROUPED.fullmatch(cell)) and grouped["group"] not in (grouped["rest"] or ""):
        return float(cell.replace(grouped["group"], "").replace(",", "."))
    return math.nan if is_missing(cell) else None


def _signed(cell: str) -> str:
    """With a plain minus, and cut to a length at which no pattern is slow and no number has lost a digit."""
    return cell.replace("−", "-") if len(cell) < 400 else "too long"
