"""The choice of wood method, with every method's options."""

from dataclasses import dataclass

from arboris.options.declare import option
from arboris.options.wood import FittedOptions


@dataclass(frozen=True, kw_only=True)
class WoodOptions(FittedOptions):
    method: str = option("choice", "fitted", "Wood method", "How the wood is modelled.", choices=("fitted",))
