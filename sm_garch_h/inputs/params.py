"""Parameters, constraints and hypotheses as users give them."""

import re
from collections.abc import Callable, Iterable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import t_test_pairwise

from .._typing import Array
from ..alerts import brief, shortened
from ..engine.volatility import Volatility
from ..estimation.constraints import NO_CONSTRAINTS, Constraints
from ..estimation.limits import breaks_curved_limit
from ..estimation.problem import Problem
from ..hfunctions.base import HFunction
from ..hfunctions.families import Gaussian
from .options import REGRESSORS
from .specification import Specification

#: How a formula's column names its level or its place in a term, as in C(day)[T.Monday].
_LEVEL = re.compile(r"""\[(?!['":]).*?\](?=:|$)""")


def as_params(params: Any, names: list[str], what: str = "params") -> Array:
    """The parameters as a new array. A dict, or a Series with text labels, goes by name."""
    if isinstance(params, pd.Series) and params.index.dtype.kind not in "iu":
        params = params.to_dict()
    if isinstance(params, Mapping):
        if set(params) != set(names):
            raise ValueError(f"{what} must have the names {brief(names)}, not {brief([*params])}.")
        params = [params[name] for name in names]
    values = np.array(params, float)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(f"{what} must be {len(names)} finite numbers, for {brief(names)}.")
    return values


def violation(
    params: Array, names: list[str], problem: Problem, any_intercept: bool = False
) -> str | None:
    """The text of a linear limit that these parameters break. Unlike in an estimate, ω may be 0."""
    space, shapes = problem.space, problem.h.shapes
    if space.bounds and not any_intercept and (space.normals[: space.bounds] @ params).min() < 0:
        plus = " plus the mean of the variance regressors' part" if len(problem.x) else ""
        return f"omega{plus} >= 0"
    k, domain = problem.theta.stop, problem.domain
    for normal, limit in zip(domain.normals, domain.limits, strict=True):
        if normal @ params[:k] < (limit - 1e-15 if limit else 0):
            return _inequality(normal, limit, names[:k])
    for shape, name, value in zip(shapes, names[problem.shape], params[problem.shape], strict=True):
        if not shape.domain[0] < value < shape.domain[1]:
            return f"{shape.domain[0]:g} < {name} < {shape.domain[1]:g}"
    return None if problem.feedback.is_invertible(params[problem.ma]) else "invertible MA terms"


def _inequality(normal: Array, limit: float, names: list[str]) -> str:
    sign, relation = (-1, "<=") if normal.max() <= 0 else (1, ">=")
    terms = "".join(f" {c:+g} {name}" for c, name in zip(sign * normal, names, strict=True) if c)
    text = terms.replace("+1 ", "+ ").replace("-1 ", "- ").lstrip(" +")
    return f"{text} {relation} {sign * limit + 0.0:.8g}"


def as_inside(
    params: Any, names: list[str], problem: Problem, what: str, any_intercept: bool = False
) -> Array:
    values = as_params(params, names, what)
    broken = violation(values, names, problem, any_intercept)
    if not broken and breaks_curved_limit(problem, values[problem.theta]):
        broken = "lag weights that are not negative"
    if broken:
        raise ValueError(f"{what} lie outside the parameter space, which needs {broken}.")
    return values


def as_constraints(given: Any, names: list[str], problem: Problem) -> Constraints:
    """A fit's constraints, from a dict of values or from linear restrictions as in `t_test`."""
    if given is None or isinstance(given, Constraints):
        return given or NO_CONSTRAINTS
    constraints = _read_constraints(given, names)
    if constraints.depend_on_scale(problem):
        require_scale(problem, "Values of omega and alpha")
    rows, level = constraints.restrictions, constraints.persistence
    if level is not None and not 0 < level <= (problem.max_persistence or 1e6):
        raise ValueError("The persistence must be positive, and not above any max_persistence.")
    if problem.variance_targeting:
        is_restricted = rows is not None and rows[:, problem.omega].any()
        if is_restricted or problem.omega in constraints.fixed:
            raise ValueError(
                "variance_targeting determines omega, so no constraint may involve it. Drop the "
                "constraint or the targeting."
            )
        if level is not None and level >= 1:
            raise ValueError(
                "A persistence of 1 or more leaves no long-run variance for variance_targeting. "
                "Lower it, or drop the targeting."
            )
    if problem.two_step and rows is not None:
        mean, variance = rows[:, : problem.means], rows[:, problem.means : -1]
        if (mean.any(axis=1) & variance.any(axis=1)).any():
            raise ValueError(
                "In a two-step fit, no constraint may involve both the mean and the variance. Use "
                "mean_method='joint'."
            )
    nearest = constraints.nearest(problem, np.zeros(problem.size))
    if broken := "other values" if nearest is None else violation(nearest, names, problem):
        raise ValueError(f"The constraints lie outside the parameter space, which needs {broken}.")
    if rows is not None:
        require_one_scale(rows[:, problem.means :], problem.volatility, problem.h)
    return constraints


def _read_constraints(given: Any, names: list[str]) -> Constraints:
    """Split what is given into fixed values, other restrictions and a persistence.

    While they are read, the persistence counts as one more parameter, after the last.
    """
    values, restrictions = {}, []
    if isinstance(given, Mapping | pd.Series):
        for name, value in given.items():
            values[positions_of([name], [*names, "persistence"])[0]] = float(value)
    elif isinstance(given, tuple) or np.ndim(given) == 2 or np.asarray(given).dtype.kind == "U":
        for row in _echelon(np.column_stack(as_hypothesis(given, names))):
            if len(used := np.flatnonzero(row[:-1])) == 1:
                values[int(used[0])] = float(row[-1]) + 0.0
            elif not len(used):
                raise ValueError("The constraints contradict each other. Drop one.")
            elif row[-2]:
                raise ValueError(
                    "The persistence can only be set to a number, as in 'persistence = 1'."
                )
            else:
                restrictions.append(np.delete(row, -2))
    else:
        raise TypeError(
            "constraints must map names to values, as in {'beta[1]': 0.9}, or be linear "
            "restrictions, as in 'alpha[1] = alpha[2]' or a pair of R and q."
        )
    persistence = values.pop(len(names), None)
    return Constraints(values, np.array(restrictions) if restrictions else None, persistence)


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


def as_hypothesis(hypothesis: Any, names: list[str]) -> tuple[Array, Array]:
    """R and q of the linear restrictions R params = q, from text or from arrays.

    R has one more column, for the persistence, which text may name.
    """
    # statsmodels brings patsy with either formula engine. formulaic's parser refuses
    # "omega = 1e-6" and misreads "a = b = 0".
    from patsy import DesignInfo, PatsyError

    parts = hypothesis if isinstance(hypothesis, list | tuple | Mapping) else [hypothesis]
    is_text = all(isinstance(part, str) for part in parts)
    known = [*names, "persistence"] if is_text and "persistence" not in names else names
    if not is_text and isinstance(hypothesis, tuple) and len(hypothesis) == 2:
        matrix = np.atleast_2d(hypothesis[0])
        hypothesis = matrix, np.broadcast_to(np.ravel(hypothesis[1]), len(matrix))
    try:
        parsed = DesignInfo(known).linear_constraint(hypothesis)
    except (PatsyError, ValueError) as error:
        raise ValueError(
            f"The hypothesis cannot be read: {shortened(str(error))}\n"
            f"The parameters are {brief(known)}."
        ) from None
    return np.pad(parsed.coefs, ((0, 0), (0, len(names) + 1 - len(known)))), parsed.constants[:, 0]


def require_one_scale(matrix: Array, volatility: Volatility, h: HFunction) -> None:
    """Refuse a restriction that adds what grows with h's scale to what does not, as α + β does.

    The first columns of the `matrix` R are those of θ.
    """
    terms = matrix[:, : volatility.size] != 0
    powers = (volatility.scale_powers[row] for row in terms if row.sum() > 1)
    if h != Gaussian() and any(map(np.ptp, powers)):
        raise ValueError(
            f"Under h = {h.name} the terms of this restriction are on different scales. For "
            "IGARCH, write 'persistence = 1'. Test any other such sum on res.rescale()."
        )


def positions_of(wanted: Any, names: list[str]) -> list[int]:
    """The positions of the `wanted` parameters: one name, several, or None for all."""
    wanted = names if wanted is None else [wanted] if isinstance(wanted, str) else list(wanted)
    if unknown := [name for name in wanted if name not in names]:
        raise ValueError(f"There is no parameter {brief(unknown[0])} among {brief(names)}.")
    return [names.index(name) for name in wanted]


def term_hypotheses(
    spec: Specification, skip_single: bool, combine_terms: Iterable[str]
) -> list[tuple[str, Array]]:
    """For each term of the mean and of the variance, its name and the R that sets it to 0.

    A model without a mean has a term for each of its parameters.
    """
    terms: dict[str, list[int]] = {}
    for at, name in enumerate(spec.names):
        is_regressor = name in spec.sample.exog_names or name.startswith(("var.", "multiplier."))
        if is_regressor or name in spec.mean_names or not spec.mean_names:
            term = _LEVEL.sub("", name) if is_regressor and spec.formulas else name
            terms.setdefault(term, []).append(at)
    tested = [(term, rows) for term, rows in terms.items() if len(rows) > skip_single]
    for part in combine_terms:
        tested.append((part, [i for term in terms if part in term for i in terms[term]]))
    return [(name, np.eye(len(spec.names))[rows]) for name, rows in tested]


def require_scale(problem: Problem, what: str) -> None:
    """Refuse values on h's scale while h is still to be chosen from the data."""
    if problem.choose_h:
        raise ValueError(
            f"{what} are on h's scale, and h={problem.choose_h!r} has no scale before it is "
            "fitted. Name an h, such as 't', or fit first and use res.model."
        )


def pairwise_tests(
    spec: Specification, t_test: Callable[[Array], Any], term: str, **options: Any
) -> Any:
    """Compare each pair of levels of a category, with statsmodels' `t_test_pairwise`.

    That takes a formula's columns to be the first parameters, so it is given stand-in results that
    have only those.
    """
    if spec.formulas is None:
        raise ValueError("t_test_pairwise needs a model from from_formula. Use t_test('a = b').")
    specs = spec.formulas.checked_design().specs
    # The term of the first formula that has it may be named without its prefix.
    for what, prefix in REGRESSORS.items():
        columns = own.column_names if (own := specs.get(what)) else []
        if (bare := term.removeprefix(prefix)) in {_LEVEL.sub("", x) for x in columns} - {*columns}:
            break
    else:
        raise ValueError(f"{term!r} is not among the formula's categories.")
    # A column that was dropped has a coefficient of 0, and so no place among the parameters.
    places = 1.0 * np.equal.outer([prefix + name for name in columns], spec.names)
    stand_in = SimpleNamespace(
        model=SimpleNamespace(data=SimpleNamespace(model_spec=own, design_info=own)),
        params=np.zeros(len(places)),
        t_test=lambda contrasts: t_test(np.asarray(contrasts) @ places),
    )
    with np.errstate(divide="ignore"):  # The correction takes the log of 1 - p.
        result = t_test_pairwise(stand_in, bare, **options)
    if hasattr(result, "_replace"):  # Its class depends on the release of statsmodels.
        return result._replace(contrasts=result.contrasts @ places)
    object.__setattr__(result, "contrasts", result.contrasts @ places)
    return result
