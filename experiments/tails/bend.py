"""How quickly a log tail straightens: the gap between its first two decay rates.

A gentle bend can hide in the noise and still bias a fitted slope, so the data alone cannot place a window.
The next rate after xi belongs to the slowest way in which a server or a MAP forgets its phase. With that
relaxation rate gamma acting as killing on a Brownian queue, the rate solves s (s - xi) = gamma xi / kappa,
where kappa is the relative drift of the twisted queue. This is a scale for the window, not a result.
"""

from __future__ import annotations

import cmath
import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from simq import MAP
from simq.model.distribution import Distribution

if TYPE_CHECKING:
    from analytic.asymptotics.rates import DecayRates
    from experiments.tails.harmonic import Pace
    from simq.model.parameters import Array

MOST_PHASES = 200


def wait_gap(rates: DecayRates, pace: Pace) -> float:
    """The second decay rate of P(W > t) less xi, roughly; infinite where the tail is one exponential."""
    gaps = [math.inf]
    laws = dict(zip((group.service for group in rates.model.servers), pace.service_means, strict=True))
    for law, twisted_mean in laws.items():
        gammas = _service_relaxation(law, rates.eta, twisted_mean)
        gaps += np.maximum(gammas.real, _killed(gammas, rates.xi, pace.drift / pace.arrival_rate)).tolist()
    streams = rates.model.streams
    for stream in dict.fromkeys(streams):
        if isinstance(stream, MAP):
            gammas = _relaxation(stream.D0 + stream.D1 / rates.eta)
        elif isinstance(stream, Distribution) and len(streams) > 1:  # Alone, it forgets at each arrival.
            gammas = _service_relaxation(stream, 1 / rates.eta, stream.mean)
        else:
            continue
        gaps += _killed(gammas, rates.xi, pace.drift / pace.capacity).tolist()
    return max(min(gaps), 0.0)


def queue_gap(wait_gap: float, pace: Pace) -> float:
    """The same for the number in system, per customer: the queue holds the arrivals of one wait."""
    return math.log1p(wait_gap / pace.arrival_rate)


def _killed(gammas: NDArray[np.complex128], xi: float, kappa: float) -> Array:
    return xi / 2 * (np.sqrt(1 + 4 * gammas / (xi * kappa)).real - 1)


def _service_relaxation(law: Distribution, z: float, twisted_mean: float) -> NDArray[np.complex128]:
    form = law.as_me()
    if form is not None and form.order <= MOST_PHASES:
        return _relaxation(form.S + z * np.outer(form.exit_rates, form.alpha))
    # As for the gamma law of the same variability.
    shape = 1 / max(law.scv, 1e-6)
    turn = 1 - cmath.exp(2j * math.pi / shape) if shape >= 2 else 1 + 0j
    return np.array([shape * turn / twisted_mean])


def _relaxation(generator: Array) -> NDArray[np.complex128]:
    """The distances from the Perron root to the other eigenvalues."""
    values = np.sort_complex(np.linalg.eigvals(generator))
    return values[-1] - values[:-1]
