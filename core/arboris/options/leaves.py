"""Options of the reconstruction of single leaves."""

from dataclasses import dataclass

from arboris.errors import InputError
from arboris.options.declare import Options, option


@dataclass(frozen=True, kw_only=True)
class LeafOptions(Options):
    leaf_thickness_mm: float = option(
        "number",
        0.2,
        "Leaf thickness",
        "Thickness of the species' leaves, which no scan resolves. Only their volume depends on it.",
        unit="mm",
        minimum=0.01,
        maximum=20,
        advanced=False,
    )
    beam_width_mm: float = option(
        "number",
        3.0,
        "Beam width",
        "Diameter of the laser beam at the crown. It makes leaves look larger, which is corrected; 0 for photographs.",
        unit="mm",
        minimum=0,
        maximum=20,
    )
    leaf_segmentation: str = option(
        "choice",
        "shape",
        "Leaf segmentation",
        "How foliage is parted into leaves: shape measures best; adleaf is the paper's Delaunay similarity graph.",
        choices=("shape", "adleaf"),
    )
    leaf_cut_deviations: float = option(
        "number",
        -0.25,
        "AdLeaf: cut",
        "Links this many standard deviations above the mean weight are cut. A lower value parts more leaves.",
        minimum=-3,
        maximum=3,
    )
    leaf_surface: str = option(
        "choice",
        "fitted",
        "Leaf surface",
        "How a leaf is outlined and meshed: fitted measures best; adleaf is the paper's closing and smoothing.",
        choices=("fitted", "adleaf"),
    )
    no_leaf_repair: bool = option(
        "flag", False, "Do not repair leaves", "Measure only what was seen of leaves that are partly hidden."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.leaf_segmentation != "adleaf" and self.leaf_cut_deviations != LeafOptions.leaf_cut_deviations:
            raise InputError("--leaf-cut-deviations has no effect alone; add --leaf-segmentation adleaf.")
