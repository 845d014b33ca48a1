"""The h-criterion, with its gradient and exact Hessian."""

import math
from typing import Any

import numpy as np

from .._kernel.backend import COMPILED, kernel
from .._typing import Array
from ..filtering.recursion import Series
from .problem import Problem

_CHUNK = 8192  # h works on this many rows at a time, so that its temporaries stay in cache.


class Criterion:
    """Σ log h(e/√w) − ½ log w. `derivatives` and the attributes describe the last `value`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.nobs = problem, problem.nobs
        series = Series(problem.y, problem.design, problem.x, problem.stale)
        self.recursion = recursion = problem.volatility.recursion(
            problem.presample, series, problem.feedback, problem.two_step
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
        first: Any = 0.0
        second: Any = 0.0
        for rows in self._chunks():
            slope, curve, cross[:, rows] = problem.h.by_shapes(
                values, self.h, self.z[rows], log_h, self.g1[rows]
            )
            first, second = first + np.add.reduce(slope, 1), second + curve
        return first, second

    def _chunks(self) -> list[slice]:
        return [slice(at, at + _CHUNK) for at in range(0, self.nobs, _CHUNK)]

    def derivatives(self, rough: bool = False, two_step: bool = False) -> tuple[Array, Array]:
        """The gradient and the Hessian, or the equations of a two-step fit and their Jacobian.

        Those are weighted least squares for the mean, and for the variance what reaches the
        criterion through w. Both hold whatever the skew of the innovations. A `rough` Hessian may
        leave out terms whose mean is 0.
        """
        problem, recursion, k = self.problem, self.recursion, self._k
        moving, terms, by_error = recursion.moving, self._terms, None
        if not (moving or problem.h.shapes):
            sums = recursion.derivatives(terms, None, rough)
            return sums[k], sums[:k]
        z, means = self.z, problem.means
        if moving:
            slopes = recursion.mean_slopes()[:, self.used]
            inverse_sd, by_e, by_e_twice, by_e_and_log_w = self._location_terms()
            np.multiply(slopes, by_e_and_log_w, out=terms[self._by_mean, self.used])
            if two_step:
                weighted = z * inverse_sd
                np.multiply(slopes[:means], weighted, out=terms[self._by_shape.stop :, self.used])
            elif problem.feedback.size:
                by_error = self._padded(by_e)
        by_shape = self._write_shape_terms() if problem.h.shapes else None
        sums = recursion.derivatives(
            terms if two_step else terms[: self._by_shape.stop], by_error, rough
        )
        # Row i of `terms` has become row k − 1 + i of `sums`.
        gradient, hessian, cross = sums[k], sums[:k], -0.5 * sums[k - 1 :]
        if moving:
            hessian[:, :moving] += cross[self._by_mean].T
        if moving and two_step:
            gradient[:means], hessian[:means] = (
                slopes[:means].dot(weighted),
                2 * cross[self._by_shape.stop :],
            )
            hessian[:means, :moving] -= (slopes[:means] / self.w).dot(slopes.T)
            if problem.feedback.size:
                hessian[:means] += recursion.error_curvature(self._padded(-weighted))[:means]
        elif moving:
            gradient[:moving] -= slopes.dot(by_e)
            hessian[:moving] += cross[self._by_mean]
            hessian[:moving, :moving] += (slopes * by_e_twice).dot(slopes.T)
        if by_shape is None:
            return gradient, hessian
        whole, with_shape = np.empty((problem.size, problem.size)), cross[self._by_shape]
        whole[:k, :k], whole[k:, k:], whole[:k, k:] = hessian, by_shape[1], with_shape.T
        if moving:
            with_shape[:, :moving] -= (over(terms[self._by_shape, self.used], z) * inverse_sd).dot(
                slopes.T
            )
            whole[:k, k:] = whole[:k, k:] if two_step else with_shape.T
            whole[: means * two_step, k:] = 0.0
        whole[k:, :k] = with_shape
        return np.concatenate([gradient, by_shape[0]]), whole

    def _location_terms(self) -> Array:
        """1/√w, and each row's derivatives by e, by e twice, and 2 times that by e and log w."""
        h, z, out = self.h, self.z, np.empty((4, self.nobs))
        if h.power_form and COMPILED:
            kernel.location_terms(z, self.w, h.power_form, out)
            return out
        inverse_sd, first, second = 1 / np.sqrt(self.w), h.dlog_h(z), h.d2log_h(z)
        out[:] = np.ones(self.nobs), first, second * inverse_sd, -first - z * second
        return out * inverse_sd

    def _padded(self, values: Array) -> Array:
        return np.append(np.zeros(self.used.start), values) if self.used.start else values

    def scaled_design(self) -> Array:
        """The derivatives of the conditional mean over √w."""
        return self.recursion.mean_slopes()[:, self.used] / np.sqrt(self.w)


def over(values: Array, z: Array) -> Array:
    """values / z, for values that vanish with z."""
    return values / (z + 1e-300)
