"""Distributions of the innovations: a scipy distribution, an h that is a density, or a sample."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from .._typing import Array
from .base import HFunction
from .custom import HLike, as_h, as_scipy

#: Whatever may be passed as ``dist=``: a scipy distribution, an h that is a density, or a sample.
DistLike: TypeAlias = HLike | ArrayLike


class Distribution(ABC):
    """A distribution as quadrature nodes and weights, that can also be drawn from."""

    nodes: Array
    weights: Array

    def expect(self, values: Array) -> float:
        """The expectation of a function, from its values at the nodes."""
        return float(values @ self.weights)

    @abstractmethod
    def quantile(self, u: Array) -> Array: ...

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.quantile(rng.random(size))


class Empirical(Distribution):
    def __init__(self, sample: Array) -> None:
        self.nodes, self.weights = sample, np.full(len(sample), 1 / len(sample))

    def quantile(self, u: Array) -> Array:
        return np.sort(self.nodes)[(u * len(self.nodes)).astype(int)]


class Continuous(Distribution):
    """The trapezoid rule in log |z| on each side of 0.

    A kink at 0 does not disturb it, and a power tail becomes a geometric series, which shows
    whether an expectation exists and can be summed to its end.
    """

    def __init__(self, log_pdf: Any, support: tuple[float, float], centre: float) -> None:
        self._log_pdf, self._support, self._centre = log_pdf, support, centre

    @cached_property
    def _rule(self) -> tuple[Array, Array, list[slice]]:
        low, high = self._support
        for step in (0.02, 0.002, 0.0002):
            t = np.arange(-45.0, 45.0, step)
            left = self._side(t, -high, -low, -1.0)
            right = self._side(t, low, high, 1.0)
            nodes, weights = (np.r_[a[::-1], b] for a, b in zip(left, right, strict=True))
            weights *= step
            reach = round(1 / step)
            tails = [slice(reach, None, -reach)] * bool(low == -np.inf)
            tails += [slice(-1 - reach, None, reach)] * bool(high == np.inf)
            self._reach = reach
            if abs(self._sum(weights, tails) - 1) < 1e-7:
                return nodes, weights, tails
        if not abs(self._sum(weights, tails) - 1) < 1e-4:
            raise ValueError("The density of dist does not integrate to 1. Pass a sample of it.")
        return nodes, weights, tails

    def _side(self, t: Array, low: float, high: float, sign: float) -> tuple[Array, Array]:
        """Nodes and weights for the part of (low, high) above 0, reflected by `sign`."""
        low = max(low, 0.0)
        if high <= low:
            return np.empty(0), np.empty(0)
        if np.isfinite(high):
            offset = (high - low) * expit(t)
            slope = offset * expit(-t)
        else:
            offset = slope = self._centre * np.exp(t)
        z = sign * (low + offset)
        with np.errstate(all="ignore"):
            weights = np.exp(self._log_pdf(z)) * slope
        kept = (weights > 1e-280) & np.isfinite(weights)
        return z[kept], weights[kept]

    def _sum(self, parts: Array, tails: list[slice]) -> float:
        total = float(parts.sum())
        for tail in tails:
            inner, last = parts[tail][:2] if len(parts[tail]) > 1 else (0.0, 0.0)
            if last * inner > 0:
                ratio = (last / inner) ** (1 / self._reach)
                total += last * ratio / (1 - ratio) if ratio < 1 - 1e-9 else last * np.inf
        return total

    @property
    def nodes(self) -> Array:  # type: ignore[override]
        return self._rule[0]

    @property
    def weights(self) -> Array:  # type: ignore[override]
        return self._rule[1]

    def expect(self, values: Array) -> float:
        return self._sum(values * self.weights, self._rule[2])

    def rough_quantile(self, u: Array) -> Array:
        """The quantiles of the quadrature rule. They are quick, and good to about three digits."""
        return np.interp(u, np.cumsum(self.weights) - self.weights / 2, self.nodes)

    def quantile(self, u: Array) -> Array:
        return self.rough_quantile(u)

    def excess(self, edge: float, sign: float) -> float:
        """The mean of the positive part of `sign` (z − edge)."""
        room, step = sign * (self._support[int(sign > 0)] - edge), 0.02
        tail = Continuous(lambda x: self._log_pdf(edge + sign * x), (0.0, room), self._centre)
        tail._reach = reach = round(1 / step)
        x, weights = tail._side(np.arange(-20.0, 45.0, step), 0.0, room, 1.0)
        return tail._sum(x * weights * step, [slice(-1 - reach, None, reach)] * math.isinf(room))


class ScipyDistribution(Continuous):
    def __init__(self, distribution: Any) -> None:
        self._distribution, self._frozen = distribution, hasattr(distribution, "ppf")
        centre = float(np.abs(self.quantile(np.array([0.25, 0.75]))).max())
        if not np.isfinite(centre):
            raise ValueError("dist has invalid parameters: its quartiles are not finite.")
        super().__init__(distribution.logpdf, distribution.support(), centre)

    def quantile(self, u: Array) -> Array:
        return self._distribution.ppf(u) if self._frozen else self._distribution.icdf(u)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        if self._frozen:
            return self._distribution.rvs(size=size, random_state=rng)
        return self._distribution.sample(size, rng=rng)


def as_distribution(dist: Any) -> Distribution:
    """What a scipy distribution, an h that is a density, or a sample stands for."""
    if (distribution := as_scipy(dist)) is not None:
        return ScipyDistribution(distribution)
    if isinstance(dist, str | HFunction) or callable(dist):
        h = as_h(dist)
        if h.distribution is not None:
            return ScipyDistribution(h.distribution)
        if not h.is_density:
            raise ValueError(f"dist = {h.name} does not integrate to 1. Give a density.")
        return Continuous(h.log_h, (-np.inf, np.inf), h.width)
    sample = np.asarray(dist, float)
    if sample.ndim != 1 or len(sample) < 2 or not np.isfinite(sample).all() or not sample.any():
        raise ValueError(
            "dist must be a scipy distribution, an h that is a density, or a one-dimensional "
            "sample of finite numbers that are not all 0. Drop any NaN first."
        )
    return Empirical(sample)
