"""Pairwise comparisons of a category's levels, on the parameters that belong to it."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from statsmodels.stats.contrast import t_test_pairwise

from .._typing import Array
from ..alerts import brief
from .formula_engine import term_columns
from .options import REGRESSORS
from .specification import Specification


def pairwise_tests(
    spec: Specification, t_test: Callable[[Array], Any], term: str, **options: Any
) -> Any:
    """statsmodels' comparisons. It takes a formula's columns to be the first parameters."""
    if spec.formulas is None:
        raise ValueError(
            "t_test_pairwise compares the levels of a category in a formula. Build the model "
            "with GARCHH.from_formula, or use t_test, as in t_test('a = b')."
        )
    spec.formulas.learn_again()
    pairs = zip(REGRESSORS.values(), spec.formulas.specs[1:], strict=False)
    designs = {prefix: design for prefix, design in pairs if design is not None}
    terms = {
        prefix + name: (prefix, name)
        for prefix, design in designs.items()
        for name, columns in term_columns(design).items()
        if columns and columns[0].endswith("]") and columns != [name]
    }
    found = next((terms[prefix + term] for prefix in designs if prefix + term in terms), None)
    if found is None:
        raise ValueError(f"{term!r} is not among the formula's categories, {brief(list(terms))}.")
    prefix, design = found[0], designs[found[0]]
    # A column that was dropped has a coefficient of 0, and so no place among the parameters.
    places = np.equal.outer([prefix + name for name in design.column_names], spec.names) * 1.0
    stand_in = SimpleNamespace(
        model=SimpleNamespace(data=SimpleNamespace(model_spec=design, design_info=design)),
        params=np.zeros(len(places)),
        t_test=lambda contrasts: t_test(np.asarray(contrasts) @ places),
    )
    with np.errstate(divide="ignore"):  # The correction takes the log of 1 - p.
        result = t_test_pairwise(stand_in, found[1], **options)
    if hasattr(result, "_replace"):
        return result._replace(contrasts=result.contrasts @ places)
    object.__setattr__(result, "contrasts", result.contrasts @ places)
    return result
