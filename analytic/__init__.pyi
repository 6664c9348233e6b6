from .asymptotics.constants import TailConstants, tail_constants
from .asymptotics.rates import DecayRates, decay_rates
from .dispatch import solve
from .erlang import erlang_b, erlang_c
from .solution import Solution

__all__ = [
    "DecayRates",
    "Solution",
    "TailConstants",
    "decay_rates",
    "erlang_b",
    "erlang_c",
    "solve",
    "tail_constants",
]
