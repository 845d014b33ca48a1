"""Programs of arithmetic on rows, translated to Python."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..._typing import Array
from ..autodiff.program import Program

#: The source of each `Op`.
_SOURCE = [f"{{}} {operator} {{}}" for operator in "+-*/"]
_SOURCE += ["({} < {}) * 1.0", "keep({}, {})", "abs({})", "exp({})", "log({})", "sqrt({})"]
#: The functions that the source calls. Python's floats are many times as fast as NumPy's.
ON_ARRAYS = (lambda a, b: np.where(b, a, 0.0), np.exp, np.log, np.sqrt)
ON_FLOATS = (lambda a, b: a if b else 0.0, math.exp, math.log, math.sqrt)


class Machine:
    """Runs a program, whose parameters are the first of the numbers that it is `given`."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._outputs = self.reader(len(program.code), program.outputs)

    def source(self, start: int, stop: int) -> list[str]:
        """Some of the operations, as lines of Python."""
        code = self.program.code[start:stop].tolist()
        return [f"r{out} = " + _SOURCE[op].format(f"r{a}", f"r{b}") for op, out, a, b in code]

    def reader(self, stop: int, registers: Iterable[int]) -> Callable[..., list[Any]]:
        """The function of the numbers and the series that gives these registers at `stop`."""
        count, constants = self.program.given, self.program.constants
        inputs = names(range(self.program.series + count + len(constants)))
        run = function(inputs, [*self.source(0, stop), f"return [{names(registers)}]"])
        return lambda given, series: run(*ON_ARRAYS, *series, *given[:count], *constants)

    @np.errstate(all="ignore")
    def evaluate(self, given: Array, series: Array, out: Array) -> None:
        """Write each output, from a row of values for each series."""
        found = self._outputs(given, series[:, 0] if out.shape[1] == 1 else series)
        for i, values in enumerate(found):
            out[i] = values


def names(indices: Iterable[int], letter: str = "r") -> str:
    return "".join(f"{letter}{i}, " for i in indices)


def function(arguments: str, lines: list[str]) -> Callable[..., Any]:
    """The function with this body. `ON_ARRAYS` or `ON_FLOATS` come before its arguments."""
    scope: dict[str, Any] = {}
    exec("\n ".join([f"def function(keep, exp, log, sqrt, {arguments}):", *lines]), scope)
    return scope["function"]
