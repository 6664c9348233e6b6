"""The rules for choosing among idle servers.

Servers are numbered from 0, group after group, in the order that `ordered` or `fastest` tries them.
"""

from __future__ import annotations

import functools
import heapq
import math
from collections import deque
from collections.abc import Callable, Iterator, Sized
from typing import TYPE_CHECKING, NamedTuple, TypeVar

if TYPE_CHECKING:
    from simq.model.queue import Model


Item = TypeVar("Item")


class IdleServers(NamedTuple):
    servers: Sized
    take: Callable[[], int]
    release: Callable[[int], None]


def server_groups(model: Model) -> list[tuple[int, int]]:
    """For each server, the index of its group and its place in that group, from 1."""
    return [(group, place + 1) for group in model.priority for place in range(model.servers[group].count)]


def idle_servers(model: Model, uniforms: Iterator[float]) -> IdleServers:
    """All the model's servers, to be taken under its assignment rule."""
    servers = list(range(model.server_count))
    if model.assignment == "random":
        return IdleServers(servers, lambda: take_at_random(servers, next(uniforms)), servers.append)
    if model.assignment == "longest_idle":
        line = deque(servers)
        return IdleServers(line, line.popleft, line.append)
    lowest, release = functools.partial(heapq.heappop, servers), functools.partial(heapq.heappush, servers)
    return IdleServers(servers, lowest, release)


def take_at_random(items: list[Item], uniform: float) -> Item:
    """Remove and return a random item, in constant time: the last one takes its place."""
    place = math.floor(uniform * len(items))
    items[place], items[-1] = items[-1], items[place]
    return items.pop()
