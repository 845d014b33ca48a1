"""Formulas, evaluated by statsmodels under whichever engine it uses."""

# Its methods set the private fields of their own copies.
# ruff: noqa: SLF001

import re
from collections.abc import Mapping
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from ..alerts import brief, filtered, warn
from . import formula_names as names
from .dates import as_dates, comparable, read_after
from .formula_data import as_frame, columns_like, select, stacked, used_columns
from .formula_engine import (
    build,
    capture,
    engine_in_use,
    engine_of,
    term_columns,
    uniquely_labelled,
    with_all_rows,
)
from .formula_text import check, columns_in, may_see_other_rows, require_few_levels, variables
from .measure import measure_in, with_measure
from .periods import OnGap, follows_directly, joined, require_after
from .time_order import in_order


class Matrices(NamedTuple):
    endog: pd.DataFrame | None
    exog: pd.DataFrame
    exog_var: pd.DataFrame | None


class Formulas:
    """The formulas of a model, and the columns of the data that they use.

    The engines' own objects cannot be pickled. After loading they are built again from `frame`
    when new data first need them. Constants are saved, modules are imported again, and the user's
    functions are looked up where that call is made and must give the values that they gave.
    """

    def __init__(
        self, mean: str, variance: str | None, drop_cols: list[str], frame: pd.DataFrame
    ) -> None:
        self.mean, self.variance, self.drop_cols = mean, variance, drop_cols
        self.frame = self._learned_from = frame
        #: The column that dates the rows of `frame`, if their index does not.
        self.dates: pd.Index | None = None
        #: The names of the columns of each term of the mean.
        self.terms: dict[str, list[str]] = {}
        self.specs: list[Any] = []
        #: "patsy" or "formulaic", once it is known. They name their columns differently.
        self._engine: str | None = None
        #: The tables from outside the data that were dropped with the data.
        self._dropped: list[str] = []
        self._namespace: dict[str, Any] = {}
        self._addresses: dict[str, names.Address] = {}
        #: Two sums of each column that the formulas gave on the data, by its name.
        self._sums: dict[str, Array] = {}
        self._own: Matrices | None = None

    @property
    def _text(self) -> str:
        return f"{self.mean} + {self.variance or 0}"

    @property
    def response(self) -> str:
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
            "dates": self.dates,
            "constants": {k: v for k, v in self._namespace.items() if names.is_constant(v)},
            "addresses": {**self._addresses, **names.addresses(self._namespace)},
            "sums": self._sums,
            "engine": self._engine,
            "dropped": self._dropped,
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
        dates: pd.Index | None = None,
        constants: dict[str, Any] | None = None,
        addresses: dict[str, names.Address] | None = None,
        sums: dict[str, Array] | None = None,
        engine: str | None = None,
        dropped: list[str] | None = None,
    ) -> "Formulas":
        self = cls(mean, variance, drop_cols, frame if learned_from is None else learned_from)
        self.frame, self.terms, self.dates = frame, terms, dates
        self._namespace, self._addresses, self._sums = constants or {}, addresses or {}, sums or {}
        self._engine, self._dropped = engine, dropped or []
        return self

    def __deepcopy__(self, memo: Any) -> "Formulas":
        return self  # Nothing changes it after `learn`.

    @property
    def has_regressors(self) -> bool:
        return bool(self.variance or set(self.terms) - {"Intercept"})

    @property
    def regressor_columns(self) -> list[str]:
        named = variables(self.response) - variables(self._text.partition("~")[2])
        return [n for n in columns_in(self.frame, self._text.partition("~")[2]) if n not in named]

    @property
    def uses_own_past(self) -> bool:
        """Whether a regressor is computed from the series itself."""
        own = set(columns_in(self.frame, self.response))
        terms = re.sub(r"\w+\.index\b", "", self._text.partition("~")[2])
        return bool(own) and own <= variables(terms)

    def on(self, data: pd.DataFrame, *, continued: bool) -> "Formulas":
        """The same design, with `data` as the last rows that new ones follow."""
        other, new, dates = copy(self), columns_like(self.frame, data), self._dates_in(data)
        if continued:
            rows = self._rows_before(data, True)
            new = stacked(self.frame[:rows], new)
            dates = None if dates is None else joined(self.dates[:rows], dates)  # type: ignore[index]
        other.frame, other.dates, other._own = new, dates, None
        return other

    def without_data(self) -> "Formulas":
        """The mean alone, with as little of its regressors as fixes its levels and transforms."""
        bare = copy(self)
        bare.variance, bare.dates, bare.specs, bare._own = None, None, self.specs[:2], None
        whole = self._learned_from[columns_in(self._learned_from, self.mean)]
        bare.frame = whole[:0]
        hidden = set(whole.columns) - set(bare.regressor_columns)
        whole = whole.assign(**{n: 1.0 for n in hidden if whole[n].dtype.kind in "fiu"})
        bare._namespace = {k: v for k, v in self._namespace.items() if k in variables(self.mean)}
        try:
            self.learn_again()
            bare = bare._from_few_rows(whole, self._matrices(self._learned_from, False).exog)
        except ValueError:  # Its functions are not defined here, so it cannot be tried.
            bare._learned_from, bare._sums = whole, {}
        tables = [k for k, v in bare._namespace.items() if names.is_table(v, len(whole))]
        if tables and len(bare._learned_from) == len(whole):  # They fit the sample's rows only.
            bare._dropped, bare._learned_from, bare._namespace = tables, bare.frame, {}
        return bare

    def _from_few_rows(self, whole: pd.DataFrame, design: pd.DataFrame) -> "Formulas":
        """This, learned from a row for each level if that gives the same `design`."""
        complete = design.notna().all(axis=1).to_numpy()
        levels = np.sign(design.filter(like="[")).assign(_=complete)
        kept = ~levels.duplicated().to_numpy()
        kept[: complete.argmax() + 1] = True
        for rows in (whole[kept].reset_index(drop=True), whole):
            trial = copy(self)
            trial._learned_from, trial.terms = rows, {}
            try:
                with filtered("ignore"):
                    trial.learn(self._namespace or names.user_namespace(0))
                    again = trial._matrices(whole, False).exog
            except Exception:  # Too few rows for a spline, for one.
                continue
            same_names = again.columns.equals(design.columns)
            if same_names and np.allclose(again, design, 1e-12, 0, equal_nan=True):
                trial._own = None
                return trial
        raise ValueError("The formula cannot be learned without the series.")

    def learn(self, namespace: Mapping[str, Any]) -> Matrices:
        """Fix the columns, levels and transforms from the data."""
        frame = self._learned_from
        self._namespace = names.outside(namespace, variables(self._text), frame)
        texts = [self.mean] + [f"{self.response} ~ {self.variance}"] * bool(self.variance)
        for text in texts:
            require_few_levels(text.partition("~")[2], frame, self._namespace)
        with engine_in_use(self._engine):
            models = [capture(text, uniquely_labelled(frame), self._namespace) for text in texts]
        self._engine = engine_of(models[0].specs[1])
        self.specs = [*models[0].specs, *(model.specs[1] for model in models[1:])]
        endog, exog = models[0].matrices
        if unknown := set(self.drop_cols) - set(exog.columns):
            raise ValueError(
                f"drop_cols {brief(sorted(unknown))} are not among {brief(list(exog.columns))}."
            )
        for term, columns in term_columns(self.specs[1]).items():
            if kept := [name for name in columns if name not in self.drop_cols]:
                self.terms[term] = kept
        matrices = self._tidy(frame, endog, exog, *(model.matrices[1] for model in models[1:]))
        if matrices.endog.iloc[-1:].isna().any(axis=None):  # type: ignore[union-attr]
            matrices = self._matrices(frame, True)  # That row's regressors may well be known.
        self._sums, self._own = _sums(matrices), matrices if frame is self.frame else None
        return matrices

    def learn_again(self) -> None:
        """Make sure that the formulas can be evaluated, and still give what they gave."""
        for name in self._dropped:
            raise _outside_table(name, "new rows")
        if self.specs:
            if any(map(_is_users_code, self._namespace.values())):
                self._require_same(_sums(self._matrices(self._learned_from, True)))
            return
        trial = copy(self)
        trial.terms = {}
        try:
            found = names.imported(self._addresses)
            trial.learn({**names.user_namespace(0), **found, **self._namespace})
        except Exception as error:
            raise ValueError(
                f"The formula {self.mean!r} cannot be evaluated again after loading: {error}. "
                "Define the functions that it calls before this call."
            ) from error
        self._require_same(trial._sums)
        vars(self).update(vars(trial), terms=self.terms)

    def _require_same(self, sums: dict[str, Array]) -> None:
        # Where the engine has changed, so have the names of the columns.
        for name in (name for name in self._sums if name in sums):
            if not np.allclose(sums[name], self._sums[name], 0, 1e-9 * self._sums[name][0]):
                raise ValueError(
                    f"The term {name} no longer gives the values that it gave in the fit, so a "
                    "function or variable that it uses has changed. Define it as it was then, or "
                    "fit the model again."
                )

    def evaluate(
        self, data: Any, *, response: bool, continued: bool, variance: bool = True
    ) -> Matrices:
        """The matrices for new data. If they are `continued`, lags reach back into the sample."""
        self.learn_again()
        self.require_no_outside_table("new rows")
        data = as_frame(data)
        new = columns_like(self.frame, data)
        needed = self.frame.columns if response else self.regressor_columns
        if not variance:
            needed = [name for name in needed if name in columns_in(self.frame, self.mean)]
        absent = [name for name in needed if name not in new]
        if absent and (response or not continued):
            raise ValueError(
                f"The new data lack the columns {brief(absent)}, which the formula uses."
            )
        frame = stacked(self.frame[: self._rows_before(data, response)], new) if continued else new
        old = len(frame) - len(new)
        matrices = self._matrices(frame, response, variance, len(new))
        if continued:
            _warn_if_changed(self._own_matrices(), matrices, old)
        return Matrices(*(m if m is None else m.iloc[old:].set_axis(new.index) for m in matrices))

    def design_at(self, data: Any) -> pd.DataFrame:
        """The mean's design at any rows. Lags look back in time, into the sample if it is next."""
        data = as_frame(data)
        design = partial(self.evaluate, response=False, variance=False)
        if not (len(data) and may_see_other_rows(self.mean.partition("~")[2])):
            return design(data, continued=False).exog
        old, new = self._time_labels(data)
        dates = read_after(old, new)[1] if len(old) else as_dates(new)
        if dates is not None and not dates.is_monotonic_increasing and not dates.hasnans:
            order = np.argsort(dates.asi8, kind="stable")
            return self.design_at(data.iloc[order]).iloc[np.argsort(order)]
        alone = design(data, continued=False).exog
        if not len(old) or (len(data) > 1 and new[0] == old[0]):
            return alone
        if follows_directly(old[: self._complete_rows()], new):
            return design(data, continued=True).exog
        both = stacked(self.frame, columns_like(self.frame, data))
        after = self._matrices(both, False, False).exog[len(self.frame) :]
        _warn_if_changed(Matrices(None, alone, None), Matrices(None, after, None), len(alone))
        return alone

    def require_after(self, data: pd.DataFrame, what: str, on_gap: OnGap, remedy: str) -> bool:
        """Check new rows by their column of dates. Return whether there is one."""
        new = self._dates_in(data)
        if new is None or self.dates is None or not self.dates.is_unique or not len(new):
            return False
        require_after(self.dates[: self._complete_rows()], new, what, on_gap, remedy)
        return True

    def require_no_outside_table(self, what: str) -> None:
        for name, value in self._namespace.items():
            if names.has_rows(value, len(self._learned_from)) and np.ndim(value) > 1:
                raise _outside_table(name, what)

    def warn_of_hindsight(self, rows: int) -> None:
        """Warn if a term's first `rows` values depend on the rows after them."""
        if self.specs:
            _warn_if_changed(self._matrices(self.frame[:rows], True), self._own_matrices(), rows)

    def _dates_in(self, data: pd.DataFrame) -> pd.Index | None:
        if self.dates is None or self.dates.name not in data:
            return None
        return pd.Index(data[self.dates.name], copy=True)

    def _time_labels(self, data: pd.DataFrame) -> tuple[pd.Index, pd.Index]:
        """What tells the time of the sample's rows and of new ones."""
        new = self._dates_in(data)
        return (self.frame.index, data.index) if new is None else (self.dates, new)

    def _own_matrices(self) -> Matrices:
        if self._own is None:
            self.learn_again()
            self._own = self._matrices(self.frame, True)
        return self._own

    def _complete_rows(self) -> int:
        """The number of rows up to the last one that has no missing value."""
        values = np.hstack([m.to_numpy(float) for m in self._own_matrices() if m is not None])
        return len(values) - int(np.isfinite(values).all(axis=1)[::-1].argmax())

    def _rows_before(self, data: pd.DataFrame, labelled: bool) -> int:
        """How many rows precede `data`, which takes the place of any trimmed from the end."""
        rows = self._complete_rows()
        if rows == len(self.frame) or not len(data):
            return rows
        old, new = self._time_labels(data)
        before, after = read_after(old, new)
        if before is not None and after is not None and comparable(before, after):
            return max(rows, int((before < after[0]).sum()))
        numbered = old.dtype.kind in "iu" and new.dtype.kind in "iu" and old.is_monotonic_increasing
        return max(rows, int((old < new[0]).sum())) if labelled and numbered else rows

    def _matrices(
        self, frame: pd.DataFrame, response: bool, variance: bool = True, new: int = 0
    ) -> Matrices:
        """The matrices on `frame`, of which the last `new` rows are not the sample's."""
        one = partial(build, frame=uniquely_labelled(frame), names=self._namespace, new=new)
        pairs = zip(self.specs, (response, True, variance), strict=False)
        return self._tidy(frame, *(one(spec) if wanted else None for spec, wanted in pairs))

    def _tidy(self, frame: pd.DataFrame, endog: Any, exog: Any, exog_var: Any = None) -> Matrices:
        """The matrices on all rows of `frame`, without the columns that are not used."""

        def whole(matrix: Any, drop: list[str]) -> Any:
            if matrix is None:
                return None
            matrix = pd.DataFrame(matrix).drop(columns=drop, errors="ignore")
            return with_all_rows(matrix, uniquely_labelled(frame)).set_axis(frame.index)

        return Matrices(
            whole(endog, []), whole(exog, self.drop_cols), whole(exog_var, ["Intercept"])
        )


def read_formulas(
    formula: str,
    variance: str | None,
    data: Any,
    subset: Any,
    drop_cols: Any,
    eval_env: Any,
    missing: str,
    measure: Any,
) -> tuple[Formulas, Matrices, pd.Series | None]:
    """The formulas, ready for new rows, the matrices that they give, and any measure."""
    check(formula, variance)
    frame, text = as_frame(data), f"{formula} + {variance or 0}"
    outside = names.outside(names.user_namespace(eval_env), variables(text), frame)
    outside = {name: names.used_part(value, name, text) for name, value in outside.items()}
    frame = with_measure(names.with_outside_columns(frame, outside), measure)
    if subset is not None:
        frame = names.with_outside_columns(select(frame, subset, missing), outside)
    frame, backwards, column = in_order(frame, missing)
    dropped = [drop_cols] if isinstance(drop_cols, str) else [] if drop_cols is None else drop_cols
    used = used_columns(frame, text, formula.partition("~")[0].strip())
    formulas = Formulas(formula, variance, [str(name) for name in dropped], used)
    if column is not None and column in frame and frame.columns.is_unique:
        formulas.dates = pd.Index(frame[column], copy=True)
    matrices = formulas.learn(outside)
    if backwards:
        formulas.require_no_outside_table("the rows once they are put in order")
    if matrices.endog is not None:
        matrices.endog.attrs = frame.attrs
    return formulas, matrices, measure_in(frame, getattr(measure, "name", measure))


def _outside_table(name: str, what: str) -> ValueError:
    return ValueError(
        f"The formula takes {name!r} from outside the data, so it does not fit {what}. "
        "Put its columns into the data, and name them in the formula."
    )


def _is_users_code(value: Any) -> bool:
    """Whether a name may give other values later, as a function that reads a global does."""
    return not (names.is_constant(value) or isinstance(value, np.ufunc | type(np)))


def _sums(matrices: Matrices) -> dict[str, Array]:
    """The size of each regressor, and a sum that changes if its values do or move."""
    sums: dict[str, Array] = {}
    for matrix in (m for m in matrices if m is not None):
        values = np.nan_to_num(matrix.to_numpy(float), posinf=0, neginf=0)
        both = np.column_stack([np.abs(values).sum(0), np.sin(np.arange(len(values))) @ values])
        sums.update(zip(map(str, matrix.columns), both, strict=True))
    return sums


def _warn_if_changed(short: Matrices, long: Matrices, rows: int) -> None:
    for first, whole in zip(short, long, strict=True):
        if first is None or whole is None:
            continue
        values = first.to_numpy(float)[:rows]
        gaps = np.abs(values - whole[first.columns].to_numpy(float)[:rows])
        changed = (gaps > 1e-9 * np.abs(np.nan_to_num(values)).max(axis=0, initial=0)).any(axis=0)
        for name in first.columns[changed]:
            warn(
                f"The term {name} depends on later rows or on all of them, as x.mean() or x.std() "
                "does, so new rows are not evaluated as the sample was. Use a fixed number, "
                "center(x), or a statistic of the past such as I(x.expanding().mean()).",
                ValueWarning,
            )
