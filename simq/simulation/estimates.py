"""Intervals, at any confidence, for everything that a sample measured."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simq.engines.tally import Floats, Tally
from simq.model.queue import Model
from simq.results.interval import Interval
from simq.simulation import structure
from simq.stats.intervals import Band, Ratio, ratio_band, standard_error
from simq.stats.quantiles import exceedances

_COUNTED = ("p_block", "p_loss", "p_abandon", "p_wait")


@dataclass(frozen=True, eq=False)
class Estimator:
    """`tally` has independent rows of about equal length; `cautious` is as in `ratio_band`."""

    model: Model
    tally: Tally
    cautious: bool = False

    @cached_property
    def ratios(self) -> dict[str, Ratio]:
        return self.tally.ratios(self.model)

    @cached_property
    def certain(self) -> dict[str, float]:
        return structure.certain_values(self.model)

    @cached_property
    def customers(self) -> float:
        return float(self.tally.arrivals.sum())

    @cached_property
    def measured_memory(self) -> float:
        """How many arrivals are worth one independent look at the number in the system, or in the orbit."""
        tally = self.tally
        pairs = ((tally.in_system, tally.system_area), (tally.orbit, tally.orbit_area))
        inflations = [
            standard_error(area, tally.duration) ** 2 / variance
            for histogram, area in pairs
            if histogram is not None and (variance := _variance(histogram.sum(axis=0))) > 0
        ]
        return min(max(inflations, default=0.0), 1.0) * self.customers

    @cached_property
    def episode(self) -> float:
        """The share of the run that one episode of a rare event might take up.

        Rare events come in clusters, so the "rule of three", which counts customers as independent, would
        give bounds that are far too low.
        """
        return min(max(self.measured_memory, structure.relaxation(self.model)) / self.customers, 1.0)

    def metric(self, name: str, confidence: float) -> Interval:
        if name in self.certain:
            return Interval(*[self.certain[name]] * 3)
        numerators, denominators = self.ratios[name]
        band = ratio_band(
            numerators[:, None],
            denominators,
            confidence,
            share=structure.is_share(name),
            episode=self.episode * self._height(name),
            counted=name in _COUNTED and not structure.is_clockwork(self.model),
            cautious=self.cautious,
        )
        return self._no_finer_than_the_run(band, name)[0]

    def group_utilization(self, confidence: float) -> Band:
        counts = np.array([group.count for group in self.model.servers])
        return self.shares(self.tally.busy_time / counts, self.tally.duration, confidence)

    def wait_tail(self, confidence: float) -> Band:
        """P(W > t) at the times that were asked for."""
        return self.wait_shares(self.tally.wait_exceeds, confidence)

    @cached_property
    def wait_exceedances(self) -> tuple[Floats, Floats]:
        """The bin edges from 0 to the longest wait, and by row the customers who waited longer than each."""
        assert self.tally.waits is not None
        used = np.flatnonzero(self.tally.waits[:, 1:].any(axis=0)) + 1
        kept = np.unique(np.r_[0, used[0] - 1 : used[-1] + 1]) if used.size else np.array([0])
        return self.tally.wait_edges[kept], exceedances(self.tally.waits[:, kept])

    def wait_shares(self, counts: Floats, confidence: float) -> Band:
        """The shares of served customers that `counts` of waiting customers make up."""
        if "p_wait" in self.certain:
            return Band(*np.zeros((3, counts.shape[1])))
        return self.shares(counts, self.tally.served, confidence, counted=True)

    def histogram(self, name: str) -> Ratio | None:
        """The rows of `in_system`, `at_arrivals`, `orbit` or `arrival_phases`, and their totals."""
        table = getattr(self.tally, name)
        return None if table is None else (table, table.sum(axis=1))

    def shares(self, parts: Floats, totals: Floats, confidence: float, *, counted: bool = False) -> Band:
        counted = counted and not structure.is_clockwork(self.model)
        band = ratio_band(
            parts,
            totals,
            confidence,
            share=True,
            episode=self.episode,
            counted=counted,
            cautious=self.cautious,
        )
        return self._no_finer_than_the_run(band, "p_")

    def _height(self, name: str) -> float:
        """The typical value of a metric during an episode in which it is not zero."""
        if name not in ("mean_wait", "mean_queue", "mean_orbit"):
            return 1.0 if structure.is_share(name) else 0.0
        waited = self.tally.waited.sum()
        if waited > 0 and self.ratios[name][0].any():
            wait = float(self.tally.wait_sum.sum() / waited)
        else:
            wait = structure.typical_wait(self.model)
        return wait if name == "mean_wait" else wait * self.model.arrival_rate

    def _no_finer_than_the_run(self, band: Band, name: str) -> Band:
        """Allow for errors that every row shares: the clock's tick, and a period cut short by the run's end."""
        model = self.model
        fastest = max(model.arrival_rate, *(group.service.rate for group in model.servers))
        cut = len(model.streams) - 1.0 if structure.has_clockwork_arrivals(model) else 0.0
        if name != "arrival_rate" and structure.is_clockwork(model):
            beat = (
                1 / (model.load - 1) if model.load > 1 + 1e-9 else 0.0
            )  # arrivals from one loss to the next
            cut += 1 + model.server_count + beat
        rows = len(self.tally.arrivals)
        margin = band.estimate * self.tally.tick * fastest
        margin += (1.0 if structure.is_share(name) else band.estimate) * min(cut * rows / self.customers, 1.0)
        low = np.maximum(np.minimum(band.low, band.estimate - margin), 0.0)
        high = np.maximum(band.high, band.estimate + margin)
        return Band(band.estimate, low, np.minimum(high, 1.0) if structure.is_share(name) else high)


def _variance(weights: Floats) -> float:
    """The variance of the law on 0, 1, ... with these weights."""
    if not weights.any():
        return 0.0
    counts = np.arange(len(weights))
    return float(np.average((counts - np.average(counts, weights=weights)) ** 2, weights=weights))
