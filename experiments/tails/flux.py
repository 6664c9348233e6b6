"""The boundary flux: H as the last server fills, less H as the first one frees, summed over a run."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from experiments.tails.dynamics import (
    CLOCK,
    DUE,
    FIELDS,
    PHASE,
    STARTING,
    Dynamics,
    Indices,
    Pool,
    dynamics,
    samplers,
    state_size,
)
from experiments.tails.events import begin_service, log_h, next_completion, schedule_arrival
from experiments.tails.harmonic import Harmonic
from simq.jit import inlined, kernel
from simq.model.parameters import Array
from simq.simulation.parallel import Hook

BATCHES = 16
CHUNK = 1 << 18  # arrivals between returns to Python, where the clock is rebased
MOST_ENTRIES, MOST_FLOATS = 1 << 16, 1 << 21

_RANDOM, _PRIORITY, _LONGEST_IDLE = range(3)
_RULES = {"random": _RANDOM, "ordered": _PRIORITY, "fastest": _PRIORITY, "longest_idle": _LONGEST_IDLE}

# The kernel's whole numbers, and its sums.
_ARRIVED, _QUEUE, _IDLE, _OLDEST, _KEPT = range(5)
_FLUX, _SPARE, _MASS, _SQUARES, _SPARE_RATE, _ENTERED, _SPACING, _CREDIT = range(8)


class _Idle(NamedTuple):
    rule: int
    servers: Indices
    priority: Indices
    ring: Indices
    """For `longest_idle`, the group of each idle server from the oldest on."""
    service_rate: Array


@dataclass(frozen=True, kw_only=True)
class FluxRun:
    """Sums over one replication.

    Attributes:
        arrivals: Customers in each batch.
        flux: The net flux of H in each batch.
        spare: The services that idle servers could have given in each batch, a control variate.
        mass: The sum of H over entries into the all-busy state.
        squares: The sum of its square.
    """

    arrivals: Indices
    flux: Array
    spare: Array
    mass: float
    squares: float


@dataclass(frozen=True)
class Entries:
    """States of entry, sampled in proportion to H; each stands for `weight` of H per arrival."""

    states: Array
    weight: float


def run_flux(
    h: Harmonic,
    rng: Generator,
    *,
    warmup: int,
    customers: int,
    keep_entries: bool = False,
    hook: Hook | None = None,
) -> tuple[FluxRun, Entries]:
    """Simulate from empty, and measure over `customers` arrivals after the warm-up."""
    walk = _Walk(h, rng, keep_entries, hook)
    walk.run_to(warmup)
    walk.forget()
    ends = np.unique(np.linspace(0, customers, BATCHES + 1).astype(np.int64))
    totals = np.array([walk.run_to(warmup + int(end)) for end in ends])
    flux, spare = np.diff(totals[:, [_FLUX, _SPARE]], axis=0).T
    mass, squares = totals[-1, [_MASS, _SQUARES]]
    run = FluxRun(arrivals=np.diff(ends), flux=flux, spare=spare, mass=mass, squares=squares)
    return run, Entries(walk.entries[: walk.counters[_KEPT]], walk.sums[_SPACING] / customers)


def flux_per_arrival(h: Harmonic, runs: list[FluxRun]) -> Array:
    """One unbiased value a replication.

    Idle servers forgo exactly 1 / load - 1 services per arrival in the long run, and a run with more
    idleness has more flux. The multiple to subtract is fitted to the batches of the other replications.
    """
    arrivals = runs[0].arrivals
    flux = np.array([run.flux for run in runs])
    excess = np.array([run.spare for run in runs]) - arrivals * (1 / h.model.load - 1)
    x, y = (part - part.mean(axis=1, keepdims=True) for part in (excess, flux))
    products, squares = (x * y).sum(axis=1), (x * x).sum(axis=1)
    others = squares.sum() - squares
    multiples = np.divide(products.sum() - products, others, out=np.zeros(len(runs)), where=others > 0)
    return (flux.sum(axis=1) - multiples * excess.sum(axis=1)) / arrivals.sum()


class _Walk:
    """The kernel's arrays."""

    def __init__(self, h: Harmonic, rng: Generator, keep_entries: bool, hook: Hook | None) -> None:
        model, size = h.model, state_size(h)
        self.rng, self.hook, self.dynamics = rng, hook, dynamics(h, twisted=False)
        self.pool = Pool(samplers(h, twisted=False), rng)
        counts = np.array([group.count for group in model.servers], dtype=np.int64)
        self.idle = _Idle(
            rule=_RULES[model.assignment],
            servers=counts,
            priority=np.array(model.priority, dtype=np.int64),
            ring=np.repeat(np.arange(len(counts), dtype=np.int64), counts),
            service_rate=np.array([group.service.rate for group in model.servers], dtype=float),
        )
        self.state = np.zeros(size)
        shares = getattr(h.stream, "phase_probabilities", [1.0])
        self.state[PHASE] = self.dynamics.arrival_phase + rng.choice(len(shares), p=shares)
        self.counters, self.sums = np.zeros(5, dtype=np.int64), np.zeros(8)
        self.counters[_IDLE] = model.server_count
        pairs = max(1, min(MOST_ENTRIES, MOST_FLOATS // size) // 2)
        self.entries = np.empty((2 * pairs * keep_entries, size))

    def forget(self) -> None:
        self.sums[[_FLUX, _SPARE, _MASS, _SQUARES, _SPACING]] = 0
        self.counters[_KEPT] = 0

    def run_to(self, arrivals: int) -> Array:
        """Run on until so many have arrived, and return the sums so far."""
        while (done := int(self.counters[_ARRIVED])) < arrivals:
            if self.hook:
                self.hook(done)
            self.pool.refill()
            self._rebase()
            self.sums[_SPARE_RATE] = self.idle.servers @ self.idle.service_rate
            _run(
                *(self.dynamics, self.idle, self.state, self.pool.times, self.pool.used, self.rng),
                *(self.counters, self.sums, self.entries, min(arrivals, done + CHUNK)),
            )
        return self.sums.copy()

    def _rebase(self) -> None:
        now = self.state[CLOCK]
        self.state[FIELDS + self.dynamics.service_phases :: 2] -= now
        self.state[[CLOCK, DUE]] -= now


@kernel
def _run(
    d: Dynamics,
    idle: _Idle,
    state: Array,
    times: Array,
    used: Indices,
    rng: Generator,
    counters: Indices,
    sums: Array,
    entries: Array,
    arrivals: int,
) -> None:
    """Run until so many have arrived or the pool runs out."""
    while counters[_ARRIVED] < arrivals and not used[-1]:
        before = state[CLOCK]
        group = next_completion(d, state, state[DUE], rng)
        sums[_SPARE] += sums[_SPARE_RATE] * (state[CLOCK] - before)
        if group < 0:
            counters[_ARRIVED] += 1
            if counters[_IDLE] == 0:
                counters[_QUEUE] += 1
            else:
                group = _take(idle, counters, rng)
                sums[_SPARE_RATE] -= idle.service_rate[group]
                if counters[_IDLE] == 0:
                    state[STARTING] = group
                    _enter(math.exp(log_h(d, state)), state, counters, sums, entries, rng)
            schedule_arrival(d, state, times, used, rng)
        elif counters[_QUEUE] > 0:
            counters[_QUEUE] -= 1
        else:
            if counters[_IDLE] == 0:
                sums[_FLUX] += sums[_ENTERED] - math.exp(log_h(d, state))
            _release(idle, counters, group)
            sums[_SPARE_RATE] += idle.service_rate[group]
            group = -1
        if group >= 0:
            begin_service(d, state, group, times, used, rng)


@inlined
def _take(idle: _Idle, counters: Indices, rng: Generator) -> int:
    group = 0
    if idle.rule == _LONGEST_IDLE:
        group = idle.ring[counters[_OLDEST]]
        counters[_OLDEST] = (counters[_OLDEST] + 1) % len(idle.ring)
    elif idle.rule == _PRIORITY:
        for group in idle.priority:
            if idle.servers[group] > 0:
                break
    elif len(idle.servers) > 1:
        place = int(rng.random() * counters[_IDLE])
        while place >= idle.servers[group]:
            place -= idle.servers[group]
            group += 1
    idle.servers[group] -= 1
    counters[_IDLE] -= 1
    return group


@inlined
def _release(idle: _Idle, counters: Indices, group: int) -> None:
    if idle.rule == _LONGEST_IDLE:
        idle.ring[(counters[_OLDEST] + counters[_IDLE]) % len(idle.ring)] = group
    idle.servers[group] += 1
    counters[_IDLE] += 1


@inlined
def _enter(
    weight: float, state: Array, counters: Indices, sums: Array, entries: Array, rng: Generator
) -> None:
    """Note an entry, and keep a copy of the state each time the sum of H passes a multiple of the spacing."""
    sums[_ENTERED] = weight
    sums[_MASS] += weight
    sums[_SQUARES] += weight * weight
    if len(entries) == 0 or not 0 < weight < math.inf:
        return
    if sums[_SPACING] == 0:
        sums[_SPACING], sums[_CREDIT] = weight, weight * rng.random()
    sums[_CREDIT] -= weight
    while sums[_CREDIT] < 0:
        for field in range(len(state)):
            entries[counters[_KEPT], field] = state[field]
        counters[_KEPT] += 1
        sums[_CREDIT] += sums[_SPACING]
        if counters[_KEPT] == len(entries):
            _halve(counters, sums, entries, rng)


@inlined
def _halve(counters: Indices, sums: Array, entries: Array, rng: Generator) -> None:
    """Keep the odd or the even entries at twice the weight, which leaves every expectation as it was."""
    odd = int(2 * rng.random())
    counters[_KEPT] //= 2
    for row in range(counters[_KEPT]):
        for field in range(entries.shape[1]):
            entries[row, field] = entries[2 * row + odd, field]
    sums[_CREDIT] += odd * sums[_SPACING]
    sums[_SPACING] *= 2
