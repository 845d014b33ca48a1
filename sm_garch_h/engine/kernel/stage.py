"""A recursion of states on some rows, with its first and second derivatives, in NumPy.

The path s of the states solves s = base + updates(s). With B = ∂updates/∂s, which is banded, and U
the derivative of the rest by the parameters, the states' slopes are D = (I − B)⁻¹U. Second
derivatives of the states are never formed: the adjoint λ = (I − B)⁻ᵀ ∂L/∂s weighs each row's own
second derivatives, and gives the same sum.

A stage may follow another. It then starts from what that one has added beyond its last row.
The compiled stage takes the same `Row` and `Weights` as this one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft
from scipy.linalg.lapack import dtbtrs

from ..._typing import Array
from .machine import ON_ARRAYS, ON_FLOATS, Machine, function, names


@dataclass(eq=False)
class Row:
    """One row of a recursion. The first series of its programs are the states, then the columns.

    The row's *functions* are its updates, then log w, the mean and any density of the model's own.
    Its *variables* are the states, then the parameters.
    """

    #: Four machines. `path` gives the updates, and then further outputs. `backward` gives the
    #: slopes in the states of each update, and last of the criterion, whose weights on the density,
    #: on log w and on the mean are three further series. `first` gives the slopes of each function.
    #: `second` adds the second derivatives of the criterion and of the updates, whose adjoints are
    #: its last series.
    machines: Sequence[Machine]
    #: What each derivative of the last three is: a function and a variable, or two variables.
    backward_at: Array
    first_at: Array
    second_at: Array
    #: The state and the lag at which each update arrives, and the longest lag.
    arrivals: Array
    depth: int
    #: For each regressor, the state to which it is added, and the position of its coefficient.
    inputs: Array
    #: For each state, the number of first parameters that can move it.
    counts: Array
    #: The number of parameters. The programs are given some constants after them.
    params: int
    #: In a model with lag weights, the state that is a weighted sum of the past of `source`.
    weighted: Any
    source: Any
    #: Whether the row is first repeated until its states stay as they are. Its one further output
    #: is then the change of log w.
    settles: bool

    @cached_property
    def loop(self) -> tuple[Callable[..., list[Any]], Callable[..., None]]:
        """A function for the part of the path that is taken on all rows, and one for the rest."""
        path, states = self.machines[0], range(len(self.counts))
        (_, ahead, serial), results = path.program.parts, path.program.outputs[: len(self.arrivals)]
        taken, written = set(), {*states}
        for _, out, a, b in path.program.code[ahead:serial].tolist():
            taken |= {a, b} - written
            written.add(out)
        taken |= {*results.tolist()} - written
        body = [f"r{s} = s{s}[k]" for s in states] + path.source(ahead, serial)
        for (state, lag), result in zip(self.arrivals, results, strict=True):
            body.append(f"s{state}[k + {lag}] += r{result}")
        if self.source is not None:
            body.insert(0, f"s{self.weighted}[k] += summed(k, s{self.source}[k])")
        lines = [f"for k, {names(taken)} in rows:", *(" " + line for line in body)]
        return path.reader(ahead, taken), function(f"rows, summed, {names(states, 's')}", lines)


class Weights:
    """The lag weights of a stage with n rows, and the arrays through which sums over them pass.

    With `in_turn` the stage takes the sums of the source, of its slopes and of the adjoint itself,
    row by row. That is the only way where the sum feeds back on its source.
    """

    def __init__(self, row: Row, n: int, lags: int, by_fft: bool, in_turn: bool) -> None:
        self.row, self.n, self.by_fft, self.in_turn = row, n, by_fft, in_turn
        #: The weights, from the longest lag to the first.
        self.values = np.zeros(lags)
        #: The stage writes the source and its slopes here, each after `lags` − 1 copies of its
        #: first value. The last row is the compiled stage's own.
        self.sent = np.zeros((2 + row.counts[row.source], lags - 1 + n))
        #: The stage adds these to the sum, to each of its slopes, and to the source's adjoint.
        self.received = np.zeros((2 + row.params, n))

    def summed(self, k: int, value: float) -> float:
        """Keep row k of the source. Return the weighted sum up to it, if that is taken in turn."""
        past = self.sent[0, k : k + len(self.values)]
        past[-1 if k else 0 :] = value
        return float(self.values.dot(past)) if self.in_turn else 0.0

    def correlated(self, series: Array, weights: Array) -> Array:
        """The products of `weights` with each window of `series`. One of them has a single row."""
        width = series.shape[1] - weights.shape[1] + 1
        if not self.by_fft:
            return np.reshape([np.correlate(a, b) for a in series for b in weights], (-1, width))
        size = fft.next_fast_len(series.shape[1], True)
        return fft.irfft(fft.rfft(series, size) * fft.rfft(weights, size).conj(), size)[:, :width]

    def sums(self, series: Array) -> Array:
        """The weighted sums of some rows of `sent`."""
        return self.correlated(series, self.values[None])

    def spread(self, adjoint: Array) -> Array:
        """The adjoint of the source, given that of the sum. The first row gets the presample's."""
        margin = np.zeros(lags := len(self.values) - 1)
        padded = np.concatenate([margin, adjoint, margin])
        found = self.correlated(padded[None], self.values[None, ::-1])[0]
        found[lags] += found[:lags].sum()
        return found[lags:]


class Stage:
    """A row on some `data`, which are its columns and then the first of its regressors.

    `values` and `adjoint` have a row for each state, which reaches `depth` beyond the data.
    """

    def __init__(
        self, row: Row, before: "Stage | None", data: Sequence[Array], weights: Any = None
    ) -> None:
        self.row, self.before, self._weights, self.n = row, before, weights, len(data[0])
        self._path, self._backward, self._first, self._second = row.machines
        self._columns = data[: self._path.program.series - len(row.counts)]
        self._inputs = list(zip(row.inputs.tolist(), data[len(self._columns) :], strict=False))
        self.values, self.adjoint = np.zeros((2, len(row.counts), self.n + row.depth))

    @np.errstate(all="ignore")
    def run(self, given: Array, out: Array) -> None:
        """Run this stage after those before it, and write the first of its further outputs."""
        values, n, (ahead, loop) = self.values, self.n, self.row.loop
        values[:] = 0.0
        if before := self.before:
            before.run(given, out[:0])
            _hand_over(before.values[:, before.n :], values)
        for (state, param), regressor in self._inputs:
            values[state, :n] += given[param] * regressor
        if self._weights:
            values[self.row.weighted, :n] += self._weights.received[0]
        if self.row.settles:
            self._settle(given)
        inputs = [np.full(n, one) for one in ahead(given, [*values[:, :n], *self._columns])]
        summed = self._weights.summed if self._weights else lambda k, value: 0.0
        try:
            lists, rows = values.tolist(), map(np.ndarray.tolist, inputs)
            loop(*ON_FLOATS, zip(range(n), *rows, strict=True), summed, *lists)
            values[:] = lists
        except (ArithmeticError, ValueError):  # Where C gives inf or NaN, Python raises.
            loop(*ON_ARRAYS, zip(range(n), *inputs, strict=True), summed, *values)
        if len(out):
            out[:] = self._outputs(self._path, given)[len(self.row.arrivals) :][: len(out)]

    def _outputs(self, machine: Machine, given: Array, *more: Array) -> Array:
        out = np.empty((len(machine.program.outputs), self.n))
        machine.evaluate(given, np.array([*self.values[:, : self.n], *self._columns, *more]), out)
        return out

    def _settle(self, given: Array) -> None:
        """Newton's method. No step changes log w by over `limit`, which halves at each turn."""
        states, targets, limit, last = self.values[:, 0], self.row.arrivals[:, 0], 0.9, 0.0
        for _ in range(200):
            *new, change = self._outputs(self._path, given)[:, 0]
            limit = abs(last) / 2 if change * last < 0 else limit
            share = min(1.0, limit / abs(change))
            states[targets] += share * (new - states[targets])
            if not abs(last := share * change) > 1e-5:
                return
        states[0] = math.nan

    def _solve(self, pairs: Array, slopes: Array, known: Array, is_backward: bool) -> Array:
        """(I − B)⁻¹ or its transpose. The axes of `known` are the state, a system and the row."""
        row, n, weights, (states, width) = self.row, self.n, self._weights, self.values.shape
        band = np.zeros((width, states, states * (row.depth + 1)))
        for (update, source), slope in zip(pairs.tolist(), slopes, strict=False):
            if update < len(row.arrivals) and source < states:
                target, lag = row.arrivals[update]
                band[:n, source, lag * states + target - source] -= slope
        matrix, found, more = band.reshape(width * states, -1).T, known, known
        # A weighted sum is too long for the band, so it is added in rounds until nothing changes.
        for _ in range(n + 2):
            flat = more.transpose(2, 0, 1).reshape(width * states, -1)
            flat = dtbtrs(matrix, flat, uplo="L", trans="T" if is_backward else "N", diag="U")[0]
            last, found = found, flat.reshape(width, states, -1).transpose(1, 2, 0)
            if weights and not is_backward:
                sent = weights.sent[1:-1]
                sent[:, -n:] = found[row.source, : len(sent), :n]
                sent[:, :-n] = sent[:, -n, None]
            if not (weights and weights.in_turn):
                break
            if more is not known and not np.abs(found - last).max() > 1e-15 * np.abs(found).max():
                break
            more = known.copy()
            if is_backward:
                more[row.source, 0, :n] += weights.spread(found[row.weighted, 0, :n])
            else:
                more[row.weighted, : len(sent), :n] += weights.sums(sent)
        return found

    @np.errstate(all="ignore")
    def carry_back(self, given: Array, terms: Array) -> None:
        """Carry the adjoint from beyond the last row to the first, with the criterion's weights."""
        pairs, known = self.row.backward_at, self.adjoint[:, : self.n]
        slopes = self._outputs(self._backward, given, *terms)
        known[:] = 0.0
        if self._weights:
            known[self.row.source] = self._weights.received[-1]
        is_direct = pairs[:, 0] == len(self.row.arrivals)
        known[pairs[is_direct, 1]] += slopes[is_direct]
        known[:] = self._solve(pairs, slopes, self.adjoint[:, None], True)[:, 0, : self.n]

    def differentiate(self, given: Array, terms: Array | None, hessian: Array) -> Array:
        """The slopes of the functions after the updates. Those of the states are kept as `slopes`.

        With `terms`, this stage and those before it add their second derivatives to `hessian`.
        """
        row, n, (states, width) = self.row, self.n, self.values.shape
        if terms is None:
            local = self._outputs(self._first, given)
        else:
            self.carry_back(given, terms)
            adjoints = [self.adjoint[state, lag : lag + n] for state, lag in row.arrivals]
            local = self._outputs(self._second, given, *terms, *adjoints)
        known = np.zeros((states, row.params, width))
        if before := self.before:
            _hand_over(self.adjoint, before.adjoint[:, before.n :])
            before.differentiate(given, None if terms is None else np.zeros((3, before.n)), hessian)
            _hand_over(before.slopes[..., before.n :], known)
        for (state, param), regressor in self._inputs:
            known[state, param, :n] += regressor
        if self._weights:
            known[row.weighted, :, :n] += self._weights.received[1:-1]
        firsts = list(zip(row.first_at.tolist(), local, strict=False))
        for (update, variable), slope in firsts:
            if update < len(row.arrivals) and variable >= states:
                state, lag = row.arrivals[update]
                known[state, variable - states, lag : lag + n] += slope
        self.slopes: Array = self._solve(row.first_at, local, known, False)
        # These are the slopes of each variable by the parameters.
        chained = [*self.slopes[..., :n], *np.eye(row.params)[..., None]]
        functions = np.zeros((3, row.params, n))
        for (index, variable), slope in firsts:
            if index >= len(row.arrivals):
                functions[index - len(row.arrivals)] += slope * chained[variable]
        for (i, j), second in zip(row.second_at.tolist(), local[len(firsts) :], strict=False):
            left = second * chained[i]
            part = (left if j < states else left.sum(axis=1, keepdims=True)) @ chained[j].T
            hessian += part if i == j else part + part.T
        return functions


def _hand_over(values: Array, to: Array) -> None:
    """Copy as many of the first states and rows as both have."""
    states, rows = min(len(values), len(to)), min(values.shape[-1], to.shape[-1])
    to[:states, ..., :rows] = values[:states, ..., :rows]
