"""One row of a recursion and its derivatives, as programs for the kernel."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ..autodiff.expression import Graph, Value, exp, held, is_zero
from ..autodiff.program import compiled
from ..kernel.backend import kernel
from ..kernel.stage import RowSpec
from ..system import System

#: A model with a pole at 0 counts an exact 0 as this share of the median size of the errors.
ZERO_SHARE = 0.1


class Constants(NamedTuple):
    """The numbers that programs are given after the parameters."""

    #: What stands for an error of 0, in a model with a pole.
    zero: Any = 0.0
    #: The limits of w.
    least: Any = 0.0
    most: Any = 0.0
    #: The e² and the log measure before the sample, and 1 over the number of errors that stand for
    #: the past.
    square: Any = 0.0
    log_measure: Any = 0.0
    share: Any = 0.0
    #: A typical e².
    typical: Any = 0.0
    #: The sum of the lag weights.
    total: Any = 0.0


class Symbols:
    """The symbols of a row: the system's states and some more, its columns, and the parameters.

    The first `means` parameters are the mean's, and θ follows them. The last `deltas` are the
    multiplier's. If there are any, its log is a last state, which is linear in them.
    """

    def __init__(
        self, system: System, means: int, deltas: int, more_states: int, columns: int = 0
    ) -> None:
        self.system, self.graph, self._means = system, Graph(), means
        self.states = self.graph.variables(system.states + more_states + bool(deltas))
        self.columns = self.graph.variables(columns)
        self.params = self.graph.variables(means + system.size + deltas)
        self.theta = self.params[means : means + system.size]
        self._multiplier = len(self.states) - 1 if deltas else -1
        #: The log of the multiplier, and the factor that takes it out of an error.
        self.log_m: Value = self.states[-1] if deltas else 0.0
        self.deflator: Value = exp(-0.5 * self.log_m) if deltas else 1.0
        self.constants = Constants(*self.graph.variables(len(Constants._fields)))

    def off_pole(self, e: Value, damped: bool = False) -> Value:
        """The error as a model with a pole sees it.

        Near a pole the slope of the news is that of a few errors, and says nothing about the effect
        of moving the mean by a standard error. `damped` takes it down to 0 there.
        """
        if not self.system.has_pole:
            return e
        zero = self.constants.zero
        if damped:
            e = held(e) + held(e * e / (e * e + zero**2)) * (e - held(e))
        return e + zero * (e == 0)

    def program(
        self, outputs: Sequence[Value], more: Sequence[Value] = (), **recursion: Any
    ) -> Any:
        given = dict(enumerate([*self.params, *self.constants]))
        return compiled([*self.states, *self.columns, *more], given, outputs, **recursion)

    def row(
        self,
        updates: Mapping[tuple[int, int], Value],
        outputs: Sequence[Value] = (),
        functions: Sequence[Value] = (),
        counts: Mapping[int, int] = {},
        intercept: int = -1,
        error: int = -1,
        settles: bool = False,
    ) -> Any:
        """The kernel's `Row`. `RowSpec` explains the arguments.

        `functions` are log w, the mean, and any density of the model's own. `counts` is needed only
        for states that some parameters cannot move.
        """
        system, size = self.system, len(self.params)
        moved = [counts.get(state, size) for state in range(len(self.states))]
        variables = dict(enumerate([*self.states, *self.params]))
        variables = {i: v for i, v in variables.items() if i >= len(moved) or moved[i]}
        recursive = {state for state, _ in updates} | {*range(system.states)}
        own, by_w, by_mean = terms = self.graph.variables(3)
        adjoints, values = self.graph.variables(len(updates)), list(updates.values())
        criterion = sum(a * f for a, f in zip((by_w, by_mean, own), functions, strict=False))
        total = criterion + sum(a * f for a, f in zip(adjoints, values, strict=True))

        of_data = error, self._multiplier
        reached = {i: v for i, v in variables.items() if i < len(moved) and i not in of_data}
        reached |= {i: variables[i] for i in recursive if i in variables}
        backward = self.slopes([*values, criterion], reached)
        first, second = self.slopes([*values, *functions], variables), {}
        for (i, u), (j, v) in combinations_with_replacement(variables.items(), 2):
            if not is_zero(value := self.graph.derivative(self.graph.derivative(total, u), v)):
                second[i, j] = value
        states = [self.states[state] for state in recursive]
        spec = RowSpec(
            programs=(
                self.program([*values, *outputs], states=states, updates=len(values)),
                self.program([*backward.values()], terms),
                self.program([*first.values()]),
                self.program([*first.values(), *second.values()], [*terms, *adjoints]),
            ),
            derivatives=(_pairs(backward), _pairs(first), _pairs(second)),
            arrivals=_pairs(updates),
            counts=np.array(moved, np.intp),
            depth=max((lag for _, lag in updates), default=1),
            roles=(
                intercept,
                *of_data,
                *(-1 if s is None else s for s in (system.weighted, system.source)),
            ),
            positions=(self._means, self._means + system.exog.start, size),
            settles=settles,
        )
        return kernel.Row(spec)

    def slopes(
        self, functions: Sequence[Value], variables: Mapping[int, Value]
    ) -> dict[tuple[int, int], Value]:
        """The derivative of each function by each variable, unless it is 0."""
        return {
            (i, j): slope
            for i, f in enumerate(functions)
            for j, variable in variables.items()
            if not is_zero(slope := self.graph.derivative(f, variable))
        }


def _pairs(found: Mapping[tuple[int, int], Value]) -> Any:
    return np.array(list(found), np.intp).reshape(-1, 2)
