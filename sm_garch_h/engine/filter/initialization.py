"""The rows that stand for those before the sample. They are differentiated like any others.

Each is a stage of the filter, and hands its states on to the next. The last gives what the past
adds to the first rows of the sample.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ..autodiff.expression import Value, exp, held, is_zero, sqrt
from ..system import Before, Known, System
from .row_programs import Symbols


@lru_cache(maxsize=256)
def initial_rows(
    system: System, means: int, linear: int, deltas: int, rule: str, damped: bool
) -> list[tuple[Any, bool]]:
    """The row of each stage, and whether it runs over the errors that stand for the past.

    Any other has one row. `linear` is the number of regressors that move those errors.
    """
    past = _Past(system, means, linear, deltas, rule, damped)
    if rule == "sample":
        stages = [past.moments(), past.initial(), past.means(), past.start()]
        return list(zip(stages, (True, False, True, False), strict=True))
    # A step with its slope held gains one order, so two give the second derivatives exactly.
    steady = [past.newton(settles=True), past.newton(settles=False)] if rule == "backcast" else []
    return [(row, False) for row in (past.initial(), *steady, past.start())]


class _Past(Symbols):
    """After the system's states come the intercept and, under "sample", the error and some sums."""

    def __init__(
        self, system: System, means: int, linear: int, deltas: int, rule: str, damped: bool
    ) -> None:
        self._rule, self._damped, self._is_sample = rule, damped, rule == "sample"
        super().__init__(system, means, deltas, 1 + (3 + len(system.arrivals)) * self._is_sample)
        self._intercept, self._error, self._square, self._mean, self._sums = range(
            system.states, system.states + 5
        )
        self._counts = {self._error: linear} if self._is_sample else {}
        self._own = {s: self.states[s] for s in range(system.states) if s != system.weighted}

    def _updates(self, e: Value, states: list[Value], w: Value = None) -> list[Value]:
        scale = self.system.scale(states, self.theta)
        e = self.off_pole(e, self._damped) * self.deflator
        w, inverse_sd = (scale.w, scale.inverse_sd) if w is None else (w, 1 / sqrt(w))
        known = Known(e, e * inverse_sd, w, exp(self.constants.log_measure - self.log_m), states)
        mean: Value = self.states[self._mean] if self._is_sample else 0.0
        return self.system.updates(known, self.theta, Before(self._rule, np.sign(mean)))

    def _of_both_signs(self, square: Value, states: list[Value], w: Value = None) -> list[Value]:
        """The mean updates over the errors ±√square."""
        rise, fall = (self._updates(sign * sqrt(square), states, w) for sign in (1, -1))
        return [(up + down) / 2 for up, down in zip(rise, fall, strict=True)]

    def _next(self, values: dict[int, Value], **more: Any) -> Any:
        updates = {(state, 1): value for state, value in values.items()}
        return self.row(updates, counts=self._counts, **more)

    def moments(self) -> Any:
        """Add up the mean of the errors, and of their squares."""
        e, share = self.states[self._error], self.constants.share
        sums = {self._square: e * e, self._mean: e}
        sums = {at: self.states[at] + share * value for at, value in sums.items()}
        return self._next(sums, error=self._error)

    def initial(self) -> Any:
        """The states at which w is the past e², or under a backcast a first guess."""
        square = self.states[self._square] if self._is_sample else self.constants.square
        w = self.constants.typical if self._rule == "backcast" else square
        w = w * (self.deflator * self.deflator)
        states = self.system.initial(w, self.states[self._intercept], self.theta)
        values = {s: value for s, value in enumerate(states) if s in self._own}
        if (source := self.system.source) is not None:
            updates = self._of_both_signs(square, states, w)
            values[source] = updates[self.system.arrivals.index((source, 1))]
        if self._is_sample:
            values[self._mean] = self.states[self._mean]
        return self._next(values, intercept=self._intercept)

    def newton(self, settles: bool) -> Any:
        """A step towards the states that the errors of a backcast would leave as they are."""
        system, excess = self.system, {s: -value for s, value in self._own.items()}
        excess[0] += self.states[self._intercept]
        updates = self._of_both_signs(self.constants.square, self.states)
        for (state, _), update in zip(system.arrivals, updates, strict=True):
            excess[state] += update

        def slopes(f: Value) -> list[Value]:
            found = {s: self.graph.derivative(f, v) for s, v in self._own.items()}
            if system.weighted is not None and system.source is not None:
                through_sum = self.graph.derivative(f, self.states[system.weighted])
                found[system.source] += self.constants.total * through_sum
            return [held(slope) for slope in found.values()]

        steps = _solved(
            [[-slope for slope in slopes(f)] for f in excess.values()], [*excess.values()]
        )
        by_state = slopes(system.scale(self.states, self.theta).log_w)
        change = sum(slope * step for slope, step in zip(by_state, steps, strict=True))
        values = {s: v + step for (s, v), step in zip(self._own.items(), steps, strict=True)}
        return self._next(values, outputs=[change], intercept=self._intercept, settles=settles)

    def means(self) -> Any:
        """Add up the mean of each update over the errors."""
        values = {**self._own, self._mean: self.states[self._mean]}
        for at, update in enumerate(
            self._updates(self.states[self._error], self.states), self._sums
        ):
            values[at] = self.states[at] + self.constants.share * update
        return self._next(values, error=self._error)

    def start(self) -> Any:
        """Each first row gets the updates of all lags that reach back before the sample."""
        if self._is_sample:
            updates = self.states[self._sums :][: len(self.system.arrivals)]
        else:
            updates = self._of_both_signs(self.constants.square, self.states)
        found: dict[tuple[int, int], Value] = {}
        for (state, lag), update in zip(self.system.arrivals, updates, strict=True):
            for first in range(1, lag + 1):
                found[state, first] = found.get((state, first), 0.0) + update
        return self.row(found, counts=self._counts)


def _solved(matrix: list[list[Value]], values: list[Value]) -> list[Value]:
    """Gaussian elimination. A pivot counts as positive, so that steps lead to a stable state."""
    if not values:
        return []
    (pivot, *row), *others = matrix
    first, row = values[0] / abs(pivot), [0.0 if is_zero(v) else v / abs(pivot) for v in row]
    rest = _solved(
        [[v - other[0] * r for v, r in zip(other[1:], row, strict=True)] for other in others],
        [value - other[0] * first for value, other in zip(values[1:], others, strict=True)],
    )
    return [first - sum(r * step for r, step in zip(row, rest, strict=True)), *rest]
