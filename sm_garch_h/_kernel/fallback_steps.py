"""The kernel's programs of arithmetic, in NumPy and in plain Python.

All series are n values of one flat `table`, and are named by where they start. So an output that
starts a few places after an input adds to later rows of that input, which makes a recursion.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtbtrs

from .._typing import Array
from ..autodiff.expression import Program

_CHUNK = 4096
# For each `Op`: the function on arrays, and the source for numbers.
_OPERATIONS: list[tuple[Callable[[Any, Any], Any], str]] = [
    (np.add, "{} + {}"),
    (np.subtract, "{} - {}"),
    (np.multiply, "{} * {}"),
    (np.divide, "{} / {}"),
    (lambda a, b: np.less(a, b) * 1.0, "{} < {}"),
    (lambda a, _: np.abs(a), "abs({})"),
    (lambda a, _: np.exp(a), "exp({})"),
    (lambda a, _: np.log(a), "log({})"),
    (lambda a, _: np.sqrt(a), "sqrt({})"),
]


class Machine:
    """Runs a program that takes this number of series and of parameters."""

    def __init__(self, program: Program, series: int, params: int) -> None:
        self.program, self._series, self._code = program, series, program.code.tolist()
        self._first = series + params + len(program.constants)

    def evaluate(self, params: Array, table: Array, inputs: Array, targets: Array, n: int) -> None:
        """Add each output to its target. No target may overlap an input."""
        fixed = [*params, *self.program.constants]
        for first in range(0, n, _CHUNK):
            stop = min(first + _CHUNK, n)
            registers = [table[at + first : at + stop] for at in inputs] + fixed
            with np.errstate(all="ignore"):
                for op, a, b in self._code:
                    registers.append(_OPERATIONS[op][0](registers[a], registers[b]))
                for at, output in zip(targets, self.program.outputs, strict=True):
                    table[at + first : at + stop] += registers[output]

    def run(
        self, params: Array, table: Array, inputs: Array, targets: Array, n: int,
        least: float, most: float,
    ) -> int:  # fmt: skip
        """As `evaluate`, but row by row, so that targets may be later rows of the inputs.

        The first series is held between the limits. Returns the first row where it had to be, or
        −1.
        """
        low, high = min(inputs.min(), targets.min()), max(inputs.max(), targets.max()) + n
        values, fixed = (
            table[low:high].tolist(),
            [*params.tolist(), *self.program.constants.tolist()],
        )
        starts = (np.append(inputs, targets) - low).tolist()
        try:
            clamped = self._loop(values, n, least, most, *starts, *fixed)
        except (ArithmeticError, ValueError):  # Where C gives inf or NaN, Python raises.
            for at in targets:
                table[at : at + n] = np.nan
            return -1
        table[low:high] = values
        return clamped

    @cached_property
    def _loop(self) -> Callable[..., int]:
        """The program as a Python function, which is several times as fast as interpreting it."""
        series, outputs = range(self._series), self.program.outputs.tolist()
        steps = [
            f"r{self._first + i} = " + _OPERATIONS[op][1].format(f"r{a}", f"r{b}")
            for i, (op, a, b) in enumerate(self._code)
        ]
        names = [f"i{i}" for i in series] + [f"o{i}" for i in range(len(outputs))]
        names += [f"r{i}" for i in range(self._series, self._first)]
        body = [f"r{i} = t[i{i} + k]" for i in series]
        body += [
            "if r0 < least or r0 > most:",
            "  r0 = t[i0 + k] = min(max(r0, least), most)",
            "  clamped = k if clamped < 0 else clamped",
        ]
        body += steps[self.program.stages[0] :]
        body += [f"t[o{i} + k] += r{output}" for i, output in enumerate(outputs)]
        lines = ["clamped = -1", *steps[: self.program.stages[0]], "for k in range(n):"]
        lines += ["  " + line for line in body] + ["return clamped"]
        source = "\n  ".join([f"def loop(t, n, least, most, {', '.join(names)}):", *lines])
        scope: dict[str, Any] = {"exp": math.exp, "log": math.log, "sqrt": math.sqrt}
        exec(source, scope)
        return scope["loop"]


def sweep(
    table: Array, links: Array, starts: Array, counts: Array, width: int, n: int, backward: bool
) -> None:
    """Solve linear recursions with weights that change from row to row, or their transpose.

    Each state has `counts` systems from its start on, each `width` long. A link is a target state,
    a source state, a lag and the start of its weights. Going forward it adds weight[k] source[k]
    to target[k + lag], and going backward it adds weight[k] target[k + lag] to source[k].
    """
    states = len(starts)
    systems = [
        table[at : at + c * width].reshape(c, width) for at, c in zip(starts, counts, strict=True)
    ]
    if not len(links) or not counts.max():
        return
    band, both = (
        np.zeros((width, states, states * (width - n + 1))),
        np.zeros((counts.max(), width, states)),
    )
    for target, source, lag, at in links.tolist():
        band[:n, source, lag * states + target - source] -= table[at : at + n]
    for state, values in enumerate(systems):
        both[: len(values), :, state] = values
    matrix, known = band.reshape(width * states, -1).T, both.reshape(len(both), -1).T
    solved = dtbtrs(matrix, known, uplo="L", trans="T" if backward else "N", diag="U")[0]
    for state, values in enumerate(systems):
        values[:] = solved[state::states, : len(values)].T


def log_sum(w: Array) -> float:
    return float(np.log(w).sum())
