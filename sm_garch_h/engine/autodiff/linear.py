"""Linear inequalities that are written as comparisons, as a matrix."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._typing import Array
from .expression import Expression, Graph, Op, Value
from .recording import Recording


def inequalities_of(
    space: Callable[[list[Expression]], Sequence[Value]], size: int
) -> tuple[Array, Array]:
    """C and b of Cx ≥ b, for a function from x to comparisons."""
    margins, graph = Recording(lambda *x: [*map(_margin, space(list(x)))], size), Graph()
    x, rows = graph.variables(size), dict[tuple[float, ...], None]()
    for margin, at_zero in zip(margins(*x), margins(*[0.0] * size), strict=True):
        slopes = [graph.derivative(margin, one) for one in x]
        if any(isinstance(slope, Expression) for slope in slopes):
            raise TypeError("space may hold only linear inequalities")
        if any(slopes):
            rows[(*slopes, 0.0 - at_zero)] = None
    # Limits on one parameter come first, since meeting them can disturb the others.
    table = np.reshape(sorted(rows, key=lambda row: np.count_nonzero(row[:-1])), (-1, size + 1))
    return table[:, :-1], table[:, -1]


def _margin(inequality: Value) -> Value:
    """What an inequality says is not negative."""
    if isinstance(inequality, bool | np.bool_):  # It is about a parameter that is left out.
        return 0.0
    if getattr(inequality, "op", None) == Op.LESS:
        return inequality.b - inequality.a
    if (
        getattr(inequality, "op", None) == Op.SUBTRACT
        and getattr(inequality.b, "op", None) == Op.LESS
    ):
        return inequality.b.a - inequality.b.b
    raise TypeError("space must return a list of inequalities, such as [alpha >= 0]")
