"""What `experiments.tail` returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from experiments.tails import plots
from simq.results.base import Result, header, plain
from simq.results.interval import Interval
from simq.results.summary import Cell, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from analytic.asymptotics.rates import DecayRates
    from experiments.tails.exact import Exact
    from experiments.tails.line import Line
    from experiments.tails.slope import Fits
    from simq import Model
    from simq.simulation.result import Simulation

_ESTIMATORS = ("flux", "slope_fit", "queue_fit")
_RUN_KEYS = ("seed", "engine", "customers", "replications", "warmup", "confidence")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TailAnalysis(Result):
    """The tails P(W > t) ~ K1 exp(-xi t) and P(an arrival finds at least m) ~ K eta^m.

    Each set of constants has the keys `xz`, `K` and `K1`, and is None, with a note, where its method does
    not apply.

    Attributes:
        rates: eta and xi, with psi and the limiting phase vector u of each group.
        exact: The constants from a solver.
        flux: The constants from the boundary flux, the narrowest estimate.
        slope_fit: `xi` and the constants, from a line through the simulated log P(W > t).
        queue_fit: `eta` and the constants, from the same for the number in system at arrivals.
        wait_tail: P(W > t) for each t of `wait_at`, by importance sampling.
        simulation: The run that the lines are fitted to.
        warnings: Why some estimate is not to be trusted, or not as precise as asked.
        notes: The warnings, and whatever else a reader of the numbers should know.
    """

    model: Model
    rates: DecayRates
    exact: Mapping[str, float] | None
    flux: Mapping[str, Interval] | None
    slope_fit: Mapping[str, Interval] | None
    queue_fit: Mapping[str, Interval] | None
    wait_tail: Mapping[float, Interval]
    simulation: Simulation
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _exact: Exact | None
    _fits: Fits
    _sampled: tuple[float, ...]
    """The times that importance sampling reached; the rest of `wait_tail` is counted in `simulation`."""
    _work: Mapping[str, int]

    @property
    def eta(self) -> float:
        return self.rates.eta

    @property
    def xi(self) -> float:
        return self.rates.xi

    def to_dict(self) -> dict[str, Any]:
        """Return the rates, constants and probabilities as strict JSON data."""
        rates = self.rates.to_dict()
        content = {
            **{key: getattr(self.simulation, key) for key in _RUN_KEYS},
            "work": self._work,
            **{key: rates[key] for key in ("eta", "log_eta", "xi", "conjecture", "groups")},
            "method": self._exact and self._exact.solution.method,
            "exact": self.exact,
            **{name: getattr(self, name) for name in _ESTIMATORS},
            "windows": {name: _window(line) for name, line in self._lines.items()},
            "wait_tail": self._wait_rows,
            "warnings": self.warnings,
            "notes": self.notes,
        }
        return {**header(self.model), **plain(content)}

    def to_frame(self) -> DataFrame:
        """Return one row for each estimate, with the exact value beside it."""
        from pandas import DataFrame

        rows = [
            (quantity, name, self._known.get(quantity), value.estimate, value.low, value.high)
            for name in _ESTIMATORS
            for quantity, value in (getattr(self, name) or {}).items()
        ]
        for row in self._wait_rows:
            p = row["p"]
            rows.append((f"P(W > {row['t']:.15g})", row["method"], row["exact"], p.estimate, p.low, p.high))
        frame = DataFrame(rows, columns=["quantity", "estimator", "exact", "estimate", "low", "high"])
        return frame.set_index(["quantity", "estimator"]).astype(float)

    @property
    def _known(self) -> dict[str, float]:
        return {"eta": self.eta, "xi": self.xi, **(self.exact or {})}

    @property
    def _lines(self) -> dict[str, Line | None]:
        return {"slope_fit": self._fits.wait_line, "queue_fit": self._fits.queue_line}

    @property
    def _best_K1(self) -> tuple[str, float] | None:
        """The best K1 to hand, and where it comes from."""
        sources = {"exact": self.exact, "flux": self.flux, "fitted": self.slope_fit}
        return next(((name, float(found["K1"])) for name, found in sources.items() if found), None)

    @cached_property
    def _wait_rows(self) -> list[dict[str, Any]]:
        exact = self._exact.wait_sf(self.wait_tail) if self._exact else [math.nan] * len(self.wait_tail)
        return [
            {
                "t": t,
                "p": p,
                "method": "importance sampling" if t in self._sampled else "simulation",
                "exact": None if math.isnan(value) else float(value),
            }
            for (t, p), value in zip(self.wait_tail.items(), exact, strict=True)
        ]

    def _summary(self) -> Summary:
        facts: dict[str, Cell] = {"P(W > t)": "about K1 exp(-xi t)"}
        facts["P(an arrival finds at least m)"] = "about K eta^m"
        if self._exact:
            facts["Exact method"] = self._exact.solution.method
        facts |= {"Engine": self.simulation.engine, "Seed": str(self.simulation.seed)}
        facts["Customers"] = ", ".join(f"{count:,} ({name})" for name, count in self._work.items() if count)
        facts["Fitted windows"] = self._window_text()
        tables = [self._constants_table(), self._wait_table(), *self.rates._summary().tables]
        return Summary(title="Tails", model=self.model, facts=facts, tables=tables, notes=self.notes)

    def _window_text(self) -> str:
        parts, servers = [], self.model.server_count
        if wait := self._fits.wait_line:
            parts.append("t from {:.3g} to {:.3g}".format(*wait.window))
        if queue := self._fits.queue_line:
            parts.append("m from {:,.0f} to {:,.0f}".format(*(servers + x for x in queue.window)))
        return "; ".join(parts) or "none"

    def _constants_table(self) -> Table:
        rows = [
            (
                quantity,
                self._known.get(quantity),
                *((getattr(self, n) or {}).get(quantity) for n in _ESTIMATORS),
            )
            for quantity in ("eta", "xi", "xz", "K", "K1")
        ]
        title = f"Rates and constants, with {100 * self.simulation.confidence:g}% intervals"
        return Table(title, ("quantity", "exact", *_ESTIMATORS), rows)

    def _wait_table(self) -> Table:
        K1 = self._best_K1[1] if self._best_K1 else math.nan
        rows = [
            (row["t"], row["exact"], K1 * math.exp(-self.xi * row["t"]), row["p"], row["method"])
            for row in self._wait_rows
        ]
        return Table("P(W > t)", ("t", "exact", "asymptote", "estimate", "by"), rows)

    def _plots(self) -> dict[str, Callable[[Axes], None]]:
        draws = {"wait": plots.draw_wait, "queue": plots.draw_queue}
        if self._sampled:
            draws["far"] = plots.draw_far
        return {name: partial(draw, self) for name, draw in draws.items()}


def _window(line: Line | None) -> dict[str, Any] | None:
    return (
        None if line is None else {"start": line.window[0], "end": line.window[1], "straight": line.straight}
    )
