"""A recursion of states on some rows, with its first and second derivatives, in NumPy.

The path s of the states solves s = base + updates(s). With B = ∂updates/∂s, which is banded, and U
the derivative of the rest by the parameters, the states' slopes are D = (I − B)⁻¹U. Second
derivatives of the states are never formed: the adjoint λ = (I − B)⁻ᵀ ∂L/∂s weighs each row's own
second derivatives, and gives the same sum.

A stage may follow another. It then starts from what that one has added beyond its last row.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.signal import fftconvolve

from ..._typing import Array
from ..autodiff.program import Program
from .machine import Machine, function


class RowSpec(NamedTuple):
    """A row's programs. Their first series are the states, and then the columns.

    The row's *functions* are its updates, then log w, the mean and any density of the model's own.
    Its *variables* are the states, then the parameters.
    """

    #: The first gives the updates, and then further outputs. The second gives the slopes in the
    #: states of each update, and last of the criterion, whose weights on the density, on log w and
    #: on the mean are three further series. The third gives the slopes of each function. The fourth
    #: adds the second derivatives of the criterion and of the updates, whose adjoints are its last
    #: series.
    programs: tuple[Program, Program, Program, Program]
    #: What each derivative of the last three is: a function and a variable, or two variables.
    derivatives: tuple[Array, Array, Array]
    #: The state and the lag at which each update arrives, and the longest lag.
    arrivals: Array
    depth: int
    #: For each state, the number of first parameters that can move it.
    counts: Array
    #: The states that get ω + δ'x, y less its regressors, and the log of the multiplier; the one
    #: that is a weighted sum of the past of another; and that other. Each is −1 if there is none.
    roles: tuple[int, ...]
    #: Where ω and δ are among the parameters, and the number of those. The multiplier's are last.
    positions: tuple[int, int, int]
    #: Whether the row is first repeated until its states stay as they are. Its one further output
    #: is then the change of log w.
    settles: bool


class Weights(NamedTuple):
    #: The weights from the longest lag to the first, then their slopes by each of `params`.
    table: Array
    params: Array
    #: Gains Σ adjoint[k] source[k − lag], and then the same for each slope of the source.
    sums: Array


class Row:
    def __init__(self, spec: RowSpec) -> None:
        self.spec = spec
        self.path, self.backward, self.first, self.second = map(Machine, spec.programs)

    @cached_property
    def loop(self) -> tuple[list[int], Callable[..., None]]:
        """The registers whose values the recursion takes row by row, and it as a function."""
        program, states = self.path.program, range(len(self.spec.counts))
        (_, ahead, in_turn), (*_, weighted, source) = program.parts, self.spec.roles
        results = program.outputs[: len(self.spec.arrivals)].tolist()
        taken, written = set(), {*states}
        for _, out, a, b in program.code[ahead:in_turn].tolist():
            taken |= {a, b} - written
            written.add(out)
        taken = sorted(taken | {*results} - written)  # type: ignore[assignment]
        body = [f"s{weighted}[k] += weigh(k, s{source}[k])"] * (weighted >= 0)
        body += [f"r{s} = s{s}[k]" for s in states] + self.path.source(ahead, in_turn)
        body += [
            f"s{s}[k + {lag}] += r{r}"
            for (s, lag), r in zip(self.spec.arrivals, results, strict=True)
        ]
        lines = [
            f"for k, {''.join(f'r{r}, ' for r in taken)} in rows:",
            *(" " + line for line in body),
        ]
        return list(taken), function(["rows", "weigh", *(f"s{s}" for s in states)], lines)


class Stage:
    """A row on some data. Before its first row, the source of a weighted sum is as on that row."""

    def __init__(
        self, row: Row, before: "Stage | None", y: Array, design: Array, x: Array, columns: Array,
        weights: Weights | None, multiplier: Any = None,
    ) -> None:  # fmt: skip
        self.row, self.before, self._weights, self.n = row, before, weights, len(y)
        self._y, self._design, self._x, self._columns = y, design, x, columns
        self._intercept, self._error, self._log_m, self._weighted, self._source = row.spec.roles
        self._multiplier = multiplier
        self._shape = len(row.spec.counts), len(y) + row.spec.depth

    def states(self) -> Array:
        return self._values.copy()

    def run(self, given: Array, start: Array, out: Array) -> None:
        """Add nothing but `start` to the states, and write the first further outputs."""
        self._values = np.zeros(self._shape)
        self._values[: len(start), : start.shape[1]] = start
        out[:] = self._run(given)[: len(out)]

    def forward(self, given: Array) -> Array:
        """Run this stage after those before it. Return its further outputs."""
        values = self._values = np.zeros(self._shape)
        if before := self.before:
            before.forward(given)
            _hand_over(before.states()[:, before.n :], values)
        omega, exog, size = self.row.spec.positions
        if self._intercept >= 0:
            values[self._intercept, : self.n] += (
                given[omega] + given[exog:][: len(self._x)] @ self._x
            )
        if self._error >= 0:
            values[self._error, : self.n] += self._y - given[: len(self._design)] @ self._design
        if self._log_m >= 0:
            values[self._log_m, : self.n] = (
                given[:size][-len(self._multiplier) :] @ self._multiplier
            )
        if self.row.spec.settles:
            self._settle(given)
        return self._run(given)

    def _outputs(self, machine: Machine, given: Array, *more: Array) -> Array:
        out = np.empty((len(machine.program.outputs), self.n))
        machine.evaluate(given, np.vstack([self._values[:, : self.n], self._columns, *more]), out)
        return out

    def _settle(self, given: Array) -> None:
        """Newton's method. No step changes log w by over `limit`, which halves at each turn."""
        states, targets, limit, last = self._values[:, 0], self.row.spec.arrivals[:, 0], 0.9, 0.0
        for _ in range(200):
            if self._weights:
                states[self._weighted] = self._weights.table[0].sum() * states[self._source]
            *new, change = self._outputs(self.row.path, given)[:, 0]
            if self._weights:
                states[self._weighted] = 0.0
            limit = abs(last) / 2 if change * last < 0 else limit
            share = min(1.0, limit / abs(change)) if change else 1.0
            states[targets] += share * (new - states[targets])
            if not abs(last := share * change) > 1e-5:
                return
        states[0] = math.nan

    def _run(self, given: Array) -> Array:
        (taken, loop), path, n = self.row.loop, self.row.path, self.n
        registers = path.registers(
            given, [*self._values[:, :n], *self._columns], path.program.parts[1]
        )
        inputs = np.empty((len(taken), n))
        for row, register in zip(inputs, taken, strict=True):
            row[:] = registers[register]
        weights = self._weights.table[0] if self._weights else np.ones(1)
        past = np.empty(len(weights) + n)

        def weigh(k: int, value: float) -> float:
            past[k + len(weights) - 1 if k else 0 : k + len(weights)] = value
            return float(weights.dot(past[k : k + len(weights)]))

        try:
            lists = self._values.tolist()
            loop(math, zip(range(n), *inputs.tolist(), strict=True), weigh, *lists)
            self._values[:] = lists
        except (ArithmeticError, ValueError):  # Where C gives inf or NaN, Python raises.
            with np.errstate(all="ignore"):
                loop(np, zip(range(n), *inputs, strict=True), weigh, *self._values)
        return self._outputs(path, given)[len(self.row.spec.arrivals) :]

    def _solve(self, pairs: Array, slopes: Array, known: Array, backward: bool) -> Array:
        """(I − B)⁻¹ or its transpose. The axes of `known` are the state, a system and the row."""
        (states, width), arrivals = self._shape, self.row.spec.arrivals
        band = np.zeros((width, states, states * (width - self.n + 1)))
        for (update, source), slope in zip(pairs.tolist(), slopes, strict=False):
            if update < len(arrivals) and source < states:
                target, lag = arrivals[update]
                band[: self.n, source, lag * states + target - source] -= slope

        def solved(values: Array) -> Array:
            matrix, flat = (
                band.reshape(width * states, -1).T,
                values.transpose(2, 0, 1).reshape(width * states, -1),
            )
            found = dtbtrs(matrix, flat, uplo="L", trans="T" if backward else "N", diag="U")[0]
            return found.reshape(width, states, -1).transpose(1, 2, 0)

        found = solved(known)
        # The sum is too long for the band. If it feeds back on its source, this takes some rounds.
        for _ in range(self.n + 1 if self._weights else 0):
            more = known.copy()
            if backward:
                more[self._source, :, : self.n] += self._spread(found[self._weighted, :, : self.n])
            else:
                more[self._weighted, :, : self.n] += self._summed(found[self._source], 0)
            last, found = found, solved(more)
            if not np.abs(found - last).max() > 1e-15 * np.abs(found).max():
                break
        return found

    def _padded(self, source: Array) -> Array:
        assert self._weights
        return np.pad(source[:, : self.n], ((0, 0), (self._weights.table.shape[1] - 1, 0)), "edge")

    def _summed(self, source: Array, which: int) -> Array:
        assert self._weights
        return fftconvolve(self._padded(source), self._weights.table[None, which, ::-1], "valid", 1)

    def _spread(self, adjoint: Array) -> Array:
        """The transpose of `_summed`."""
        assert self._weights
        spread, lags = (
            fftconvolve(adjoint, self._weights.table[:1], axes=1),
            self._weights.table.shape[1],
        )
        return np.column_stack([spread[:, :lags].sum(axis=1), spread[:, lags:]])

    def backward(self, given: Array, terms: Array, end: Array) -> Array:
        """The adjoint, given its `end` after the last row, and the criterion's three weights."""
        pairs, known = self.row.spec.derivatives[0], np.zeros(self._shape)
        slopes = self._outputs(self.row.backward, given, terms)
        _hand_over(end, known[:, self.n :])
        direct = pairs[:, 0] == len(self.row.spec.arrivals)
        known[pairs[direct, 1], : self.n] += slopes[direct]
        return self._solve(pairs, slopes, known[:, None], True)[:, 0]

    def differentiate(
        self, given: Array, terms: Array | None, end: Array, hessian: Array
    ) -> tuple[Array, Array]:
        """The slopes of the states and of the functions after the updates.

        With `terms`, this stage and those before it add their second derivatives to `hessian`.
        """
        spec, n, (states, width) = self.row.spec, self.n, self._shape
        (omega, exog, size), (_, first_at, second_at) = spec.positions, spec.derivatives
        if terms is None:
            adjoint, local = end, self._outputs(self.row.first, given)
        else:
            adjoint = self.backward(given, terms, end)
            weights = np.reshape([adjoint[s, lag : lag + n] for s, lag in spec.arrivals], (-1, n))
            local = self._outputs(self.row.second, given, terms, weights)
        slopes = np.zeros((states, size, width))
        if before := self.before:
            none = None if terms is None else np.zeros((3, before.n))
            _hand_over(
                before.differentiate(given, none, adjoint, hessian)[0][..., before.n :], slopes
            )
        if self._intercept >= 0:
            slopes[self._intercept, omega, :n] += 1.0
            slopes[self._intercept, exog : exog + len(self._x), :n] += self._x
        if self._error >= 0:
            slopes[self._error, : len(self._design), :n] -= self._design
        if self._log_m >= 0:
            slopes[self._log_m, -len(self._multiplier) :, :n] = self._multiplier
        for which, param in enumerate(self._weights.params if self._weights else (), 1):
            slopes[self._weighted, param, :n] += self._summed(
                self._values[None, self._source], which
            )[0]
        for (update, variable), slope in zip(first_at.tolist(), local, strict=False):
            if update < len(spec.arrivals) and variable >= states:
                state, lag = spec.arrivals[update]
                slopes[state, variable - states, lag : lag + n] += slope
        slopes = self._solve(first_at, local, slopes, False)

        def chained(variable: int) -> Any:
            return (
                slopes[variable, :, :n]
                if variable < states
                else np.eye(size)[:, variable - states, None]
            )

        functions = np.zeros((3, size, n))
        for (index, variable), slope in zip(first_at.tolist(), local, strict=False):
            if index >= len(spec.arrivals):
                functions[index - len(spec.arrivals)] += slope * chained(variable)
        for (i, j), second in zip(second_at.tolist(), local[len(first_at) :], strict=False):
            left, right = second * chained(i), chained(j)
            part = (left if j < states else left.sum(axis=1, keepdims=True)) @ right.T
            hessian += part if i == j else part + part.T
        if self._weights and terms is not None:
            source = self._padded(np.vstack([self._values[self._source], slopes[self._source]]))
            self._weights.sums[:] += fftconvolve(
                source, adjoint[None, self._weighted, n - 1 :: -1], "valid", 1
            )
        return slopes, functions


def _hand_over(values: Array, to: Array) -> None:
    """Add to as many of the first states and rows as both have."""
    states, rows = min(len(values), len(to)), min(values.shape[-1], to.shape[-1])
    to[:states, ..., :rows] += values[:states, ..., :rows]
