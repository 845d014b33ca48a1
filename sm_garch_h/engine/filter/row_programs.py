"""One row of a recursion and its derivatives, as programs for the kernel."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ..autodiff.expression import Graph, Value, exp, held, is_zero
from ..autodiff.program import compiled
from ..feedback import NO_FEEDBACK, Feedback
from ..kernel.backend import kernel
from ..kernel.stage import Row
from ..system import Scale, System

#: A model with a pole at 0 counts an exact 0 as this share of the median size of the errors.
ZERO_SHARE = 0.1
#: Values by a pair of numbers, such as updates by their state and lag.
ByPair = Mapping[tuple[int, int], Value]


class Layout(NamedTuple):
    """All that a filter's programs depend on.

    The parameters are the coefficients of the mean's `linear` regressors, those of `feedback`, θ,
    and the multiplier's `deltas`.
    """

    system: System
    linear: int = 0
    feedback: Feedback = NO_FEEDBACK
    deltas: int = 0
    #: Whether the slope of the news is taken down to 0 near a pole. There it is that of a few
    #: errors, and says nothing about the effect of moving the mean by a standard error.
    damped: bool = False


class Constants(NamedTuple):
    """The numbers that programs are given after the parameters."""

    one: Any = 1.0
    #: What stands for an error of 0, in a model with a pole.
    zero: Any = 0.0
    #: The limits of w.
    least: Any = 0.0
    most: Any = np.inf
    #: The e² and the log measure before the sample.
    square: Any = 0.0
    log_measure: Any = 0.0
    #: In a filter, 1 over the number of errors that stand for the past. In a process, the share of
    #: the updates that an anchor leaves.
    share: Any = 0.0
    #: A typical e².
    typical: Any = 0.0


class Symbols:
    """The symbols of a row: the system's states and some more, its columns, and the parameters.

    The first state after the system's is the conditional mean, without any in-mean term. The log of
    any multiplier is the last state. ω and the variance regressors are added to state `intercept`.
    """

    def __init__(self, layout: Layout, more_states: int, columns: int, intercept: int = 0) -> None:
        system, deltas, means = layout.system, layout.deltas, layout.linear + layout.feedback.size
        self.system, self.graph, self._damped = system, Graph(), layout.damped
        self.states = self.graph.variables(system.states + more_states + bool(deltas))
        self.columns = self.graph.variables(columns)
        self.params = self.graph.variables(size := means + system.size + deltas)
        self.theta = self.params[means : means + system.size]
        self.constants = Constants(*self.graph.variables(len(Constants._fields)))
        self.given = [*self.params, *self.constants]
        #: The log of the multiplier, and the factor that takes it out of an error.
        self.log_m: Value = self.states[-1] if deltas else 0.0
        self.deflator: Value = exp(-0.5 * self.log_m)
        #: The regressors are a series of ones, the variance's, the multiplier's and the mean's.
        self.inputs = [(intercept, means + at) for at in (0, *range(system.size)[system.exog])]
        self.inputs += [(len(self.states) - 1, at) for at in range(size - deltas, size)]
        self.inputs += [(system.states, at) for at in range(layout.linear)]
        #: For the states that some parameters cannot move, the number of first ones that can.
        self.counts: dict[int, int] = {}

    def scale(self, is_held: bool) -> Scale:
        """w and its functions. With `is_held`, w is kept within the limits among the constants."""
        limits = (self.constants.least, self.constants.most) if is_held else ()
        return self.system.scale(self.states, self.theta, limits)

    def off_pole(self, e: Value) -> Value:
        """The error as a model with a pole sees it."""
        if not self.system.has_pole:
            return e
        if self._damped:
            e = held(e) + held(e * e / (e * e + self.constants.zero**2)) * (e - held(e))
        return e + self.constants.zero * (e == 0)

    def machine(self, outputs: Iterable[Value], more: Sequence[Value] = (), **serial: Any) -> Any:
        series = [*self.states, *self.columns, *more]
        return kernel.Machine(compiled(series, self.given, list(outputs), **serial))

    def row(
        self,
        updates: ByPair,
        outputs: Sequence[Value] = (),
        functions: Sequence[Value] = (),
        settles: bool = False,
    ) -> Row:
        """`functions` are log w, the mean, and any density of the model's own."""
        graph, values = self.graph, list(updates.values())
        counts = [self.counts.get(state, len(self.params)) for state in range(len(self.states))]
        moving = {i: state for i, state in enumerate(self.states) if counts[i]}
        variables = moving | dict(enumerate(self.params, len(self.states)))
        own, by_w, by_mean = terms = graph.variables(3)
        adjoints = graph.variables(len(updates))
        criterion = sum(a * f for a, f in zip((by_w, by_mean, own), functions, strict=False))
        total = criterion + sum(a * f for a, f in zip(adjoints, values, strict=True))

        recursive = {state for state, _ in updates} | {*range(self.system.states)}
        # A state that holds nothing but regressors needs no adjoint.
        of_data = {state for state, _ in self.inputs} - recursive
        reached = {i: state for i, state in moving.items() if i not in of_data}
        backward = self.slopes([*values, criterion], reached)
        first, second = self.slopes([*values, *functions], variables), {}
        for (i, u), (j, v) in combinations_with_replacement(variables.items(), 2):
            if not is_zero(value := graph.derivative(graph.derivative(total, u), v)):
                second[i, j] = value
        states = [self.states[state] for state in recursive]
        machines = (
            self.machine([*values, *outputs], states=states, updates=len(values)),
            self.machine(backward.values(), terms),
            self.machine(first.values()),
            self.machine([*first.values(), *second.values()], [*terms, *adjoints]),
        )
        return Row(
            machines,
            backward_at=pairs(backward),
            first_at=pairs(first),
            second_at=pairs(second),
            arrivals=pairs(updates),
            depth=max((lag for _, lag in updates), default=1),
            inputs=pairs(self.inputs),
            counts=np.array(counts, np.intp),
            params=len(self.params),
            weighted=self.system.weighted,
            source=self.system.source,
            settles=settles,
        )

    def slopes(self, functions: Sequence[Value], variables: Mapping[int, Value]) -> ByPair:
        """The derivative of each function by each variable, unless it is 0."""
        return {
            (i, j): slope
            for i, f in enumerate(functions)
            for j, variable in variables.items()
            if not is_zero(slope := self.graph.derivative(f, variable))
        }


def pairs(found: Iterable[tuple[int, int]]) -> Array:
    return np.array(list(found), np.intp).reshape(-1, 2)
