"""Arithmetic that is recorded, so that it can be differentiated and compiled.

A model's step is written as if on numbers. Called on `Expression`s it builds a graph, in which
equal parts are shared. Derivatives are further nodes of that graph, and `Graph.compile` lists the
operations behind some outputs as a `Program`, which the kernel runs on rows of data.
"""

import math
import operator
from collections.abc import Callable, Sequence
from enum import IntEnum
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._typing import Array

#: An expression, or a number into which one has been folded.
Value: TypeAlias = Any


class Op(IntEnum):
    """The kernel's operations, in the order of its own list."""

    ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, ABS, EXP, LOG, SQRT = range(9)


class Program(NamedTuple):
    """Operations on registers: the series, the parameters, the constants, then each result."""

    #: A row for each operation: its code, and the registers of its two operands.
    code: Array
    #: Where three stages of the operations end: those that involve no series; those that involve no
    #: state; and those that the states depend on, which alone must be taken row by row.
    stages: tuple[int, int, int]
    #: This many first series are states, to whose later rows this many first outputs add.
    states: int
    pushes: int
    constants: Array
    #: The register of each output.
    outputs: Array


class Graph:
    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Expression] = {}
        self._derivatives: dict[tuple[int, int], Value] = {}

    def variables(self, count: int) -> list["Expression"]:
        return [self.node(None, float(len(self._nodes))) for _ in range(count)]

    def node(self, op: Op | None, a: Value, b: Value = 0.0) -> "Expression":
        key = (op, _key(a), _key(b))
        if key not in self._nodes:
            self._nodes[key] = Expression(self, len(self._nodes), op, a, b)
        return self._nodes[key]

    def derivative(self, f: Value, by: "Expression") -> Value:
        """∂f/∂by. It is the number 0 if f does not depend on `by`, and 0 at a kink or a jump."""
        if not isinstance(f, Expression) or f.op in (None, Op.LESS) or f.is_held:
            return float(f is by)
        if (key := (f.index, by.index)) not in self._derivatives:
            da, db = self.derivative(f.a, by), self.derivative(f.b, by)
            self._derivatives[key] = _RULES[f.op](f, f.a, f.b, da, db)
        return self._derivatives[key]

    def compile(
        self,
        series: Sequence["Expression"],
        params: Sequence["Expression"],
        outputs: Sequence[Value],
        states: int = 0,
        pushes: int = 0,
    ) -> Program:
        nodes, constants = _behind([*outputs[pushes:], *outputs[:pushes]])
        serial = {node.index for node in _behind(outputs[:pushes])[0]}
        # What each value depends on: 1 for any series, and 2 for a state.
        level = {_key(one): 1 + (i < states) for i, one in enumerate(series)}
        stage = {}
        for node in nodes:
            found = level[_key(node)] = max(level.get(_key(node.a), 0), level.get(_key(node.b), 0))
            stage[node.index] = found + (found == 2 and node.index not in serial)
        nodes.sort(key=lambda node: stage[node.index])
        registers = {_key(v): i for i, v in enumerate([*series, *params, *constants, *nodes])}
        code = [(node.op, registers[_key(node.a)], registers[_key(node.b)]) for node in nodes]
        once, ahead, in_turn = (sum(s <= last for s in stage.values()) for last in range(3))
        return Program(
            np.array(code, np.intp).reshape(-1, 3),
            (once, ahead, in_turn),
            states,
            pushes,
            np.array(constants),
            np.array([registers[_key(value)] for value in outputs], np.intp),
        )


def _behind(outputs: Sequence[Value]) -> tuple[list["Expression"], list[float]]:
    """The operations that these need, each after its operands, and the constants.

    The first output's longest chain comes last and unbroken, which lets the kernel run it fastest.
    """
    nodes: dict[int, Expression] = {}
    constants = {0.0: None}

    def visit(value: Value) -> None:
        if not isinstance(value, Expression):
            constants[float(value)] = None
        elif value.op is not None and value.index not in nodes:
            for operand in sorted((value.a, value.b), key=_depth):
                visit(operand)
            nodes[value.index] = value

    for output in reversed(outputs):
        visit(output)
    return list(nodes.values()), list(constants)


def _depth(value: Value) -> int:
    return value.depth if isinstance(value, Expression) else 0


class Expression:
    """A node of a graph. It takes the operators and the common NumPy functions."""

    def __init__(self, graph: Graph, index: int, op: Op | None, a: Value, b: Value) -> None:
        self.graph, self.index, self.op, self.a, self.b = graph, index, op, a, b
        self.depth: int = 1 + max(_depth(a), _depth(b))

    def held(self) -> "Expression":
        """The same value, with derivatives of 0. Arithmetic never makes such a sum with 0."""
        return self.graph.node(Op.ADD, self, 0.0)

    @property
    def is_held(self) -> bool:
        return self.op == Op.ADD and is_zero(self.b)

    def __add__(self, other: Value) -> Value:
        return self if is_zero(other) else self.graph.node(Op.ADD, *_sorted(self, other))

    def __sub__(self, other: Value) -> Value:
        return self if is_zero(other) else self.graph.node(Op.SUBTRACT, self, other)

    def __rsub__(self, other: Value) -> Value:
        return self.graph.node(Op.SUBTRACT, other, self)

    def __mul__(self, other: Value) -> Value:
        if not isinstance(other, Expression) and other in (0, 1):
            return self if other else 0.0
        return self.graph.node(Op.MULTIPLY, *_sorted(self, other))

    def __truediv__(self, other: Value) -> Value:
        if not isinstance(other, Expression):
            return self * (1 / other)
        return self.graph.node(Op.DIVIDE, self, other)

    def __rtruediv__(self, other: Value) -> Value:
        return 0.0 if is_zero(other) else self.graph.node(Op.DIVIDE, other, self)

    def __pow__(self, power: Value) -> Value:
        if not isinstance(power, Expression) and (power == 0.5 or power in range(-4, 5)):
            if power < 0:
                return 1 / self**-power
            return (
                self.graph.node(Op.SQRT, self)
                if power == 0.5
                else math.prod([self] * int(power), start=1.0)
            )
        # A base of 0, as from a return of 0, gives 0 with derivatives of 0.
        nonzero = self != 0
        return nonzero * np.exp(power * np.log(self + (1 - nonzero)))

    def __rpow__(self, base: Value) -> Value:
        return np.exp(self * math.log(base))

    def __neg__(self) -> Value:
        return self * -1.0

    def __abs__(self) -> Value:
        return self.graph.node(Op.ABS, self)

    def __lt__(self, other: Value) -> Value:
        return self.graph.node(Op.LESS, self, other)

    def __gt__(self, other: Value) -> Value:
        return self.graph.node(Op.LESS, other, self)

    def __le__(self, other: Value) -> Value:
        return 1 - (self > other)

    def __ge__(self, other: Value) -> Value:
        return 1 - (self < other)

    def __ne__(self, other: Value) -> Value:
        return abs(self - other) > 0

    def __eq__(self, other: Value) -> Value:
        return 1 - (self != other)

    __radd__, __rmul__, __and__, __rand__ = __add__, __mul__, __mul__, __mul__

    def __bool__(self) -> bool:
        raise TypeError(
            "it branches on a value. Write a * (e < 0) or use np.where, and write 0 <= a <= 1 as "
            "two inequalities"
        )

    def __float__(self) -> float:
        raise TypeError("it needs a plain number. Use NumPy's functions, not those of math")

    def __array_ufunc__(self, function: Any, method: str, *operands: Value, **more: Any) -> Value:
        if more or method != "__call__":
            return NotImplemented
        return self.__array_function__(function, (), operands, {})

    def __array_function__(self, function: Any, types: Any, operands: Any, keywords: Any) -> Value:
        if function not in _FUNCTIONS:
            known = ", ".join(f.__name__ for f in _FUNCTIONS if f not in _OPERATORS)
            raise TypeError(f"np.{function.__name__} is not among the known functions: {known}")
        return _FUNCTIONS[function](
            *(float(v) if isinstance(v, np.generic | np.ndarray) else v for v in operands)
        )


def is_zero(value: Value) -> bool:
    return not isinstance(value, Expression) and value == 0


def _key(value: Value) -> tuple[int] | float:
    if isinstance(value, Expression):
        return (value.index,)
    if not isinstance(value, Real | np.bool_):
        raise TypeError(f"it uses a {type(value).__name__}, where it may use only numbers")
    return float(value)


def _sorted(a: Expression, b: Value) -> tuple[Value, Value]:
    """The operands of a sum or a product in one order, so that ab and ba are one node."""
    return (b, a) if isinstance(b, Expression) and b.index < a.index else (a, b)


def _sign(a: Value) -> Value:
    return (a > 0) - (a < 0)


def _where(condition: Value, a: Value, b: Value) -> Value:
    return condition * a + (1 - condition) * b


_RULES: dict[Op | None, Callable[..., Value]] = {
    Op.ADD: lambda f, a, b, da, db: da + db,
    Op.SUBTRACT: lambda f, a, b, da, db: da - db,
    Op.MULTIPLY: lambda f, a, b, da, db: da * b + a * db,
    Op.DIVIDE: lambda f, a, b, da, db: (da - f * db) * (1 / b),
    Op.ABS: lambda f, a, b, da, db: da * _sign(a),
    Op.EXP: lambda f, a, b, da, db: da * f,
    Op.LOG: lambda f, a, b, da, db: da * (1 / a),
    Op.SQRT: lambda f, a, b, da, db: da * (0.5 / f),
}
_OPERATORS: dict[Any, Callable[..., Value]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
}
_FUNCTIONS: dict[Any, Callable[..., Value]] = {
    **_OPERATORS,
    np.abs: abs,
    np.sign: _sign,
    np.power: operator.pow,
    np.square: lambda a: a * a,
    np.sqrt: lambda a: a.graph.node(Op.SQRT, a),
    np.exp: lambda a: a.graph.node(Op.EXP, a),
    np.log: lambda a: a.graph.node(Op.LOG, a),
    np.log1p: lambda a: np.log(1 + a),
    np.tanh: lambda a: 2 / (1 + np.exp(2 * np.minimum(-a, 30.0))) - 1,
    np.maximum: lambda a, b: _where(a < b, b, a),
    np.minimum: lambda a, b: _where(a < b, a, b),
    np.where: _where,
}
