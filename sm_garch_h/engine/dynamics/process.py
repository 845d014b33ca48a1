"""A system of states that is driven by innovations, where a filter is driven by data."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ..autodiff.expression import exp, is_zero
from ..filter.row_programs import Constants, Layout, Symbols
from ..kernel.backend import kernel
from ..kernel.stage import Row, Weights
from ..system import Known, System
from .simulation import BLOCK, cuts

_MANY_PATHS = 512  # With more paths than this, or than steps, a step is taken for all at once.


class Draws(NamedTuple):
    """Innovations, and the errors of the log measure on the same days."""

    z: Array
    u: Array | float = 0.0


class Anchor(NamedTuple):
    """From the second step on, the states are a weighted mean of the model's own and of these."""

    weight: float
    states: Array


class _Programs:
    """One step of a system. Its columns are z and u. With `is_held`, w is kept within limits."""

    def __init__(self, system: System, is_held: bool) -> None:
        self._symbols = row = Symbols(Layout(system), 0, 2)
        (z, u), scale = row.columns, row.scale(is_held)
        measure = exp(system.log_measure(z, scale.w, row.theta) + u)
        updates = system.updates(Known(z * scale.sd, z, scale.w, measure, row.states), row.theta)
        updates = [row.constants.share * update for update in updates]
        self._updates, self._w = dict(zip(system.arrivals, updates, strict=True)), scale.w
        self.step = row.machine([*updates, scale.x, scale.w])
        slopes = [row.graph.derivative(f, s) for f in (*updates, scale.x) for s in row.states]
        self.slopes = row.machine(slopes)
        #: Whether each update depends on each state.
        self.links = ~np.reshape([*map(is_zero, slopes)], (-1, system.states))[:-1]
        # Each state has one regressor, whose coefficient is the constant `one`.
        row.inputs = [(state, system.size) for state in range(system.states)]
        row.counts = dict.fromkeys(range(system.states), 0)

    @cached_property
    def row(self) -> Row:
        return self._symbols.row(self._updates, [self._w])


_programs = lru_cache(maxsize=256)(_Programs)


class Process:
    """The system at θ. `states` has one value for each state, or a row with one for each draw.

    A *start* is what the past has added to each state, at the next step and at later ones. If
    `least_w` is not 0, w is held at or above it.
    """

    def __init__(
        self, system: System, theta: Array, anchor: Anchor | None = None, least_w: float = 0.0
    ) -> None:
        self.system, self.least_w = system, least_w
        self._programs = _programs(system, least_w > 0)
        #: The share of the updates that an anchor leaves, and what it adds to each state.
        self.kept = 1 - anchor.weight if anchor else 1.0
        self.pull = anchor.weight * anchor.states if anchor else np.zeros(system.states)
        self._given = np.array([*theta.tolist(), *Constants(least=least_w, share=self.kept)])
        self.links = self._programs.links
        self.weights: Any = system.weights(theta) if system.lags else None

    @cached_property
    def arrival(self) -> Array:
        """The weight of each update in each state, at each lag from 0 on."""
        system = self.system
        found = np.zeros((len(system.arrivals), system.states, 1 + max(system.depth, system.lags)))
        for weights, (state, lag) in zip(found, system.arrivals, strict=True):
            if state == system.source:
                weights[system.weighted, 1 : 1 + system.lags] = self.weights
            else:
                weights[state, lag] = 1.0
        return found

    def anchored(self, start: Array, intercept: Array) -> tuple[Array, Array]:
        """The share of these that an anchor leaves. The methods that take steps add its `pull`.

        `intercept` is changed in place, since on a long path a copy would take much memory.
        """
        if self.kept == 1:
            return start, intercept
        start = start.copy()
        start[..., 1:] *= self.kept
        intercept[..., 1:] *= self.kept
        return start, intercept

    def _outputs(self, machine: Any, states: Array, draws: Draws) -> Array:
        series = np.empty((len(states) + 2, len(draws.z)))
        series[:-2], series[-2], series[-1] = states.reshape(len(states), -1), *draws
        out = np.empty((len(machine.program.outputs), len(draws.z)))
        machine.evaluate(self._given, series, out)
        return out

    def updates(self, states: Array, draws: Draws) -> Array:
        """A row for each update."""
        return self._outputs(self._programs.step, states, draws)[:-2]

    def slopes(self, states: Array, draws: Draws) -> tuple[Array, Array]:
        """The derivatives by the states: of each update at each draw, and of x."""
        found = self._outputs(self._programs.slopes, states, draws)
        found = found.reshape(-1, len(states), len(draws.z))
        return found[:-1], found[-1, :, 0]

    def variance(self, states: Array) -> Array:
        """A row of x, and one of w."""
        return self._outputs(self._programs.step, states, Draws(np.zeros(states[0].size)))[-2:]

    def steps(self, start: Array, intercept: Array, draws: Iterable[Draws]) -> Iterator[Array]:
        """x and w on all paths, one step after another."""
        system, lags = self.system, min(self.system.lags, len(intercept))
        for k, one in enumerate(draws):
            if not k:  # Both are ring buffers over the steps.
                ahead = np.zeros((system.depth, system.states, len(one.z)))
                past = np.zeros((lags, len(one.z)))
            states = ahead[k % system.depth]
            states[0] += intercept[k]
            if k < start.shape[1]:
                states += start[:, k, None]
            if k and self.kept < 1:
                states += self.pull[:, None]
            if lags:
                past[k % lags] = states[system.source]
                ages = (k - np.arange(min(k + 1, lags))) % lags
                states[system.weighted] += self.weights[ages] @ past[: k + 1]
            outputs = self._outputs(self._programs.step, states, one)
            states[:] = 0.0
            for (state, lag), update in zip(system.arrivals, outputs, strict=False):
                ahead[(k + lag) % system.depth, state] += update
            yield outputs[-2:]

    def paths(
        self, start: Array, intercept: Array, eps: Array, draws: Callable[[Array], Draws] = Draws
    ) -> Array:
        """w along innovations that have a row for each path, and that give these `draws`."""
        w, (paths, n) = np.empty(eps.shape), eps.shape
        if paths > min(n, _MANY_PATHS):
            for rows in cuts(paths, max(BLOCK // (self.system.depth + n), _MANY_PATHS)):
                z, u = np.broadcast_arrays(*draws(eps[rows]))
                for k, (_, values) in enumerate(self.steps(start, intercept, map(Draws, z.T, u.T))):
                    w[rows, k] = values
            return w
        system, row, starts = self.system, self._programs.row, [start] * paths
        for part in cuts(n, max(BLOCK, start.shape[1], system.depth + system.lags)):
            length, weights = part.stop - part.start, None
            if system.lags:
                weights = Weights(row, length, system.lags, by_fft=False, in_turn=True)
                weights.values[::-1] = self.weights
            data = np.empty((2 + system.states, length))
            stage, base = kernel.Stage(row, None, data, weights), data[2:]
            for i in range(paths):
                data[0], data[1], base[:] = *draws(eps[i, part]), 0.0
                base[: len(starts[i]), : starts[i].shape[1]] = starts[i][:, :length]
                base[0] += intercept[part]
                base[:, 0 if part.start else 1 :] += self.pull[:, None]
                stage.run(self._given, w[i : i + 1, part])
                if part.stop < n:
                    starts[i] = self._beyond(stage.values, length)
        return w

    def _beyond(self, states: Array, n: int) -> Array:
        """The start that follows n steps with these states."""
        system = self.system
        start = np.pad(states[:, n:], ((0, 0), (0, system.lags)))
        if system.lags:
            recent = states[system.source, n - system.lags :]
            start[system.weighted, :-1] += np.convolve(recent, self.weights)[system.lags :]
            start[system.source] = 0.0
        return start
