"""Arithmetic that is recorded, so that it can be differentiated and compiled.

A model's equation is written as if on numbers. Called on `Expression`s it builds a graph, in which
equal parts are shared. Derivatives are further nodes of that graph.
"""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

#: An expression, or a number into which one has been folded.
Value: TypeAlias = Any

#: A model's np.exp stops growing here. Beyond it the derivatives of a logistic curve would be 0·∞.
_LARGEST_EXPONENT = 300.0
_NUMPY = np.generic, np.ndarray


class Op(IntEnum):
    """The kernel's operations, in the order of its own list. KEEP is a where b is not 0, else 0."""

    ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, KEEP, ABS, EXP, LOG, SQRT = range(10)


class Graph:
    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Expression] = {}
        self._derivatives: dict[tuple[int, int], Value] = {}

    def variables(self, count: int) -> list[Value]:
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


class Expression(NDArrayOperatorsMixin):
    """A node of a graph. Python's operators on it call NumPy's functions, which are in a table."""

    def __init__(self, graph: Graph, index: int, op: Op | None, a: Value, b: Value) -> None:
        self.graph, self.index, self.op, self.a, self.b = graph, index, op, a, b
        self.depth: int = 1 + max(_depth(a), _depth(b))
        #: This has a bit for each variable by which the derivative may differ from 0.
        self.moves_with: int = 1 << index if op is None else 0
        if op not in (None, Op.LESS) and not (op == Op.ADD and is_zero(b)):
            self.moves_with = getattr(a, "moves_with", 0) | getattr(b, "moves_with", 0)

    def __bool__(self) -> bool:
        raise TypeError(
            "it branches on a value. Write a * (e < 0) or use np.where, and write 0 <= a <= 1 as "
            "two inequalities"
        )

    def __float__(self) -> float:
        raise TypeError("it needs a plain number. Use NumPy's functions, not those of math")

    def __array_ufunc__(self, function: Any, method: str, *operands: Value, **out: Any) -> Value:
        if function not in _FUNCTIONS or method != "__call__":
            raise TypeError(
                f"np.{function.__name__} is not known. Use arithmetic, comparisons, abs, sqrt, "
                "exp, log, log1p, tanh, sign, maximum, minimum or where"
            )
        return _FUNCTIONS[function](*[float(v) if isinstance(v, _NUMPY) else v for v in operands])

    def __array_function__(self, function: Any, types: Any, operands: Any, keywords: Any) -> Value:
        return self.__array_ufunc__(function, "__call__", *operands)


def is_zero(value: Value) -> bool:
    return not isinstance(value, Expression) and key_of(value) == 0


def key_of(value: Value) -> tuple[int] | float:
    """A key that differs from that of every other value in the graph."""
    if isinstance(value, Expression):
        return (value.index,)
    if not isinstance(value, float | Real | np.bool_):
        raise TypeError(f"it uses a {type(value).__name__}, where it may use only numbers")
    return float(value)


def held(a: Value) -> Value:
    """The same value, with derivatives of 0. It is the sum with 0, which nothing else makes."""
    return _node(Op.ADD, a) if isinstance(a, Expression) else a


def keep(a: Value, condition: Value) -> Value:
    """a where the condition holds, and elsewhere 0, even if a is not a number there."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, a, 0.0)
    if not isinstance(condition, Expression):
        return a if condition else 0.0
    return 0.0 if is_zero(a) else _node(Op.KEEP, a, condition)


def exp(a: Value) -> Value:
    """The exponential, without the cap that `np.exp` has on symbols."""
    return _node(Op.EXP, a) if isinstance(a, Expression) else np.exp(a)


def where(condition: Value, a: Value, b: Value) -> Value:
    otherwise = 1 - condition if getattr(condition, "op", None) == Op.LESS else condition == 0
    return keep(a, condition) + keep(b, otherwise)


def _depth(value: Value) -> int:
    return value.depth if isinstance(value, Expression) else 0


def _node(op: Op, a: Value, b: Value = 0.0) -> Expression:
    return (a if isinstance(a, Expression) else b).graph.node(op, a, b)


def _commuting(op: Op, a: Value, b: Value) -> Value:
    """A sum or a product. Its operands are put in one order, so that ab and ba are one node."""
    if not isinstance(a, Expression) or (isinstance(b, Expression) and b.index < a.index):
        a, b = b, a
    if is_zero(b):
        return a if op == Op.ADD else 0.0
    return a if op == Op.MULTIPLY and key_of(b) == 1 else _node(op, a, b)


def _divide(a: Value, b: Value) -> Value:
    if not isinstance(b, Expression):
        return a * (1 / b)
    return 0.0 if is_zero(a) else _node(Op.DIVIDE, a, b)


def _power(a: Value, power: Value) -> Value:
    if isinstance(power, Expression) or 2 * power % 1:
        # A base of 0, as from a return of 0, gives 0 with derivatives of 0.
        return keep(exp(power * np.log(a)), a != 0)
    if power < 0:
        return 1 / a**-power
    if power % 1:
        return np.sqrt(a) if power == 0.5 else keep(np.sqrt(a) ** (2 * power), a != 0)
    root = a ** (power // 2) if power > 1 else 1.0
    return root * root * (a if power % 2 else 1.0)


#: The derivative of each operation f, from its operands and theirs.
_RULES: dict[Op | None, Callable[..., Value]] = {
    Op.ADD: lambda f, a, b, da, db: da + db,
    Op.SUBTRACT: lambda f, a, b, da, db: da - db,
    Op.MULTIPLY: lambda f, a, b, da, db: da * b + a * db,
    Op.DIVIDE: lambda f, a, b, da, db: (da - f * db) * (1 / b),
    Op.KEEP: lambda f, a, b, da, db: keep(da, b),
    Op.ABS: lambda f, a, b, da, db: da * np.sign(a),
    Op.EXP: lambda f, a, b, da, db: da * f,
    Op.LOG: lambda f, a, b, da, db: da * (1 / a),
    Op.SQRT: lambda f, a, b, da, db: da * (0.5 / f),
}
_FUNCTIONS: dict[Any, Callable[..., Value]] = {
    np.add: partial(_commuting, Op.ADD),
    np.subtract: lambda a, b: a if is_zero(b) else _node(Op.SUBTRACT, a, b),
    np.multiply: partial(_commuting, Op.MULTIPLY),
    np.divide: _divide,
    np.power: lambda a, b: _power(a, b) if isinstance(a, Expression) else np.exp(b * math.log(a)),
    np.negative: lambda a: a * -1.0,
    np.positive: lambda a: a,
    np.less: partial(_node, Op.LESS),
    np.greater: lambda a, b: _node(Op.LESS, b, a),
    np.less_equal: lambda a, b: 1 - (a > b),
    np.greater_equal: lambda a, b: 1 - (a < b),
    np.equal: lambda a, b: 1 - (a != b),
    **dict.fromkeys([np.not_equal, np.bitwise_xor], lambda a, b: abs(a - b) > 0),
    **dict.fromkeys([np.logical_and, np.bitwise_and], np.multiply),
    **dict.fromkeys([np.logical_or, np.bitwise_or], lambda a, b: a + b > 0),
    **dict.fromkeys([np.logical_not, np.invert], lambda a: 1 - a),
    np.abs: partial(_node, Op.ABS),
    np.sign: lambda a: (a > 0) - (a < 0),
    np.square: lambda a: a * a,
    np.sqrt: partial(_node, Op.SQRT),
    np.exp: lambda a: exp(np.minimum(a, _LARGEST_EXPONENT)),
    np.log: lambda a: a.a if a.op == Op.EXP else _node(Op.LOG, a),
    np.log1p: lambda a: np.log(1 + a),
    np.tanh: lambda a: 2 / (1 + np.exp(-2 * a)) - 1,
    np.maximum: lambda a, b: where(a < b, b, a),
    np.minimum: lambda a, b: where(b < a, b, a),
    np.where: where,
}
