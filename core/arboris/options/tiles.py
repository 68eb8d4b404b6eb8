"""Options for surveys that are worked on in tiles."""

from dataclasses import dataclass

from arboris.options.declare import Options, option


@dataclass(frozen=True, kw_only=True)
class TileOptions(Options):
    tile_size: float | None = option(
        "number",
        None,
        "Greatest tile size",
        "Work in tiles of at most this side, to use less memory. By default only a survey too large to hold is tiled.",
        unit="m",
        minimum=5,
    )
    tile_buffer: float = option(
        "number",
        15.0,
        "Tile buffer",
        "How far a tile looks beyond its border; at least as far as any crown reaches from its stem.",
        unit="m",
        minimum=2,
        maximum=100,
    )
