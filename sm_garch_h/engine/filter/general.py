"""The filter of any system of states.

The conditional mean is one more state, which the regressors and any MA terms add to. With a
multiplier m the system's states give g = w/m, and are driven by e/√m.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array
from ..autodiff.expression import behind, exp, keep, key_of, where
from ..kernel.backend import kernel
from ..kernel.stage import Row, Weights
from ..system import Known
from .base import Filter, Series
from .initialization import initial_rows
from .lag_sum import LagSum
from .presample import Presample
from .row_programs import ZERO_SHARE, Constants, Layout, Symbols

#: The filter has broken down where w is beyond this factor of the typical e². A model that is not
#: in logs only has to keep w positive, since its data may be explosive.
_RANGE = math.exp(46)
#: A sum over more lags is faster by FFT. Its rounding errors are those of the largest e², so that
#: must be within this factor of the typical one.
_DIRECT_LAGS, _FOURIER_RANGE = 150, 1e7


class StateFilter(Filter):
    """If `least_w` is not 0, w is held at or above it."""

    def __init__(
        self, layout: Layout, presample: Presample, series: Series, least_w: float
    ) -> None:
        self._layout, self._system = layout, (system := layout.system)
        self._means, y = layout.linear + layout.feedback.size, series.y
        self._typical = typical = presample.typical or least_w
        size = self._means + system.size + layout.deltas
        super().__init__(presample, series, size, size if layout.feedback.in_mean else self._means)
        errors = y if presample.errors is None else presample.errors
        self._limits = (typical / _RANGE, typical * _RANGE) if system.is_log else (0.0, math.inf)
        constants = Constants(
            zero=ZERO_SHARE * math.sqrt(typical),
            least=least_w or typical / _RANGE,
            most=min(self._limits[1], 1e150),
            square=presample.square or 0.0,
            log_measure=presample.log_measure or 0.0,
            share=1 / len(errors),
            typical=typical,
        )
        # `LagSum` writes the total of any lag weights after the constants.
        self._given = np.zeros(size + len(constants) + (1 + len(system.weights_at)) ** 2)
        self._given[size : size + len(constants)] = constants
        self._columns = [y]
        if system.has_pole:
            self._columns.append(1.0 * (y == 0 if series.stale is None else series.stale))
        if series.log_measure is not None:
            self._columns.append(series.log_measure)

        follows_mean = presample.square is None
        once = np.array([0.0, 1.0, *presample.x, *presample.multiplier])[:, None]
        self._past: Any = None
        for row, is_on_errors in initial_rows(layout, presample.rule, follows_mean):
            data: Any = once
            if is_on_errors:
                design = series.design if follows_mean else ()
                data = [errors, *once[1:].repeat(len(errors), axis=1), *design]
            self._past = kernel.Stage(row, self._past, data)
        self._start(self._limits, is_held=bool(least_w))

    def _start(self, limits: tuple[float, float], is_held: bool) -> None:
        """Build the stage of the sample, and the kernel's filter around it."""
        (row, feeds_back), series, given = _row(self._layout, is_held), self.series, self._given
        n, lags, skip = len(series.y), self._system.lags, self.presample.skip
        self._weights: Any = None
        if lags:
            by_fft = lags > _DIRECT_LAGS and (series.y**2).max() < _FOURIER_RANGE * self._typical
            self._weights = Weights(row, n, lags, by_fft, in_turn=feeds_back or not by_fft)
        data = [*self._columns, np.ones(n), *series.x, *series.multiplier, *series.design]
        self._stage = stage = kernel.Stage(row, self._past, data, self._weights)
        filter = kernel.StateFilter(stage, self._path, given, skip, self.moving, limits)
        if self._weights:
            filter = LagSum(self._system, self._means, given, self._weights, stage, filter)
        self._use(filter)
        feedback, linear = self._layout.feedback, self._layout.linear

        def value_if_invertible(params: Array, form: Any) -> tuple[float, float]:
            total, log_h = filter.value(params, form)
            return total if feedback.is_invertible(params[linear:]) else math.nan, log_h

        if feedback.ma:
            self.value = value_if_invertible

    def hold(self) -> None:
        least, most = self._limits
        if (outside := ~((self.w > least) & (self.w < most))).any():
            self.broke_at = int(outside.argmax())
            self._start((0.0, math.inf), is_held=True)
            self.value(self._given[: self.size].copy(), None)

    def forgets(self) -> bool:
        adjoint, n = self._stage.adjoint[: self._system.states], len(self.e)
        adjoint[:, n] = 1.0
        self._stage.carry_back(self._given, np.zeros((3, n)))
        adjoint[:, n] = 0.0
        return all(abs(share) < 1 for share in adjoint[:, 0].tolist())

    def state_paths(self) -> Array:
        """The system's states on each row, and what has been added to them on the next rows."""
        return self._stage.values[: self._system.states].copy()

    def states(self, rows: Array, steps: int) -> Array:
        system, depth, path = self._system, self._system.depth, self._stage.row.machines[0]
        first, stop = max(int(rows.min()) - depth, 0), int(rows.max())
        series = np.array([one[first:stop] for one in (*self._stage.values, *self._columns)])
        updates = np.empty((len(path.program.outputs), stop - first))
        path.evaluate(self._given, series, updates)
        updates = np.pad(updates, ((0, 0), (depth, 0)))  # Row `first` is now the column `depth`.
        past = np.pad(self._past.values[: system.states, 1:], ((0, 0), (0, 1)))
        width = max(depth, min(system.lags, steps))
        states = np.zeros((len(rows), system.states, width))
        for ahead in range(depth):
            states[:, :, ahead] = past[:, np.minimum(rows + ahead, depth)].T
            for (state, lag), update in zip(system.arrivals, updates, strict=False):
                if lag > ahead:
                    states[:, state, ahead] += update[rows - first + depth + ahead - lag]
        if weights := self._weights:
            source = np.append(weights.sent[0], self._stage.values[system.source, weights.n])
            windows = sliding_window_view(source, system.lags)[rows]
            shifted = sliding_window_view(np.pad(weights.values, (width - 1, 0)), system.lags)
            states[:, system.weighted], states[:, system.source] = windows @ shifted[::-1].T, 0.0
        return states


@lru_cache(maxsize=256)
def _row(layout: Layout, is_held: bool) -> tuple[Row, bool]:
    """A row of the sample, and whether a weighted sum in it feeds back on its source.

    Its columns are y, any marks of the values that are exactly 0, and any log measure.
    """
    system, feedback, fitted = layout.system, layout.feedback, layout.system.states
    row = Symbols(layout, 1, 1 + system.has_pole + (system.measure_sd is not None))
    theta, means = row.theta, layout.linear + feedback.size
    scale = row.scale(is_held)
    e, root = row.columns[0] - row.states[fitted], 1 / row.deflator
    sd, w, log_w = scale.sd * root, scale.w * root**2, scale.log_w + row.log_m
    if feedback.in_mean:
        premium = {"volatility": sd, "variance": w, "log": log_w}[feedback.in_mean]
        e = e - row.params[means - 1] * premium
    inverse_sd = scale.inverse_sd * row.deflator
    z, log_measure, density = e * inverse_sd, 0.0, []
    if system.measure_sd is not None:
        given, expected = row.columns[-1] - row.log_m, system.log_measure(z, scale.w, theta)
        noise, is_known = theta[system.measure_sd], given < math.inf
        log_measure = where(is_known, given, expected)
        normal = -0.5 * ((given - expected) / noise) ** 2 - np.log(noise * math.sqrt(2 * math.pi))
        density = [keep(normal, is_known)]
    seen = row.off_pole(e * (1 - row.columns[1]) if system.has_pole else e) * row.deflator
    known = Known(seen, seen * scale.inverse_sd, scale.w, exp(log_measure), row.states)
    updates = dict(zip(system.arrivals, system.updates(known, theta), strict=True))
    for lag, coefficient in zip(feedback.ma, row.params[layout.linear :], strict=False):
        updates[fitted, lag] = coefficient * e

    moving = len(row.params) if feedback.in_mean else means
    row.counts[fitted], feeds_back = moving if feedback.ma else layout.linear, False
    if system.source is not None:
        summed = updates[system.source, 1]
        used = {key_of(one) for node in behind([summed]) for one in (node.a, node.b)} | {
            key_of(summed)
        }
        feeds_back = not used.isdisjoint(map(key_of, row.states[:fitted]))
        if not (feeds_back or layout.deltas) and used.isdisjoint(map(key_of, theta)):
            row.counts[system.source] = moving
    # In a log model, the square of sd spares the rows a second exponential.
    outputs = [e, sd * sd if system.is_log else w, z, inverse_sd, *density]
    return row.row(updates, outputs, [log_w, -e, *density]), feeds_back
