"""Distributions of the innovations: a scipy distribution, an h that is a density, or a sample."""

import math
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from .._typing import Array
from .custom import Function, HLike, as_h, as_scipy

#: Whatever may be passed as ``dist=``: a scipy distribution, an h that is a density, or a sample.
DistLike: TypeAlias = HLike | ArrayLike


class Empirical:
    """A sample. Like `Continuous`, it has the nodes and weights of a quadrature rule."""

    def __init__(self, sample: Array) -> None:
        self.nodes, self.weights = sample, np.full(len(sample), 1 / len(sample))

    def expect(self, values: Array) -> float:
        """The expectation of a function, from its values at the nodes."""
        return float(values @ self.weights)

    def quantile(self, u: Array) -> Array:
        return np.sort(self.nodes)[(u * len(self.nodes)).astype(int)]

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.quantile(rng.random(size))


class _Rule:
    """The trapezoid rule in log |z| on each side of 0, for a density whose typical |z| is `size`.

    A kink at 0 does not disturb it. A power tail becomes a geometric series, which shows whether
    an expectation exists, and can be summed to its end.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, log_pdf: Function, support: tuple[float, float], size: float, step: float
    ) -> None:
        self._support, self._step, (low, high) = support, step, support
        t = np.arange(-45.0, 45.0, step)
        left, right = _side(t[::-1], -high, -low, size), _side(t, low, high, size)
        z, slopes = np.hstack([left * [[-1], [1]], right])
        weights = np.exp(log_pdf(z)) * slopes
        kept = (weights > 1e-280) & np.isfinite(weights)
        self.nodes, self.weights = z[kept], step * weights[kept]

    def expect(self, values: Array | float) -> float:
        parts, apart = values * self.weights, round(1 / self._step)
        total = float(parts.sum())
        for end, tail in zip(self._support, (parts, parts[::-1]), strict=True):
            if math.isinf(end) and len(tail) > apart and tail[0] * tail[apart] > 0:
                ratio = (tail[0] / tail[apart]) ** self._step
                total += tail[0] * (ratio / (1 - ratio) if ratio < 1 - 1e-9 else np.inf)
        return total


def _side(t: Array, low: float, high: float, size: float) -> Array:
    """Nodes for the part of (low, high) that is above 0, and their derivatives by t."""
    if high <= (low := max(low, 0.0)):
        return np.empty((2, 0))
    if math.isinf(high):
        return size * np.exp(t) + [[low], [0.0]]
    offset = (high - low) * expit(t)
    return np.array([low + offset, offset * expit(-t)])


class Continuous:
    """A density, whose typical |z| is `size`."""

    def __init__(self, log_pdf: Function, support: tuple[float, float], size: float) -> None:
        self._log_pdf, self._support, self._size = log_pdf, support, size

    @cached_property
    def _rule(self) -> _Rule:
        """The coarsest rule under which the density integrates to 1."""
        for step in (0.02, 0.002, 0.0002):
            rule = _Rule(self._log_pdf, self._support, self._size, step)
            if (error := abs(rule.expect(1.0) - 1)) < 1e-7:
                break
        if not error < 1e-4:
            raise ValueError("dist does not integrate to 1. Give a density, or a sample.")
        return rule

    @property
    def nodes(self) -> Array:
        return self._rule.nodes

    @property
    def weights(self) -> Array:
        return self._rule.weights

    def expect(self, values: Array) -> float:
        return self._rule.expect(values)

    def rough_quantile(self, u: Array) -> Array:
        """The quantiles of the quadrature rule. They are quick, and good to about three digits."""
        return np.interp(u, np.cumsum(self.weights) - self.weights / 2, self.nodes)

    quantile = rough_quantile

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.quantile(rng.random(size))

    def excess(self, edge: float, sign: float) -> float:
        """The mean of the positive part of `sign` (z − edge)."""
        room = sign * (self._support[int(sign > 0)] - edge)
        tail = _Rule(lambda x: self._log_pdf(edge + sign * x), (0.0, room), self._size, 0.02)
        return tail.expect(tail.nodes)


Distribution = Empirical | Continuous


class ScipyDistribution(Continuous):
    def __init__(self, distribution: Any) -> None:
        self._distribution, self._frozen = distribution, hasattr(distribution, "ppf")
        size = float(np.abs(self.quantile(np.array([0.25, 0.75]))).max())
        if not np.isfinite(size):
            raise ValueError("dist has invalid parameters: its quartiles are not finite.")
        super().__init__(distribution.logpdf, distribution.support(), size)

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
    if isinstance(dist, str) or callable(dist):
        h = as_h(dist)
        if (distribution := h.distribution) is not None:
            return ScipyDistribution(distribution)
        return Continuous(h.log_h, (-np.inf, np.inf), h.width)
    sample = np.asarray(dist, float)
    if sample.ndim != 1 or len(sample) < 2 or not np.isfinite(sample).all() or not sample.any():
        raise ValueError(
            "dist must be a scipy distribution, an h that is a density, or a one-dimensional "
            "sample of finite numbers that are not all 0."
        )
    return Empirical(sample)
