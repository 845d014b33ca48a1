"""The recursion of any model on one sample, with its first and second derivatives.

The path s of the states solves s = base + pushes(s). With B = ∂pushes/∂s, which is banded, and U
the derivative of the rest by the parameters, the states' slopes are D = (I − B)⁻¹U. Second
derivatives of the states are never formed: the adjoint λ = (I − B)⁻ᵀ ∂L/∂s weighs each row's own
second derivatives, and gives the same sum.
"""

import math
from functools import cached_property

import numpy as np

from .._kernel.backend import kernel
from .._typing import Array
from .layout import ADJOINT, BY_E, BY_LOG_W, CURVATURE, STALE, E, Z, layout_of
from .past import Past
from .presample import Presample
from .recursion import Series
from .step import STATES, R, Step, X

#: log w is held within this of the typical log e², so that no filter overflows.
LOG_RANGE = 46.0
#: A model with a pole at 0 counts an exact 0 as this share of the median size of the errors.
ZERO_SHARE = 0.1


class Engine:
    """A workspace for one sample, with the methods of `Recursion`. It is not shared by threads."""

    def __init__(self, step: Step, presample: Presample, series: Series) -> None:
        assert presample.typical
        y, design, x, _ = series
        self.step, self.presample, self.y, self.design, self._x = step, presample, y, design, x
        orders, feedback, linear = step.orders, step.feedback, len(design)
        self._n, self._theta_at = len(y), linear + feedback.size
        self._width = self._n + max(lag for _, lag in step.arrivals)
        self._at = at = layout_of(step, linear, self._width)
        self._size, self.moving = at.size, at.moving
        self._past = Past(step, presample, design)
        self._params = np.empty(self._size - linear + 1)
        self._params[-1] = ZERO_SHARE * math.sqrt(presample.typical)
        centre = math.log(presample.typical)
        self._limits = (
            (centre - LOG_RANGE, centre + LOG_RANGE) if orders.is_log else (-math.inf, math.inf)
        )
        self._table = table = np.empty((at.count, self._width))
        self._flat, self._rows = table.reshape(-1), table[:, : self._n]
        self.e, self.w, self.z = self._rows[E : Z + 1]
        self._slopes = table[at.slopes[X] :][: at.size], table[at.slopes[R] :][: at.moving]
        self._weighted = [self._rows[first : first + at.size] for first in at.weighted]
        if orders.model.has_pole:
            self._rows[STALE] = y == 0 if series.stale is None else series.stale

    def update(self, params: Array) -> float:
        """Compute `e`, `w` and `z`. Return Σ log w, or NaN where the filter breaks down."""
        step, table, n, linear = self.step, self._table, self._n, len(self.design)
        self.theta, self._params[:-1] = params[self._theta_at :], params[linear:]
        self._sloped = False
        for cached in ("_jacobian", "_error_slopes"):
            vars(self).pop(cached, None)
        table[:ADJOINT] = 0.0
        table[X, :n] = step.orders.intercept(self.theta, self._x) if len(self._x) else self.theta[0]
        table[R, :n] = self.y - params[:linear].dot(self.design) if linear else self.y
        self._before = self._past.update(self._params, self.theta, table[R, :n])
        table[X, : step.orders.depth] += self._before
        clamped = step.path.run(
            self._params, self._flat, self._at.inputs, self._at.path_targets, n, *self._limits
        )
        #: The first row at which w had to be held within its limits.
        self.broke_at: int | None = clamped if clamped >= 0 else None
        if clamped >= 0 or not (self.w.min() > 0 and step.feedback.is_invertible(self._params)):
            return math.nan
        return kernel.log_sum(self.w)

    def settled_presample(self) -> Presample:
        if self.presample.square is not None:
            return self.presample
        errors = self._past.errors.copy()
        return self.presample._replace(square=float(errors @ errors) / len(errors), errors=errors)

    def states(self, rows: Array) -> Array:
        depth, pushes = self.step.orders.depth, len(self.step.arrivals)
        first, stop = max(int(rows.min()) - depth, 0), int(rows.max())
        width = stop - first + depth
        inputs = self._at.inputs // self._width
        table, given = np.zeros((len(inputs) + pushes + 3, width)), len(inputs)
        table[:given, depth:] = self._rows[inputs, first:stop]
        starts = np.arange(len(table)) * width + depth
        self.step.path.evaluate(
            self._params, table.reshape(-1), starts[:given], starts[given:], stop - first
        )
        states, before = np.zeros((len(rows), depth)), np.append(self._before, 0.0)
        for ahead in range(depth):
            states[:, ahead] = before[np.minimum(rows + ahead, depth)]
            for lag in range(ahead, depth):
                states[:, ahead] += table[given + lag, rows - first + depth + ahead - lag - 1]
        return states

    def _slope(self) -> None:
        """Write B and D."""
        if self._sloped:
            return
        orders, n, (by_x, by_r) = self.step.orders, self._n, self._slopes
        self._table[self._at.first_rows] = 0.0
        by_x[self._theta_at, :n] = 1.0
        by_x[self._theta_at + orders.exog.start :, :n] = self._x
        np.negative(self.design, out=by_r[: len(self.design), :n])
        by_x[:, : orders.depth] += self._past.slopes()
        self.step.first.machine.evaluate(
            self._params, self._flat, self._at.inputs, self._at.first_targets, n
        )
        kernel.sweep(self._flat, self._at.links, *self._at.slope_systems, self._width, n, False)
        self._sloped = True

    def _total(self, local: dict[int, int], count: int) -> Array:
        """The derivatives of a function of the row, by the first `count` parameters."""
        self._slope()
        n, rows = self._n, self._rows
        total = self._slopes[X][:count, :n] * rows[local[X]] if X in local else np.zeros((count, n))
        for variable, row in local.items():
            if variable == R:  # e is r less the in-mean term, so this slope is 1.
                total += self._slopes[R][:, :n]
            elif variable != X:
                total[self._at.parameter(variable)] += rows[row]
        return total

    @cached_property
    def _jacobian(self) -> Array:
        return self._total(self._at.of_log_w, self._size)

    @cached_property
    def _error_slopes(self) -> Array:
        return -self._total(self._at.of_e, self.moving) if self.step.feedback.size else self.design

    def mean_slopes(self) -> Array:
        return self._error_slopes

    def jacobian(self, out: Array) -> None:
        out[:] = self._jacobian

    def gram(self) -> Array:
        a, out = self._jacobian[:, self.presample.skip :], np.empty((self._size + 1,) * 2)
        out[:-1, :-1], out[-1, -1] = a @ a.T, a.shape[1]
        out[-1, :-1] = out[:-1, -1] = a.sum(axis=1)
        return out

    def derivatives(self, terms: Array, by_error: Array | None, rough: bool) -> Array:
        rows, a, size = self._rows, self._jacobian, self._size
        out = np.empty((size + len(terms) - 1, size))
        np.multiply(terms[0], -0.5, out=rows[BY_LOG_W])
        out[size], out[size + 1 :] = a.dot(rows[BY_LOG_W]), terms[2:] @ a.T
        np.add(terms[0], terms[1], out=rows[CURVATURE])
        rows[CURVATURE] *= 0.25
        rows[BY_E] = 0.0 if by_error is None else by_error
        out[:size] = (a * rows[CURVATURE]) @ a.T if rough else self._hessian()
        return out

    def error_curvature(self, weights: Array) -> Array:
        self._slope()
        self._rows[BY_LOG_W] = self._rows[CURVATURE] = 0.0
        self._rows[BY_E] = weights
        return self._hessian()

    def _hessian(self) -> Array:
        """The Hessian of the sum of log w and of e with the weights in the table."""
        rows, n, at, moving = self._rows, self._n, self._at, self.moving
        adjoint, of_log_w, of_e = self._table[ADJOINT : ADJOINT + STATES], at.of_log_w, at.of_e
        adjoint[:, n:], adjoint[R, :n] = 0.0, rows[BY_E]
        np.multiply(rows[BY_LOG_W], rows[of_log_w[X]], out=adjoint[X, :n])
        if X in of_e:
            adjoint[X, :n] += rows[BY_E] * rows[of_e[X]]
        kernel.sweep(self._flat, self._at.links, *self._at.adjoint_systems, self._width, n, True)
        self._table[self._at.second_rows] = 0.0
        self.step.second.machine.evaluate(
            self._params, self._flat, self._at.second_inputs, self._at.second_targets, n
        )
        half = self._past.half_hessian(adjoint[X, : self.step.orders.depth])
        slopes = [slope[:, :n] for slope in self._slopes]
        for (i, j), row in self._at.pairs.items():
            if i < STATES:
                self._weighted[j][: len(slopes[i])] += slopes[i] * rows[row]
            else:
                half[at.parameter(i), at.parameter(j)] += rows[row].sum()
        half += self._weighted[X] @ slopes[X].T
        if moving:
            half[:, :moving] += self._weighted[R] @ slopes[R].T
        return half + half.T

    def forgets(self) -> bool:
        """Whether a change of the first x has faded by the last row (Wintenberger, 2013)."""
        self._slope()
        change = self._table[ADJOINT : ADJOINT + STATES]
        change[:] = 0.0
        change[X, 0] = 1.0
        kernel.sweep(
            self._flat, self._at.links, *self._at.adjoint_systems, self._width, self._n, False
        )
        return bool(np.abs(change[X, self._n :]).max() < 1)
