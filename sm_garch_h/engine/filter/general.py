"""The filter of any system of states.

The series less its regressors is one more state. MA terms update it, and an in-mean term is taken
from it to give the error. With a multiplier m the states give g = w/m, and are driven by e/√m.
"""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array
from ..autodiff.expression import behind, exp, keep, log, where
from ..feedback import Feedback
from ..kernel.backend import COMPILED, kernel
from ..system import Known, System
from .base import Filter, Series
from .initialization import initial_rows
from .lag_sum import FourierSum, LagSum
from .presample import Presample
from .row_programs import ZERO_SHARE, Constants, Symbols

#: The filter has broken down where w is beyond this factor of the typical e². A model that is not
#: in logs only has to keep w positive, since its data may be explosive.
_RANGE = math.exp(46)
#: A sum over more lags is faster by FFT. Its rounding errors are those of the largest e², so that
#: must be within this factor of the typical one.
_DIRECT_LAGS, _FOURIER_RANGE = 150, 1e7
_NO_ROWS, _ONE_ROW = np.empty((0, 1)), np.zeros(1)


class StateFilter(Filter):
    """`damped` is as in `Symbols.off_pole`. With a `floor`, w is held at or above it."""

    def __init__(
        self,
        system: System,
        presample: Presample,
        series: Series,
        feedback: Feedback,
        damped: bool,
        floor: float = 0.0,
    ) -> None:
        assert presample.typical
        linear, typical = len(series.design), presample.typical
        self._means = linear + feedback.size
        size = self._means + system.size + len(series.multiplier)
        super().__init__(presample, series, size, size if feedback.in_mean else self._means)
        self._system, self._feedback, self._damped = system, feedback, damped and system.has_pole
        errors = series.y if presample.errors is None else presample.errors
        self._limits = (typical / _RANGE, typical * _RANGE) if system.is_log else (0.0, math.inf)
        constants = Constants(
            zero=ZERO_SHARE * math.sqrt(typical),
            least=floor or typical / _RANGE,
            most=min(self._limits[1], 1e150),
            square=presample.square or 0.0,
            log_measure=presample.log_measure or 0.0,
            share=1 / len(errors),
            typical=typical,
        )
        self._given = np.array([0.0] * size + [*constants])
        self._sum = None if system.weighted is None else self._lag_sum()
        columns = (
            [series.y == 0 if series.stale is None else series.stale] if system.has_pole else []
        )
        columns += [] if series.log_measure is None else [series.log_measure]
        self._columns = np.array(columns, float).reshape(-1, len(series.y))

        design = series.design if presample.square is None else np.empty((0, len(errors)))
        on_errors = errors, design, design[:0], design[:0]
        once = _ONE_ROW, _NO_ROWS, presample.x[:, None], _NO_ROWS
        self._past: Any = None
        for row, is_on_errors in initial_rows(
            system, self._means, len(design), len(series.multiplier), presample.rule, self._damped
        ):
            data = on_errors if is_on_errors else once
            past = presample.multiplier[:, None].repeat(len(data[0]), 1)
            self._past = kernel.Stage(row, self._past, *data, self._sum and self._sum.before, past)
        self._start(self._limits, is_held=bool(floor))

    def _row_of(self, is_held: bool) -> tuple[Any, bool]:
        counts = len(self.series.design), len(self.series.multiplier)
        return _row(self._system, *counts, self._feedback, self._damped, is_held)

    def _lag_sum(self) -> LagSum:
        (row, feeds_back), system, y = self._row_of(False), self._system, self.series.y
        is_even = float(np.abs(y).max()) ** 2 < _FOURIER_RANGE * (self.presample.typical or 0.0)
        if COMPILED and is_even and not feeds_back and system.lags > _DIRECT_LAGS:
            return FourierSum(
                system, self._means, self._given, len(y), row.spec.counts[system.source]
            )
        return LagSum(system, self._means, self._given)

    def _start(self, limits: tuple[float, float], is_held: bool) -> None:
        self._row, data = self._row_of(is_held)[0], (*self.series[:3], self._columns)
        self._stage = kernel.Stage(
            self._row, self._past, *data, self._sum and self._sum.within, self.series.multiplier
        )
        self._kernel = filter = kernel.StateFilter(
            self._stage, self._path, self._given, self.presample.skip, self.moving, limits
        )
        self._use(filter)
        if self._sum:
            self._sum.filter, self.value, self.derivatives = (
                filter,
                self._sum.value,
                self._sum.derivatives,
            )
        if self._feedback.ma:
            self.value = partial(
                _if_invertible, self.value, self._feedback, len(self.series.design)
            )

    def hold(self) -> None:
        least, most = self._limits
        if (outside := ~((self.w > least) & (self.w < most))).any():
            self.broke_at = int(outside.argmax())
            self._start((0.0, math.inf), is_held=True)
            self.value(self._given[: self.size].copy(), None)

    def forgets(self) -> bool:
        return all(abs(share) < 1 for share in self._kernel.memory(self._system.states))

    def settled_presample(self) -> Presample:
        if self.presample.square is not None:
            return self.presample
        return self.presample._replace(
            square=float(self.e @ self.e) / len(self.e), errors=self.e.copy()
        )

    def state_paths(self) -> Array:
        """The system's states on each row, and what has been added to them on the next rows."""
        return self._stage.states()[: self._system.states]

    def states(self, rows: Array, steps: int) -> Array:
        system, depth = self._system, self._system.depth
        values = self._stage.states()
        first, stop = max(int(rows.min()) - depth, 0), int(rows.max())
        series = np.vstack([values[:, first:stop], self._columns[:, first:stop]])
        updates = np.empty((len(self._row.spec.programs[0].outputs), stop - first))
        self._row.path.evaluate(self._given, series, updates)
        # The column at `depth` is row `first`.
        updates = np.pad(updates, ((0, 0), (depth, 0)))
        past = np.pad(self._past.states()[:, 1:], ((0, 0), (0, 1)))
        width = max(depth, min(system.lags, steps))
        states = np.zeros((len(rows), system.states, width))
        for ahead in range(depth):
            states[:, :, ahead] = past[: system.states, np.minimum(rows + ahead, depth)].T
            for (state, lag), update in zip(system.arrivals, updates, strict=False):
                if lag > ahead:
                    states[:, state, ahead] += update[rows - first + depth + ahead - lag]
        if self._sum:
            lags, weights = system.lags, self._sum.weights
            source = np.pad(values[system.source], (lags - 1, 0), "edge")[rows[0] : stop + lags]
            states[:, system.source] = 0.0
            windows = sliding_window_view(source, lags)[rows - rows[0], ::-1]
            shifted = sliding_window_view(np.pad(weights, (0, width - 1)), lags)
            states[:, system.weighted] = windows @ shifted.T
        return states


def _if_invertible(
    value: Any, feedback: Feedback, at: int, params: Array, form: Any
) -> tuple[float, float]:
    total, log_h = value(params, form)
    return total if feedback.is_invertible(params[at:]) else math.nan, log_h


@lru_cache(maxsize=256)
def _row(
    system: System, linear: int, deltas: int, feedback: Feedback, damped: bool, is_held: bool
) -> tuple[Any, bool]:
    """A row of the sample, and whether what a weighted sum sums depends on the model's states.

    Its columns mark the values that are exactly 0, and give the measure.
    """
    means, has_measure = linear + feedback.size, system.measure_sd is not None
    row = Symbols(system, means, deltas, 1, system.has_pole + has_measure)
    theta, constants, error = row.theta, row.constants, system.states
    scale = system.scale(row.states, theta, (constants.least, constants.most) if is_held else ())
    e, root = row.states[error], 1 / row.deflator
    sd, inverse_sd, log_w = (
        scale.sd * root,
        scale.inverse_sd * row.deflator,
        scale.log_w + row.log_m,
    )
    if feedback.in_mean:
        premium = {"volatility": sd, "variance": scale.w * (root * root), "log": log_w}
        e = e - row.params[means - 1] * premium[feedback.in_mean]
    z, log_measure, density = e * inverse_sd, 0.0, []
    if system.measure_sd is not None:
        given, expected = row.columns[-1] - row.log_m, system.log_measure(z, scale.w, theta)
        noise, is_known = theta[system.measure_sd], given < math.inf
        log_measure = where(is_known, given, expected)
        normal = -0.5 * ((given - expected) / noise) ** 2 - log(noise * math.sqrt(2 * math.pi))
        density = [keep(normal, is_known)]
    seen = row.off_pole(e * (1 - sum(row.columns[: system.has_pole])), damped) * row.deflator
    known = Known(seen, seen * scale.inverse_sd, scale.w, exp(log_measure), row.states)
    values = system.updates(known, theta)
    updates = dict(zip(system.arrivals, values, strict=True))
    updates |= {
        (error, lag): -c * e for lag, c in zip(feedback.ma, row.params[linear:], strict=False)
    }

    moving = len(row.params) if feedback.in_mean else means
    counts = {error: moving if feedback.ma else linear}
    feeds_back = False
    if system.source is not None:
        summed = updates[system.source, 1]
        used = {id(one) for node in behind([summed]) for one in (node.a, node.b)} | {id(summed)}
        feeds_back = any(id(state) in used for state in row.states[:error])
        if not (feeds_back or deltas or any(id(one) in used for one in theta)):
            counts[system.source] = moving
    # This w spares the rows a second exponential.
    w = sd * sd if system.is_log else scale.w * (root * root)
    outputs = [e, w, z, inverse_sd, *density]
    return row.row(updates, outputs, [log_w, -e, *density], counts, 0, error), feeds_back
