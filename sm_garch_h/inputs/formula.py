"""Formulas, evaluated by statsmodels under whichever engine it uses."""

import re
from collections.abc import Mapping
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.base.model import Model
from statsmodels.tools.sm_exceptions import ValueWarning

from ..alerts import user_frame, warn
from .dates import following
from .values import as_floats, place

_NUMBER_LIKE = re.compile(r"[\s$€£+-]*\d[\d.,]*(e[+-]?\d+)?\s*[%KMB€]?\s*$")
_POWER = re.compile(r"([^\W\d]\w*)\s*(?:\*\*|\^)\s*(\d+)")


class Matrices(NamedTuple):
    endog: pd.DataFrame | None
    exog: pd.DataFrame
    exog_var: pd.DataFrame | None


class _Capture(Model):
    """Receives what `Model.from_formula` builds."""

    def __init__(self, endog: pd.DataFrame, exog: pd.DataFrame, **kwargs: Any) -> None:
        self.data = self  # from_formula sets data.frame
        self.specs = [_spec(endog), kwargs.get("model_spec", kwargs.get("design_info"))]
        self.matrices = endog, exog


class Formulas:
    """The formulas of a model, and the columns of the data that they use.

    The engines' own objects cannot be pickled. After loading they are built again from `frame`
    when new data first need them, with names looked up where that call is made.
    """

    def __init__(
        self, mean: str, variance: str | None, drop_cols: list[str], frame: pd.DataFrame
    ) -> None:
        self.mean, self.variance, self.drop_cols = mean, variance, drop_cols
        self.frame = self._learned_from = self._used(frame)
        #: The names of the columns of each term of the mean.
        self.terms: dict[str, list[str]] = {}
        self.specs: list[Any] = []
        self._namespace: dict[str, Any] = {}

    @property
    def _text(self) -> str:
        return f"{self.mean} + {self.variance or 0}"

    @property
    def _response(self) -> str:
        return self.mean.partition("~")[0].strip()

    def arguments(self) -> dict[str, Any]:
        """What is saved, as the keywords of `restored`."""
        return {
            "mean": self.mean,
            "variance": self.variance,
            "drop_cols": self.drop_cols,
            "terms": self.terms,
            "frame": self.frame,
            "learned_from": None if self._learned_from is self.frame else self._learned_from,
        }

    @classmethod
    def restored(
        cls,
        mean: str,
        variance: str | None,
        drop_cols: list[str],
        terms: dict[str, list[str]],
        frame: pd.DataFrame,
        learned_from: pd.DataFrame | None,
    ) -> "Formulas":
        formulas = cls(mean, variance, drop_cols, frame if learned_from is None else learned_from)
        formulas.terms = terms
        return formulas if learned_from is None else formulas.on(frame)

    def __deepcopy__(self, memo: Any) -> "Formulas":
        return self  # Nothing changes it after `learn`.

    @property
    def has_regressors(self) -> bool:
        return bool(self.variance or set(self.terms) - {"Intercept"})

    @property
    def regressor_columns(self) -> list[str]:
        return _names_in(self.frame, self._text.partition("~")[2])

    def on(self, frame: pd.DataFrame) -> "Formulas":
        """The same design, with `frame` as the rows that new ones follow."""
        other = copy(self)
        other.frame = self._used(frame)
        return other

    def mean_only(self) -> "Formulas":
        other = copy(self)
        other.variance, other.specs = None, self.specs[:2]
        return other

    def without_data(self) -> "Formulas":
        return self.restored(**{**self.arguments(), "frame": self.frame[:0], "learned_from": None})

    def named(self, data: Any, after: pd.Index | None) -> pd.DataFrame:
        """New rows as a frame. Bare values will do where the response is the only column."""
        columns = list(self.frame.columns)
        bare = not isinstance(data, pd.DataFrame | dict) and columns == [self._response]
        frame = pd.Series(data).to_frame(columns[0]) if bare else as_frame(data)
        if after is not None and not isinstance(data, pd.DataFrame | pd.Series):
            labels = following(after, len(frame))
            frame = frame if labels is None else frame.set_axis(labels)
        return frame

    def _used(self, frame: pd.DataFrame) -> pd.DataFrame:
        return _used_columns(frame, self._text, self._response)

    def learn(self, namespace: Mapping[str, Any]) -> Matrices:
        """Fix the columns, levels and transforms from the data."""
        frame = self._learned_from
        words = set(re.findall(r"\w+", self._text))
        self._namespace = {name: namespace[name] for name in words if name in namespace}
        texts = [self.mean] + [f"{self._response} ~ {self.variance}"] * bool(self.variance)
        models = [self._capture(text, _uniquely_labelled(frame)) for text in texts]
        self.specs = [*models[0].specs, *(model.specs[1] for model in models[1:])]
        endog, exog = models[0].matrices
        if unknown := set(self.drop_cols) - set(exog.columns):
            raise ValueError(f"drop_cols {sorted(unknown)} are not among {list(exog.columns)}.")
        spec = self.specs[1]
        slices = spec.term_slices if hasattr(spec, "get_model_matrix") else spec.term_name_slices
        for term, columns in slices.items():
            if kept := [name for name in exog.columns[columns] if name not in self.drop_cols]:
                self.terms["Intercept" if str(term) == "1" else str(term)] = kept
        return self._tidy(frame, endog, exog, *(model.matrices[1] for model in models[1:]))

    def _capture(self, text: str, frame: pd.DataFrame) -> _Capture:
        # statsmodels looks names up in the frame that calls it, so make one that holds them.
        call = partial(_Capture.from_formula, text, frame, missing="drop")
        return eval("_call_()", {**self._namespace, "_call_": call})

    def evaluate(self, data: Any, *, response: bool, continued: bool) -> Matrices:
        """The matrices for new data. If they are `continued`, lags reach back into the sample."""
        if not self.specs:
            try:
                self.learn(user_namespace(0))
            except Exception as error:
                raise ValueError(
                    f"The formula {self.mean!r} cannot be evaluated again after loading: {error}. "
                    "Define the functions that it calls before this call."
                ) from error
        new = self._used(as_frame(data))
        needed = self.frame.columns if response else self.regressor_columns
        absent = [name for name in needed if name not in new]
        if absent and (response or not continued):
            raise ValueError(f"The new data lack the columns {absent}, which the formula uses.")
        frame = pd.concat([self.frame, new]) if continued else new
        matrices, last = self._matrices(frame, response), slice(len(frame) - len(new), None)
        if continued:
            _warn_if_changed(self._matrices(self.frame, response), matrices)
        return Matrices(*(m if m is None else m.iloc[last].set_axis(new.index) for m in matrices))

    def warn_of_hindsight(self, rows: int) -> None:
        """Warn if a term's first `rows` values depend on the rows after them."""
        if self.specs:
            _warn_if_changed(*(self._matrices(f, True) for f in (self.frame[:rows], self.frame)))

    def _matrices(self, frame: pd.DataFrame, response: bool) -> Matrices:
        unique = _uniquely_labelled(frame)
        built = [
            self._build(spec, unique) if response or i else None
            for i, spec in enumerate(self.specs)
        ]
        return self._tidy(frame, *built)

    def _build(self, spec: Any, frame: pd.DataFrame) -> pd.DataFrame:
        if hasattr(spec, "get_model_matrix"):
            return spec.get_model_matrix(frame, context=self._namespace)
        from patsy import build_design_matrices

        return build_design_matrices([spec], frame, return_type="dataframe")[0]

    def _tidy(self, frame: pd.DataFrame, endog: Any, exog: Any, exog_var: Any = None) -> Matrices:
        """The matrices on all rows of `frame`, without the columns that are not used."""

        def whole(matrix: Any, drop: list[str]) -> Any:
            if matrix is None:
                return None
            matrix = pd.DataFrame(matrix).drop(columns=drop, errors="ignore")
            return _with_all_rows(matrix, _uniquely_labelled(frame)).set_axis(frame.index)

        return Matrices(
            whole(endog, []), whole(exog, self.drop_cols), whole(exog_var, ["Intercept"])
        )


def check(formula: Any, variance: Any) -> None:
    if not (isinstance(formula, str) and formula.partition("~")[0].strip() and "~" in formula):
        raise ValueError(f"formula must be text such as 'ret ~ 1', not {formula!r}.")
    if variance is not None and not (isinstance(variance, str) and "~" not in variance):
        raise ValueError(f"variance must be terms such as 'monday + vix2', not {variance!r}.")
    for power in _POWER.finditer(variance or ""):
        before = power.string[: power.start()]
        if sum(map(before.count, "({")) == sum(map(before.count, ")}")):
            raise ValueError(
                f"In a formula {power[0]} is just {power[1]}. Write I({power[1]}**{power[2]})."
            )


def _warn_if_changed(short: Matrices, long: Matrices) -> None:
    for first, whole in zip(short, long, strict=True):
        if first is None or whole is None:
            continue
        for name, column in first.items():
            values = column.to_numpy(float)
            gaps = np.abs(values - whole[name].to_numpy(float)[: len(values)])
            if (gaps > 1e-9 * np.abs(np.nan_to_num(values)).max()).any():
                warn(
                    f"The term {name} depends on later rows, as x.mean() or x.std() does, so its "
                    "earlier values change when rows are added. Use a fixed number, or a "
                    "statistic of the past such as I(x.expanding().mean()).",
                    ValueWarning,
                )


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.Series):
        return data.to_frame()
    if isinstance(data, dict) and not any(np.ndim(value) for value in data.values()):
        return pd.DataFrame([data])
    if isinstance(data, pd.DataFrame | dict) or (isinstance(data, np.ndarray) and data.dtype.names):
        return pd.DataFrame(data)
    raise TypeError(
        f"A formula needs a DataFrame with the columns that it names, not {type(data).__name__}."
    )


def select(frame: pd.DataFrame, subset: Any, missing: str) -> pd.DataFrame:
    """The rows of `subset`, which may leave gaps only on request."""
    rows = pd.Series(np.arange(len(frame)), frame.index).loc[subset].to_numpy()
    if missing != "drop" and (jumps := np.abs(np.diff(rows)) != 1).any():
        raise ValueError(
            f"subset leaves a gap after {place(frame.index, rows[jumps.argmax()])}, and the "
            "recursion needs consecutive rows. Pass missing='drop' to close the gaps."
        )
    return frame.iloc[rows]


def user_namespace(eval_env: Any) -> Mapping[str, Any]:
    """The names that a formula can see: the caller's, those `eval_env` frames up, or as given."""
    if not isinstance(eval_env, int):
        return getattr(eval_env, "namespace", eval_env)
    frame = user_frame()[0]
    for _ in range(eval_env):
        frame = frame.f_back
    return {} if eval_env < 0 else {**frame.f_globals, **frame.f_locals}


def _with_all_rows(matrix: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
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


def _uniquely_labelled(frame: pd.DataFrame) -> pd.DataFrame:
    return frame if frame.index.is_unique else frame.reset_index(drop=True)


def _names_in(frame: pd.DataFrame, text: str) -> list[str]:
    words = set(re.findall(r"\w+", text))
    every = re.search(r"(^|[~+\s])\.($|[-+\s])", text)
    names = (name for name in frame.columns if isinstance(name, str))
    return [n for n in names if every or n in words or (not n.isidentifier() and n in text)]


def _used_columns(frame: pd.DataFrame, text: str, response: str) -> pd.DataFrame:
    """A copy of the columns that `text` names, in dtypes that both engines read alike."""
    columns = {}
    for name in _names_in(frame, text):
        column = frame[name]
        as_it_is = re.search(rf"C\(\s*{re.escape(name)}\b|{re.escape(name)}\.(str|dt)\b", text)
        if column.dtype.kind in "iub" and not column.hasnans:
            column = column.astype(bool if column.dtype.kind == "b" else np.int64)
        elif column.dtype.kind in "fiub":
            column = as_floats(column, name)
        elif column.dtype.kind in "OU" and not isinstance(column.dtype, pd.CategoricalDtype):
            first = column.dropna().iloc[:50]
            numbers = sum(bool(_NUMBER_LIKE.match(str(value))) for value in first) > len(first) / 2
            if not as_it_is and (numbers or name == response):
                column = as_floats(column, f"column {name!r}")
            else:
                column = column.to_numpy(object, na_value=None)
        columns[name] = pd.Series(column, frame.index, column.dtype, copy=True)
    return pd.DataFrame(columns, frame.index)
