"""The recursion of any model on one sample, with its first and second derivatives.

The path s of the states solves s = base + pushes(s). With B = ∂pushes/∂s, which is banded, and U
the derivative of the rest by the parameters, the states' slopes are D = (I − B)⁻¹U. Second
derivatives of the states are never formed: the adjoint λ = (I − B)⁻ᵀ ∂L/∂s weighs each row's own
second derivatives, and gives the same sum.
"""

import math
from functools import cached_property

import numpy as np

from .._typing import Array
from .backend import kernel
from .past import Past
from .presample import Presample
from .step import STATES, R, Step, X

#: log w is held within this of the typical log e², so that no filter overflows.
LOG_RANGE = 46.0
#: A model with a pole at 0 counts an exact 0 as this share of the median size of the errors.
ZERO_SHARE = 0.1

# The rows of the table that every model has. Each is as long as the sample and the longest lag.
_E, _W, _Z, _ADJOINT, _BY_LOG_W, _BY_E, _CURVATURE, _FIXED_ROWS = 2, 3, 4, 5, 7, 8, 9, 10


class Engine:
    """A workspace for one sample, with the methods of `Recursion`. It is not shared by threads."""

    def __init__(self, step: Step, presample: Presample, y: Array, design: Array, x: Array) -> None:
        assert presample.typical
        self.step, self.presample, self.y, self.design, self._x = step, presample, y, design, x
        orders, feedback, linear = step.orders, step.feedback, len(design)
        self._n, self._theta_at = len(y), linear + feedback.size
        self._size = self._theta_at + orders.size
        #: This many first parameters move the errors.
        self.moving = self._size if feedback.in_mean else self._theta_at
        self._width = self._n + max(lag for _, lag in step.arrivals)
        self._past = Past(step, presample, design)
        self._params = np.empty(self._size - linear + 1)
        self._params[-1] = ZERO_SHARE * math.sqrt(presample.typical)
        centre = math.log(presample.typical)
        self._limits = (
            (centre - LOG_RANGE, centre + LOG_RANGE) if orders.is_log else (-math.inf, math.inf)
        )
        self._lay_out()

    def _lay_out(self) -> None:
        """Give each output of the programs its place in one table."""
        step, size, width, linear = self.step, self._size, self._width, len(self.design)
        pushes, count = len(step.arrivals), _FIXED_ROWS

        def rows(number: int) -> int:
            nonlocal count
            count += number
            return count - number

        slopes, links, first = (rows(size), rows(self.moving)), [], []
        #: The row of each derivative of log w and of e, by its variable.
        self._local: tuple[dict[int, int], dict[int, int]] = ({}, {})
        for function, variable in step.first.pairs:
            if function >= pushes:
                row = self._local[function - pushes][variable] = rows(1)
                first.append(row * width)
                continue
            state, lag = step.arrivals[function]
            if variable < STATES:
                first.append(rows(1) * width)
                links.append((state, variable, lag, first[-1]))
            else:
                first.append((slopes[state] + linear + variable - STATES) * width + lag)
        self._first_rows = slice(_FIXED_ROWS, count)

        weighted, second = (rows(size), rows(size * bool(self.moving))), []
        #: The row of each second derivative that is not by one state and one parameter.
        self._pairs: dict[tuple[int, int], int] = {}
        for i, j in step.second.pairs:
            if i < STATES <= j:
                second.append((weighted[i] + linear + j - STATES) * width)
            else:
                self._pairs[i, j] = rows(1)
                second.append(self._pairs[i, j] * width)
        self._second_rows = slice(self._first_rows.stop, count)

        self._table = table = np.empty((count, width))
        self._flat, self._rows = table.reshape(-1), table[:, : self._n]
        self.e, self.w, self.z = self._rows[_E : _Z + 1]
        self._slopes = [
            table[at : at + c] for at, c in zip(slopes, (size, self.moving), strict=True)
        ]
        self._weighted = [self._rows[at : at + size] for at in weighted]
        arrivals = [state * width + lag for state, lag in step.arrivals]
        self._states, self._links = _indices([0, width]), _indices(links).reshape(-1, 4)
        self._path_targets = _indices([*arrivals, _E * width, _W * width, _Z * width])
        self._first_targets, self._second_targets = _indices(first), _indices(second)
        weights = [_ADJOINT * width + at for at in arrivals]
        self._second_inputs = _indices(
            [0, width, *weights, *(row * width for row in (_BY_LOG_W, _BY_E, _CURVATURE))]
        )
        self._slope_systems = _indices(slopes) * width, _indices([size, self.moving])
        self._adjoint_systems = (
            self._states + _ADJOINT * width,
            _indices([1, bool(self.step.feedback.size)]),
        )

    def update(self, params: Array) -> float:
        """Compute `e`, `w` and `z`. Return Σ log w, or NaN where the filter breaks down."""
        step, table, n, linear = self.step, self._table, self._n, len(self.design)
        self.theta, self._params[:-1] = params[self._theta_at :], params[linear:]
        self._sloped = False
        for cached in ("_jacobian", "_error_slopes"):
            vars(self).pop(cached, None)
        table[:_ADJOINT] = 0.0
        table[X, :n] = step.orders.intercept(self.theta, self._x) if len(self._x) else self.theta[0]
        table[R, :n] = self.y - params[:linear].dot(self.design) if linear else self.y
        self._before = self._past.update(self._params, self.theta, table[R, :n])
        table[X, : step.orders.depth] += self._before
        clamped = step.path.run(
            self._params, self._flat, self._states, self._path_targets, n, *self._limits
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
        table = np.zeros((STATES + pushes + 3, width))
        table[:STATES, depth:] = self._rows[:STATES, first:stop]
        starts = np.arange(len(table)) * width + depth
        self.step.path.evaluate(
            self._params, table.reshape(-1), starts[:STATES], starts[STATES:], stop - first
        )
        states, before = np.zeros((len(rows), depth)), np.append(self._before, 0.0)
        for ahead in range(depth):
            states[:, ahead] = before[np.minimum(rows + ahead, depth)]
            for lag in range(ahead, depth):
                states[:, ahead] += table[STATES + lag, rows - first + depth + ahead - lag - 1]
        return states

    def _slope(self) -> None:
        """Write B and D."""
        if self._sloped:
            return
        orders, n, (by_x, by_r) = self.step.orders, self._n, self._slopes
        self._table[self._first_rows] = 0.0
        by_x[self._theta_at, :n] = 1.0
        by_x[self._theta_at + orders.exog.start :, :n] = self._x
        np.negative(self.design, out=by_r[: len(self.design), :n])
        by_x[:, : orders.depth] += self._past.slopes()
        self.step.first.machine.evaluate(
            self._params, self._flat, self._states, self._first_targets, n
        )
        kernel.sweep(self._flat, self._links, *self._slope_systems, self._width, n, False)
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
                total[len(self.design) + variable - STATES] += rows[row]
        return total

    @cached_property
    def _jacobian(self) -> Array:
        return self._total(self._local[0], self._size)

    @cached_property
    def _error_slopes(self) -> Array:
        return -self._total(self._local[1], self.moving) if self.step.feedback.size else self.design

    def mean_slopes(self) -> Array:
        return self._error_slopes

    def jacobian(self, out: Array) -> None:
        out[:] = self._jacobian

    def gram(self) -> Array:
        a, out = self._jacobian[:, self.presample.skip :], np.empty((self._size + 1,) * 2)
        out[:-1, :-1], out[-1, -1] = a @ a.T, a.shape[1]
        out[-1, :-1] = out[:-1, -1] = a.sum(axis=1)
        return out

    def derivatives(self, terms: Array, by_error: Array | None = None) -> Array:
        rows, a, size = self._rows, self._jacobian, self._size
        np.multiply(terms[0], -0.5, out=rows[_BY_LOG_W])
        np.add(terms[0], terms[1], out=rows[_CURVATURE])
        rows[_CURVATURE] *= 0.25
        rows[_BY_E] = 0.0 if by_error is None else by_error
        out = np.empty((size + len(terms) - 1, size))
        out[:size], out[size], out[size + 1 :] = (
            self._hessian(),
            a.dot(rows[_BY_LOG_W]),
            terms[2:] @ a.T,
        )
        return out

    def error_curvature(self, weights: Array) -> Array:
        self._slope()
        self._rows[_BY_LOG_W] = self._rows[_CURVATURE] = 0.0
        self._rows[_BY_E] = weights
        return self._hessian()

    def _hessian(self) -> Array:
        """The Hessian of the sum of log w and of e with the weights in the table."""
        rows, n, linear, moving = self._rows, self._n, len(self.design), self.moving
        adjoint, (of_log_w, of_e) = self._table[_ADJOINT : _ADJOINT + STATES], self._local
        adjoint[:, n:], adjoint[R, :n] = 0.0, rows[_BY_E]
        np.multiply(rows[_BY_LOG_W], rows[of_log_w[X]], out=adjoint[X, :n])
        if X in of_e:
            adjoint[X, :n] += rows[_BY_E] * rows[of_e[X]]
        kernel.sweep(self._flat, self._links, *self._adjoint_systems, self._width, n, True)
        self._table[self._second_rows] = 0.0
        self.step.second.machine.evaluate(
            self._params, self._flat, self._second_inputs, self._second_targets, n
        )
        half = self._past.half_hessian(adjoint[X, : self.step.orders.depth])
        slopes = [slope[:, :n] for slope in self._slopes]
        for (i, j), row in self._pairs.items():
            if i < STATES:
                self._weighted[j][: len(slopes[i])] += slopes[i] * rows[row]
            else:
                half[linear + i - STATES, linear + j - STATES] += rows[row].sum()
        half += self._weighted[X] @ slopes[X].T
        if moving:
            half[:, :moving] += self._weighted[R] @ slopes[R].T
        return half + half.T

    def forgets(self) -> bool:
        """Whether a change of the first x has faded by the last row (Wintenberger, 2013)."""
        self._slope()
        change = self._table[_ADJOINT : _ADJOINT + STATES]
        change[:] = 0.0
        change[X, 0] = 1.0
        kernel.sweep(self._flat, self._links, *self._adjoint_systems, self._width, self._n, False)
        return bool(np.abs(change[X, self._n :]).max() < 1)


def _indices(values: object) -> Array:
    return np.array(values, np.intp)
