"""Parameters as users give them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..alerts import brief, shortened
from ..engine.volatility import Volatility
from ..estimation.constraints import NO_CONSTRAINTS, Constraints
from ..estimation.limits import breaks_curved_limit
from ..estimation.problem import Problem
from ..hfunctions.base import HFunction
from ..hfunctions.families import Gaussian
from .specification import Specification

#: How a formula's column names its level or its place in a term, as in C(day)[T.Monday].
_LEVEL = re.compile(r"\[.*?\](?=:|$)")


def as_params(params: Any, names: list[str], what: str = "params") -> Array:
    """A fresh array. A dict, or a Series with text labels, is matched by name."""
    if isinstance(params, pd.Series) and params.index.dtype.kind not in "iu":
        params = params.to_dict()
    if isinstance(params, Mapping):
        if set(params) != set(names):
            raise ValueError(
                f"{what} must have the names {brief(names)}, not {brief(list(params))}."
            )
        params = [params[name] for name in names]
    values = np.array(params, float)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(
            f"{what} must be {len(names)} finite numbers, for {brief(names)}, not {brief(params)}."
        )
    return values


def violation(params: Array, names: list[str], problem: Problem) -> str | None:
    """A linear limit that these break. Unlike an estimate's, an intercept may be 0."""
    space, shapes = problem.space, problem.h.shapes
    if space.floors and (space.normals[: space.floors] @ params).min() < 0:
        return (
            "omega plus the mean of the variance regressors' part >= 0"
            if len(problem.x)
            else "omega >= 0"
        )
    k, domain = problem.theta.stop, problem.domain
    for normal, limit in zip(domain.normals, domain.limits, strict=True):
        if normal @ params[:k] < limit - 1e-15 * bool(limit):
            return _inequality(normal, limit, names[:k])
    for shape, name, value in zip(shapes, names[problem.shape], params[problem.shape], strict=True):
        if not shape.domain[0] < value < shape.domain[1]:
            return f"{shape.domain[0]:g} < {name} < {shape.domain[1]:g}"
    return None if problem.feedback.is_invertible(params[problem.ma]) else "invertible MA terms"


def _inequality(normal: Array, limit: float, names: list[str]) -> str:
    sign = -1 if normal.max() <= 0 else 1
    terms = [
        ("+ " if c > 0 else "- ") + f"{abs(c):g} " * (abs(c) != 1) + name
        for c, name in zip((sign * normal).tolist(), names, strict=True)
        if c
    ]
    relation = ">=" if sign > 0 else "<="
    return f"{' '.join(terms).removeprefix('+ ')} {relation} {sign * limit + 0.0:.8g}"


def as_inside(params: Any, names: list[str], problem: Problem, what: str) -> Array:
    values = as_params(params, names, what)
    broken = violation(values, names, problem)
    if not broken and breaks_curved_limit(problem, values[problem.theta]):
        broken = "lag weights that are not negative"
    if broken:
        raise ValueError(
            f"{what} {brief(dict(zip(names, values.tolist(), strict=True)))} lie outside the "
            f"parameter space, which needs {broken}."
        )
    return values


def as_constraints(given: Any, names: list[str], problem: Problem) -> Constraints:
    """What a dict of values, or linear restrictions as in `t_test`, hold a fit to."""
    if given is None or isinstance(given, Constraints):
        return given or NO_CONSTRAINTS
    constraints = _read_constraints(given, names)
    if constraints.depend_on_scale(problem):
        require_scale(problem, "Values of omega, alpha and the like")
    tied, level, ceiling = (
        constraints.restrictions,
        constraints.persistence,
        problem.max_persistence,
    )
    if level is not None and not 0 < level <= (ceiling or 1e6):
        raise ValueError(
            f"The persistence must be positive, and not above any max_persistence; it is {level}."
        )
    if problem.variance_targeting:
        if problem.omega in constraints.fixed or (
            tied is not None and tied[:, problem.omega].any()
        ):
            raise ValueError(
                "variance_targeting solves omega from the other parameters, so no constraint may "
                "hold it. Drop that constraint, or the targeting."
            )
        if level is not None and level >= 1:
            raise ValueError(
                f"With a persistence of {level:g} there is no long-run variance for "
                "variance_targeting to set. Hold it below 1, or drop the targeting."
            )
    if problem.two_step and tied is not None:
        mean, variance = tied[:, : problem.means], tied[:, problem.means : -1]
        if (mean.any(axis=1) & variance.any(axis=1)).any():
            raise ValueError(
                "A two-step fit estimates the mean apart from the variance, so no restriction can "
                "tie the two. Use mean_method='joint'."
            )
    entered = constraints.nearest(problem, np.zeros(problem.size))
    if entered is None or violation(entered, names, problem):
        broken = None if entered is None else violation(entered, names, problem)
        needs = f", which needs {broken}." if broken else ". Hold less, or other values."
        raise ValueError(f"The constraints {brief(given)} lie outside the parameter space{needs}")
    if tied is not None:
        require_one_scale(tied[:, problem.means :], problem.volatility, problem.h)
    return constraints


def _read_constraints(given: Any, names: list[str]) -> Constraints:
    known, values, tied = [*names, "persistence"], {}, []
    if isinstance(given, Mapping | pd.Series):
        for name, value in given.items():
            if name not in known:
                raise ValueError(
                    f"There is no parameter {name!r} to fix. The names are {brief(known)}."
                )
            values[known.index(name)] = float(value)
        return Constraints(values, None, values.pop(len(names), None))
    several = isinstance(given, list | tuple) and all(isinstance(one, str) for one in given)
    if isinstance(given, str) or several:
        matrix, constants = as_restrictions(given, known)
    elif isinstance(given, tuple) or np.ndim(given) == 2:
        matrix, constants = as_restrictions(given, names)
        matrix = np.column_stack([matrix, np.zeros(len(matrix))])
    else:
        raise TypeError(
            "constraints must map names to values, as in {'beta[1]': 0.9}, or be linear "
            "restrictions, as in 'alpha[1] = alpha[2]' or a pair of R and q."
        )
    for row in _echelon(np.column_stack([matrix, constants])):
        if len(used := np.flatnonzero(row[:-1])) == 1:
            values[int(used[0])] = float(row[-1]) + 0.0
        elif not len(used):
            raise ValueError(f"The constraints {brief(given)} contradict each other. Drop one.")
        elif row[-2]:
            raise ValueError("The persistence can only be set to a number: 'persistence = 1'.")
        else:
            tied.append(np.delete(row, -2))
    return Constraints(values, np.array(tied) if tied else None, values.pop(len(names), None))


def _echelon(rows: Array) -> Array:
    """The rows of [R, q] in reduced echelon form. A parameter that they determine stands alone."""
    for i, row in enumerate(rows):
        if row[:-1].any():
            pivot = np.flatnonzero(row)[0]
            row /= row[pivot]
            change = np.outer(rows[:, pivot] * (np.arange(len(rows)) != i), row)
            rows -= change
            rows[np.abs(rows) <= 1e-12 * np.abs(change)] = 0.0
    return rows[rows.any(axis=1)]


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
            f"The hypothesis cannot be read: {shortened(str(error))}\n"
            f"The parameters are {brief(names)}."
        ) from None
    return parsed.coefs, parsed.constants[:, 0]


def as_hypothesis(hypothesis: Any, names: list[str]) -> tuple[Array, Array]:
    """`as_restrictions`, with a last column of R for the persistence, which text may name."""
    parts = hypothesis if isinstance(hypothesis, list | tuple | Mapping) else [hypothesis]
    if all(isinstance(part, str) for part in parts) and "persistence" not in names:
        return as_restrictions(hypothesis, [*names, "persistence"])
    matrix, constants = as_restrictions(hypothesis, names)
    return np.column_stack([matrix, np.zeros(len(matrix))]), constants


def require_one_scale(matrix: Array, volatility: Volatility, h: HFunction) -> None:
    """Refuse a restriction that adds what grows with h's scale to what does not, as α + β does.

    The columns begin with those of θ.
    """
    terms = matrix[:, : volatility.size] != 0
    powers = (volatility.scale_powers[row] for row in terms if row.sum() > 1)
    if h != Gaussian() and any(map(np.ptp, powers)):
        raise ValueError(
            f"Under h = {h.name} the terms of this restriction are on different scales, so a sum "
            "such as alpha[1] + beta[1] is not the persistence. For IGARCH, write "
            "'persistence = 1'. Test any other such sum on res.rescale()."
        )


def positions_of(wanted: Any, names: list[str]) -> list[int]:
    """Where some parameters are, or all of them."""
    wanted = names if wanted is None else [wanted] if isinstance(wanted, str) else list(wanted)
    if unknown := [name for name in wanted if name not in names]:
        raise ValueError(
            f"There is no parameter {brief(unknown[0])}. The names are {brief(names)}."
        )
    return [names.index(name) for name in wanted]


def term_hypotheses(
    spec: Specification, skip_single: bool, combine_terms: Iterable[str]
) -> list[tuple[str, Array]]:
    """For each term of the mean and of the variance, its name and the R that sets it to 0."""
    in_formula = spec.formulas.terms if spec.formulas else {}
    term_of = {name: term for term, names in in_formula.items() for name in names}
    regressors = [f"var.{name}" for name in spec.sample.var_names]
    regressors += [f"multiplier.{name}" for name in spec.sample.multiplier_names]
    if spec.formulas:
        term_of |= {name: _LEVEL.sub("", name) for name in regressors}
    terms: dict[str, list[int]] = {}
    for name in spec.mean_names + regressors if spec.mean_names else spec.names:
        terms.setdefault(term_of.get(name, name), []).append(spec.names.index(name))
    tested = [(term, rows) for term, rows in terms.items() if len(rows) > skip_single]
    for part in combine_terms:
        tested.append((part, [i for term in terms if part in term for i in terms[term]]))
    return [(name, np.eye(len(spec.names))[rows]) for name, rows in tested]


def require_scale(problem: Problem, what: str) -> None:
    if problem.choose_h:
        raise ValueError(
            f"{what} are on h's scale, and h={problem.choose_h!r} has no scale before it is "
            "fitted. Name an h, or use res.model, which has the h that was chosen."
        )
