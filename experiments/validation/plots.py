"""Pictures of a validation: the simulation's, with the exact curves laid under them."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from simq.errors import UnsupportedError
from simq.results.style import ASYMPTOTE, EXACT, SIMULATED
from simq.results.text import plot_label
from simq.simulation.plots import present_metrics, shown_counts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from analytic.solution import Solution
    from experiments.validation.result import Validation

Draw = Callable[["Axes"], None]
Curve = tuple[np.ndarray, np.ndarray]

MOST_CHECKS = 18
WIDEST = 50.0  # per cent
WAIT_POINTS = 60


def plots_of(validation: Validation) -> dict[str, Draw]:
    plots: dict[str, Draw] = {"checks": partial(draw_checks, validation)}
    for name, draw in validation.simulation._plots().items():
        plots[name] = partial(_draw_over_exact, validation, name, draw)
    return plots


def draw_checks(validation: Validation, ax: Axes) -> None:
    """Each interval as a percentage of the value under test; a check agrees if it crosses zero."""
    named = [
        c
        for c in validation.checks
        if c._kind in ("claim", "metric", "group", "wait_at", "slope") or not c.ok
    ]
    named = [check for check in named if check.exact > 0 and math.isfinite(check.estimate)]
    kept = sorted(named, key=lambda c: (c.source != "claim", c.ok, c.detectable > validation.tolerance))
    checks = [check for check in named if check in kept[:MOST_CHECKS]]
    reach = 1e-3
    for row, check in enumerate(checks):
        low, estimate, high = 100 * (np.array([check.low, check.estimate, check.high]) / check.exact - 1)
        colour = SIMULATED if check.ok else ASYMPTOTE
        ax.plot(np.clip([low, high], -1e4, 1e4), [row, row], color=colour, linewidth=2)
        ax.plot(estimate, row, "o" if check.ok else "X", color=colour, markersize=5 if check.ok else 8)
        if not check.ok or check.source == "claim" or check.detectable <= WIDEST / 100:
            reach = max(reach, min(max(-low, high), 1e4))
    ax.axvline(0, color=EXACT, linewidth=1)
    labels = [plot_label(c.metric[:40]) + (" (claim)" if c.source == "claim" else "") for c in checks]
    ax.set_yticks(range(len(checks)), labels, fontsize="small")
    ax.set(title=f"Verdict: {validation.verdict}", xlabel="simulated minus tested value, in % of the latter")
    ax.set(xlim=(-1.1 * reach, 1.1 * reach), ylim=(max(len(checks), 1) - 0.5, -0.5))


def _draw_over_exact(validation: Validation, name: str, draw: Draw, ax: Axes) -> None:
    draw(ax)
    solution = validation.solution
    if solution is None:
        return
    end = ax.get_lines()[0].get_xdata()[-1] if name in ("wait", "queue_tail") else ax.get_xlim()[1]  # type: ignore[index]
    curve = None
    with suppress(UnsupportedError):
        curve = _level(validation, end) if name == "warmup" else _curve(solution, name, float(end))  # type: ignore[arg-type]
    if curve is not None and len(curve[0]):
        label = "exact" if solution.exact else "approximation"
        ax.plot(*curve, color=EXACT, linewidth=1, linestyle="--", label=label, zorder=3)
        ax.legend(loc="lower right" if name == "warmup" else "best")
        if name in ("in_system", "at_arrivals", "orbit"):
            ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * curve[1].max()))


def _level(validation: Validation, end: float) -> Curve | None:
    assert validation.solution is not None
    level = sum(
        validation.solution.metrics.get(name, math.nan) for name in present_metrics(validation.simulation)
    )
    return None if math.isnan(level) else (np.array([0, end]), np.array([level, level]))


def _curve(solution: Solution, name: str, end: float) -> Curve | None:
    if name == "wait":
        times, tail = np.linspace(0, end, WAIT_POINTS), []
        with suppress(UnsupportedError):  # draw as far as the method reaches
            for t in times:
                tail.append(solution.wait_sf(t))
        return (times[: len(tail)], np.array(tail)) if len(tail) > 1 else None
    shares = getattr(solution, "at_arrivals" if name == "queue_tail" else name)
    if shares is None:
        return None
    if name != "queue_tail":
        counts = shown_counts(shares)
        return counts, shares[counts]
    counts = np.arange(solution.model.server_count - 1, min(int(end) + 1, len(shares)))
    return counts, np.maximum(1 - np.cumsum(shares)[counts], 1e-300)
