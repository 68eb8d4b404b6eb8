"""Options for telling wood from leaves."""

from dataclasses import dataclass

from arboris.errors import InputError
from arboris.options.declare import Options, option


@dataclass(frozen=True, kw_only=True)
class AdLeafOptions(Options):
    adleaf_step_m: float | None = option(
        "number",
        None,
        "AdLeaf: step",
        "Spacing to which points are thinned, and so the length of a step; by default from the scan.",
        unit="m",
        minimum=0.001,
        maximum=1,
    )
    adleaf_graph: str = option(
        "choice",
        "neighbours",
        "AdLeaf: graph",
        "Link each point to its nearest neighbours, as the paper's separation does, or by a Delaunay triangulation.",
        choices=("neighbours", "delaunay"),
    )
    adleaf_neighbours: int = option(
        "integer", 10, "AdLeaf: neighbours", "Links from each point of the neighbour graph.", minimum=3, maximum=60
    )
    adleaf_reach_m: float | None = option(
        "number", None, "AdLeaf: reach", "The longest link; by default five steps.", unit="m", minimum=0.001, maximum=5
    )
    adleaf_steps: int = option(
        "integer",
        30,
        "AdLeaf: steps retraced",
        "This many steps at the end of each path are leaves. They should span a leaf and its stalk.",
        minimum=1,
        maximum=1000,
    )
    adleaf_curvature: float = option(
        "number",
        0.03,
        "AdLeaf: curvature",
        "Points of lower curvature form smooth surfaces, each of which is wood or leaf as a whole; 0 forms none.",
        minimum=0,
        maximum=0.33,
    )


@dataclass(frozen=True, kw_only=True)
class SeparationOptions(AdLeafOptions):
    separation: str = option(
        "choice",
        "geometry",
        "Wood-leaf method",
        "Tell wood from leaves by the points' coordinates, by their intensity (Côté et al. 2009), or by AdLeaf's "
        "shortest paths (Fan et al.).",
        choices=("geometry", "intensity", "adleaf"),
    )
    leaf_state: str = option(
        "choice",
        "auto",
        "Leaf state",
        "Whether the trees carry leaves or needles. With off, every point of a tree is wood; auto decides for each.",
        choices=("auto", "on", "off"),
    )
    wood_intensity: float | None = option(
        "number",
        None,
        "Wood intensity",
        "For the intensity method: points at least this bright are wood. Found from each tree by default.",
    )
    leaf_intensity: float | None = option(
        "number",
        None,
        "Leaf intensity",
        "For the intensity method: points at most this bright are leaves. Where leaves are brighter than bark, give "
        "a value above the wood intensity.",
    )
    wood_attribute: str | None = option(
        "text", None, "Wood attribute", "Take wood and leaves from your own labels in this attribute of the cloud."
    )
    wood_value: float = option("number", 1, "Wood value", "The value of the wood attribute that means wood.")

    def __post_init__(self) -> None:
        super().__post_init__()
        thresholds = (self.wood_intensity is not None) + (self.leaf_intensity is not None)
        if thresholds and self.separation != "intensity":
            raise InputError("--wood-intensity and --leaf-intensity have no effect alone; add --separation intensity.")
        for own in AdLeafOptions.declared():
            if getattr(self, own.name) != own.default and self.separation != "adleaf":
                raise InputError(f"{own.flag} has no effect alone; add --separation adleaf.")
        if self.adleaf_graph == "delaunay" and self.adleaf_neighbours != AdLeafOptions.adleaf_neighbours:
            raise InputError("--adleaf-neighbours has no effect on a Delaunay graph; leave one of the two out.")
        if thresholds == 1:
            raise InputError("Give both --wood-intensity and --leaf-intensity, or neither to have them found.")
        if self.wood_attribute is None and self.wood_value != 1:
            raise InputError("--wood-value has no effect alone; name the attribute with --wood-attribute.")
        if self.wood_attribute is not None and (self.separation != "geometry" or self.leaf_state != "auto"):
            raise InputError("--wood-attribute replaces the separation; leave out --separation and --leaf-state.")
