"""One row of a model's recursion and its derivatives, as programs for the kernel.

A row has two states. One is x. The other is r, the series less its regressors and MA terms, from
which the in-mean term is still to be taken. The row *pushes* its news and its βx on to later x, and
its MA terms on to later r. The programs' parameters are those of the feedback terms, then θ, and
last what stands for an error of 0.
"""

from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from .._kernel.backend import kernel
from ..autodiff.expression import Expression, Graph, Value, is_zero
from ..models.base import Before
from ..models.feedback import Feedback
from ..models.orders import Orders

#: The states. The variables by which a row is differentiated are these, then the parameters.
X, R = 0, 1
STATES = 2


class Scale(NamedTuple):
    w: Value
    log_w: Value
    sd: Value
    inverse_sd: Value


class Derivatives(NamedTuple):
    """A program, and the pair of indices of each of its outputs. Zeros are left out."""

    machine: Any
    pairs: list[tuple[int, int]]


class Step:
    """The programs for a model under a kind of mean. `moves` says whether r has parameters.

    Near a pole, the slope of the news is that of a few errors, and says nothing about the effect of
    moving the mean by a standard error. `damped` takes it down to 0 there.
    """

    def __init__(self, orders: Orders, feedback: Feedback, moves: bool, damped: bool) -> None:
        self.orders, self.feedback, self._graph = orders, feedback, Graph()
        self._damped = damped
        self._states = x, r = self._graph.variables(STATES)
        # With a pole, one more series is 1 where y is exactly 0, whatever the mean makes of that.
        stale = self._graph.variables(orders.model.has_pole)
        self._inputs = [x, r, *stale]
        self._params = self._graph.variables(feedback.size + orders.size + 1)
        *coef, self._zero = self._params
        self._theta = coef[feedback.size :]
        self._variables = {i: v for i, v in enumerate([x, r, *coef]) if moves or i != R}
        self._scale = scale = _scale(x, orders.power(self._theta))
        self._e = e = r
        if feedback.in_mean:
            premium = {"volatility": scale.sd, "variance": scale.w, "log": scale.log_w}
            self._e = e = r - coef[len(feedback.ma)] * premium[feedback.in_mean]
        self._z = self._standardized(e)
        self._pushes = self._to_x(self._guarded(e * (1 - sum(stale)))) + [
            -c * e for c in coef[: len(feedback.ma)]
        ]
        #: The state and the lag at which each push arrives.
        self.arrivals = [(X, lag + 1) for lag in range(orders.depth)] + [
            (R, lag) for lag in feedback.ma
        ]
        self._past: dict[str, tuple[Any, Derivatives, Derivatives]] = {}

    def _standardized(self, e: Value) -> Value:
        return e * self._scale.inverse_sd if self.orders.is_log else e / self._scale.sd

    def _guarded(self, e: Value) -> Value:
        if not self.orders.model.has_pole:
            return e
        if self._damped:
            e = e.held() + (e * e / (e * e + self._zero**2)).held() * (e - e.held())
        return e + self._zero * (e == 0)

    def _to_x(self, e: Value, z: Value = None, before: Before | None = None) -> list[Value]:
        """What a row adds to x at each lag. `before` marks a row before the sample."""
        orders, model, w = self.orders, self.orders.model, self._scale.w
        z, pushes = self._standardized(e) if z is None else z, []
        for lag in range(orders.depth):
            push, params = 0.0, orders.at_lag(self._theta, lag)
            if lag < max(orders.p, orders.o):
                push = (
                    model.past_news(before, e, z, w, **params)
                    if before
                    else model.news(e, z, w, **params)
                )
            if lag < orders.q:
                push = push + self._theta[orders.beta.start + lag] * self._states[X]
            pushes.append(push)
        return pushes

    def _machine(
        self, series: list[Expression], outputs: list[Value], more: Any = (), **recursion: int
    ) -> Any:
        params = [*self._params, *more]
        program = self._graph.compile(series, params, outputs, **recursion)
        return kernel.Machine(program, len(series), len(params))

    def _first(self, functions: list[Value]) -> dict[tuple[int, int], Value]:
        return {
            (i, j): slope
            for i, f in enumerate(functions)
            for j, variable in self._variables.items()
            if not is_zero(slope := self._graph.derivative(f, variable))
        }

    def _half_second(self, total: Value, curvature: Value = 0.0) -> dict[tuple[int, int], Value]:
        """The upper triangle of a Hessian, with half its diagonal. Its transpose completes it.

        It is that of `total`, plus `curvature` times the outer product of the gradient of log w.
        """
        d, log_w, found = self._graph.derivative, self._scale.log_w, {}
        for (i, u), (j, v) in combinations_with_replacement(self._variables.items(), 2):
            value = d(d(total, u), v) + curvature * d(log_w, u) * d(log_w, v)
            if not is_zero(value):
                found[i, j] = value / 2 if i == j else value
        return found

    @cached_property
    def path(self) -> Any:
        """From x and r to the pushes, then e, w and z."""
        outputs, states = (
            [*self._pushes, self._e, self._scale.w, self._z],
            1 + bool(self.feedback.ma),
        )
        return self._machine(self._inputs, outputs, states=states, pushes=len(self._pushes))

    @cached_property
    def first(self) -> Derivatives:
        """From x and r to the derivative of each push, of log w and of e, by each variable."""
        found = self._first([*self._pushes, self._scale.log_w, self._e])
        return Derivatives(self._machine(self._inputs, list(found.values())), list(found))

    @cached_property
    def second(self) -> Derivatives:
        """The Hessian of a weighted sum of the pushes, log w and e, as `_half_second` gives it.

        Its series are x, r, those weights, and the curvature in log w.
        """
        functions = [*self._pushes, self._scale.log_w, self._e]
        *weights, curvature = self._graph.variables(len(functions) + 1)
        found = self._half_second(
            sum(a * f for a, f in zip(weights, functions, strict=True)), curvature
        )
        series = [*self._inputs, *weights, curvature]
        return Derivatives(self._machine(series, list(found.values())), list(found))

    def past(self, rule: str) -> tuple[Any, Derivatives, Derivatives]:
        """Programs for a row before the sample, whose r is its error.

        Its functions are the pushes to x, and last a *balance*, whose mean over such rows is 0 at
        the x before the sample. The first program gives those, then the balance's slope in x. The
        others give their derivatives, and the Hessian of a sum with further parameters as weights.
        All take the `side` of `Before` after the usual parameters.
        """
        if rule not in self._past:
            x, r, side = *self._states, *self._graph.variables(1)
            pushes = self._to_x(self._guarded(r), before=Before(rule, side))
            # Under a backcast the intercept is added to this.
            balance = sum(pushes) - x if rule == "backcast" else r * r - self._scale.w
            functions = [*pushes, balance]
            weights = self._graph.variables(len(functions))
            first = self._first(functions)
            second = self._half_second(sum(a * f for a, f in zip(weights, functions, strict=True)))
            self._past[rule] = (
                self._machine([x, r], [*functions, self._graph.derivative(balance, x)], [side]),
                Derivatives(self._machine([x, r], list(first.values()), [side]), list(first)),
                Derivatives(
                    self._machine([x, r], list(second.values()), [side, *weights]), list(second)
                ),
            )
        return self._past[rule]

    @cached_property
    def _driven(self) -> list[Value]:
        """The pushes to x, where the second state is the innovation."""
        z = self._states[R]
        return self._to_x(z * self._scale.sd, z)

    @cached_property
    def forward(self) -> Any:
        """From x and an innovation to the pushes to x, then w."""
        return self._machine(
            self._states, [*self._driven, self._scale.w], states=1, pushes=self.orders.depth
        )

    @cached_property
    def carried(self) -> Any:
        """From x and an innovation to the slope in x of each push to x."""
        slopes = [self._graph.derivative(push, self._states[X]) for push in self._driven]
        return self._machine(self._states, slopes)


def _scale(x: Value, power: Value) -> Scale:
    """The functions of w, each by the shortest way from x."""
    if is_zero(power):
        inverse = np.exp(-0.5 * x)
        return Scale(1 / (inverse * inverse), x, 1 / inverse, inverse)
    log_w = np.log(x) * (2 / power)
    if isinstance(power, Expression) or power not in (1, 2):
        sd = np.exp(0.5 * log_w)
        return Scale(sd * sd, log_w, sd, 1 / sd)
    sd = np.sqrt(x) if power == 2 else x
    # The absolute value lets a negative x show as a negative w.
    return Scale(x if power == 2 else x * abs(x), log_w, sd, 1 / sd)
