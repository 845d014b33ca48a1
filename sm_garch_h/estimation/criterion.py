"""The h-criterion, with its gradient and exact Hessian."""

import math

import numpy as np

from .._typing import Array
from ..criteria.families import Family
from ..volatility.recursion import Recursion
from .problem import Problem

_CHUNK = 8192  # h works on this many rows at a time, so that its temporaries stay in cache.


class Criterion:
    """Σ log h(e/√w) − ½ log w. `derivatives` and the attributes describe the last `value`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.nobs = problem, problem.nobs
        self.recursion = Recursion(problem.garch, problem.presample, problem.x, problem.design)
        self.recursion.set_errors(problem.y)
        n, skip = len(problem.y), problem.presample.skip
        self.used = slice(skip, n)
        self._chunks = [slice(at, min(at + _CHUNK, n)) for at in range(skip, n, _CHUNK)]
        # g1 and g2, then how the other parameters change g1. Skipped rows stay 0.
        self._terms = np.empty((2 + problem.size - problem.garch.size, n))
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
        problem, recursion, terms = self.problem, self.recursion, self._terms
        self.params, self.h = params, problem.h_at(params)
        if problem.means:
            recursion.set_errors(problem.errors(params))
        total = -0.5 * recursion.update(params[problem.variance])
        if self.used.start:
            total += 0.5 * np.log(recursion.w[: self.used.start]).sum()
        self._shape_slope = self._shape_curve = 0.0
        for rows in self._chunks:
            z = recursion.z[rows]
            log_h, terms[0, rows], terms[1, rows] = self.h.terms(z)
            total += np.add.reduce(log_h)
            if problem.family and isinstance(self.h, Family):
                slope, curve, terms[-1, rows] = self.h.shape_terms(z, log_h, terms[0, rows])
                self._shape_slope += np.add.reduce(slope)
                self._shape_curve += np.add.reduce(curve)
        self.total = float(total) if math.isfinite(total) else -math.inf
        return self.total

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient and the Hessian."""
        problem, means = self.problem, self.problem.means
        k = problem.variance.stop
        if means:
            z, design = self.z, self.scaled_design()
            first, second = self.h.dlog_h(z), self.h.d2log_h(z)
            np.multiply(design, -first - z * second, out=self._terms[2 : 2 + means, self.used])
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
        if problem.family:
            if means:
                cross[-1, :means] -= design @ over(self._terms[-1, self.used], z)
            gradient[k], hessian[k, k] = self._shape_slope, self._shape_curve
            hessian[k, :k] = hessian[:k, k] = cross[-1]
        return gradient, hessian

    def scaled_design(self) -> Array:
        """The regressors of the mean over √w."""
        return self.problem.design[:, self.used] / np.sqrt(self.w)


def over(values: Array, z: Array) -> Array:
    """values / z, for values that vanish with z."""
    return np.divide(values, z, out=np.zeros_like(z), where=z != 0)
