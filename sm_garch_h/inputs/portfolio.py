"""The weights of a portfolio, and the dates that its series share."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..alerts import warn
from ..forecasting.risk import is_thin
from .dates import as_dates, comparable
from .specification import Specification
from .values import label

_LEAST_DATES = 100


def read_weights(
    weights: Any, columns: pd.Index, errors: Mapping[Hashable, str]
) -> dict[Hashable, float]:
    """The weights that are not 0, by name."""
    if isinstance(weights, Mapping | pd.Series):
        names, given = list(weights.keys()), [value for _, value in weights.items()]
    else:
        names, given = list(columns), weights
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(
            "weights must be finite numbers: a dict or a Series by name, or a list with one for "
            f"each of the {len(columns)} columns."
        )
    known = set(columns)
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"weights has names that are not in the panel: {unknown[:5]}. Use its column names, "
            f"such as {columns[0]!r}."
        )
    if len(set(names)) < len(names):
        raise ValueError("weights repeats a name. Give each series one weight.")
    held = {name: value for name, value in zip(names, values.tolist(), strict=True) if value}
    if failed := [name for name in held if name in errors]:
        raise ValueError(
            f"Column {failed[0]!r} has a weight, but could not be fitted: {errors[failed[0]]} "
            "Mend it, or leave it out of weights."
        )
    if not held:
        raise ValueError("All weights are 0. Give at least one series a weight.")
    return held


def residual_dates(spec: Specification) -> pd.Index:
    index = spec.index[len(spec.index) - spec.nobs :]
    if not index.is_unique:
        raise ValueError(
            f"The series {spec.sample.name!r} repeats a label, so its rows cannot be matched with "
            "the others'. Give each row its own date."
        )
    dates = as_dates(index)
    return index if dates is None or dates.hasnans else dates


def common_dates(dates: Iterable[tuple[Hashable, pd.Index]]) -> tuple[pd.Index, list[Hashable]]:
    """The labels that all series have, and the series that go on after the last of those."""
    shared, ends = None, {}
    for name, own in dates:
        ends[name] = own[-1]
        if shared is None:
            shared = own
        elif all(isinstance(x, pd.DatetimeIndex) for x in (shared, own)) and not comparable(
            shared, own
        ):
            raise ValueError(
                f"Only some series have a time zone, so the dates of {name!r} cannot be matched "
                "with the others'. Give all of them one, or none."
            )
        elif not shared.equals(own):
            shared = shared[own.get_indexer(shared) >= 0]
    assert shared is not None
    return shared, [name for name, end in ends.items() if len(shared) and end != shared[-1]]


def check_dates(shared: pd.Index, later: list[Hashable], level: float) -> None:
    if len(shared) < _LEAST_DATES or is_thin(len(shared), level):
        least = max(_LEAST_DATES, round(1 / (1 - level)))
        raise ValueError(
            f"The series have {len(shared)} dates in common, and a portfolio's risk at "
            f"level={level} needs {least}. Leave the short series out of weights, or put all on "
            "one calendar."
        )
    if later:
        warn(
            f"The series do not end together: their last common date is {label(shared[-1])}, and "
            f"{later[0]!r} goes on after it. Each is forecast from its own end, so the portfolio "
            "mixes different periods. End all series on one date.",
            ValueWarning,
        )
