"""Arithmetic that is recorded, so that it can be differentiated and compiled.

A model's equation is written as if on numbers. Called on `Expression`s it builds a graph, in which
equal parts are shared. Derivatives are further nodes of that graph.
"""

import math
import operator
from collections.abc import Callable, Sequence
from enum import IntEnum
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

#: An expression, or a number into which one has been folded.
Value: TypeAlias = Any

#: A model's np.exp stops growing here. Beyond it the derivatives of a logistic curve would be 0·∞.
_LARGEST_EXPONENT = 300.0


class Op(IntEnum):
    """The kernel's operations, in the order of its own list. KEEP is a where b is not 0, else 0."""

    ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, KEEP, ABS, EXP, LOG, SQRT = range(10)


class Graph:
    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Expression] = {}
        self._derivatives: dict[tuple[int, int], Value] = {}

    def variables(self, count: int) -> list["Expression"]:
        return [self.node(None, float(len(self._nodes))) for _ in range(count)]

    def node(self, op: Op | None, a: Value, b: Value = 0.0) -> "Expression":
        key = (op, key_of(a), key_of(b))
        if key not in self._nodes:
            self._nodes[key] = Expression(self, len(self._nodes), op, a, b)
        return self._nodes[key]

    def derivative(self, f: Value, by: "Expression") -> Value:
        """∂f/∂by. It is the number 0 if f does not depend on `by`, and 0 at a kink or a jump."""

        def known(value: Value) -> Value:
            if not isinstance(value, Expression) or not value.moves_with & by.moves_with:
                return 0.0
            return 1.0 if value is by else self._derivatives.get((value.index, by.index))

        for node in behind([f], lambda value: known(value) is None):
            slope = _RULES[node.op](node, node.a, node.b, known(node.a), known(node.b))
            self._derivatives[node.index, by.index] = slope
        return known(f)


def behind(
    outputs: Sequence[Value], wanted: Callable[[Value], bool] = lambda value: True
) -> list["Expression"]:
    """The `wanted` operations that these need, each after its operands.

    The first output's longest chain comes last and unbroken, which lets the kernel run it fastest.
    """
    found: dict[int, Expression] = {}
    stack = [(value, False) for value in outputs]
    while stack:
        value, is_ready = stack.pop()
        if is_ready:
            found[value.index] = value
        elif _depth(value) > 1 and value.index not in found and wanted(value):
            operands = sorted((value.a, value.b), key=_depth, reverse=True)
            stack += [(value, True), *((operand, False) for operand in operands)]
    return list(found.values())


class Expression:
    """A node of a graph. It takes the operators and the common NumPy functions."""

    def __init__(self, graph: Graph, index: int, op: Op | None, a: Value, b: Value) -> None:
        self.graph, self.index, self.op, self.a, self.b = graph, index, op, a, b
        self.depth: int = 1 + max(_depth(a), _depth(b))
        #: A bit for each variable by which its derivative may not be 0.
        self.moves_with: int = 1 << index if op is None else 0
        if op not in (None, Op.LESS) and not (op == Op.ADD and is_zero(b)):
            self.moves_with = getattr(a, "moves_with", 0) | getattr(b, "moves_with", 0)

    def __add__(self, other: Value) -> Value:
        return self if is_zero(other) else self.graph.node(Op.ADD, *_sorted(self, other))

    def __sub__(self, other: Value) -> Value:
        return self if is_zero(other) else self.graph.node(Op.SUBTRACT, self, other)

    def __rsub__(self, other: Value) -> Value:
        return self.graph.node(Op.SUBTRACT, other, self)

    def __mul__(self, other: Value) -> Value:
        if not isinstance(other, Expression) and key_of(other) in (0, 1):
            return self if other else 0.0
        return self.graph.node(Op.MULTIPLY, *_sorted(self, other))

    def __truediv__(self, other: Value) -> Value:
        if not isinstance(other, Expression):
            return self * (1 / other)
        return self.graph.node(Op.DIVIDE, self, other)

    def __rtruediv__(self, other: Value) -> Value:
        return 0.0 if is_zero(other) else self.graph.node(Op.DIVIDE, other, self)

    def __pow__(self, power: Value) -> Value:
        if isinstance(power, Expression) or 2 * power % 1:
            # A base of 0, as from a return of 0, gives 0 with derivatives of 0.
            return keep(exp(power * log(self)), self != 0)
        if power < 0:
            return 1 / self**-power
        if power % 1:
            return sqrt(self) if power == 0.5 else keep(sqrt(self) ** (2 * power), self != 0)
        root = self ** (power // 2) if power > 1 else 1.0
        return root * root * (self if power % 2 else 1.0)

    def __rpow__(self, base: Value) -> Value:
        return np.exp(self * math.log(base))

    def __neg__(self) -> Value:
        return self * -1.0

    def __pos__(self) -> Value:
        return self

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

    def __invert__(self) -> Value:
        return 1 - self

    def __or__(self, other: Value) -> Value:
        return self + other > 0

    __radd__, __rmul__, __and__, __rand__ = __add__, __mul__, __mul__, __mul__
    __ror__, __xor__, __rxor__ = __or__, __ne__, __ne__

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
    return not isinstance(value, Expression) and key_of(value) == 0


def key_of(value: Value) -> tuple[int] | float:
    """What tells this value from the others in its graph."""
    if isinstance(value, Expression):
        return (value.index,)
    if not isinstance(value, float | Real | np.bool_):
        raise TypeError(f"it uses a {type(value).__name__}, where it may use only numbers")
    return float(value)


def held(a: Value) -> Value:
    """The same value, with derivatives of 0. Arithmetic never makes such a sum with 0."""
    return a.graph.node(Op.ADD, a, 0.0) if isinstance(a, Expression) else a


def keep(a: Value, condition: Value) -> Value:
    """a where the condition holds, and elsewhere 0, even if a is not a number there."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, a, 0.0)
    if not isinstance(condition, Expression):
        return a if condition else 0.0
    return 0.0 if is_zero(a) else condition.graph.node(Op.KEEP, a, condition)


def exp(a: Value) -> Value:
    return a.graph.node(Op.EXP, a) if isinstance(a, Expression) else np.exp(a)


def log(a: Value) -> Value:
    if not isinstance(a, Expression):
        return np.log(a)
    return a.a if a.op == Op.EXP else a.graph.node(Op.LOG, a)


def sqrt(a: Value) -> Value:
    return a.graph.node(Op.SQRT, a) if isinstance(a, Expression) else np.sqrt(a)


def where(condition: Value, a: Value, b: Value) -> Value:
    otherwise = 1 - condition if getattr(condition, "op", None) == Op.LESS else condition == 0
    return keep(a, condition) + keep(b, otherwise)


def _depth(value: Value) -> int:
    return value.depth if isinstance(value, Expression) else 0


def _sorted(a: Expression, b: Value) -> tuple[Value, Value]:
    """The operands of a sum or a product in one order, so that ab and ba are one node."""
    return (b, a) if isinstance(b, Expression) and b.index < a.index else (a, b)


def _sign(a: Value) -> Value:
    return (a > 0) - (a < 0)


_RULES: dict[Op | None, Callable[..., Value]] = {
    Op.ADD: lambda f, a, b, da, db: da + db,
    Op.SUBTRACT: lambda f, a, b, da, db: da - db,
    Op.MULTIPLY: lambda f, a, b, da, db: da * b + a * db,
    Op.DIVIDE: lambda f, a, b, da, db: (da - f * db) * (1 / b),
    Op.KEEP: lambda f, a, b, da, db: keep(da, b),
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
    np.equal: operator.eq,
    np.not_equal: operator.ne,
    np.logical_and: operator.and_,
    np.logical_or: operator.or_,
    np.logical_not: operator.invert,
}
_FUNCTIONS: dict[Any, Callable[..., Value]] = {
    **_OPERATORS,
    np.abs: abs,
    np.sign: _sign,
    np.power: operator.pow,
    np.square: lambda a: a * a,
    np.sqrt: sqrt,
    np.exp: lambda a: exp(np.minimum(a, _LARGEST_EXPONENT)),
    np.log: log,
    np.log1p: lambda a: log(1 + a),
    np.tanh: lambda a: 2 / (1 + np.exp(-2 * a)) - 1,
    np.maximum: lambda a, b: where(a < b, b, a),
    np.minimum: lambda a, b: where(b < a, b, a),
    np.where: where,
}
