"""A model's equations as a system of states. It is all that the engine is told of a model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .autodiff.expression import Expression, Value, exp, is_zero, where
from .autodiff.recording import Recording

#: What a row adds to each state, by that state and the lag at which it arrives.
Updates = dict[tuple[int, int], Value]


class Before(NamedTuple):
    """The rule by which some errors stand for the rows before the sample."""

    #: "backcast", "sample" or "number".
    rule: str
    #: The sign of the mean of the errors that stand for them.
    side: Value


class Known(NamedTuple):
    """What is known once a row has been seen."""

    e: Value
    z: Value
    w: Value
    measure: Value
    states: Sequence[Value]


class Equations(ABC):
    """The equations of a model with its orders.

    Its parameters θ begin with ω, and those at `exog` multiply the variance regressors. Both are
    added to the first state.
    """

    size: int
    exog: slice
    has_pole: bool
    states = 1
    #: The state that is a weighted sum of its updates, where the parameters of the weights are,
    #: and the number of weights.
    weighted: int | None = None
    weights_at: Sequence[int] = ()
    lags = 0
    #: Where the standard deviation of the log measure is, if the model has a measure.
    measure_sd: int | None = None

    def x(self, states: Sequence[Value], theta: Any) -> Value:
        """√w to the `power`, or log w if that is 0."""
        return states[0]

    @abstractmethod
    def power(self, theta: Any) -> Value: ...

    @abstractmethod
    def updates(self, known: Known, theta: Any, before: Before | None) -> Updates: ...

    def initial(self, square: Value, intercept: Value, theta: Any) -> list[Value]:
        """The states before the sample, if w was `square` there."""
        return [self.x_of(theta, square)]

    def log_measure(self, z: Value, w: Value, theta: Any) -> Value:
        """The expected log of the measure."""
        return 0.0

    def weights(self, theta: Array) -> Array:
        """The weight of each lag, from the first on."""
        return np.empty(0)

    def x_of(self, theta: Any, w: Value) -> Value:
        return _x_of(w, self.power(theta))


class Scale(NamedTuple):
    x: Value
    w: Value
    log_w: Value
    sd: Value
    inverse_sd: Value


class System:
    """The equations, recorded once, so that a later change to a user's constants cannot reach them.

    A model with lag weights gets one more state, the `source`. It takes the updates of the
    `weighted` state, which is then the weighted sum of its past.
    """

    def __init__(self, model: Equations, is_log: bool) -> None:
        self.size, self.exog, self.is_log = model.size, model.exog, is_log
        self.has_pole, self.measure_sd, self.lags = model.has_pole, model.measure_sd, model.lags
        self.weighted, self.weights_at = model.weighted, tuple(model.weights_at)
        self.weights, self._own, m, size = model.weights, model.states, model.states, model.size
        self.source: Any = m if model.lags else None
        self.states = m + 1 if model.lags else m
        #: The state and the lag at which each update arrives.
        self.arrivals: list[tuple[int, int]] = []

        def updates(rule: str | None, side: Value, *values: Value) -> list[Value]:
            known = Known(*values[:4], states=values[4 : 4 + m])  # type: ignore[misc]
            found = model.updates(known, values[4 + m :], Before(rule, side) if rule else None)
            self.arrivals = [(m if s == self.weighted else s, lag) for s, lag in found]
            return list(found.values())

        rules = None, "backcast", "sample", "number"  # None is for a row of the sample.
        self._x = Recording(lambda *v: [model.x(v[:m], v[m:]), model.power(v[m:])], m + size)
        self._updates = {rule: Recording(partial(updates, rule), 5 + m + size) for rule in rules}
        self._initial = Recording(lambda a, b, *theta: model.initial(a, b, theta), 2 + size)
        self._measure = Recording(lambda z, w, *theta: [model.log_measure(z, w, theta)], 2 + size)
        #: The longest lag of an update.
        self.depth = max((lag for _, lag in self.arrivals), default=1)
        recordings = self._x, self._initial, self._measure, *self._updates.values()
        layout = self.exog.start, self.exog.stop, self.weighted, self.weights_at, self.measure_sd
        self._key = (*(one.key for one in recordings), *self.arrivals, layout, self.has_pole)
        self._hash = hash(self._key)

    def __eq__(self, other: object) -> bool:
        """Equal systems share their programs."""
        return self is other or (isinstance(other, System) and self._key == other._key)

    def __hash__(self) -> int:
        return self._hash

    def scale(self, states: Sequence[Value], theta: Any, limits: Sequence[Value] = ()) -> Scale:
        """w and its functions, in few operations. `limits` are the least and the most w."""
        x, power = self._x(*states[: self._own], *theta)
        if limits:
            least, most = (_x_of(w, power) for w in limits)
            x = where(x < least, least, where(most < x, most, x))
        log_w = x if is_zero(power) else np.log(x) * (2 / power)
        if isinstance(power, Expression) or power not in (1, 2):
            inverse = exp(-0.5 * log_w)
            return Scale(x, exp(log_w), log_w, 1 / inverse, inverse)
        sd = np.sqrt(x) if power == 2 else x
        # The absolute value lets a negative x show as a negative w.
        return Scale(x, x if power == 2 else x * abs(x), log_w, sd, 1 / sd)

    def updates(self, known: Known, theta: Any, before: Before | None = None) -> list[Value]:
        """One for each of `arrivals`."""
        rule, side = before or (None, 0.0)
        return self._updates[rule](side, *known[:4], *known.states[: self._own], *theta)

    def initial(self, square: Value, intercept: Value, theta: Any) -> list[Value]:
        return self._initial(square, intercept, *theta)

    def log_measure(self, z: Value, w: Value, theta: Any) -> Value:
        return self._measure(z, w, *theta)[0]


def _x_of(w: Value, power: Value) -> Value:
    """√w to the power, or log w if that is 0."""
    return np.log(w) if is_zero(power) else w ** (power / 2)
