"""The choice of wood method, with every method's options."""

from dataclasses import dataclass
from typing import Any

from arboris.errors import InputError
from arboris.options.declare import Options, option
from arboris.options.trials import TrialOptions
from arboris.options.wood import FittedOptions

#: By the name that `--method` takes, with which the names of a method's own options begin.
PUBLISHED_METHODS = {"adtree": "AdTree", "colonization": "space colonization", "levelsets": "level sets"}


def _number(default: float | None, label: str, help: str, bounds: tuple[float, float], unit: str = "") -> Any:
    return option("number", default, label, help, minimum=bounds[0], maximum=bounds[1], unit=unit)


def _count(default: int, label: str, help: str, bounds: tuple[int, int]) -> Any:
    return option("integer", default, label, help, minimum=bounds[0], maximum=bounds[1])


@dataclass(frozen=True, kw_only=True)
class AdTreeOptions(Options):
    adtree_sigma: float = _number(
        1.5, "AdTree: sigma", "Vertices closer than this many branch radii to an edge are simplified away.", (0, 10)
    )
    adtree_spacing_m: float | None = _number(
        None,
        "AdTree: thinning",
        "Spacing to which points are thinned; by default from the tree's size.",
        (0.001, 1),
        "m",
    )
    adtree_density_variation: float = _number(
        0.5,
        "AdTree: density variation",
        "Points whose neighbours' density varies by less than this share are centralised; 0 centralises none.",
        (0, 5),
    )
    adtree_prune_ratio: float = _number(
        0.02, "AdTree: pruning ratio", "Stubs with less than this share of their parent's weight are removed.", (0, 0.5)
    )
    adtree_weights: str = option(
        "choice",
        "biweight",
        "AdTree: weights",
        "How points are weighted in the trunk's cylinders: linear, as in the paper, or by Tukey's biweight.",
        choices=("biweight", "linear"),
    )
    adtree_radius_exponent: float = _number(
        1.0, "AdTree: radius exponent", "A branch's radius follows this power of the length it carries.", (0.2, 2)
    )


@dataclass(frozen=True, kw_only=True)
class ColonizationOptions(Options):
    colonization_scale: float | None = _number(
        None,
        "Colonization: scale",
        "Factor on all of this method's distances; by default 1, or more where the scan is too sparse for them.",
        (0.05, 50),
    )
    colonization_denoise_m: float | None = _number(
        None,
        "Colonization: denoising radius",
        "Remove wood points that lie off the plane of their neighbours within this radius; by default none are.",
        (0.002, 1),
        "m",
    )
    colonization_fork_ratio: float = _number(
        0.5,
        "Colonization: fork ratio",
        "The trunk ends at the first branch of this share of its girth; at 0, as in the paper, any branch ends it.",
        (0, 1),
    )
    colonization_layer_m: float = _number(
        0.2, "Colonization: layer", "Thickness of the layers in which the trunk is followed.", (0.02, 2), "m"
    )
    colonization_neighbour_m: float = _number(
        0.05, "Colonization: neighbour distance", "Points this close belong to one cluster.", (0.005, 1), "m"
    )
    colonization_step_m: float = _number(0.04, "Colonization: step", "Length of one step of growth.", (0.005, 1), "m")
    colonization_kill_m: float = _number(
        0.05,
        "Colonization: deletion distance",
        "Points this close to the skeleton stop attracting it.",
        (0.005, 1),
        "m",
    )
    colonization_near_m: float = _number(
        0.12, "Colonization: near radius", "The smaller radius of influence.", (0.01, 3), "m"
    )
    colonization_far_m: float = _number(
        0.2, "Colonization: far radius", "The larger radius of influence.", (0.01, 5), "m"
    )
    colonization_near_weight: float = _number(
        0.5, "Colonization: near weight", "Share of the near points in the direction of growth.", (0, 1)
    )
    colonization_angle_deg: float = _number(
        60, "Colonization: angle", "Points further than this from a branch's heading do not attract it.", (10, 180), "°"
    )
    colonization_reserve_nodes: int = _count(
        6, "Colonization: reserve threshold", "Branches of at least this many nodes are never pruned.", (0, 1000)
    )
    colonization_drop_ratio: float = _number(
        0.02,
        "Colonization: drop ratio",
        "Smaller branches are pruned below this share of their parent's nodes.",
        (0, 1),
    )
    colonization_drop_nodes: int = _count(
        2, "Colonization: drop threshold", "Side branches of fewer nodes are always pruned.", (0, 1000)
    )
    colonization_fuse_m: float | None = _number(
        None,
        "Colonization: fusion distance",
        "Branches that stay this close are fused; by default the thickness of the wood there.",
        (0, 2),
        "m",
    )
    colonization_fuse_nodes: int = _count(
        5, "Colonization: fusion length", "Nodes for which two branches must stay close to be fused.", (2, 100)
    )
    colonization_join_m: float = _number(
        0.1,
        "Colonization: joining distance",
        "An extended fragment joins a branch that it passes this close.",
        (0.01, 2),
        "m",
    )
    colonization_tension: float = _number(
        0.0, "Colonization: tension", "Tension of the splines that bridge gaps; 1 makes them straight.", (0, 1)
    )
    colonization_radius_exponent: float = _number(
        0.5, "Colonization: radius exponent", "A branch's radius follows this power of the length it carries.", (0.2, 2)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (
            not self.colonization_step_m
            <= self.colonization_kill_m
            < self.colonization_near_m
            <= self.colonization_far_m
        ):
            raise InputError(
                "--colonization-step-m, --colonization-kill-m, --colonization-near-m and --colonization-far-m "
                "must rise in this order; change them together."
            )


@dataclass(frozen=True, kw_only=True)
class LevelSetOptions(Options):
    levelsets_neighbours: int = _count(12, "Level sets: neighbours", "Links from each point of the graph.", (3, 60))
    levelsets_level_m: float | None = _number(
        None, "Level sets: level width", "Geodesic width of a level; by default from the scan.", (0.005, 5), "m"
    )
    levelsets_attractors: int = _count(
        20000, "Level sets: attractors", "Most foliage points that attract fine branches; 0 grows none.", (0, 10**7)
    )
    levelsets_influence_m: float = _number(
        1.5, "Level sets: radius of influence", "Distance from which foliage attracts a branch.", (0.02, 20), "m"
    )
    levelsets_kill_m: float = _number(
        0.15, "Level sets: deletion distance", "Foliage this close to a branch stops attracting.", (0.01, 5), "m"
    )
    levelsets_step_m: float = _number(0.1, "Level sets: step", "Length of one step of growth.", (0.005, 2), "m")
    levelsets_pipe_exponent: float = _number(
        2.49, "Level sets: pipe exponent", "This power of the radius is conserved at every fork.", (1, 4)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.levelsets_step_m <= self.levelsets_kill_m < self.levelsets_influence_m:
            raise InputError(
                "--levelsets-step-m, --levelsets-kill-m and --levelsets-influence-m must rise in this order; "
                "change them together."
            )


@dataclass(frozen=True, kw_only=True)
class WoodOptions(LevelSetOptions, ColonizationOptions, AdTreeOptions, FittedOptions, TrialOptions):
    method: str = option(
        "choice",
        "fitted",
        "Wood method",
        "How the wood is modelled: fitted measures best; the others are published methods.",
        choices=("fitted", *PUBLISHED_METHODS),
        advanced=False,
    )
