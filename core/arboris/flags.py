"""Doubts about a tree: each has a stable code, a sentence for people, and the measures that it affects.

A flag is declared in the module that raises it, and listed in `docs/reference/flags.md`.
"""

from dataclasses import dataclass, replace

#: Groups of measures, by their fields in the layer `stems`. Biomass and carbon follow the volume.
HEIGHT = ("height_m",)
DBH = ("dbh_cm",)
VOLUME = ("volume_m3",)
CROWN = ("crown_base_m", "crown_width_m", "crown_diameter_m", "crown_area_m2", "crown_volume_m3")
FOLIAGE = ("leaf_count", "leaf_area_m2")
EVERYTHING = (*HEIGHT, *DBH, *VOLUME, *CROWN, *FOLIAGE)


@dataclass(frozen=True)
class Flag:
    """One reason to doubt some of a tree's measures.

    Attributes
    ----------
    code
        A name that stays the same in every release, such as ``cut_by_edge``.
    sentence
        The reason in plain words, as in the field `notes`. Its wording may change.
    affects
        The measures in doubt, by their fields in the layer `stems`.

    Examples
    --------
    >>> flag = Flag("stem_hidden", "stem hidden below 4 m", ("dbh_cm",))
    >>> "dbh_cm" in flag.affects
    True
    """

    code: str
    sentence: str
    affects: tuple[str, ...]


def worded(flag: Flag, **details: object) -> Flag:
    """The flag with the gaps in its sentence filled in.

    >>> worded(Flag("stem_hidden", "stem hidden below {metres:.0f} m", DBH), metres=4.2).sentence
    'stem hidden below 4 m'
    """
    return replace(flag, sentence=flag.sentence.format(**details))


class Flags(tuple[Flag, ...]):
    """A tree's flags, among which a code can be sought as well as a flag.

    >>> "cut_by_edge" in Flags([Flag("cut_by_edge", "cut by the plot's edge", VOLUME)])
    True
    """

    def __contains__(self, wanted: object) -> bool:
        code = wanted.code if isinstance(wanted, Flag) else wanted
        return any(flag.code == code for flag in self)

    def affect(self, *measures: str) -> bool:
        """Whether any of these measures is in doubt."""
        return any(measure in flag.affects for flag in self for measure in measures)


#: These two change what enters the totals.
NOT_A_TREE = Flag("not_a_tree", "probably no tree ({reason}), so it is not counted", EVERYTHING)
TOP_NOT_SCANNED = Flag(
    "top_not_scanned",
    "the scan ends below its top, so its scanned height and volume are not the whole tree's",
    HEIGHT + VOLUME + CROWN + FOLIAGE,
)
