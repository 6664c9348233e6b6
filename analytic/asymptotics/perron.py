"""Perron roots and vectors of the twisted generators of one server and one arrival stream."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from analytic.asymptotics.cumulants import abscissa, log_solve, log_sum
from analytic.asymptotics.roots import REACH, crossing
from simq.errors import UnsupportedError
from simq.model.parameters import Array

if TYPE_CHECKING:
    from simq import MAP, PH


def phase_vectors(law: PH, s: float, margin: float = math.inf) -> tuple[Array, Array]:
    """Return the logarithms of the Perron vectors u, v of S + z S0 alpha, with u 1 = u v = 1.

    Here -s is the eigenvalue, so that 1 / z = E exp(sX): Neuts and Takahashi (17) and (36).
    `margin` is the distance from s to the abscissa, which is used where it is the smaller.
    """
    eye = np.eye(law.order)
    base, shift = (-law.S - abscissa(law.S) * eye, margin) if margin < s else (-law.S, -s)
    while True:
        matrix = base + shift * eye
        left, right = log_solve(matrix.T, law.alpha), log_solve(matrix, law.exit_rates)
        if left is not None and right is not None:
            left = left - log_sum(left)
            return left, right - log_sum(left + right)
        # The abscissa of a cyclic law is itself rounded; the vectors are not sensitive to that.
        shift += max(abs(shift), 1e-16 * abs(s))


class TwistedMap:
    """D0 + exp(theta) D1 of a MAP, on the phases that recur."""

    def __init__(self, stream: MAP) -> None:
        from scipy.sparse.csgraph import breadth_first_order

        self._rate = stream.rate
        self._order = stream.order
        start = int(np.argmax(stream.phase_probabilities))
        reached = breadth_first_order(stream.D0 + stream.D1 > 0, start, return_predecessors=False)
        self._kept = np.sort(reached)
        block = np.ix_(self._kept, self._kept)
        self._D0, self._D1 = stream.D0[block], stream.D1[block]
        # Rebuilt from the off-diagonal rates, because D0 + D1 loses the digits of slow switching.
        self._Q = self._D0 + self._D1
        np.fill_diagonal(self._Q, 0)
        np.fill_diagonal(self._Q, -self._Q.sum(axis=1))

    def fall(self, theta: float) -> float:
        """Return the Perron root."""
        if theta <= 1:
            # From l (Q + expm1(theta) D1) 1 = root: accurate however small the root is.
            left = _perron(self._twisted(theta).T)[1]
            return math.expm1(theta) * float(left @ self._D1.sum(axis=1))
        if theta > REACH:
            raise UnsupportedError("The load is so low that eta is below 1e-299: nobody waits.")
        start = theta * self._rate

        def excess(y: float) -> float:
            radius = _perron(self._embedded(start * math.exp(y)))[0]
            return -math.log(max(radius, 1e-320)) / theta - 1

        return start * math.exp(crossing(excess))

    def vectors(self, theta: float, root: float) -> tuple[Array, Array]:
        """Return the Perron vectors l and r, with l 1 = l r = 1 and zeros at transient phases."""
        if theta <= 1:
            left, right = _perron(self._twisted(theta).T)[1], _perron(self._twisted(theta))[1]
        else:
            embedded = self._embedded(root)
            # One more step restores the digits of the small entries.
            entering = _perron(embedded.T)[1] @ embedded
            left = np.linalg.solve(self._shifted(root).T, entering / entering.sum())
            right = embedded @ _perron(embedded)[1]
        full = np.zeros((2, self._order))
        full[:, self._kept] = left / left.sum(), right * left.sum() / (left @ right)
        return full[0], full[1]

    def _twisted(self, theta: float) -> Array:
        return np.asarray(self._Q + math.expm1(theta) * self._D1)

    def _shifted(self, s: float) -> Array:
        return np.asarray(s * np.eye(len(self._D0)) - self._D0)

    def _embedded(self, s: float) -> Array:
        """Return E[exp(-s gap); next phase], whose spectral radius is exp(-theta) at the root."""
        return np.asarray(np.linalg.solve(self._shifted(s), self._D1))


def _perron(matrix: Array) -> tuple[float, Array]:
    """Return the eigenvalue with the largest real part, and its right vector, summing to 1."""
    values, vectors = np.linalg.eig(matrix)
    best = np.argmax(values.real)
    vector = np.abs(vectors[:, best])
    return float(values[best].real), vector / vector.sum()
