"""Pairing the members of two sets, such as the trees of two inventories."""

from collections.abc import Iterable


def pair_greedily(best_first: Iterable[tuple[int, int]]) -> dict[int, int]:
    """Each first member's partner. A candidate pair is taken unless one of its members is already in a better one.

    >>> pair_greedily([(0, 5), (1, 5), (0, 6), (1, 7)])
    {0: 5, 1: 7}
    """
    partners: dict[int, int] = {}
    taken = set()
    for first, second in best_first:
        if first not in partners and second not in taken:
            partners[first] = second
            taken.add(second)
    return partners
