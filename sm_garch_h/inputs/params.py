"""Parameters as users give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..estimation.problem import Problem

_SPACE = "omega > 0, alpha >= 0, alpha + gamma >= 0, beta >= 0, sum(beta) < 1, and var.* >= 0"


def as_params(params: Any, names: list[str], what: str = "params") -> Array:
    """A fresh array. A dict, or a Series with text labels, is matched by name."""
    if isinstance(params, pd.Series) and params.index.dtype.kind not in "iu":
        params = params.to_dict()
    if isinstance(params, Mapping):
        if set(params) != set(names):
            raise ValueError(f"{what} must have the names {names}, not {list(params)}.")
        params = [params[name] for name in names]
    values = np.array(params, float)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(f"{what} must be {len(names)} finite numbers, for {names}, not {params}.")
    return values


def is_inside(params: Array, problem: Problem) -> bool:
    normals, limits = problem.garch.constraints()
    theta = params[problem.variance]
    shape_valid = not problem.family or params[-1] > problem.family.least
    return bool(
        theta[0] > 0 and (normals @ theta >= limits - 1e-15 * (limits < 0)).all() and shape_valid
    )


def as_inside(params: Any, names: list[str], problem: Problem, what: str) -> Array:
    values = as_params(params, names, what)
    if not is_inside(values, problem):
        raise ValueError(
            f"{what} {dict(zip(names, values.tolist(), strict=True))} lie outside the parameter "
            f"space: {_SPACE}, with a valid shape."
        )
    return values


def as_fixed(constraints: Any, names: list[str], problem: Problem) -> dict[int, float]:
    """The positions and values of the parameters to hold."""
    if not isinstance(constraints, Mapping | pd.Series):
        raise TypeError("constraints must map names to values, as in {'beta[1]': 0.9}.")
    fixed = {}
    for name, value in constraints.items():
        if name not in names:
            raise ValueError(f"There is no parameter {name!r} to fix. The names are {names}.")
        fixed[names.index(name)] = float(value)
    trial = np.zeros(problem.size)
    trial[list(fixed)] = list(fixed.values())
    if not (
        np.isfinite(trial).all() and is_inside(problem.space.fixing(fixed).enter(trial), problem)
    ):
        raise ValueError(
            f"The values {dict(constraints)} lie outside the parameter space: {_SPACE}."
        )
    return fixed
