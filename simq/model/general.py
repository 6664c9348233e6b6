"""Distributions that are not of phase type in general."""

import os
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simq import checks
from simq.errors import InputError
from simq.model import parameters
from simq.model.component import explains_calls
from simq.model.distribution import Distribution
from simq.model.laws.atoms import AtomsLaw
from simq.model.laws.base import Law
from simq.model.laws.parametric import GammaLaw, LognormalLaw, UniformLaw, WeibullLaw
from simq.model.limits import MAX_PHASES
from simq.model.measured import MAX_VALUES, Measured
from simq.model.parameters import Array
from simq.model.phase_type import PH, Erlang, Exponential


class Deterministic(Distribution):
    """Always `value`."""

    _type = "deterministic"

    @explains_calls
    def __init__(self, value: float) -> None:
        value = parameters.positive("value", value)
        self._define_law(AtomsLaw(np.array([value])), {"value": value})


class Uniform(Distribution):
    """Uniform from `low` to `high`."""

    _type = "uniform"

    @explains_calls
    def __init__(self, low: float, high: float, *, max: float | None = None) -> None:
        low, high = checks.number("low", low, at_least=0), parameters.positive("high", high)
        if high <= low:
            raise InputError(f"`high` ({high:g}) must be above `low` ({low:g}).")
        self._define_law(UniformLaw(low, high), {"low": low, "high": high}, max)


class _TwoMoments(Distribution):
    @explains_calls
    def __init__(self, *, mean: float, scv: float, max: float | None = None) -> None:
        mean, scv = parameters.positive("mean", mean), parameters.scv(scv)
        self._define_law(self._law_of(mean, scv), {"mean": mean, "scv": scv}, max)

    def _law_of(self, mean: float, scv: float) -> Law:
        raise NotImplementedError


class Gamma(_TwoMoments):
    """The gamma law with the given `mean` and `scv`; its shape is 1 / scv."""

    _type = "gamma"

    def _law_of(self, mean: float, scv: float) -> Law:
        return GammaLaw(1 / scv, mean)

    def as_ph(self) -> PH | None:
        phases = round(1 / self.scv)
        if "max" in self._keys or abs(phases * self.scv - 1) > 1e-12 or phases > MAX_PHASES:
            return None
        return Erlang(phases, mean=self.mean)


class Lognormal(_TwoMoments):
    """The lognormal law; `mean` and `scv` are those of the time itself, not of its logarithm."""

    _type = "lognormal"

    def _law_of(self, mean: float, scv: float) -> Law:
        return LognormalLaw(mean, scv)


class Weibull(_TwoMoments):
    """The Weibull law with the given `mean` and `scv`."""

    _type = "weibull"

    def _law_of(self, mean: float, scv: float) -> Law:
        return WeibullLaw(mean, scv)

    def as_ph(self) -> PH | None:
        return Exponential(mean=self.mean) if self._keys["scv"] == 1 and "max" not in self._keys else None

    def _name(self) -> str:
        return "Weibull"


class Discrete(Distribution):
    """Each of `values` with the probability in `probs`."""

    _type = "discrete"

    @explains_calls
    def __init__(self, values: ArrayLike, probs: ArrayLike) -> None:
        notes: list[str] = []
        points = parameters.vector("values", values, at_least=0, longest=MAX_VALUES)
        weights = parameters.vector("probs", probs, at_least=0, longest=MAX_VALUES)
        parameters.same_length(values=points, probs=weights)
        weights = parameters.summing_to_one("probs", weights, notes)
        law = AtomsLaw(points, weights)
        parameters.positive("the mean of the values", law.mean)
        self._define_law(law, {"values": points, "probs": weights}, notes=notes)


class Empirical(Measured, Distribution):
    """Measured `values`, or those in a `file`, times `scale`, resampled independently.

    Further keywords, such as `column`, say how to read the file.
    """

    _type = "empirical"

    @explains_calls
    def __init__(
        self,
        values: ArrayLike | None = None,
        *,
        file: str | os.PathLike[str] | None = None,
        scale: float | None = None,
        **reading: Any,
    ) -> None:
        self._read("values", values, file, scale, reading)

    @property
    def values(self) -> Array:
        return self._data

    @cached_property
    def _law(self) -> Law:  # type: ignore[override]
        return AtomsLaw(self._data)

    def _name(self) -> str:
        return f"empirical, {len(self._data):,} values{self._source()}"
