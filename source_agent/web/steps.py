"""Ways to do long work in the short steps that the HTTP server asks for."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from agent_common.http_messages import Steps

BATCH = 500
"""Items that take a few microseconds each."""

Item = TypeVar("Item")


def batches(items: Iterable[Item]) -> Iterator[list[Item]]:
    rest = iter(items)
    while batch := list(islice(rest, BATCH)):
        yield batch


def in_order(items: Iterable[Item], key: Callable[[Item], Any]) -> Steps[Iterator[Item]]:
    """As `sorted` gives them. The rest of the work is done as they are taken."""
    runs = []
    for batch in batches(items):
        runs.append(sorted(batch, key=key))
        yield
    return heapq.merge(*runs, key=key)


def at_once(steps: Steps[Item]) -> Item:
    """For work that is known to be short."""
    try:
        while True:
            next(steps)
    except StopIteration as done:
        result: Item = done.value
        return result
