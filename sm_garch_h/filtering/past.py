"""What the rows before the sample add to x, in the general engine.

Each of them stands for the mean over some errors, at one value of x. Under a backcast those errors
are ±√b, and x is the level at which they hold the recursion. That level follows a change of scale
as the parameters do. Under the other rules w is the mean square of the errors.
"""

import math
from typing import Any

import numpy as np

from .._typing import Array
from .presample import Presample
from .step import STATES, R, Step, X


class Past:
    """A workspace. The other methods describe the last `update`."""

    def __init__(self, step: Step, presample: Presample, design: Array) -> None:
        self._orders, self._presample, self._design = step.orders, presample, design
        self._values, self._first, self._second = step.past(presample.rule)
        self._follows = presample.square is None
        #: The last steady state, from which the search for the next begins.
        self._level: float | None = None
        self._steady, self._at = presample.at_steady_state, len(design) + step.feedback.size
        if self._follows:
            self._n = design.shape[1]
        elif presample.errors is None:
            self._n, errors = 2, np.array([1.0, -1.0]) * math.sqrt(presample.square or 0.0)
        else:
            self._n, errors = len(presample.errors), presample.errors
        count = max(self._orders.depth + 2, len(self._first.pairs), len(self._second.pairs))
        self._table = np.empty((STATES + count, self._n))
        self._flat, self._starts = self._table.reshape(-1), self._n * np.arange(STATES + count)
        self._mean = np.full(self._n, 1 / self._n)
        self.errors = self._table[R]
        if not self._follows:
            self.errors[:] = errors
        # How each variable of a row depends on the parameters. That of x is written later.
        size = self._at + self._orders.size
        self._params = np.zeros(size - len(design) + 2)
        self._chain = np.zeros((STATES + size - len(design), size))
        self._chain[STATES:] = np.eye(size)[len(design) :]
        self._first_at, self._second_at = (
            tuple(np.array(d.pairs, np.intp).reshape(-1, 2).T) for d in (self._first, self._second)
        )

    def _outputs(self, machine: Any, params: Array, count: int) -> Array:
        rows = self._table[STATES : STATES + count]
        rows[:] = 0.0
        targets = self._starts[STATES : STATES + count]
        machine.evaluate(params, self._flat, self._starts[:STATES], targets, self._n)
        return rows

    def update(self, params: Array, theta: Array, errors: Array) -> Array:
        """What the past adds to x on each of the first rows. It is NaN if there is no such x."""
        orders, presample = self._orders, self._presample
        if self._follows:
            self.errors[:] = errors
        self._params[:-1], params = params, self._params
        if not self._steady:
            params[-1] = np.sign(self.errors.sum())
        square = presample.typical if self._steady else self.errors @ self.errors / self._n
        x = self._level if self._level is not None else float(orders.x_of(theta, square))
        intercept = float(theta[0] + theta[orders.exog].dot(presample.x))
        # Newton's method, kept between the values that have proved too low and too high.
        low, high = -math.inf if orders.is_log else 0.0, math.inf
        for _ in range(200):
            self._table[X] = x
            means = self._outputs(self._values, params, orders.depth + 2).dot(self._mean)
            balance, self._slope = means[-2:].tolist()
            excess = balance + intercept
            if not self._steady or (
                self._slope < 0 and abs(excess) <= 1e-14 * (abs(x) + orders.is_log)
            ):
                break
            low, high = (x, high) if excess > 0 else (low, x)
            step = excess / -self._slope if self._slope < 0 else math.copysign(math.inf, excess)
            x += max(-8.0, min(step, 8.0)) if orders.is_log else max(-0.999 * x, min(step, 999 * x))
            if not low < x < high:
                x = (low + high) / 2
            if not abs(x) < (1e3 if orders.is_log else 1e300) or x in (low, high):
                means *= 1.0 if math.isfinite(high - low) else math.nan
                break
        self._level = x if self._steady and math.isfinite(means[-1]) else None
        return means[-3::-1].cumsum()[::-1]

    def slopes(self) -> Array:
        """The derivatives of that, a row for each parameter."""
        orders, chain, linear = self._orders, self._chain, len(self._design)
        rows = self._outputs(self._first.machine, self._params, len(self._first.pairs))
        local = np.zeros((orders.depth + 1, len(chain)))
        local[self._first_at] = rows.dot(self._mean)
        direct = local[:, STATES:].dot(chain[STATES:])
        if self._follows and linear:
            by_error = self._first_at[1] == R
            direct[self._first_at[0][by_error], :linear] = (
                rows[by_error] @ self._design.T / -self._n
            )
        if self._steady:
            direct[-1, self._at] += 1.0
            direct[-1, self._at + orders.exog.start :] += self._presample.x
        chain[X], self._by_x = direct[-1] / -self._slope, local[:-1, X]
        total = direct[:-1] + self._by_x[:, None] * chain[X]
        return total[::-1].cumsum(axis=0)[::-1].T

    def half_hessian(self, adjoint: Array) -> Array:
        """Its second derivatives times the adjoint of the first x's. The transpose completes it."""
        chain, weights = self._chain, adjoint.cumsum()
        params = np.concatenate([self._params, weights, [weights.dot(self._by_x) / -self._slope]])
        rows = self._outputs(self._second.machine, params, len(self._second.pairs))
        local = np.zeros((len(chain), len(chain)))
        local[self._second_at] = rows.dot(self._mean)
        half = chain.T.dot(local).dot(chain)
        design = self._design
        for (i, j), row in zip(self._second.pairs, rows, strict=True) if self._follows else ():
            if i == j == R:
                half[: len(design), : len(design)] += (design * row) @ design.T / self._n
            elif R in (i, j):
                half[: len(design)] -= np.outer(design @ row / self._n, chain[i + j - R])
        return half
