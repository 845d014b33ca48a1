"""The operations behind some expressions, as a list that the kernel runs on rows of data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from .expression import Expression, Value, behind, key_of


class Program(NamedTuple):
    """Operations on registers: the series, the parameters, the constants, then the results."""

    #: A row for each operation: its code, and the registers of its result and its two operands.
    code: Array
    #: Where three parts of the operations end: those that involve no series; those that involve no
    #: state; and those that the states depend on, which alone must be taken row by row.
    parts: list[int]
    #: The number of series.
    series: int
    #: The number of parameters.
    given: int
    constants: Array
    #: The register of each output.
    outputs: Array
    #: The number of registers.
    registers: int


def compiled(
    series: Sequence[Expression],
    params: Sequence[Expression],
    outputs: Sequence[Value],
    states: Sequence[Expression] = (),
    updates: int = 0,
) -> Program:
    """The first `updates` outputs move those of the series that are `states`."""
    serial = {node.index for node in behind(outputs[:updates])}
    nodes = behind([*outputs[updates:], *outputs[:updates]])
    # A value's level is 2 if it depends on a state, or else 1 if it depends on any series.
    level = dict.fromkeys(map(key_of, series), 1) | dict.fromkeys(map(key_of, states), 2)
    part = {}
    for node in nodes:
        found = level[key_of(node)] = max(level.get(key_of(v), 0) for v in (node.a, node.b))
        part[node.index] = found + (found == 2 and node.index not in serial)
    nodes.sort(key=lambda node: part[node.index])

    last_use: dict[Any, int] = {key_of(v): i for i, n in enumerate(nodes) for v in (n.a, n.b)}
    last_use |= dict.fromkeys(map(key_of, outputs), len(nodes))
    constants = [key for key in last_use if isinstance(key, float)]
    given = [*series, *params, *constants]
    register, count = {key_of(value): i for i, value in enumerate(given)}, len(given)
    # A register is used again after the last use of its value, so that all stay in the cache.
    code, spare = [], list[int]()
    for i, node in enumerate(nodes):
        result = register[key_of(node)] = spare.pop() if spare else count
        count = max(count, result + 1)
        code.append((node.op, result, register[key_of(node.a)], register[key_of(node.b)]))
        for key in {key_of(node.a), key_of(node.b)}:
            if last_use[key] == i and level.get(key) and register[key] >= len(given):
                spare.append(register[key])
    parts = [sum(p <= last for p in part.values()) for last in range(3)]
    return Program(
        code=np.array(code, np.intp).reshape(-1, 4),
        parts=parts,
        series=len(series),
        given=len(params),
        constants=np.array(constants, float),
        outputs=np.array([register[key_of(value)] for value in outputs], np.intp),
        registers=count,
    )
