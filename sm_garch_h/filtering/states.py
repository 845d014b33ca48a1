"""The filter of any system of states.

The series less its regressors is one more state. MA terms update it, and an in-mean term is taken
from it to give the error.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._kernel.backend import kernel
from .._typing import Array
from ..autodiff.expression import exp, keep, log, where
from ..models.feedback import Feedback
from ..models.system import Known, System
from .filter import Filter, Series
from .initialization import initial_rows
from .lag_weights import LagWeights
from .presample import Presample
from .rows import ZERO_SHARE, Constants, Symbols

#: The filter has broken down where w is beyond this factor of the typical e². A model that is not
#: in logs only has to keep w positive, since its data may be explosive.
_RANGE = math.exp(46)
_NO_ROWS, _ONE_ROW = np.empty((0, 1)), np.zeros(1)


class StateFilter(Filter):
    """`damped` is as in `Symbols.off_pole`."""

    def __init__(
        self, system: System, presample: Presample, series: Series, feedback: Feedback, damped: bool
    ) -> None:
        assert presample.typical
        linear, typical = len(series.design), presample.typical
        self._means = linear + feedback.size
        size = self._means + system.size
        super().__init__(presample, series, size, size if feedback.in_mean else self._means)
        self._system, self._feedback, self._damped = system, feedback, damped and system.has_pole
        errors = series.y if presample.errors is None else presample.errors
        self._limits = (typical / _RANGE, typical * _RANGE) if system.is_log else (0.0, math.inf)
        constants = Constants(
            zero=ZERO_SHARE * math.sqrt(typical),
            least=typical / _RANGE,
            most=min(self._limits[1], 1e150),
            square=presample.square or 0.0,
            log_measure=presample.log_measure or 0.0,
            share=1 / len(errors),
            typical=typical,
        )
        self._given = np.array([0.0] * size + [*constants])
        self._weights = None if system.weighted is None else LagWeights(system, self._means)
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
            system, self._means, len(design), presample.rule, self._damped
        ):
            self._past = self._stage_of(row, *(on_errors if is_on_errors else once))
        self._start(is_held=False)

    def _stage_of(self, row: Any, *data: Array) -> Any:
        return kernel.Stage(row, self._past, *data, self._weights and self._weights.kernel)

    def _start(self, is_held: bool) -> None:
        series = self.series
        self._row = _row(self._system, len(series.design), self._feedback, self._damped, is_held)
        self._stage = self._stage_of(self._row, *series[:3], self._columns)
        self._kernel = kernel.StateFilter(
            self._stage, self._path, self._given, self.presample.skip, self.moving, self._limits
        )
        self._use(self._kernel)
        if self._weights or self._feedback.ma:
            self.value = self._value
        if self._weights:
            self.derivatives = self._weights.completing(self._kernel.derivatives)

    def _value(self, params: Array, form: Any) -> tuple[float, float]:
        if self._weights:
            self._given[-1] = self._weights.update(params)
        value, log_h = self._kernel.value(params, form)
        is_valid = self._feedback.is_invertible(params[len(self.series.design) :])
        return value if is_valid else math.nan, log_h

    def hold(self) -> None:
        least, most = self._limits
        if (outside := ~((self.w > least) & (self.w < most))).any():
            self.broke_at, limits = int(outside.argmax()), self._limits
            self._limits = 0.0, math.inf
            self._start(is_held=True)
            self._limits = limits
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
        width = max(depth, min(self._weights.lags, steps) if self._weights else 0)
        states = np.zeros((len(rows), system.states, width))
        for ahead in range(depth):
            states[:, :, ahead] = past[: system.states, np.minimum(rows + ahead, depth)].T
            for (state, lag), update in zip(system.arrivals, updates, strict=False):
                if lag > ahead:
                    states[:, state, ahead] += update[rows - first + depth + ahead - lag]
        if self._weights:
            lags, weights = self._weights.lags, self._weights.values
            source = np.pad(values[system.source], (lags - 1, 0), "edge")[rows[0] : stop + lags]
            states[:, system.source] = 0.0
            windows = sliding_window_view(source, lags)[rows - rows[0], ::-1]
            shifted = sliding_window_view(np.pad(weights, (0, width - 1)), lags)
            states[:, system.weighted] = windows @ shifted.T
        return states


@lru_cache(maxsize=256)
def _row(system: System, linear: int, feedback: Feedback, damped: bool, is_held: bool) -> Any:
    """A row of the sample. Its columns mark the values that are exactly 0, and give the measure."""
    means, has_measure = linear + feedback.size, system.measure_sd is not None
    row = Symbols(system, means, 1, system.has_pole + has_measure)
    theta, constants, error = row.theta, row.constants, system.states
    scale = system.scale(row.states, theta, (constants.least, constants.most) if is_held else ())
    e = row.states[error]
    if feedback.in_mean:
        premium = {"volatility": scale.sd, "variance": scale.w, "log": scale.log_w}
        e = e - row.params[means - 1] * premium[feedback.in_mean]
    z, log_measure, density = e * scale.inverse_sd, 0.0, []
    if system.measure_sd is not None:
        given, expected = row.columns[-1], system.log_measure(z, scale.w, theta)
        sd, is_known = theta[system.measure_sd], given < math.inf
        log_measure = where(is_known, given, expected)
        normal = -0.5 * ((given - expected) / sd) ** 2 - log(sd * math.sqrt(2 * math.pi))
        density = [keep(normal, is_known)]
    seen = row.off_pole(e * (1 - sum(row.columns[: system.has_pole])), damped)
    known = Known(seen, seen * scale.inverse_sd, scale.w, exp(log_measure), row.states)
    values = system.updates(known, theta)
    updates = dict(zip(system.arrivals, values, strict=True))
    updates |= {
        (error, lag): -c * e for lag, c in zip(feedback.ma, row.params[linear:], strict=False)
    }

    moving = len(row.params) if feedback.in_mean else means
    counts = {error: moving if feedback.ma else linear}
    if system.source is not None:
        through = sum(symbol.moves_with for symbol in [*row.states[:error], *theta])
        if not getattr(updates[system.source, 1], "moves_with", 0) & through:
            counts[system.source] = moving
    # This w spares the rows a second exponential.
    w = scale.sd * scale.sd if system.is_log else scale.w
    outputs = [e, w, z, scale.inverse_sd, *density]
    return row.row(updates, outputs, [scale.log_w, -e, *density], counts, 0, error)
