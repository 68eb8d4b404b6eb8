"""Options of the foliage that is grown where leaves cannot be resolved."""

from dataclasses import dataclass

from arboris.errors import InputError
from arboris.options.declare import Options, option

MOST_SHOOTS = 2_000_000


@dataclass(frozen=True, kw_only=True)
class ShootOptions(Options):
    shoot_shape: str = option(
        "choice",
        "conifer",
        "Shoot shape",
        "What the foliage consists of: conifer shoots, or single broad leaves.",
        choices=("conifer", "broadleaf"),
        advanced=False,
    )
    shoot_length_cm: float | None = option(
        "number",
        None,
        "Shoot length",
        "Length of one shoot or leaf. By default it is scaled from the area, or is 22.7 for a shoot and 8 for a leaf.",
        unit="cm",
        minimum=2,
        maximum=100,
        advanced=False,
    )
    shoot_area_cm2: float | None = option(
        "number",
        None,
        "Shoot area",
        "One-sided area of one leaf, or half the surface of one shoot's needles. By default scaled from the length.",
        unit="cm²",
        minimum=1,
        maximum=5000,
        advanced=False,
    )
    needle_length_cm: float = option(
        "number", 2.85, "Needle length", "Length of a conifer's needles.", unit="cm", minimum=0.3, maximum=40
    )


@dataclass(frozen=True, kw_only=True)
class FillOptions(ShootOptions):
    leaf_area: float | None = option(
        "number",
        None,
        "Leaf area",
        "Stop at this one-sided leaf area on each tree. By default, stop when a simulated scan matches the real one.",
        unit="m²",
        minimum=0.001,
        maximum=20_000,
        advanced=False,
    )
    shoot_count: int | None = option(
        "integer", None, "Shoot count", "Stop at this many shoots on each tree.", minimum=1, maximum=MOST_SHOOTS
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.leaf_area is not None and self.shoot_count is not None:
            raise InputError("--leaf-area and --shoot-count both say when to stop; give one of them.")


@dataclass(frozen=True, kw_only=True)
class PlotFoliageOptions(ShootOptions):
    foliage: bool = option("flag", False, "Grow foliage", "Grow shoots on every modelled tree, as `foliage` does.")

    def __post_init__(self) -> None:
        super().__post_init__()
        changed = [o.flag for o in ShootOptions.declared() if getattr(self, o.name) != o.default]
        if changed and not self.foliage:
            raise InputError(f"{changed[0]} has no effect alone; add --foliage.")
