"""Parameters as users give them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..estimation.problem import Problem
from .specification import Specification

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
    normals, limits = problem.volatility.constraints()
    theta = params[problem.theta]
    shape_valid = not problem.family or params[problem.shape] > problem.family.least
    return bool(
        params[problem.omega] > 0
        and (normals @ theta >= limits - 1e-15 * (limits < 0)).all()
        and shape_valid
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


def as_restrictions(hypothesis: Any, names: list[str]) -> tuple[Array, Array]:
    """R and q of the linear restrictions R params = q, from text or from arrays."""
    # statsmodels brings patsy with either formula engine. formulaic's parser refuses
    # "omega = 1e-6" and misreads "a = b = 0".
    from patsy import DesignInfo, PatsyError

    if (
        isinstance(hypothesis, tuple)
        and len(hypothesis) == 2
        and not isinstance(hypothesis[0], str)
    ):
        matrix = np.atleast_2d(hypothesis[0])
        hypothesis = matrix, np.broadcast_to(np.ravel(hypothesis[1]), len(matrix))
    try:
        parsed = DesignInfo(names).linear_constraint(hypothesis)
    except (PatsyError, ValueError) as error:
        raise ValueError(
            f"The hypothesis cannot be read: {error}\nThe parameters are {names}."
        ) from None
    return parsed.coefs, parsed.constants[:, 0]


def term_hypotheses(
    spec: Specification, skip_single: bool, combine_terms: Iterable[str]
) -> list[tuple[str, Array]]:
    """For each term of the mean, its name and the R that sets its parameters to 0."""
    in_formula = spec.formulas.terms if spec.formulas else {}
    term_of = {name: term for term, names in in_formula.items() for name in names}
    terms: dict[str, list[int]] = {}
    for i, name in enumerate(spec.mean_names or spec.names):
        terms.setdefault(term_of.get(name, name), []).append(i)
    tested = [(term, rows) for term, rows in terms.items() if len(rows) > skip_single]
    for part in combine_terms:
        tested.append((part, [i for term in terms if part in term for i in terms[term]]))
    return [(name, np.eye(len(spec.names))[rows]) for name, rows in tested]


def require_scale(problem: Problem, what: str) -> None:
    if problem.choose_h:
        raise ValueError(
            f"{what} are on h's scale, and h='auto' has no scale before it is fitted. "
            "Name an h, or use res.model, which has the h that was chosen."
        )
