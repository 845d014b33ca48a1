"""The h-criterion, with its gradient and exact Hessian."""

import math

import numpy as np

from .._typing import Array
from ..criteria.families import Family
from ..volatility.backend import COMPILED, kernel
from .problem import Problem

_CHUNK = 8192  # h works on this many rows at a time, so that its temporaries stay in cache.


class Criterion:
    """Σ log h(e/√w) − ½ log w. `derivatives` and the attributes describe the last `value`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.nobs = problem, problem.nobs
        self.recursion = problem.volatility.recursion(problem.presample, problem.x, problem.design)
        self.recursion.set_errors(problem.y)
        n, skip = len(problem.y), problem.presample.skip
        self.used = slice(skip, n)
        # g1 and g2, then how the other parameters change g1. Skipped rows stay 0.
        self._terms = np.empty((2 + problem.size - problem.volatility.size, n))
        self._terms[:, :skip] = 0.0
        self.g1, self.g2 = self._terms[:2, skip:]

    @classmethod
    def at(cls, problem: Problem, params: Array) -> "Criterion":
        criterion = cls(problem)
        with np.errstate(all="ignore"):
            criterion.value(params)
        return criterion

    @property
    def w(self) -> Array:
        return self.recursion.w[self.used]

    @property
    def z(self) -> Array:
        return self.recursion.z[self.used]

    def value(self, params: Array) -> float:
        """The criterion, or −inf where it is not a finite number."""
        problem, recursion = self.problem, self.recursion
        self.params, self.h = params, problem.h_at(params)
        if problem.means:
            recursion.set_errors(problem.errors(params))
        total = -0.5 * recursion.update(params[problem.theta])
        if self.used.start:
            total += 0.5 * np.log(recursion.w[: self.used.start]).sum()
        self._sum_log_h = self._write_terms()
        total += self._sum_log_h
        self.total = float(total) if math.isfinite(total) else -math.inf
        return self.total

    def terms(self) -> Array:
        """Each row's part of the criterion."""
        with np.errstate(all="ignore"):
            terms = self.h.log_h(self.z) - 0.5 * np.log(self.w)
        return np.where(self.w > 0, terms, -np.inf)

    def _write_terms(self) -> float:
        """Write g1 and g2. Return Σ log h."""
        h, z = self.h, self.z
        if h.power_form and COMPILED:
            return kernel.power_terms(z, h.power_form, self.g1, self.g2) + len(z) * h.log_peak
        total = 0.0
        for rows in self._chunks():
            log_h, self.g1[rows], self.g2[rows] = h.terms(z[rows])
            total += np.add.reduce(log_h)
        return total

    def _write_shape_terms(self) -> tuple[float, float]:
        """Write how the shape changes g1. Return the criterion's two derivatives in the shape."""
        assert isinstance(self.h, Family)
        first = second = 0.0
        log_h, cross = self._sum_log_h / self.nobs, self._terms[-1, self.used]
        for rows in self._chunks():
            slope, curve, cross[rows] = self.h.shape_terms(self.z[rows], log_h, self.g1[rows])
            first, second = first + np.add.reduce(slope), second + curve
        return first, second

    def _chunks(self) -> list[slice]:
        return [slice(at, at + _CHUNK) for at in range(0, self.nobs, _CHUNK)]

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient and the Hessian."""
        problem, means = self.problem, self.problem.means
        k = problem.theta.stop
        if means:
            z, design = self.z, self.scaled_design()
            first, second = self.h.dlog_h(z), self.h.d2log_h(z)
            np.multiply(design, -first - z * second, out=self._terms[2 : 2 + means, self.used])
        by_shape = self._write_shape_terms() if problem.family else None
        sums = self.recursion.derivatives(self._terms)
        if len(sums) == k + 1:
            return sums[k], sums[:k]
        gradient, hessian = np.zeros(problem.size), np.zeros((problem.size, problem.size))
        gradient[:k], hessian[:k, :k] = sums[k], sums[:k]
        cross = -0.5 * sums[k + 1 :]
        if means:
            gradient[:means] -= design @ first
            hessian[:means, :k] += cross[:means]
            hessian[:k, :means] += cross[:means].T
            hessian[:means, :means] += (design * second) @ design.T
        if by_shape:
            if means:
                cross[-1, :means] -= design @ over(self._terms[-1, self.used], z)
            gradient[k], hessian[k, k] = by_shape
            hessian[k, :k] = hessian[:k, k] = cross[-1]
        return gradient, hessian

    def scaled_design(self) -> Array:
        """The regressors of the mean over √w."""
        return self.problem.design[:, self.used] / np.sqrt(self.w)


def over(values: Array, z: Array) -> Array:
    """values / z, for values that vanish with z."""
    return np.divide(values, z, out=np.zeros_like(z), where=z != 0)
