"""The raw sums of one replication, from which every estimate is made."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from collections.abc import Sequence

    from simq.model.queue import Model

Floats = NDArray[np.floating[Any]]

# The wait histogram cuts each doubling of time into 2**7 equal bins, at most 0.8% wide, so that a
# wait's bin can be read from the leading bits of the float.
WAIT_BIN_BITS = 7
WAIT_OCTAVES = 64
WAIT_BINS = (WAIT_OCTAVES << WAIT_BIN_BITS) + 3  # also: no wait, one tick, and all beyond

COUNTS = ("arrivals", "blocked", "lost", "abandoned", "served", "waited", "completions")
TIMES = (
    "duration",
    "wait_sum",
    "service_sum",
    "system_area",
    "queue_area",
    "orbit_area",
    "empty_time",
    "no_queue_time",
    "full_time",
)
_COUNT_TABLES = ("wait_exceeds", "at_arrivals", "waits")
_TIME_TABLES = ("busy_time", "in_system", "orbit", "arrival_phases")

TickSums = dict[str, Any]
"""The arrays of a tally by field name, with times still in ticks."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Tally:
    """Sums for each segment of a run. The first axis of an array is the segment; rows add up.

    Segment k holds the arrivals numbered `marks[k-1] + 1` to `marks[k]`, and the time from arrival
    `marks[k-1]` (or from 0) to arrival `marks[k]`. A customer counts in the segment of its first
    arrival and is followed to its end, so `arrivals == served + lost + abandoned` in every row.
    Counts are floats too. Times are in the model's unit.

    Histograms are None when they were switched off or do not apply. `in_system`, `at_arrivals` and
    `orbit` end at the largest value met, so their width differs between replications.
    """

    # Of the customers who first arrived in the segment.
    arrivals: Floats
    blocked: Floats  # found every place taken on first arrival
    lost: Floats  # left for good because blocked
    abandoned: Floats
    served: Floats
    waited: Floats  # served, with W > 0
    wait_sum: Floats  # over the served, orbit time included
    service_sum: Floats
    wait_exceeds: Floats  # [segment, i]: served, with W > wait_at[i]

    # Of the segment's stretch of time.
    duration: Floats
    completions: Floats
    system_area: Floats  # integral of the number waiting or in service
    queue_area: Floats
    orbit_area: Floats
    empty_time: Floats
    no_queue_time: Floats
    full_time: Floats
    busy_time: Floats  # [segment, group]: integral of the number of busy servers

    in_system: Floats | None  # [segment, n]: time with n waiting or in service
    at_arrivals: Floats | None  # [segment, n]: new arrivals who found n
    orbit: Floats | None  # [segment, n]: time with n in the orbit
    arrival_phases: Floats | None  # [segment, phase of Model.as_map()]: time
    waits: Floats | None  # [segment, i]: served, with wait_edges[i-1] < W <= wait_edges[i]

    wait_at: tuple[float, ...]
    tick: float  # every time in the run is a whole multiple of this

    @property
    def wait_edges(self) -> Floats:
        """Upper ends of the bins of `waits`, from 0 to inf; the same in all runs of a model."""
        return wait_edges_in_ticks() * self.tick

    def ratios(self, model: Model) -> dict[str, tuple[Floats, Floats]]:
        """Each metric of `model` as its numerator and denominator, by segment."""
        ratios = {
            "arrival_rate": (self.arrivals, self.duration),
            "throughput": (self.completions, self.duration),
            "utilization": (self.busy_time.sum(axis=1), self.duration * model.server_count),
            "mean_queue": (self.queue_area, self.duration),
            "mean_in_system": (self.system_area, self.duration),
            "mean_orbit": (self.orbit_area, self.duration),
            "p_empty": (self.empty_time, self.duration),
            "p_queue_empty": (self.no_queue_time, self.duration),
            "p_full": (self.full_time, self.duration),
            "p_block": (self.blocked, self.arrivals),
            "p_loss": (self.lost, self.arrivals),
            "p_abandon": (self.abandoned, self.arrivals),
            "p_wait": (self.waited, self.served),
            "mean_wait": (self.wait_sum, self.served),
            "mean_sojourn": (self.wait_sum + self.service_sum, self.served),
        }
        return {name: ratios[name] for name in model.metric_names}


def wait_edges_in_ticks() -> Floats:
    """Upper ends of the wait histogram's bins."""
    steps = 1 + np.arange(1 << WAIT_BIN_BITS) / (1 << WAIT_BIN_BITS)
    inner = np.outer(2.0 ** np.arange(WAIT_OCTAVES), steps).ravel()
    return np.concatenate([[0.0], inner, [2.0**WAIT_OCTAVES, np.inf]])


def make_tally(sums: TickSums, *, tick: float, wait_at: tuple[float, ...]) -> Tally:
    """A tally from what an engine summed; histograms that are missing or None become None."""
    fields: dict[str, Any] = dict.fromkeys((*_TIME_TABLES, *_COUNT_TABLES))
    for name, values in sums.items():
        if values is not None:
            fields[name] = np.asarray(values, dtype=float) * (tick if name in TIMES + _TIME_TABLES else 1.0)
    return Tally(**fields, wait_at=wait_at, tick=tick)


def stack_padded(rows: Sequence[Floats]) -> Floats:
    """Stack histograms of different lengths as rows, filling the short ones with zeros."""
    table = np.zeros((len(rows), max(len(row) for row in rows)))
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table


def trimmed(table: Floats) -> Floats:
    """A table of histograms without its trailing columns of zeros."""
    return table[:, : 1 + max(np.flatnonzero(table.any(axis=0))[-1:], default=0)]
