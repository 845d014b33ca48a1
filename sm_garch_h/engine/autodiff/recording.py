"""A model's functions, as they were when they were called on symbols."""

import operator
from collections.abc import Callable, Sequence

import numpy as np

from ..._typing import Array
from .expression import Expression, Graph, Op, Value, behind, exp, keep, key_of

_APPLY: dict[Op | None, Callable[[Value, Value], Value]] = {
    Op.ADD: operator.add,
    Op.SUBTRACT: operator.sub,
    Op.MULTIPLY: operator.mul,
    Op.DIVIDE: operator.truediv,
    Op.LESS: lambda a, b: (a < b) * 1.0,
    Op.KEEP: keep,
    Op.ABS: lambda a, _: abs(a),
    Op.EXP: lambda a, _: exp(a),
    Op.LOG: lambda a, _: np.log(a),
    Op.SQRT: lambda a, _: np.sqrt(a),
}


class Recording:
    """A function from `count` values to several. It can be called on numbers or on symbols.

    A later change to a constant that the function reads does not reach the recording.
    """

    def __init__(self, function: Callable[..., Sequence[Value]], count: int) -> None:
        outputs = function(*Graph().variables(count))
        self._outputs = tuple(map(key_of, outputs))
        self._steps = tuple(
            (key_of(node), node.op, key_of(node.a), key_of(node.b)) for node in behind(outputs)
        )
        #: This is equal for recordings of the same function.
        self.key = count, self._steps, self._outputs

    def __call__(self, *values: Value) -> list[Value]:
        known: dict[Value, Value] = {(i,): value for i, value in enumerate(values)}
        for key, op, a, b in self._steps:
            known[key] = _APPLY[op](known.get(a, a), known.get(b, b))
        return [known.get(key, key) for key in self._outputs]


def inequalities_of(space: Callable[..., Sequence[Value]], size: int) -> tuple[Array, Array]:
    """C and b of Cx ≥ b, for a function from x to comparisons."""
    margins, graph = Recording(lambda *x: [*map(_margin, space(list(x)))], size), Graph()
    x, rows = graph.variables(size), []
    for margin, at_zero in zip(margins(*x), margins(*[0.0] * size), strict=True):
        slopes = [graph.derivative(margin, one) for one in x]
        if any(isinstance(slope, Expression) for slope in slopes):
            raise TypeError("space may hold only linear inequalities")
        if any(slopes) and (row := [*slopes, 0.0 - at_zero]) not in rows:
            rows.append(row)
    # Bounds on one parameter come first, since meeting them can disturb the other constraints.
    table = np.reshape(sorted(rows, key=lambda row: np.count_nonzero(row[:-1])), (-1, size + 1))
    return table[:, :-1], table[:, -1]


def _margin(inequality: Value) -> Value:
    """The value that an inequality says is not negative."""
    match inequality:
        case bool() | np.bool_():  # It is about a parameter that the orders leave out.
            return 0.0
        case Expression(op=Op.LESS, a=low, b=high):
            return high - low
        case Expression(op=Op.SUBTRACT, b=Expression(op=Op.LESS, a=high, b=low)):  # 1 − (a < b)
            return high - low
    raise TypeError("space must return a list of inequalities, such as [alpha >= 0]")
