"""GI/G/2/0 for any laws, approximately: Kovalenko and Atkinson (1994), section 3.

Times are cut at a length L and rounded up to multiples of L / m. Rounding adds less than one step to
each time, so the change from adding a whole further step estimates its effect; the effect of the cut is
estimated by doubling L.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from analytic.loss.lattice import Outcome, solve_lattice
from analytic.renewal.quadrature import Array, Quadrature
from analytic.solution import Details, Solution
from simq import checks
from simq.errors import InputError, UnsupportedError
from simq.model.distribution import Distribution

if TYPE_CHECKING:
    from simq.model.queue import Model

POINTS = 1 << 15
MAX_POINTS = 1 << 18
_COARSEST = 0.05  # The longest step, as a share of the mean gap and of the mean service time.
_ROUNDING = 1e-12


class Discretised(NamedTuple):
    """The loss probability of a discretised system, and its traffic intensity s / a."""

    p_loss: float
    intensity: float


def discrete_time_loss(model: Model, *, length: float, points: int) -> Discretised:
    """Discretise exactly as the paper does, with both laws cut at L = `length` and m = `points`."""
    points = checks.integer("points", points, at_least=1, at_most=MAX_POINTS)
    step = checks.number("length", length, above=0) / points
    p, q = (_rounded_up(law, step, points) for law in _laws(model))
    if not p.sum() > 0 < q.sum():
        raise InputError(f"`length` = {length:g} leaves nothing of the gaps or the service times; raise it.")
    p, q = p / p.sum(), q / q.sum()
    steps = np.arange(points + 1)
    return Discretised(solve_lattice(p, q).p_loss, float(q @ steps / (p @ steps)))


def solve_discretised(model: Model, name: str) -> Solution:
    """Choose L and m, solve, and estimate the error. Gaps are not cut, as all beyond L act alike."""
    gaps, service = _laws(model)
    length, cut_share = _length(gaps, service)
    step = _step(gaps, service, length)
    points = math.ceil(length / step * (1 - _ROUNDING))
    rounded = [not _on_grid(law, step) for law in (gaps, service)]
    if max(cut_share, rounded[0] * step / gaps.mean, rounded[1] * step / service.mean) > _COARSEST:
        raise UnsupportedError(
            f"A grid of {POINTS:,} points cannot both reach the longest services ({length:.3g}) and "
            f"resolve the mean gap ({gaps.mean:.3g}) and service ({service.mean:.3g})"
        )
    p, q = _rounded_up(gaps, step, points), _rounded_up(service, step, points)
    q /= q.sum()
    outcome = solve_lattice(p, q)

    changes = []
    if rounded[0]:
        changes.append(solve_lattice(np.append(0, p[:-1]), q))
    if rounded[1]:
        changes.append(solve_lattice(_rounded_up(gaps, step, points + 1), np.append(0, q)))
    if cut_share > 0:
        longer = _rounded_up(service, step, 2 * points)
        changes.append(solve_lattice(_rounded_up(gaps, step, 2 * points), longer / longer.sum()))
    error = sum(abs(other.p_loss - outcome.p_loss) for other in changes)
    error += (2 * cut_share + 1e-8) * outcome.p_loss + 1e-14

    values, probs, _ = Quadrature(gaps).points([points * step])
    beyond = probs @ np.maximum(values / step - points, 0)
    gap_steps = p @ np.arange(points + 1) + (1 - p.sum()) * points + beyond
    note = (
        f"This is an approximation: times were rounded up to multiples of {step:.3g} and services cut at "
        f"{points * step:.3g}. The estimated error of p_loss is {error:.1e}; `residual` is that error "
        "relative to p_loss."
    )
    busy = (1 - outcome.p_loss) * float(q @ np.arange(points + 1) / gap_steps)
    return _solution(model, name, outcome, (busy, outcome.both_busy / gap_steps), error, note)


def _solution(
    model: Model, name: str, outcome: Outcome, averages: tuple[float, float], error: float, note: str
) -> Solution:
    """`averages` holds the mean number busy and the share of time with both busy."""
    busy, p_full = min(averages[0], 2.0), min(averages[1], 1.0)
    in_system = np.maximum([1 - busy + p_full, busy - 2 * p_full, p_full], 0)
    metrics = {
        "arrival_rate": model.arrival_rate,
        "throughput": model.arrival_rate * (1 - outcome.p_loss),
        "utilization": busy / 2,
        "mean_in_system": busy,
        "mean_sojourn": model.servers[0].service.mean,
        "p_empty": in_system[0],
        "p_queue_empty": 1.0,
        "p_full": p_full,
        **dict.fromkeys(("p_block", "p_loss"), outcome.p_loss),
        **dict.fromkeys(("mean_queue", "p_wait", "mean_wait"), 0.0),
    }
    return Solution(
        model=model,
        method=name,
        residual=error / max(outcome.p_loss, error),
        exact=False,
        metrics=metrics,
        group_utilization=dict.fromkeys(model.group_names, busy / 2),
        notes=(note,),
        _details=Details(in_system=in_system, at_arrivals=outcome.at_arrivals),
    )


def _laws(model: Model) -> tuple[Distribution, Distribution]:
    assert isinstance(model.arrivals, Distribution)
    return model.arrivals, model.servers[0].service


def _rounded_up(law: Distribution, step: float, points: int) -> Array:
    """Return the probabilities of 0, 1, ..., `points` steps. A time of 0 takes one step too."""
    beyond = law.sf(step * (1 + _ROUNDING) * np.arange(1, points + 1))
    return np.append(0, np.maximum(-np.diff(beyond, prepend=1), 0))


def _length(gaps: Distribution, service: Distribution) -> tuple[float, float]:
    """Return the L at which cutting and rounding cost least together, and the share of the mean beyond it."""
    values, probs, _ = Quadrature(service).points()
    top = service.support[1]
    lengths = np.minimum(service.mean * 2.0 ** np.arange(0, 30, 0.25), top)
    # Taken from the mean, so that what lies beyond the last point counts too.
    kept = np.append(0, np.cumsum(values * probs))[np.searchsorted(values, lengths, side="right")]
    shares = np.where(lengths < top, np.maximum(1 - kept / service.mean, 1e-16), 0)
    costs = shares + lengths / POINTS * (gaps.rate + service.rate)
    # Where a low load makes losses rare they come from the longest services, so those are worth more.
    best = int(np.argmin(costs + 20 * shares * (costs.min() < 1e-2)))
    return float(lengths[best]), float(shares[best])


def _step(gaps: Distribution, service: Distribution, length: float) -> float:
    """Return about length / POINTS; if it can be, a divisor of all values of the discrete laws."""
    finest = length / POINTS
    atoms = [law.atoms[0] for law in (gaps, service) if law.atoms is not None]
    values = np.concatenate([[], *atoms])
    values = values[(values > 0) & (values <= 2 * length)]
    unit = float(values.min()) if len(values) else 0.0
    while unit >= finest:
        stray = values[~_whole(values / unit)]
        if not len(stray):
            exact = _on_grid(gaps, unit) and _on_grid(service, unit)
            return unit if exact else unit / math.floor(unit / finest)
        unit /= max(Fraction(stray[0] / unit).limit_denominator(POINTS).denominator, 2)
    return finest


def _on_grid(law: Distribution, step: float) -> bool:
    return law.atoms is not None and law.support[0] > 0 and bool(_whole(law.atoms[0] / step).all())


def _whole(ratios: Array) -> Array:
    return np.asarray(np.abs(ratios - np.round(ratios)) <= _ROUNDING / 2 * ratios)
