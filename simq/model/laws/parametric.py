"""Continuous laws with closed forms."""

import math
from typing import Any

import numpy as np
from scipy import special

from simq.model.laws.base import Law
from simq.model.parameters import Array


class GammaLaw(Law):
    def __init__(self, shape: float, mean: float) -> None:
        self.shape, self.scale = shape, mean / shape
        self.mean, self.variance = mean, mean**2 / shape

    @property
    def decay_rate(self) -> float:
        return 1 / self.scale

    def moment(self, k: int) -> float:
        return math.prod((self.shape + j) * self.scale for j in range(k))

    def pdf(self, x: Array) -> Array:
        z = x / self.scale
        return np.exp(special.xlogy(self.shape - 1, z) - z - special.gammaln(self.shape)) / self.scale

    def cdf(self, x: Array) -> Array:
        return special.gammainc(self.shape, x / self.scale)

    def sf(self, x: Array) -> Array:
        return special.gammaincc(self.shape, x / self.scale)

    def ppf(self, q: Array) -> Array:
        return special.gammaincinv(self.shape, q) * self.scale

    def isf(self, q: Array) -> Array:
        return special.gammainccinv(self.shape, q) * self.scale

    def laplace(self, s: Any) -> Any:
        return np.exp(-self.shape * special.log1p(s * self.scale))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        draws = rng.standard_exponential(size) if self.shape == 1 else rng.standard_gamma(self.shape, size)
        draws *= self.scale
        return draws


class LognormalLaw(Law):
    def __init__(self, mean: float, scv: float) -> None:
        self.sigma = math.sqrt(math.log1p(scv))
        self.mu = math.log(mean) - self.sigma**2 / 2
        self.mean, self.variance = mean, mean**2 * scv

    @property
    def decay_rate(self) -> float:
        return 0.0

    def moment(self, k: int) -> float:
        return float(np.exp(k * self.mu + (k * self.sigma) ** 2 / 2))

    def _score(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(x) - self.mu) / self.sigma

    def pdf(self, x: Array) -> Array:
        bell = np.exp(-(self._score(x) ** 2) / 2) / (self.sigma * math.sqrt(2 * math.pi))
        return bell / np.where(x > 0, x, 1.0)

    def cdf(self, x: Array) -> Array:
        return special.ndtr(self._score(x))

    def sf(self, x: Array) -> Array:
        return special.ndtr(-self._score(x))

    def ppf(self, q: Array) -> Array:
        return np.exp(self.mu + self.sigma * special.ndtri(q))

    def isf(self, q: Array) -> Array:
        return np.exp(self.mu - self.sigma * special.ndtri(q))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return np.exp(self.mu + self.sigma * rng.standard_normal(size))


class WeibullLaw(Law):
    def __init__(self, mean: float, scv: float) -> None:
        from scipy.optimize import brentq

        def excess(power: float) -> float:
            return special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power) - math.log1p(scv)

        self.shape = 1.0 if scv == 1 else 1 / brentq(excess, 1e-5, 50, xtol=1e-18)
        self.scale = mean / math.gamma(1 + 1 / self.shape)
        self.mean, self.variance = mean, mean**2 * scv

    @property
    def decay_rate(self) -> float:
        return 1 / self.scale if self.shape == 1 else math.inf if self.shape > 1 else 0.0

    def moment(self, k: int) -> float:
        return float(np.exp(k * math.log(self.scale) + special.gammaln(1 + k / self.shape)))

    def _hazard(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            return (x / self.scale) ** self.shape

    def pdf(self, x: Array) -> Array:
        return (
            self.shape / self.scale * np.exp(special.xlogy(self.shape - 1, x / self.scale) - self._hazard(x))
        )

    def cdf(self, x: Array) -> Array:
        return -np.expm1(-self._hazard(x))

    def sf(self, x: Array) -> Array:
        return np.exp(-self._hazard(x))

    def ppf(self, q: Array) -> Array:
        return self.scale * (-np.log1p(-q)) ** (1 / self.shape)

    def isf(self, q: Array) -> Array:
        return self.scale * (-np.log(q)) ** (1 / self.shape)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.scale * rng.standard_exponential(size) ** (1 / self.shape)


class UniformLaw(Law):
    def __init__(self, low: float, high: float) -> None:
        self.low, self.high, self.width = low, high, high - low
        self.support = (low, high)
        self.mean, self.variance = (low + high) / 2, self.width**2 / 12

    @property
    def decay_rate(self) -> float:
        return math.inf

    def moment(self, k: int) -> float:
        powers = np.arange(k + 1.0)
        return float(np.mean(self.low**powers * self.high ** (k - powers)))

    def pdf(self, x: Array) -> Array:
        return ((x >= self.low) & (x <= self.high)) / self.width

    def cdf(self, x: Array) -> Array:
        return np.clip((x - self.low) / self.width, 0, 1)

    def sf(self, x: Array) -> Array:
        return np.clip((self.high - x) / self.width, 0, 1)

    def ppf(self, q: Array) -> Array:
        return self.low + q * self.width

    def isf(self, q: Array) -> Array:
        return self.high - q * self.width

    def laplace(self, s: Any) -> Any:
        z = s * self.width
        return np.exp(-s * self.low) * np.divide(-special.expm1(-z), z, out=np.ones_like(z), where=z != 0)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.uniform(self.low, self.high, size)
