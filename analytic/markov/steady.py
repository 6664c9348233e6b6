"""From the stationary vector of a MAP/PH/c queue to its metrics, however the vector was found."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic.markov.backlog import Backlog, MatrixGeometric
from analytic.markov.chain import Chain
from analytic.markov.linalg import Array
from analytic.markov.qbd import MAX_LISTED_LEVELS
from analytic.markov.residual import accuracy_notes, require_small, residual
from analytic.markov.waiting import waiting_law
from analytic.solution import Details, Solution, wait_out_of_reach


@dataclass(frozen=True, eq=False)
class Steady:
    """A stationary vector.

    Attributes:
        boundary: Levels 0..c, one row for each server state and one column for each arrival phase.
        backlog: Levels c and above.
    """

    chain: Chain
    boundary: Array
    backlog: Backlog

    @classmethod
    def normalised(cls, chain: Chain, boundary: Array, backlog: Backlog) -> Steady:
        factor = float(1 / (boundary.sum() + backlog.total.sum()))
        return cls(chain, boundary * factor, backlog.scaled(factor))

    def level(self, n: int) -> Array:
        """Return the vector of level n <= c."""
        return self.boundary[slice(*self.chain.space.offsets[n : n + 2])]

    @cached_property
    def servers(self) -> Array:
        """The probability of each server state, whatever the queue."""
        states = self.boundary.sum(axis=1)
        states[self.chain.space.offsets[self.chain.c] :] += self.backlog.total.sum(axis=1)
        return np.asarray(states)

    @cached_property
    def flows(self) -> tuple[float, float, float]:
        """The rates of arrivals that are served at once, that wait, and that are blocked."""
        chain, levels = self.chain, self.backlog.levels
        if chain.model.waiting_room is None:
            waiting, blocked = levels[0] + self.backlog.total, levels[:0].sum(axis=0)
        else:
            waiting, blocked = levels[:-1].sum(axis=0), levels[-1]
        parts = self.boundary[: chain.space.offsets[chain.c]], waiting, blocked
        at_once, later, never = (float(part.sum(axis=0) @ chain.arrival_rates) for part in parts)
        return at_once, later, never

    def in_system(self) -> Array:
        return self._by_level(np.ones(len(self.chain.phases)))

    def at_arrivals(self) -> Array:
        return self._by_level(self.chain.arrival_rates / sum(self.flows))

    def _by_level(self, phase_weights: Array) -> Array:
        lower = np.add.reduceat(self.boundary @ phase_weights, self.chain.space.offsets[:-1])
        return np.concatenate([lower, self.backlog.by_level(phase_weights)])

    def arrival_phases(self) -> Array:
        shares = np.zeros(self.chain.model.arrival_order or 0)
        shares[self.chain.phases] = self.boundary.sum(axis=0) + self.backlog.total.sum(axis=0)
        return shares

    def tail_constant(self) -> float:
        """Return xz from the limit of the powers of R, or from the last level listed."""
        if isinstance(self.backlog, MatrixGeometric):
            eta, projection = self.backlog.powers.limit()
            leading = (self.backlog.base.ravel() @ projection).reshape(self.backlog.base.shape)
        else:
            eta = self.backlog.eta
            leading = self.backlog.levels[-1] / eta ** (len(self.backlog.levels) - 1)
        return float(leading.sum(axis=0) @ self.chain.arrival_rates) / (sum(self.flows) * eta)


def solution_of(
    steady: Steady,
    method: str,
    *,
    xz: Callable[[], float] | None = None,
    error: float | None = None,
    law: Callable[[float], float] | str | None = None,
) -> Solution:
    """Check a stationary vector against the balance equations and derive everything from it.

    A solver whose arrivals are not the chain's gives its own tail constant, residual and `waiting_law`.
    """
    model = steady.chain.model
    error = require_small(residual(steady) if error is None else error, f"Method {method}")
    busy = steady.chain.space.mean_busy(steady.servers)
    metrics = _metrics(steady, float(busy.sum()))
    law = law or waiting_law(steady, metrics)
    notes = _notes(steady, error, metrics)
    details = Details(
        in_system=steady.in_system,
        at_arrivals=steady.at_arrivals,
        arrival_phases=steady.arrival_phases,
        wait_sf=None if isinstance(law, str) else law,
        no_wait_reason=law if isinstance(law, str) else "",
        xz=(xz or steady.tail_constant) if model.waiting_room is None else None,
    )
    groups = zip(model.group_names, model.servers, busy.tolist(), strict=True)
    return Solution(
        model=model,
        method=method,
        residual=error,
        metrics=metrics,
        group_utilization={name: min(mean / group.count, 1.0) for name, group, mean in groups},
        notes=(*notes, str(wait_out_of_reach(law))) if isinstance(law, str) else notes,
        _details=details,
    )


def _metrics(steady: Steady, busy: float) -> dict[str, float]:
    """Every probability is a sum of its own states, never one minus the others."""
    at_once, waiting, blocked = steady.flows
    admitted, model = at_once + waiting, steady.chain.model
    mean_queue = steady.backlog.mean_queue
    p_block = blocked / (admitted + blocked)
    return {
        "arrival_rate": model.arrival_rate,
        "throughput": model.arrival_rate * (admitted / (admitted + blocked)),
        "utilization": min(busy / steady.chain.c, 1.0),
        "mean_queue": mean_queue,
        "mean_in_system": mean_queue + busy,
        "p_empty": min(steady.boundary[0].sum(), 1.0),
        "p_queue_empty": min(steady.boundary.sum(), 1.0),
        "p_full": min(steady.backlog.levels[-1].sum(), 1.0),
        "p_block": p_block,
        "p_loss": p_block,
        "p_wait": waiting / admitted,
        "mean_wait": mean_queue / admitted,
        "mean_sojourn": (mean_queue + busy) / admitted,
    }


def _notes(steady: Steady, error: float, metrics: dict[str, float]) -> tuple[str, ...]:
    notes = accuracy_notes(error)
    queued = float(steady.backlog.total.sum())
    unlimited = steady.chain.model.waiting_room is None
    if unlimited and 40 * metrics["mean_queue"] > MAX_LISTED_LEVELS * queued:
        notes.append(
            f"The distributions list at most {MAX_LISTED_LEVELS:,} queue lengths; the metrics count them all."
        )
    return tuple(notes)
