"""The estimates of a simulation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from simq.model.queue import Model
from simq.results.base import Result, header, plain
from simq.results.interval import Interval
from simq.results.summary import Cell, Summary, Table
from simq.simulation import plots
from simq.simulation.estimates import Estimator
from simq.simulation.pilot import Pilot
from simq.simulation.sample import Sample
from simq.stats.intervals import Band, Floats, Ratio
from simq.stats.quantiles import quantile_interval

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from simq.engines.tally import Tally

QUANTILES = (0.5, 0.9, 0.95, 0.99)
DISTRIBUTIONS = ("in_system", "at_arrivals", "orbit", "arrival_phases")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Simulation(Result):
    """Estimates of the steady state, each with an interval at the level `confidence`.

    A distribution has arrays `estimate`, `low` and `high`, and indexing it gives one `Interval`.

    Attributes:
        settled: False if the run was too short for the model to settle, or drifted.
        precision_reached: Whether `precision` was reached within the budget; None if none was asked for.
        warnings: Why the run is not settled, too short, or not precise enough.
        notes: The warnings, and whatever else a reader of the numbers should know.
    """

    model: Model
    seed: int
    engine: str
    confidence: float
    settled: bool
    precision: float | None
    precision_reached: bool | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _sample: Sample
    _estimator: Estimator
    _pilot: Pilot | None

    @property
    def customers(self) -> int:
        """Measured arrivals, over all replications."""
        return self._sample.plan.total

    @property
    def replications(self) -> int:
        return self._sample.plan.replications

    @property
    def warmup(self) -> int:
        """Arrivals dropped from the start of each replication."""
        return self._sample.plan.warmup

    @property
    def batches(self) -> int:
        """The batches that each replication was cut into for the intervals; 1 if it was kept whole."""
        return self._sample.plan.batches

    @cached_property
    def metrics(self) -> Mapping[str, Interval]:
        """The metrics that apply to the model, by name."""
        return {name: self._estimator.metric(name, self.confidence) for name in self.model.metric_names}

    @cached_property
    def group_utilization(self) -> Mapping[str, Interval]:
        """Time-average share of busy servers, by group name."""
        band = self._estimator.group_utilization(self.confidence)
        return dict(zip(self.model.group_names, band, strict=True))

    @cached_property
    def in_system(self) -> Band | None:
        """Share of time with n = 0, 1, ... customers waiting or in service, up to the most seen."""
        return self._distribution("in_system")

    @cached_property
    def at_arrivals(self) -> Band | None:
        """Share of new arrivals that find n = 0, 1, ... customers waiting or in service."""
        return self._distribution("at_arrivals")

    @cached_property
    def orbit(self) -> Band | None:
        """Share of time with n = 0, 1, ... customers in the orbit."""
        return self._distribution("orbit")

    @cached_property
    def arrival_phases(self) -> Band | None:
        """Share of time in each phase of `model.as_map()`."""
        return self._distribution("arrival_phases")

    @cached_property
    def wait_tail(self) -> Mapping[float, Interval]:
        """P(W > t) for each t of `wait_at`."""
        return dict(zip(self._tally.wait_at, self._estimator.wait_tail(self.confidence), strict=True))

    @cached_property
    def wait_quantiles(self) -> Mapping[float, Interval]:
        """The median and upper quantiles of the wait; `high` is infinite where the run is too short to tell."""
        if not self._tally.served.any():
            return {}
        return {q: quantile_interval(*self._wait_survival, q) for q in QUANTILES}

    def to_dict(self) -> dict[str, Any]:
        """Return everything as strict JSON data."""
        distributions = {name: getattr(self, name) for name in DISTRIBUTIONS}
        content = {
            **self._run_keys(),
            "metrics": self.metrics,
            "group_utilization": self.group_utilization,
            "wait_tail": [{"t": t, "p": p} for t, p in self.wait_tail.items()],
            "wait_quantiles": [{"q": q, "t": t} for q, t in self.wait_quantiles.items()],
            **{name: band for name, band in distributions.items() if band is not None},
            "notes": self.notes,
        }
        return {**header(self.model), **plain(content)}

    def to_frame(self) -> pd.DataFrame:
        """Return the metrics, one a row."""
        import pandas as pd

        rows = [(each.estimate, each.low, each.high) for each in self.metrics.values()]
        index = pd.Index(list(self.metrics), name="metric")
        return pd.DataFrame(rows, index=index, columns=["estimate", "low", "high"])

    @property
    def _tally(self) -> Tally:
        """The measured sums, in independent rows: `batches` consecutive ones for each replication."""
        return self._sample.tally

    def _by_replication(self, ratio: Ratio) -> Ratio:
        """Rows of `_tally` summed for each replication, to pair two simulations; a lone run keeps its batches."""
        if self.replications == 1 or len(ratio[1]) != self.replications * self.batches:
            return ratio
        numerators, denominators = (part.reshape(self.replications, -1).sum(axis=1) for part in ratio)
        return numerators, denominators

    @cached_property
    def _wait_survival(self) -> tuple[Floats, Band]:
        """Times from 0 to the longest wait, and P(W > t) at each."""
        times, counts = self._estimator.wait_exceedances
        return times, self._estimator.wait_shares(counts, self.confidence)

    def _distribution(self, name: str) -> Band | None:
        rows = self._estimator.histogram(name)
        return rows and self._estimator.shares(*rows, self.confidence, counted=name == "at_arrivals")

    def _run_keys(self) -> dict[str, Any]:
        names = ("seed", "engine", "customers", "replications", "batches", "warmup", "confidence", "settled")
        return {name: getattr(self, name) for name in (*names, "precision", "precision_reached", "warnings")}

    def _run_facts(self) -> dict[str, Cell]:
        plan = self._sample.plan
        runs = "one run" if plan.replications == 1 else f"{plan.replications:,} replications"
        batches = f" of {plan.batches} batches" if plan.batches > 1 else ""
        facts: dict[str, Cell] = {
            "Engine": self.engine,
            "Seed": str(self.seed),
            "Customers": f"{plan.total:,} in {runs}{batches}",
            "Warm-up": f"{plan.warmup:,} arrivals" + (" each" if plan.replications > 1 else ""),
        }
        if self.precision is not None:
            reached = "reached" if self.precision_reached else "not reached"
            facts["Precision"] = f"{100 * self.precision:.3g}%, {reached}"
        return facts

    def _summary(self) -> Summary:
        column = f"estimate [{100 * self.confidence:.10g}% interval]"
        groups = self.group_utilization if len(self.group_utilization) > 1 else {}
        tables = [
            Table("Metrics", ("metric", column), list(self.metrics.items())),
            Table("Server groups", ("group", "utilization"), list(groups.items())),
            Table("Quantiles of the wait", ("share", "wait at most"), list(self.wait_quantiles.items())),
            Table("Tail of the wait", ("t", "P(W > t)"), list(self.wait_tail.items())),
        ]
        return Summary(
            title="Simulated steady state",
            model=self.model,
            facts=self._run_facts(),
            tables=tables,
            notes=self.notes,
        )

    def _plots(self) -> dict[str, Callable[[Axes], None]]:
        return plots.plots_of(self)
