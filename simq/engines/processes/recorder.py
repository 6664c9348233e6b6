"""The statistics of the SimPy queue, in ticks. They share no code with those of the compiled engine."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simq.engines import limits
from simq.engines.tally import WAIT_BINS, Floats, TickSums, stack_padded, wait_edges_in_ticks

if TYPE_CHECKING:
    from simq.model.queue import Model

_WAITS_HELD = 4096
_WAIT_EDGES = wait_edges_in_ticks()


class Visit:
    """One customer's way through the queue. `tag` is for whoever brought the customer."""

    __slots__ = ("arrival", "blocked", "number", "outcome", "segment", "server", "service", "tag", "wait")
    segment: Segment
    outcome: str
    wait: float

    def __init__(self, number: int, arrival: float, blocked: bool, tag: Any) -> None:
        self.number, self.arrival, self.blocked, self.tag = number, arrival, blocked, tag
        self.server = self.service = 0


class Segment:
    """Running sums for one stretch of time, and for the customers who first arrived in it."""

    def __init__(self, index: int, groups: int, wait_at: Floats, histograms: bool) -> None:
        self.index, self._wait_at = index, wait_at
        self.blocked = self.completions = self.service_sum = 0
        self.outcomes = {"served": 0, "lost": 0, "abandoned": 0}
        self.at_arrivals: dict[int, int] = defaultdict(int)
        self.in_system: dict[int, float] = defaultdict(int)
        self.orbit: dict[int, float] = defaultdict(int)
        self.busy_time: list[float] = [0] * groups
        self.new_waits: list[float] = []
        self.waited = 0
        self.wait_sum: float = 0
        self.wait_exceeds = np.zeros(len(wait_at))
        self.waits = np.zeros(WAIT_BINS) if histograms else None

    @property
    def unsettled(self) -> int:
        """Customers still waiting or in the orbit."""
        return sum(self.at_arrivals.values()) - sum(self.outcomes.values())

    def count_new_waits(self) -> None:
        waits = np.sort(np.array(self.new_waits, dtype=float))
        self.wait_sum += sum(self.new_waits)
        self.new_waits.clear()
        self.waited += int(np.count_nonzero(waits))
        self.wait_exceeds += len(waits) - np.searchsorted(waits, self._wait_at, side="right")
        if self.waits is not None:
            self.waits += np.bincount(np.searchsorted(_WAIT_EDGES, waits), minlength=WAIT_BINS)


class Recorder:
    """Hears what happens in the queue, and adds it to the current `segment`."""

    def __init__(
        self,
        model: Model,
        wait_at: Floats,
        *,
        histograms: bool,
        on_settled: Callable[[Visit], None] | None = None,
    ) -> None:
        self._on_settled = on_settled
        self._layout = (len(model.servers), wait_at, histograms)
        self.segment = Segment(0, *self._layout)
        self._since: float = 0
        self._in_system = self._in_orbit = 0
        self._in_service: dict[Visit, tuple[int, float]] = {}  # its group, and busy time counted up to

    def arrived(self, customer: Visit, in_system: int) -> None:
        customer.segment = segment = self.segment
        segment.at_arrivals[in_system] += 1
        if customer.blocked:
            segment.blocked += 1

    def started(self, customer: Visit, group: int, now: float) -> None:
        segment = customer.segment
        customer.outcome, customer.wait = "served", now - customer.arrival
        segment.outcomes["served"] += 1
        segment.service_sum += customer.service
        segment.new_waits.append(customer.wait)
        if len(segment.new_waits) == _WAITS_HELD:
            segment.count_new_waits()
        self._in_service[customer] = group, now
        if self._on_settled:
            self._on_settled(customer)

    def finished(self, customer: Visit, now: float) -> None:
        group, counted_to = self._in_service.pop(customer)
        self.segment.busy_time[group] += now - counted_to
        self.segment.completions += 1

    def left_unserved(self, customer: Visit, outcome: str, now: float) -> None:
        customer.outcome, customer.wait = outcome, now - customer.arrival
        customer.segment.outcomes[outcome] += 1
        if self._on_settled:
            self._on_settled(customer)

    def moved(self, now: float, in_system: int, in_orbit: int) -> None:
        segment, elapsed = self.segment, now - self._since
        segment.in_system[self._in_system] += elapsed
        segment.orbit[self._in_orbit] += elapsed
        self._since, self._in_system, self._in_orbit = now, in_system, in_orbit

    def catch_up(self, now: float) -> None:
        """Count the time since the last change. Sums of whole ticks are exact, so this alters no total."""
        self.moved(now, self._in_system, self._in_orbit)
        for customer, (group, counted_to) in self._in_service.items():
            self.segment.busy_time[group] += now - counted_to
            self._in_service[customer] = group, now

    def next_segment(self, now: float) -> Segment:
        """Begin a new segment and return the old one, which its own customers will still add to."""
        self.catch_up(now)
        closed, self.segment = self.segment, Segment(self.segment.index + 1, *self._layout)
        return closed


def tick_sums(segments: Sequence[Segment], model: Model) -> TickSums:
    """The arrays of a tally."""
    rows = [_row(segment, model) for segment in segments]
    sums: TickSums = {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}
    if segments[0].waits is not None:
        largest = max(max([0, *segment.in_system, *segment.orbit]) for segment in segments)
        limits.check_histograms(len(segments), largest)
        sums["waits"] = np.array([segment.waits for segment in segments])
        for name in ("in_system", "at_arrivals", "orbit") if model.retrial else ("in_system", "at_arrivals"):
            sums[name] = stack_padded([_dense(getattr(segment, name)) for segment in segments])
    return sums


def _row(segment: Segment, model: Model) -> dict[str, object]:
    segment.count_new_waits()
    times, servers = segment.in_system, model.server_count
    return {
        "arrivals": sum(segment.at_arrivals.values()),
        **segment.outcomes,
        **{name: getattr(segment, name) for name in ("blocked", "completions", "waited", "busy_time")},
        **{name: getattr(segment, name) for name in ("wait_sum", "service_sum", "wait_exceeds")},
        "duration": sum(times.values()),
        "system_area": sum(n * time for n, time in times.items()),
        "queue_area": sum((n - servers) * time for n, time in times.items() if n > servers),
        "orbit_area": sum(n * time for n, time in segment.orbit.items()),
        "empty_time": times.get(0, 0),
        "no_queue_time": sum(time for n, time in times.items() if n <= servers),
        "full_time": times.get(model.capacity, 0) if model.capacity else 0,
    }


def _dense(histogram: Mapping[int, float]) -> Floats:
    met = {n: amount for n, amount in histogram.items() if amount}
    dense = np.zeros(max(met, default=0) + 1)
    dense[list(met)] = list(met.values())
    return dense
