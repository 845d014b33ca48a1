"""The h-criterion, with its gradient and exact Hessian."""

import math

import numpy as np

from .._typing import Array
from ..volatility.backend import COMPILED, kernel
from .problem import Problem

_CHUNK = 8192  # h works on this many rows at a time, so that its temporaries stay in cache.


class Criterion:
    """Σ log h(e/√w) − ½ log w. `derivatives` and the attributes describe the last `value`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.nobs = problem, problem.nobs
        self.recursion = recursion = problem.volatility.recursion(
            problem.presample,
            problem.y,
            problem.design,
            problem.x,
            problem.feedback,
            problem.two_step,
        )
        n, skip, self._k = len(problem.y), problem.presample.skip, problem.theta.stop
        self.used = slice(skip, n)
        self.w, self.z = recursion.w[skip:], recursion.z[skip:]
        # g1 and g2; how the mean and the shapes change g1; and the terms of a two-step mean.
        self._by_mean = slice(2, 2 + recursion.moving)
        self._by_shape = slice(self._by_mean.stop, self._by_mean.stop + len(problem.h.shapes))
        self._terms = np.empty((self._by_shape.stop + problem.means * problem.two_step, n))
        self._terms[:, :skip] = 0.0  # Skipped rows stay 0.
        self.g1, self.g2 = self._terms[:2, skip:]

    @classmethod
    def at(cls, problem: Problem, params: Array) -> "Criterion":
        criterion = cls(problem)
        with np.errstate(all="ignore"):
            criterion.value(params)
        return criterion

    def value(self, params: Array) -> float:
        """The criterion, or −inf where it is not a finite number."""
        recursion = self.recursion
        self.params, self.h = params, self.problem.h_at(params)
        total = -0.5 * recursion.update(params[: self._k])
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

    def _write_shape_terms(self) -> tuple[Array, Array]:
        """Write how the shapes change g1. Return the criterion's gradient and Hessian in them."""
        problem, cross = self.problem, self._terms[self._by_shape, self.used]
        values, log_h = self.params[problem.shape].tolist(), self._sum_log_h / self.nobs
        first = second = np.zeros(())
        for rows in self._chunks():
            slope, curve, cross[:, rows] = problem.h.by_shapes(
                values, self.h, self.z[rows], log_h, self.g1[rows]
            )
            first, second = first + np.add.reduce(slope, 1), second + curve
        return first, second

    def _chunks(self) -> list[slice]:
        return [slice(at, at + _CHUNK) for at in range(0, self.nobs, _CHUNK)]

    def derivatives(self, two_step: bool = False) -> tuple[Array, Array]:
        """The gradient and the Hessian, or the equations of a two-step fit and their Jacobian.

        Those are weighted least squares for the mean, and for the variance what reaches the
        criterion through w. Both hold whatever the skew of the innovations.
        """
        problem, recursion, k = self.problem, self.recursion, self._k
        moving, terms, by_error = recursion.moving, self._terms, None
        if not (moving or problem.h.shapes):
            sums = recursion.derivatives(terms)
            return sums[k], sums[:k]
        z, means = self.z, problem.means
        if moving:
            sd = np.sqrt(self.w)
            design = recursion.mean_slopes()[:, self.used] / sd
            first, second = self.h.dlog_h(z), self.h.d2log_h(z)
            np.multiply(design, -first - z * second, out=terms[self._by_mean, self.used])
            if two_step:
                np.multiply(design[:means], z, out=terms[self._by_shape.stop :, self.used])
            elif problem.feedback.size:
                by_error = self._padded(first / sd)
        by_shape = self._write_shape_terms() if problem.h.shapes else None
        sums = recursion.derivatives(terms if two_step else terms[: self._by_shape.stop], by_error)
        gradient, hessian = np.zeros(problem.size), np.zeros((problem.size, problem.size))
        gradient[:k], hessian[:k, :k] = sums[k], sums[:k]
        # Row i of `terms` has become row k − 1 + i of `sums`.
        cross = -0.5 * sums[k - 1 :]
        if moving:
            hessian[:k, :moving] += cross[self._by_mean].T
        if by_shape:
            gradient[k:], hessian[k:, k:] = by_shape
            hessian[:k, k:], hessian[k:, :k] = cross[self._by_shape].T, cross[self._by_shape]
            if moving:
                through_mean = -over(terms[self._by_shape, self.used], z) @ design.T
                hessian[k:, :moving] += through_mean
                hessian[:moving, k:] += 0.0 if two_step else through_mean.T
        if moving and two_step:
            gradient[:means], hessian[:means] = design[:means] @ z, 0.0
            hessian[:means, :k] = 2 * cross[self._by_shape.stop :]
            hessian[:means, :moving] -= design[:means] @ design.T
            if problem.feedback.size:
                hessian[:means, :k] += recursion.error_curvature(self._padded(-z / sd))[:means]
        elif moving:
            gradient[:moving] -= design @ first
            hessian[:moving, :k] += cross[self._by_mean]
            hessian[:moving, :moving] += (design * second) @ design.T
        return gradient, hessian

    def _padded(self, values: Array) -> Array:
        return np.append(np.zeros(self.used.start), values) if self.used.start else values

    def scaled_design(self) -> Array:
        """The derivatives of the conditional mean over √w."""
        return self.recursion.mean_slopes()[:, self.used] / np.sqrt(self.w)


def over(values: Array, z: Array) -> Array:
    """values / z, for values that vanish with z."""
    return values / (z + (z == 0))
