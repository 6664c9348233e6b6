"""The plots of a reproduction."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from experiments.papers import yen_plots
from simq.results.style import BAND_ALPHA, EXACT, PALETTE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from experiments.papers.rows import Row


def of(rows: Sequence[Row], papers: Mapping[str, str]) -> dict[str, Callable[[Axes], None]]:
    return {**yen_plots.plots(rows), "simulated": partial(_simulated, rows, papers)}


def _simulated(rows: Sequence[Row], papers: Mapping[str, str], ax: Axes) -> None:
    """Draw each simulated row's distance from the solver's value; within the band it passes."""
    simulated = [row for row in rows if row.interval is not None and row.tolerance > 0]
    ax.axhspan(-1, 1, color=EXACT, alpha=BAND_ALPHA / 3, linewidth=0)
    for (paper, citation), color in zip(papers.items(), PALETTE, strict=False):
        errors = {
            n: (r.computed - r.reference) / r.tolerance
            for n, r in enumerate(simulated, 1)
            if r.paper == paper
        }
        ax.plot(list(errors), list(errors.values()), "o", markersize=4, color=color, label=citation)
    ax.set(xlabel="simulated row", ylabel="error, in tolerances", title="Simulator against solver")
    ax.locator_params(axis="x", integer=True)
    ax.legend(fontsize="small", ncols=2)
