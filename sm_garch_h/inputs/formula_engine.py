"""The calls of patsy and formulaic, and what makes their answers alike."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import pandas as pd
from statsmodels import formula
from statsmodels.base.model import Model

from ..alerts import filtered
from .formula_data import unseen_level


class _Capture(Model):
    """Receives what `Model.from_formula` builds."""

    def __init__(self, endog: pd.DataFrame, exog: pd.DataFrame, **kwargs: Any) -> None:
        self.data = self  # from_formula sets data.frame
        self.specs = [_spec(endog), kwargs.get("model_spec", kwargs.get("design_info"))]
        self.matrices = endog, exog


def capture(text: str, frame: pd.DataFrame, names: dict[str, Any]) -> _Capture:
    # statsmodels looks names up in the frame that calls it, so make one that holds them.
    call = partial(_Capture.from_formula, text, frame, missing="drop")
    return eval("_call_()", {**names, "_call_": call})


def engine_of(spec: Any) -> str:
    return "formulaic" if hasattr(spec, "get_model_matrix") else "patsy"


@contextmanager
def engine_in_use(engine: str | None) -> Iterator[None]:
    """Have statsmodels use this engine, if it is installed and statsmodels offers a choice."""
    options = getattr(formula, "options", None)
    if options is None or engine in (None, before := options.formula_engine):
        yield
        return
    with suppress(ValueError):
        options.formula_engine = engine
    try:
        yield
    finally:
        options.formula_engine = before


def term_columns(spec: Any) -> dict[str, list[str]]:
    """The names of the columns of each term, under either engine."""
    slices = spec.term_slices if engine_of(spec) == "formulaic" else spec.term_name_slices
    return {
        "Intercept" if str(term) == "1" else str(term): list(spec.column_names[columns])
        for term, columns in slices.items()
    }


def build(spec: Any, frame: pd.DataFrame, names: dict[str, Any], new: int) -> pd.DataFrame:
    if engine_of(spec) == "patsy":
        from patsy import PatsyError, build_design_matrices

        try:
            return build_design_matrices([spec], frame, return_type="dataframe")[0]
        except PatsyError as error:
            if level := re.search(r"with value (.*) does not match", str(error)):
                raise unseen_level(f"The new data have {level[1]}") from None
            if "outermost knots" in str(error):
                raise ValueError(
                    "The new data lie beyond the range of a spline, which says nothing there. To "
                    "keep its last level, give them the sample's last value."
                ) from None
            raise
    from formulaic.errors import DataMismatchWarning

    def matrix(rows: pd.DataFrame, on_unseen: Any) -> pd.DataFrame:
        with filtered(on_unseen, DataMismatchWarning):
            return spec.get_model_matrix(rows, context=names)

    try:
        return matrix(frame, "error")
    except DataMismatchWarning:
        pass  # The level may be only in rows that the sample dropped for a missing value.
    try:
        if new:
            matrix(frame[-new:], "error")
    except DataMismatchWarning as error:
        levels = re.search(r"\{(.*)\}", str(error))
        raise unseen_level(f"The new data have {levels[1] if levels else error}") from None
    with filtered("ignore"):  # pandas has a warning of its own about those levels.
        return matrix(frame, "ignore")


def with_all_rows(matrix: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """Put back the rows that the engine dropped, with NaN in the columns that may be to blame."""
    if len(matrix) == len(frame):
        return matrix
    matrix = matrix.reindex(frame.index)
    for name in matrix.columns:
        if name == "Intercept" or name in frame:
            matrix[name] = frame[name].astype(float) if name in frame else 1.0
    dummies = matrix.columns.astype(str).str.endswith("]")
    matrix.loc[matrix.loc[:, ~dummies].isna().any(axis=1), dummies] = 0.0
    return matrix


def _spec(matrix: Any) -> Any:
    return getattr(matrix, "design_info", None) or matrix.model_spec


def uniquely_labelled(frame: pd.DataFrame) -> pd.DataFrame:
    return frame if frame.index.is_unique else frame.reset_index(drop=True)
