"""The h-criterion, with its gradient and exact Hessian."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array
from ..engine.filter.base import Series, Slopes
from ..engine.filter.selection import filter_of
from ..engine.kernel.filters import BY_MEAN, BY_MEAN_MEAN, BY_SHAPE, BY_W, BY_W_MEAN, BY_W_W, OWN
from . import added
from .problem import Problem

_CHUNK = 8192  # h works on this many rows at a time, so that its temporaries stay in cache.


class Criterion:
    """Σ log h(e/√w) − ½ log w, and the log density of any measure.

    `derivatives` and the attributes describe the last `value`. For an h with a `power_form`, the
    kernel does all the work on the rows.
    """

    def __init__(self, problem: Problem, floor: float = 0.0) -> None:
        self.problem, self.nobs = problem, problem.nobs
        series = Series(
            problem.y,
            problem.design,
            problem.x,
            problem.stale,
            problem.log_measure,
            problem.multiplier,
        )
        self.filter = filter = filter_of(
            problem.volatility, problem.presample, series, problem.feedback, problem.two_step, floor
        )
        skip = problem.presample.skip
        self.used = slice(skip, len(problem.y))
        self.w, self.z = filter.w[skip:], filter.z[skip:]
        self._g: Array | None = None
        self._shapes: list[float] | None = None

    @cached_property
    def _terms(self) -> Array:
        """Each row's derivatives, as the kernel takes them. Skipped rows stay 0."""
        terms = np.empty((BY_SHAPE + 2 * len(self.problem.h.shapes), len(self.problem.y)))
        terms[:, : self.used.start] = 0.0
        terms[OWN, self.used] = 1.0
        return terms

    @classmethod
    def at(cls, problem: Problem, params: Array, floor: float = 0.0) -> "Criterion":
        """The criterion at `params`, with g kept above `floor`, and finite if it breaks down."""
        criterion = cls(problem)
        with np.errstate(all="ignore"):
            criterion.value(params)
            if floor and not criterion.g.min() >= floor:
                (criterion := cls(problem, floor)).value(params)
            if criterion.total == -math.inf:
                criterion.filter.hold()
        return criterion

    def value(self, params: Array) -> float:
        """The criterion, or −inf where it is not a finite number."""
        if (shapes := params[self.problem.shape].tolist()) != self._shapes:
            self.h, self._shapes = self.problem.h_at(params), shapes
        self.params, self._g, h = params, None, self.h
        total, log_h = self.filter.value(params, h.power_form)
        self._sum_log_h = log_h + self.nobs * h.log_peak if h.power_form else self._evaluate_h()
        total += self._sum_log_h
        if self.problem.added and math.isfinite(total):
            total += self.problem.added(params).sum()
        self.total = float(total) if math.isfinite(total) else -math.inf
        return self.total

    def _evaluate_h(self) -> float:
        """Σ log h. It keeps g1 and g2, which h gives along with it."""
        self._g, total = np.empty((2, self.nobs)), 0.0
        for rows in self._chunks():
            log_h, self._g[0, rows], self._g[1, rows] = self.h.terms(self.z[rows])
            total += np.add.reduce(log_h)
        return total

    def _chunks(self) -> list[slice]:
        return [slice(at, at + _CHUNK) for at in range(0, self.nobs, _CHUNK)]

    def _g1_and_g2(self) -> Array:
        if self._g is None:
            self.filter.write_terms(self.h.power_form, None, self._terms)
            self._g = g1, g2 = np.empty((2, self.nobs))
            np.multiply(self._terms[BY_W, self.used], -2, out=g1)
            np.multiply(self._terms[BY_W_W, self.used], 4, out=g2)
            g2 -= g1
        return self._g

    @property
    def g(self) -> Array:
        """w without any multiplier, on all rows."""
        return self.problem.deflated(self.filter.w, self.params[self.problem.delta], 1.0)

    @property
    def deflated_errors(self) -> Array:
        """The errors that drive g."""
        return self.problem.deflated(self.filter.e, self.params[self.problem.delta])

    @property
    def g1(self) -> Array:
        return self._g1_and_g2()[0]

    @property
    def g2(self) -> Array:
        return self._g1_and_g2()[1]

    def terms_of_h(self) -> Array:
        with np.errstate(all="ignore"):
            return self.h.log_h(self.z) - 0.5 * np.log(self.w)

    def terms(self) -> Array:
        """Each row's part of the criterion."""
        terms = self.terms_of_h()
        if self.filter.density is not None:
            terms += self.filter.density[self.used]
        if self.problem.added:
            terms += self.problem.added(self.params)
        return np.where(self.w > 0, terms, -np.inf)

    @property
    def of_measure(self) -> float:
        """The measure's part of the criterion."""
        density = self.filter.density
        return 0.0 if density is None else float(density[self.used].sum())

    def measure_errors(self) -> Array | None:
        """The errors u of the log measure, if there is one. They are 0 where it is missing."""
        problem = self.problem
        if problem.log_measure is None:
            return None
        expected = problem.volatility.system.log_measure(
            self.z, self.g[self.used], self.params[problem.theta].tolist()
        )
        if len(problem.multiplier):
            expected = expected + self.params[problem.delta] @ problem.multiplier[:, self.used]
        return np.nan_to_num(problem.log_measure[self.used] - expected)

    def slopes(self) -> Slopes:
        """The derivatives of log w, of the mean and of any density, on the rows that are summed."""
        return Slopes(*(part[:, self.used] for part in self.filter.slopes()))

    def derivatives(self, rough: bool = False, two_step: bool = False) -> tuple[Array, Array]:
        """The gradient and the Hessian, or the equations of a two-step fit and their Jacobian.

        Those are weighted least squares for the mean, and for the variance what reaches the
        criterion through w. Both hold whatever the skew of the innovations. A `rough` Hessian may
        leave out terms whose mean is 0.
        """
        gradient, hessian = self._derivatives(rough, two_step)
        if terms := self.problem.added:
            gradient = gradient + added.scores(terms, self.params, hessian).sum(axis=1)
            hessian = hessian + added.curvature(terms, self.params, hessian)
        return gradient, hessian

    def added_scores(self) -> Array:
        """The derivatives of each row's added term, a row for each parameter."""
        assert self.problem.added
        return added.scores(self.problem.added, self.params, self._derivatives(True, False)[1])

    def _derivatives(self, rough: bool, two_step: bool) -> tuple[Array, Array]:
        problem, filter = self.problem, self.filter
        by_shape = self.h.shape_form if problem.h.shapes else None
        form = self.h.power_form if by_shape or not problem.h.shapes else None
        out, shape = np.empty((problem.size + 1, problem.size)), problem.shape
        exact = not rough or filter.density is not None
        cross = by_shape and by_shape.cross
        own = None if form else self._write_terms()
        sums: Any = form and filter.write_terms(form, cross, self._terms)
        table, slopes = filter.new_slopes() if two_step else (None, None)
        if slopes and problem.feedback.in_mean:
            self._through_w(exact, out, table, slopes)
        else:
            filter.differentiate(self._terms, exact, out, table)
        if slopes and problem.means:
            self._least_squares(out, slopes)
        if by_shape:
            own = by_shape.sums(self.nobs, self._sum_log_h, *sums)
        if own:
            out[-1, shape], out[shape, shape] = own
        return out[-1], out[:-1]

    def _write_terms(self) -> tuple[Any, Any] | None:
        """The terms of any h. Return the criterion's gradient and Hessian in its shapes."""
        problem, h, terms = self.problem, self.h, self._terms[:, self.used]
        values, log_h = self.params[problem.shape].tolist(), self._sum_log_h / self.nobs
        first: Any = 0.0
        second: Any = 0.0
        for rows in self._chunks():
            t, z, (g1, g2) = terms[:, rows], self.z[rows], self._g1_and_g2()[:, rows]
            inverse_sd = self.filter.inverse_sd[self.used][rows]
            t[BY_W], t[BY_W_W] = -0.5 * g1, 0.25 * (g1 + g2)
            if self.filter.moving:
                slope, bend = h.dlog_h(z), h.d2log_h(z)
                t[BY_MEAN], t[BY_MEAN_MEAN] = -slope * inverse_sd, bend * inverse_sd**2
                t[BY_W_MEAN] = 0.5 * (slope + z * bend) * inverse_sd
            if values:
                scores, curve, cross = problem.h.by_shapes(values, h, z, log_h, g1)
                first, second = first + np.add.reduce(scores, 1), second + curve
                t[BY_SHAPE::2] = -0.5 * cross
                if self.filter.moving:
                    t[BY_SHAPE + 1 :: 2] = -over(cross, z) * inverse_sd
        return (first, second) if values else None

    def _through_w(self, exact: bool, out: Array, table: Array | None, slopes: Slopes) -> None:
        """The equations without what reaches the criterion through a premium, and their Jacobian.

        The kernel gets the terms without the mean's, whose part in the Jacobian is added here.
        """
        terms, size, moving = self._terms, self.filter.size, self.filter.moving
        of_mean = [BY_W_MEAN, *range(BY_SHAPE + 1, len(terms), 2)]
        by_w_mean, *by_shape_mean = terms[of_mean]
        terms[[BY_MEAN_MEAN, BY_MEAN, *of_mean]] = 0.0
        self.filter.differentiate(terms, exact, out, table)
        out[:size, :moving] += slopes.log_w @ (slopes.mean * by_w_mean).T
        for row, weights in zip(out[size:], by_shape_mean, strict=False):
            row[:moving] += slopes.mean @ weights

    def _least_squares(self, out: Array, slopes: Slopes) -> None:
        """Replace the mean's equations, and their Jacobian, by those of weighted least squares."""
        filter, means, size = self.filter, self.problem.means, self.filter.size
        scaled = slopes.mean * filter.inverse_sd
        scaled[:, : self.used.start] = 0.0
        weighted = scaled[:means] * filter.z
        out[-1, :means], out[:means] = weighted.sum(axis=1), 0.0
        out[:means, :size] = -weighted @ slopes.log_w.T
        out[:means, : filter.moving] -= scaled[:means] @ scaled.T
        if self.problem.feedback.size:  # Then the mean has second derivatives too.
            weights, curvature = np.zeros((BY_SHAPE, len(filter.z))), np.empty((size + 1, size))
            weights[BY_MEAN, self.used] = self.z * filter.inverse_sd[self.used]
            filter.differentiate(weights, True, curvature, None)
            out[:means, :size] += curvature[:means]

    def scaled_design(self) -> Array:
        """The derivatives of the conditional mean over √w."""
        problem = self.problem
        mean = self.slopes().mean if problem.feedback.size else problem.design[:, self.used]
        return mean * self.filter.inverse_sd[self.used]


def over(values: Array, z: Array) -> Array:
    """values / z, for values that vanish with z."""
    return values / (z + 1e-300)
