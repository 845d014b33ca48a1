"""The calls of patsy or formulaic, whichever statsmodels uses, and what makes them agree."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels import formula
from statsmodels.base.model import Model

from ..alerts import brief, filtered
from .options import MAX_REGRESSORS

#: The columns that the formulas give, by the keyword of `GARCHH` that takes them.
Matrices = dict[str, pd.DataFrame]


class Design:
    """The columns, levels and transforms that the engine learns from a frame.

    `terms` has the text for each matrix, and `names` the values from outside the frame.
    """

    def __init__(
        self,
        terms: dict[str, str],
        frame: pd.DataFrame,
        names: dict[str, Any],
        engine: str | None,
        drop_cols: list[str],
    ) -> None:
        self.names, self._drop_cols = names, drop_cols
        #: The engine's description of each matrix.
        self.specs: dict[str, Any] = {}
        matrices: Matrices = {}
        for what in list(terms)[1:]:
            _require_few_levels(terms[what], frame, names)
            model = _evaluate(f"{terms['endog']} ~ {terms[what]}", _unique(frame), names, engine)
            if what == "exog":
                matrices["endog"] = y = model.endog
                self.specs["endog"] = getattr(y, "design_info", None) or y.model_spec
            matrices[what], self.specs[what] = model.exog, model.spec
        self.engine = "formulaic" if hasattr(model.spec, "get_model_matrix") else "patsy"
        if unknown := set(drop_cols) - set(known := list(matrices["exog"].columns)):
            raise ValueError(f"drop_cols {brief(sorted(unknown))} are not among {brief(known)}.")
        #: The matrices of the frame itself.
        self.learned = {what: self._tidy(what, x, frame) for what, x in matrices.items()}
        # The engine drops a last row that has no return yet, but its regressors may be known.
        if self.learned["endog"][-1:].isna().any(axis=None):
            self.learned = self.matrices(frame, terms)

    def matrices(self, frame: pd.DataFrame, wanted: Iterable[str], new: int = 0) -> Matrices:
        """The `wanted` matrices on any frame. Its last `new` rows are not the sample's."""
        try:
            found = {what: self._build(self.specs[what], _unique(frame), new) for what in wanted}
        except Exception as error:  # Each engine has its own errors.
            raise ValueError(
                f"The formula fails on these rows: {getattr(error, 'message', error)}. Look for a "
                "level that the sample did not have, or a value beyond the range of a spline."
            ) from error
        return {what: self._tidy(what, x, frame) for what, x in found.items()}

    def _build(self, spec: Any, frame: pd.DataFrame, new: int) -> pd.DataFrame:
        if self.engine == "patsy":
            from patsy import build_design_matrices

            return build_design_matrices([spec], frame, return_type="dataframe")[0]
        from formulaic.errors import DataMismatchWarning

        # formulaic only warns of an unknown level. That is an error in a new row, but the sample
        # may have one in a row that was dropped for a missing value.
        build = partial(spec.get_model_matrix, context=self.names)
        with filtered("error", DataMismatchWarning):
            with suppress(DataMismatchWarning):
                return build(frame)
            if new:
                build(frame[-new:])
        with filtered("ignore"):
            return build(frame)

    def _tidy(self, what: str, matrix: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
        """The matrix without its unused columns, and with the rows that the engine dropped.

        Those rows have NaN only in the columns that may be to blame, which a message then names.
        """
        unused = self._drop_cols if what == "exog" else ["Intercept"]
        matrix = pd.DataFrame(matrix).drop(columns=unused, errors="ignore")
        if len(matrix) < len(frame):
            matrix = matrix.reindex(_unique(frame).index)
            for name in matrix.columns.intersection(["Intercept", *frame.columns]):
                matrix[name] = frame[name].to_numpy(float) if name in frame else 1.0
            is_dummy = matrix.columns.astype(str).str.endswith("]")
            matrix.loc[matrix.loc[:, ~is_dummy].isna().any(axis=1), is_dummy] = 0.0
        return matrix.set_axis(frame.index)


class _Receiver(Model):
    """A model that only receives what `Model.from_formula` builds."""

    def __init__(self, endog: pd.DataFrame, exog: pd.DataFrame, **others: Any) -> None:
        self.data = self  # from_formula sets data.frame.
        self.endog, self.exog = endog, exog
        self.spec = others.get("model_spec", others.get("design_info"))


def _evaluate(text: str, frame: pd.DataFrame, names: dict[str, Any], engine: str | None) -> Any:
    """Have statsmodels evaluate a formula, under `engine` if that is given and installed."""
    options: Any = engine and getattr(formula, "options", None)  # It is new in statsmodels 0.15.
    if options:
        usual = options.formula_engine
        with suppress(ValueError):
            options.formula_engine = engine
    # statsmodels looks names up in the frame that calls it, so eval makes one that holds them.
    call = partial(_Receiver.from_formula, text, frame, missing="drop")
    try:
        return eval("_call_()", {**names, "_call_": call})
    finally:
        if options:
            options.formula_engine = usual


def _unique(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with labels by which the rows that the engine keeps can be found again."""
    return frame if frame.index.is_unique else frame.reset_index(drop=True)


def _require_few_levels(terms: str, frame: pd.DataFrame, names: dict[str, Any]) -> None:
    """Refuse a category with too many levels before the engine builds a column for each."""
    from patsy import ModelDesc, PatsyError, builtins

    names = {**vars(builtins), **names, **frame, "Q": frame.get}
    names["C"] = lambda values, *_, **__: pd.Categorical(values)
    with suppress(PatsyError):  # The engine reports any error. formulaic also has a wider syntax.
        for term in ModelDesc.from_formula(terms).rhs_termlist:
            count = math.prod(_levels(factor.code, names) for factor in term.factors)
            if count > MAX_REGRESSORS:
                raise ValueError(
                    f"The term {term.name()} has {count:,} levels, and the limit is "
                    f"{MAX_REGRESSORS}. Group its values, or convert them with pd.to_numeric."
                )


def _levels(code: str, names: dict[str, Any]) -> int:
    with suppress(Exception), np.errstate(all="ignore"):
        if (values := pd.Series(eval(code, names))).dtype.kind not in "fiub":
            return len(pd.Categorical(values).categories)
    return 1


def variables(text: str) -> set[str]:
    """The names that a formula looks up, among the columns or outside them."""
    quoted = (name for _, name in re.findall(r"""(?:Q\(\s*|(?=`))(['"`])(.*?)\1""", text))
    bare = re.sub(r"""'[^']*'|"[^"]*"|`[^`]*`""", "''", text)
    # A name after a dot is an attribute, and one before a single = is a keyword.
    return {*quoted, *re.findall(r"(?<![\w.])[^\W\d]\w*\b(?!\s*=[^=])", bare)}


def columns_in(frame: pd.DataFrame, text: str) -> list[str]:
    """The columns that a formula uses. formulaic allows dots in their names."""
    used, names = variables(text), (name for name in frame.columns if isinstance(name, str))
    return [name for name in names if name in used or ("." in name and name in text)]
