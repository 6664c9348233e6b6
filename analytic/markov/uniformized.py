"""The waiting-time distribution by uniformizing the chain (25) of Neuts and Takahashi (1981).

With a_k the probability of still waiting after k steps of a Poisson clock of rate theta,
P(W > t) = sum_k a_k Poisson(k; theta t). Every term is positive, so far tails keep their digits.
Only sparse blocks are used.
"""

from __future__ import annotations

import math
import threading
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln, pdtrc, xlogy

from analytic.markov.linalg import Array
from analytic.solution import wait_out_of_reach

if TYPE_CHECKING:
    from analytic.markov.backlog import Listed
    from analytic.markov.chain import Chain

_SECONDS_A_STEP = 3e-5
_SECONDS_A_STATE = 4e-9
_SECONDS_ALLOWED = 10.0
_STEPS_ALWAYS_ALLOWED = 3_000
_STEPS_A_BATCH = 16
_SETTLED = 1e-10


class UniformizedWait:
    """P(W > t) from listed levels. Steps are taken as they are needed, and kept."""

    def __init__(self, chain: Chain, backlog: Listed, p_wait: float) -> None:
        self._chain, self._backlog, self._p_wait = chain, backlog, p_wait
        self._size = chain.space.size(chain.c)
        # A little above the fastest rate, or Erlang phases would make the steps periodic.
        spare = 1.0 if self._size == 1 else 1.1
        self._theta = spare * float(chain.space.leaving[-self._size :].max())
        self._walk: _Walk | None = None

    def seconds(self, t: float) -> float:
        """Estimate the time it takes to step as far as `t`."""
        states = self._size * len(self._found)
        return self._theta * t * (_SECONDS_A_STEP + _SECONDS_A_STATE * states)

    def obstacle(self, typical_wait: float) -> str | None:
        """Return why even a typical wait is too many steps away, or None."""
        may_settle = self._size == 1 or self._backlog.eta > 0
        return None if may_settle or self._theta * typical_wait < self._max_steps else self._reason

    def __call__(self, t: float) -> float:
        mean = min(self._theta * t, 1e300)
        spread = math.sqrt(mean) + 5
        with _STEPPING:
            survival, hazard = self._survival(mean + 10 * spread)
        first = min(max(mean - 40 * spread, 0), len(survival))
        k = np.arange(int(first), int(min(mean + 10 * spread, len(survival))))
        total = survival[k] @ np.exp(xlogy(k, mean) - mean - gammaln(k + 1))
        if hazard is not None and hazard < 1:
            total += survival[-1] * _geometric_rest(len(survival) - 1, hazard, mean)
        return float(self._p_wait * total)

    def _survival(self, steps: float) -> tuple[Array, float | None]:
        """Return a_0, a_1, ... and, if they have become geometric, the share lost at each step."""
        if self._size == 1:
            return self._exponential_survival, self._backlog.gap
        if self._walk is None:
            self._walk = _Walk(self._chain, self._backlog, self._found, self._theta)
        walk = self._walk
        while len(walk.survival) <= steps and walk.hazard is None:
            if len(walk.survival) > self._max_steps:
                raise wait_out_of_reach(self._reason)
            walk.advance()
        return np.array(walk.survival), walk.hazard

    @cached_property
    def _exponential_survival(self) -> Array:
        """With exponential servers every step is a completion."""
        found = self._found[:, 0]
        beyond = found[-1] * self._backlog.eta / self._backlog.gap
        survival = np.cumsum(found[::-1])[::-1] + beyond
        return np.asarray(survival / survival[0])

    @cached_property
    def _found(self) -> Array:
        """The rate of arrivals that join, by the number ahead (rows) and the server state."""
        levels = self._backlog.levels
        found = (levels if self._backlog.eta else levels[:-1]) @ self._chain.arrival_rates
        occupied = np.flatnonzero(found.any(axis=1))
        return np.asarray(found[: occupied[-1] + 1] / found.max())

    @property
    def _max_steps(self) -> float:
        affordable = _SECONDS_ALLOWED / self.seconds(1 / self._theta)
        # A wide level was costly to solve, so its waits may cost in proportion.
        return max(affordable, min(_STEPS_ALWAYS_ALLOWED, self._size))

    @property
    def _reason(self) -> str:
        states = self._size * len(self._found)
        return f"it would take more than {self._max_steps:,.0f} steps over {states:,} states"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_walk": None}


_STEPPING = threading.Lock()


class _Walk:
    """Where those still waiting are, by server state (rows) and number ahead (columns).

    Beyond the last column each is eta times the one before, and a step keeps that so.
    """

    def __init__(self, chain: Chain, backlog: Listed, found: Array, theta: float) -> None:
        space = chain.space
        stay = sparse.eye_array(found.shape[1]) + space.move.sparse(chain.c) / theta
        self._stay, self._advance = stay.T.tocsr(), (space.handover / theta).T.tocsr()
        self._eta, self._beyond = backlog.eta, backlog.eta / backlog.gap
        self._waiting = np.ascontiguousarray(found.T)
        self._waiting /= self._mass(self._waiting)
        self._limit = found[-1] / found[-1].sum()
        self.survival = [1.0]
        self.hazard: float | None = None

    def _mass(self, waiting: Array) -> float:
        return float(waiting.sum() + self._beyond * waiting[:, -1].sum())

    def advance(self) -> None:
        waiting, survival = self._waiting, []
        for _ in range(_STEPS_A_BATCH):
            advanced, waiting = self._advance @ waiting, self._stay @ waiting
            waiting[:, :-1] += advanced[:, 1:]
            waiting[:, -1] += self._eta * advanced[:, -1]
            survival.append(self._mass(waiting))
        self._waiting = self._trimmed(waiting)
        self.survival += survival
        if survival[-1] < 1e-305:
            self.hazard = 1.0
        elif self._eta and self._waiting.shape[1] == 1:
            # From the limit itself: a fast phase has too little mass to have settled, but much of the flow.
            self.hazard = float((self._advance @ self._limit).sum()) / (1 + self._beyond)

    def _trimmed(self, waiting: Array) -> Array:
        """Drop the last columns if they are empty, or follow the geometric law already."""
        masses = waiting.sum(axis=0)
        keep = max(int(np.count_nonzero(np.cumsum(masses[::-1]) > 1e-305)), 1)
        expected = masses[keep - 1]
        while self._eta and keep > 1:
            expected /= self._eta
            if np.abs(waiting[:, keep - 2] - expected * self._limit).sum() > _SETTLED * expected:
                break
            keep -= 1
        return np.ascontiguousarray(waiting[:, :keep])


def _geometric_rest(last: int, hazard: float, mean: float) -> float:
    """Return the sum of (1 - hazard)^(k - last) Poisson(k; mean) over k > last."""
    tail = pdtrc(last, mean * (1 - hazard))
    if tail > 1e-290:
        return math.exp(math.log(tail) - hazard * mean - last * math.log1p(-hazard))
    k = np.arange(last + 1, last + 1000)
    logs = (k - last) * math.log1p(-hazard) + xlogy(k, mean) - mean - gammaln(k + 1)
    return float(np.exp(logs).sum())
