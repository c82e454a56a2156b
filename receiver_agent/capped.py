"""Tables that a peer could otherwise grow without end."""

from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")


def put_capped(table: dict[K, V], key: K, value: V, cap: int) -> None:
    """Store an entry. Past the cap, the one that was stored longest ago goes."""
    table.pop(key, None)
    table[key] = value
    if len(table) > cap:
        del table[next(iter(table))]
