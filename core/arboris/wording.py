"""Phrases that several messages share."""

from collections.abc import Sequence


def first_few(items: Sequence[object], most: int = 5) -> str:
    """A list that is short enough for a message.

    >>> first_few(["oak", "ash"]), first_few([1, 2, 3, 4], most=2)
    ('oak, ash', '1, 2 and 2 more')
    """
    named = ", ".join(map(str, items[:most]))
    return f"{named} and {len(items) - most} more" if len(items) > most else named
