"""The rows that stand for those before the sample. They are differentiated like any others.

Each is a stage of the filter, and hands its states on to the next. The last gives what the past
adds to the first rows of the sample.
"""

from functools import lru_cache

import numpy as np

from ..autodiff.expression import Value, exp, held
from ..kernel.stage import Row
from ..system import Before, Known
from .row_programs import Layout, Symbols


@lru_cache(maxsize=256)
def initial_rows(layout: Layout, rule: str, follows_mean: bool) -> list[tuple[Row, bool]]:
    """The row of each stage, and whether it runs over the errors that stand for the past.

    Any other stage has one row. `follows_mean` says whether those errors move with the parameters.
    """
    past = _Past(layout, rule, follows_mean)
    if rule == "sample":
        stages = [past.moments(), past.initial(), past.means(), past.start()]
        return list(zip(stages, (True, False, True, False), strict=True))
    # A step with its slope held gains one order, so two give the second derivatives exactly.
    steady = [past.newton(settles=True), past.newton(settles=False)] if rule == "backcast" else []
    return [(row, False) for row in (past.initial(), *steady, past.start())]


class _Past(Symbols):
    """The conditional mean is followed by the intercept, and under "sample" by running means.

    Those are the means of e, of e², and of each update.
    """

    def __init__(self, layout: Layout, rule: str, follows_mean: bool) -> None:
        system, self._rule, self._is_sample = layout.system, rule, rule == "sample"
        fitted = system.states
        intercept, self._mean, self._square, self._sums = range(fitted + 1, fitted + 5)
        super().__init__(layout, 4 + len(system.arrivals) if self._is_sample else 2, 1, intercept)
        self.counts[fitted] = layout.linear if follows_mean else 0
        self._e, self._intercept = self.columns[0] - self.states[fitted], self.states[intercept]
        #: The states that each stage hands on, and all of the system's as its equations see them.
        self._own = {s: self.states[s] for s in range(system.states) if s != system.weighted}
        self._seen = self.states[: system.states]
        if system.weighted is not None:
            # The source is constant here, so its weighted sum needs only the total of the weights.
            # `LagSum` gives that as a quadratic form in 1 and the changes of their parameters.
            changes = [1.0, *(self.theta[at] - held(self.theta[at]) for at in system.weights_at)]
            products = [a * b for a in changes for b in changes]
            self.given += (form := self.graph.variables(len(products)))
            total = sum(a * b for a, b in zip(form, products, strict=True))
            self._seen[system.weighted] = total * self._seen[-1]

    def _updates(self, e: Value, states: list[Value], w: Value = None) -> list[Value]:
        scale, e = self.system.scale(states, self.theta), self.off_pole(e) * self.deflator
        w, inverse_sd = (scale.w, scale.inverse_sd) if w is None else (w, 1 / np.sqrt(w))
        known = Known(e, e * inverse_sd, w, exp(self.constants.log_measure - self.log_m), states)
        side: Value = np.sign(self.states[self._mean]) if self._is_sample else 0.0
        return self.system.updates(known, self.theta, Before(self._rule, side))

    def _of_both_signs(self, square: Value, states: list[Value], w: Value = None) -> list[Value]:
        """The mean updates over the errors ±√square."""
        rise, fall = (self._updates(sign * np.sqrt(square), states, w) for sign in (1, -1))
        return [(up + down) / 2 for up, down in zip(rise, fall, strict=True)]

    def _next(self, values: dict[int, Value]) -> Row:
        """The row that hands on these states, and under "sample" the mean error."""
        kept = {self._mean: self.states[self._mean]} if self._is_sample else {}
        return self.row({(state, 1): value for state, value in (kept | values).items()})

    def _running_means(self, values: list[Value], first: int) -> dict[int, Value]:
        share = self.constants.share
        return {at: self.states[at] + share * value for at, value in enumerate(values, first)}

    def moments(self) -> Row:
        """Add up the mean of the errors, and of their squares."""
        return self._next(self._running_means([self._e, self._e**2], self._mean))

    def initial(self) -> Row:
        """The states at which w is the past e², or under a backcast a first guess."""
        square = self.states[self._square] if self._is_sample else self.constants.square
        w = (self.constants.typical if self._rule == "backcast" else square) * self.deflator**2
        states = self.system.initial(w, self._intercept, self.theta)
        values = {s: value for s, value in enumerate(states) if s in self._own}
        if (source := self.system.source) is not None:
            updates = self._of_both_signs(square, states, w)
            values[source] = updates[self.system.arrivals.index((source, 1))]
        return self._next(values)

    def newton(self, settles: bool) -> Row:
        """A step towards the states that the errors of a backcast would leave as they are."""
        excess = {s: -value for s, value in self._own.items()}
        excess[0] += self._intercept
        updates = self._of_both_signs(self.constants.square, self._seen)
        for (state, _), update in zip(self.system.arrivals, updates, strict=True):
            excess[state] += update

        def slopes(f: Value) -> list[Value]:
            return [held(self.graph.derivative(f, state)) for state in self._own.values()]

        steps = _solved([[*slopes(-f), f] for f in excess.values()])
        by_state = slopes(self.system.scale(self._seen, self.theta).log_w)
        change = sum(slope * step for slope, step in zip(by_state, steps, strict=True))
        moved = {(s, 1): self.states[s] + step for s, step in zip(self._own, steps, strict=True)}
        return self.row(moved, [change], settles=settles)

    def means(self) -> Row:
        """Add up the mean of each update over the errors."""
        updates = self._updates(self._e, self._seen)
        return self._next(self._own | self._running_means(updates, self._sums))

    def start(self) -> Row:
        """Each first row gets the updates of all lags that reach back before the sample."""
        updates = self.states[self._sums :]
        if not self._is_sample:
            updates = self._of_both_signs(self.constants.square, self._seen)
        found: dict[tuple[int, int], Value] = {}
        for (state, lag), update in zip(self.system.arrivals, updates, strict=False):
            for first in range(1, lag + 1):
                found[state, first] = found.get((state, first), 0.0) + update
        return self.row(found)


def _solved(equations: list[list[Value]]) -> list[Value]:
    """Gaussian elimination, where each row ends in its right-hand side.

    A pivot counts as positive, so that Newton's steps lead to a stable state.
    """
    if not equations:
        return []
    (pivot, *first), *others = equations
    first = [value / abs(pivot) for value in first]
    rest = _solved(
        [[v - lead * f for v, f in zip(row, first, strict=True)] for lead, *row in others]
    )
    return [first[-1] - sum(f * step for f, step in zip(first, rest, strict=False)), *rest]
