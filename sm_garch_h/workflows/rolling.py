"""Out-of-sample one-step forecasts from a window that moves through the data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..criteria.base import HFunction
from ..estimation.constraints import Constraints
from ..estimation.fit import Fit, evaluate
from ..estimation.problem import Problem
from ..estimation.search import Memory
from ..forecasting.origin import Origin, known_future
from ..forecasting.risk import one_step_risk
from ..inference.level import level_ratio_if_far
from .attempt import attempt
from .runner import Workers, spans

COLUMNS = ["mean", "variance", "value_at_risk", "expected_shortfall"]
_FITS_PER_TASK = 128


class Schedule(NamedTuple):
    #: The number of rows in each fit, or in the first one if `expanding`.
    window: int
    refit_every: int
    expanding: bool
    constraints: Constraints


class Rolled(NamedTuple):
    """A row for each period forecast. It is NaN until a window has been fitted."""

    forecasts: Array
    params: Array
    h_names: Array
    #: Why a window failed, at the first row that it was to forecast.
    errors: dict[int, str]
    #: The problem's rows that were outliers in some window.
    outliers: Array
    #: The first row forecast by each window whose variances are far from the level of e².
    off_level: list[int]


class _Window(NamedTuple):
    """The rows start to stop are fitted, and the rows stop to end are forecast."""

    start: int
    stop: int
    end: int


class _Outcome(NamedTuple):
    params: Array
    h: HFunction
    forecasts: Array
    #: These count from the start of the window.
    outliers: Array
    off_level: bool


def roll(
    problem: Problem, names: list[str], schedule: Schedule, level: float, workers: Workers
) -> Rolled:
    """A window whose fit fails keeps the last good parameters and innovations."""
    (window, every, expanding, constraints), n = schedule, len(problem.y)
    stops = range(window, n, every)

    def window_at(stop: int) -> _Window:
        return _Window(0 if expanding else stop - window, stop, min(stop + every, n))

    def tasks() -> Iterator[tuple[Any, ...]]:
        for span in spans(len(stops), _FITS_PER_TASK):
            windows = [window_at(stops[i]) for i in span]
            first = windows[0].start
            shifted = [_Window(*(row - first for row in rows)) for rows in windows]
            yield problem.rows(first, windows[-1].end), names, shifted, constraints, level

    forecasts, params = (np.full((n - window, len(part)), np.nan) for part in (COLUMNS, names))
    h_names, errors, good = np.full(n - window, None), {}, None
    outliers, off_level, fitted = set(), [], window_at(window)
    outcomes = workers.run(_fit_windows, tasks(), len(stops), "fit")
    for outcome, stop in zip(outcomes, stops, strict=True):
        if isinstance(outcome, str):
            errors[stop - window] = outcome
            if good is None:
                continue
            rows, fixed_h = window_at(stop), problem.with_h(good.h) if problem.choose_h else problem
            last = evaluate(fixed_h.rows(fitted.start, fitted.stop), good.params)
            outcome = _forecast(problem, rows, last.on(fixed_h.rows(rows.start, stop)), level)
        else:
            fitted = window_at(stop)
            outliers.update((fitted.start + outcome.outliers).tolist())
            off_level += [stop - window] * outcome.off_level
        good, filled = outcome, slice(stop - window, stop - window + every)
        forecasts[filled], params[filled] = good.forecasts, good.params
        h_names[filled] = good.h.name
    if good is None:
        raise ValueError(f"No window could be fitted. The first failed thus: {errors[0]}")
    return Rolled(forecasts, params, h_names, errors, np.array(sorted(outliers), int), off_level)


def _fit_windows(
    problem: Problem,
    names: list[str],
    windows: list[_Window],
    constraints: Constraints,
    level: float,
) -> list[_Outcome | str]:
    outcomes: list[_Outcome | str] = []
    memory: Memory = {}
    for rows in windows:
        fit = attempt(problem.rows(rows.start, rows.stop), names, memory, constraints)
        if isinstance(fit, str):
            outcomes.append(fit)
        else:
            outcomes.append(_forecast(problem, rows, fit, level))
    return outcomes


def _forecast(problem: Problem, rows: _Window, fit: Fit, level: float) -> _Outcome:
    """Run the fitted recursion on through the rows to forecast."""
    if rows.end == rows.stop + 1:
        origin, future = Origin(fit), known_future(problem, rows.stop, rows.end)
        mean, w = origin.mean(future), origin.next_w(future)
    else:
        presample = fit.criterion.recursion.settled_presample()
        longer = replace(problem.rows(rows.start, rows.end), rule=presample, h=fit.problem.h)
        carried, new = fit.on(longer), slice(rows.stop - rows.start, None)
        mean, w = carried.mean[new], carried.path.w[new]
    columns = [mean, fit.innovations.mean_square * w, *one_step_risk(fit, mean, w, level)]
    outliers = fit.criterion.used.start + fit.innovations.outliers
    return _Outcome(
        fit.params,
        fit.h,
        np.array(columns).T,
        outliers,
        not fit.earlier and bool(level_ratio_if_far(fit)),
    )
