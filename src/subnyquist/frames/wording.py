"""Lists in messages."""

from collections.abc import Sequence

LISTED = 4


def some(items: Sequence[object]) -> str:
    more = f" and {len(items) - LISTED} more" if len(items) > LISTED else ""
    return ", ".join(map(str, items[:LISTED])) + more
