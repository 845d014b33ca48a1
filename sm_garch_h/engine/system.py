"""A model's equations as a system of states. It is all that the engine is told of a model."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

from .._typing import Array
from .autodiff.expression import Expression, Value, exp, is_zero, log, sqrt, where
from .autodiff.recording import Recording

#: The rules under which a row may stand for those before the sample. None is a row of the sample.
_RULES = (None, "backcast", "sample", "number")


class Before(NamedTuple):
    """How the rows before the sample are stood for."""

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


class Description(Protocol):
    """A model with its orders. ω and the variance regressors are added to its first state."""

    size: int
    exog: slice
    states: int
    has_pole: bool
    #: The state that is a weighted sum of its updates, where the parameters of the weights are,
    #: and the number of weights.
    weighted: int | None
    weights_at: Sequence[int]
    lags: int
    #: Where the standard deviation of the log measure is, if the model has a measure.
    measure_sd: int | None

    @property
    def is_log(self) -> bool: ...

    def x(self, states: Sequence[Value], theta: Sequence[Value]) -> Value:
        """√w to the `power`, or log w."""

    def power(self, theta: Sequence[Value]) -> Value: ...

    def updates(
        self, known: Known, theta: Sequence[Value], before: Before | None
    ) -> Mapping[tuple[int, int], Value]:
        """What a row adds to each state, by state and lag."""

    def initial(self, square: Value, intercept: Value, theta: Sequence[Value]) -> list[Value]:
        """The states before the sample, if w was `square` there."""

    def log_measure(self, z: Value, w: Value, theta: Sequence[Value]) -> Value:
        """The expected log of the measure."""

    def weights(self, theta: Array) -> Array:
        """The weight of each lag, from the first on."""


class Scale(NamedTuple):
    x: Value
    w: Value
    log_w: Value
    sd: Value
    inverse_sd: Value


class System:
    """The equations, recorded once, so that a later change to a user's constants cannot reach them.

    A weighted state gets one more behind it, its `source`, which takes its updates.
    """

    def __init__(self, model: Description) -> None:
        self.size, self.exog, self.is_log = model.size, model.exog, model.is_log
        self.has_pole, self.measure_sd = model.has_pole, model.measure_sd
        self.weighted, self.weights_at, self.weights = (
            model.weighted,
            model.weights_at,
            model.weights,
        )
        self.lags = model.lags
        self.source = None if model.weighted is None else model.states
        self.states, m = model.states + (model.weighted is not None), model.states
        #: The state and the lag at which each update arrives.
        self.arrivals: list[tuple[int, int]] = []

        def updates(rule: str | None) -> Callable[..., list[Value]]:
            def function(
                e: Value, z: Value, w: Value, x: Value, side: Value, *rest: Value
            ) -> list[Value]:
                before = None if rule is None else Before(rule, side)
                found = model.updates(Known(e, z, w, x, rest[:m]), rest[m:], before)
                self.arrivals = [(m if s == self.weighted else s, lag) for s, lag in found]
                return list(found.values())

            return function

        self._x = Recording(lambda *v: [model.x(v[:m], v[m:]), model.power(v[m:])], m + self.size)
        self._updates = {rule: Recording(updates(rule), 5 + m + self.size) for rule in _RULES}
        self._initial = Recording(lambda a, b, *theta: model.initial(a, b, theta), 2 + self.size)
        self._measure = Recording(
            lambda z, w, *theta: [model.log_measure(z, w, theta)], 2 + self.size
        )
        self._own_states = m
        #: The longest lag of an update.
        self.depth = max((lag for _, lag in self.arrivals), default=1)
        recordings = self._x, self._initial, self._measure, *self._updates.values()
        self._key = (
            *(recording.key for recording in recordings),
            *self.arrivals,
            *self.weights_at,
            *(self.exog.start, self.exog.stop, self.has_pole, self.weighted, self.measure_sd),
        )
        self._hash = hash(self._key)

    def __eq__(self, other: object) -> bool:
        """Equal systems share their programs."""
        return self is other or (isinstance(other, System) and self._key == other._key)

    def __hash__(self) -> int:
        return self._hash

    def scale(
        self, states: Sequence[Value], theta: Sequence[Value], limits: Sequence[Value] = ()
    ) -> Scale:
        """The functions of w, each by the shortest way. `limits` are the least and the most w."""
        x, power = self._x(*states[: self._own_states], *theta)
        if limits:
            least, most = (x_of(w, power) for w in limits)
            x = where(x < least, least, where(most < x, most, x))
        log_w = x if is_zero(power) else log(x) * (2 / power)
        if isinstance(power, Expression) or power not in (1, 2):
            inverse = exp(-0.5 * log_w)
            return Scale(x, exp(log_w), log_w, 1 / inverse, inverse)
        sd = sqrt(x) if power == 2 else x
        # The absolute value lets a negative x show as a negative w.
        return Scale(x, x if power == 2 else x * abs(x), log_w, sd, 1 / sd)

    def updates(
        self, known: Known, theta: Sequence[Value], before: Before | None = None
    ) -> list[Value]:
        """One for each of `arrivals`."""
        rule, side = before or (None, 0.0)
        return self._updates[rule](*known[:4], side, *known.states[: self._own_states], *theta)

    def initial(self, square: Value, intercept: Value, theta: Sequence[Value]) -> list[Value]:
        return self._initial(square, intercept, *theta)

    def log_measure(self, z: Value, w: Value, theta: Sequence[Value]) -> Value:
        return self._measure(z, w, *theta)[0]


def x_of(w: Value, power: Value) -> Value:
    """√w to the power, or log w if that is 0."""
    return log(w) if is_zero(power) else w ** (power / 2)
