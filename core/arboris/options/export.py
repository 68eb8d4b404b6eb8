"""Options of the jobs that turn stored trees into meshes and files."""

import re
from dataclasses import dataclass

from arboris.errors import InputError
from arboris.options.declare import Options, option
from arboris.options.running import OverwriteOptions

#: More trees than any survey has; keeps a slip of the finger from filling the memory.
_HIGHEST_ID = 10**7


@dataclass(frozen=True, kw_only=True)
class MeshOptions(Options):
    trees: str | None = option(
        "text", None, "Trees", "The tree_ids to take, as in 1,4,7-9; all by default.", advanced=False
    )
    sides: int = option("integer", 12, "Sides", "Sides of the tubes that stand for the wood.", minimum=3, maximum=128)
    generated_leaves: bool = option(
        "flag", False, "Generated leaves", "Make up leaves, for looks alone, on trees that have no stored foliage."
    )
    leaf_length_cm: float = option(
        "number", 8.0, "Leaf length", "Length of a generated leaf.", unit="cm", minimum=0.5, maximum=200
    )
    leaves_per_m: float = option(
        "number", 20.0, "Leaf density", "Generated leaves on a metre of twig.", minimum=0.1, maximum=500
    )
    seed: int = option("integer", 0, "Random seed", "Seed of the generated leaves.", minimum=0, maximum=2**31 - 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.tree_ids()

    def tree_ids(self) -> set[int] | None:
        return parse_tree_ids(self.trees)


def parse_tree_ids(text: str | None) -> set[int] | None:
    """The ids that `--trees` lists; None for all.

    >>> sorted(parse_tree_ids("1, 7-9"))
    [1, 7, 8, 9]
    """
    if text is None:
        return None
    chosen: set[int] = set()
    for item in text.split(","):
        ends = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", item)
        if not ends or not int(ends[1]) <= int(ends[2] or ends[1]) <= _HIGHEST_ID:
            raise InputError(f"--trees is {text!r}, but must list tree_ids, as in 1,4,7-9.")
        chosen.update(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return chosen


@dataclass(frozen=True, kw_only=True)
class FormatOptions(Options):
    format: str = option(
        "choice",
        "obj",
        "Format",
        "Meshes (obj, ply, glb), tables (csv), a workbook (xlsx), graphs (graphml), or the files of another program.",
        choices=("obj", "ply", "glb", "csv", "xlsx", "graphml", "treeqsm", "adtree", "pbrt"),
        advanced=False,
    )
    merge: bool = option("flag", False, "One file", "Write the meshes of all trees into one file.", advanced=False)
    local: bool = option(
        "flag",
        False,
        "Local coordinates",
        "Write metres from a recorded origin, for programs such as Blender that cannot hold map coordinates.",
    )
    bark_texture: bool = option("flag", False, "Bark texture", "Cover the wood with made-up bark (obj and glb).")


@dataclass(frozen=True, kw_only=True)
class ExportOptions(OverwriteOptions, MeshOptions, FormatOptions):
    def __post_init__(self) -> None:
        super().__post_init__()
        for name, formats in (
            ("merge", ("obj", "ply", "glb", "csv")),
            ("bark_texture", ("obj", "glb")),
            ("generated_leaves", ("obj", "ply", "glb", "adtree")),
        ):
            if getattr(self, name) and self.format not in formats:
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} works with {', '.join(formats)}, not with {self.format}; leave it out.")
