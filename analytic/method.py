"""The record by which a solver offers itself to `analytic.solve`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import log10
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from analytic.solution import Solution
    from simq import Model


@dataclass(frozen=True, kw_only=True)
class Method:
    """One way to solve a model.

    `mismatch`, `too_large` and `cost` are asked in that order, each only if the one before gave
    None. They run on every solve, so they count states and build nothing. Reasons are clauses that
    can follow the method's name, such as "needs an unlimited waiting room".
    """

    name: str
    citation: str
    mismatch: Callable[[Model], str | None]
    """Why the method does not apply to this kind of model, or None."""
    too_large: Callable[[Model], str | None]
    """The state count and the limit that it passes, or None."""
    cost: Callable[[Model], float]
    """Rough CPU seconds."""
    solve: Callable[[Model], Solution]
    """Solve a stable model, or raise `UnsupportedError` (the next cheapest method is then tried)."""
    automatic: bool = True
    """False for approximations and for cross-checks: these run only when asked for by name."""


def count_text(count: int) -> str:
    """Write a state count for a message, however large it is."""
    return f"{count:,}" if count < 10**15 else f"about 1e{log10(count):.0f}"
