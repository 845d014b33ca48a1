"""A function as it was when it was recorded. Its constants can no longer change."""

import operator
from collections.abc import Callable, Sequence

from .expression import Graph, Op, Value, behind, exp, held, keep, key_of, log, sqrt

_APPLY: dict[Op | None, Callable[[Value, Value], Value]] = {
    Op.ADD: operator.add,
    Op.SUBTRACT: operator.sub,
    Op.MULTIPLY: operator.mul,
    Op.DIVIDE: operator.truediv,
    Op.LESS: lambda a, b: (a < b) * 1.0,
    Op.KEEP: keep,
    Op.ABS: lambda a, _: abs(a),
    Op.EXP: lambda a, _: exp(a),
    Op.LOG: lambda a, _: log(a),
    Op.SQRT: lambda a, _: sqrt(a),
}


class Recording:
    """A function from `count` values to several. It can be called on numbers or on symbols."""

    def __init__(self, function: Callable[..., Sequence[Value]], count: int) -> None:
        outputs = function(*Graph().variables(count))
        self._outputs = tuple(map(key_of, outputs))
        self._steps = tuple(
            (key_of(node), node.op, key_of(node.a), key_of(node.b)) for node in behind(outputs)
        )
        #: Equal for recordings of the same function.
        self.key = count, self._steps, self._outputs

    def __call__(self, *values: Value) -> list[Value]:
        known: dict[Value, Value] = {(i,): value for i, value in enumerate(values)}
        for key, op, a, b in self._steps:
            first, second = known.get(a, a), known.get(b, b)
            is_held = op == Op.ADD and b == 0
            known[key] = held(first) if is_held else _APPLY[op](first, second)
        return [known.get(key, key) for key in self._outputs]
