"""Programs of arithmetic on rows, in NumPy and in plain Python."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._typing import Array
from ..autodiff.program import Program

# For each `Op`: the function on arrays, and the source for numbers.
_OPERATIONS: list[tuple[Callable[[Any, Any], Any], str]] = [
    (np.add, "{} + {}"),
    (np.subtract, "{} - {}"),
    (np.multiply, "{} * {}"),
    (np.divide, "{} / {}"),
    (lambda a, b: np.less(a, b) * 1.0, "({} < {}) * 1.0"),
    (lambda a, b: np.where(b, a, 0.0), "{} if {} else 0.0"),
    (lambda a, _: np.abs(a), "abs({})"),
    (lambda a, _: np.exp(a), "lib.exp({})"),
    (lambda a, _: np.log(a), "lib.log({})"),
    (lambda a, _: np.sqrt(a), "lib.sqrt({})"),
]


class Machine:
    """Runs a program. It is given all numbers, and picks its parameters from them."""

    def __init__(self, program: Program) -> None:
        self.program, self._code = program, program.code.tolist()
        self._on_numbers: Callable[..., Any] | None = None

    def registers(
        self, given: Array, series: Sequence[Any], stop: int | None = None
    ) -> dict[int, Any]:
        """Their values after the operations up to `stop`."""
        program = self.program
        r = dict(enumerate([*series, *given[program.params], *program.constants]))
        with np.errstate(all="ignore"):
            for op, out, a, b in self._code[:stop]:
                r[out] = _OPERATIONS[op][0](r[a], r[b])
        return r

    def source(self, start: int, stop: int) -> list[str]:
        """Some of the operations as Python, which is many times as fast on single numbers."""
        return [
            f"r{out} = " + _OPERATIONS[op][1].format(f"r{a}", f"r{b}")
            for op, out, a, b in self._code[start:stop]
        ]

    def evaluate(self, given: Array, series: Array, out: Array) -> None:
        """Write each output, from a row of values for each series."""
        program = self.program
        if out.shape[1] != 1:
            r = self.registers(given, list(series))
            for row, output in zip(out, program.outputs.tolist(), strict=True):
                row[:] = r[output]
            return
        inputs = np.concatenate([series[:, 0], given[program.params], program.constants])
        if self._on_numbers is None:
            result = f"return [{', '.join(f'r{i}' for i in program.outputs)}]"
            names = [f"r{i}" for i in range(len(inputs))]
            self._on_numbers = function(names, [*self.source(0, len(self._code)), result])
        try:
            out[:, 0] = self._on_numbers(math, *inputs.tolist())
        except (ArithmeticError, ValueError):  # Where C gives inf or NaN, Python raises.
            with np.errstate(all="ignore"):
                out[:, 0] = self._on_numbers(np, *inputs)


def function(arguments: list[str], lines: list[str]) -> Callable[..., Any]:
    """The function with this body. Its first argument is `lib`, which is math or numpy."""
    scope: dict[str, Any] = {}
    exec("\n ".join([f"def function(lib, {', '.join(arguments)}):", *lines]), scope)
    return scope["function"]
