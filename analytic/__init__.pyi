from .dispatch import solve
from .erlang import erlang_b, erlang_c
from .solution import Solution

__all__ = [
    "solve",
    "erlang_b",
    "erlang_c",
    "Solution",
]
