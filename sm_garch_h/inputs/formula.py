"""Formulas, evaluated by statsmodels under whichever engine it uses."""

# Its methods set the private fields of their own copies.
# ruff: noqa: SLF001

import re
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..alerts import brief, filtered
from . import formula_names as names
from .formula_data import (
    as_frame,
    columns_like,
    formula_table,
    frame_table,
    refuse_returns_of_later_prices,
    select,
    stacked,
    used_columns,
)
from .formula_engine import (
    build,
    capture,
    engine_in_use,
    engine_of,
    term_columns,
    uniquely_labelled,
    with_all_rows,
)
from .formula_text import (
    check,
    columns_in,
    may_see_other_rows,
    require_few_levels,
    right_side,
    variables,
)
from .measure import measure_in
from .periods import joined
from .rows import Rows, numbered
from .sample import refuse_backward_returns
from .table import Table, with_rows
from .time_order import first_gap
from .values import without_polars


class Matrices(NamedTuple):
    endog: pd.DataFrame | None
    exog: pd.DataFrame
    exog_var: pd.DataFrame | None = None
    exog_multiplier: pd.DataFrame | None = None


@dataclass(eq=False)
class Formulas:
    """The formulas of a model, and the columns of the data that they use.

    The engines' own objects cannot be pickled. After loading they are built again from
    `learned_from` when new data first need them. Constants are saved, modules are imported again,
    and the user's functions are looked up where that call is made and must give the values that
    they gave.
    """

    mean: str
    variance: str | None
    drop_cols: list[str]
    frame: pd.DataFrame
    rows: Rows
    #: The data that fixed the levels and the transforms, if those are not `frame`.
    learned_from: pd.DataFrame | None = None
    #: The names of the columns of each term of the mean.
    terms: dict[str, list[str]] = field(default_factory=dict)
    #: The values from outside the data, and where its modules and functions can be imported from.
    constants: dict[str, Any] = field(default_factory=dict)
    addresses: dict[str, names.Address] = field(default_factory=dict)
    #: Two sums of each column that the formulas gave on the data, by its name.
    sums: dict[str, Array] = field(default_factory=dict)
    #: "patsy" or "formulaic", once it is known. They name their columns differently.
    engine: str | None = None
    #: The tables from outside the data that were dropped with the data.
    dropped: list[str] = field(default_factory=list)
    multiplier: str | None = None

    def __post_init__(self) -> None:
        #: The engine's description of each of the `Matrices`, or None where there is none.
        self.specs: list[Any] = []
        self._namespace = self.constants
        self._own: Matrices | None = None

    @property
    def _learned_from(self) -> pd.DataFrame:
        return self.frame if self.learned_from is None else self.learned_from

    @property
    def _text(self) -> str:
        return f"{self.mean} + {self.variance or 0} + {self.multiplier or 0}"

    @property
    def response(self) -> str:
        return self.mean.partition("~")[0].strip()

    def __deepcopy__(self, memo: Any) -> "Formulas":
        return self  # Nothing changes it after `learn`.

    @property
    def has_regressors(self) -> bool:
        return bool(self.variance or self.multiplier or set(self.terms) - {"Intercept"})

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

    def on(self, table: Table, *, continued: bool) -> "Formulas":
        """The same design, with `table` as the last rows that new ones follow."""
        other = copy(self)
        other.frame, other.rows = self._frame_with(table, continued)
        other.learned_from, other._own = self._learned_from, None
        return other

    def without_data(self) -> "Formulas":
        """The mean alone, with as little of its regressors as fixes its levels and transforms."""
        bare = copy(self)
        bare.variance = bare.multiplier = bare._own = None
        bare.specs = self.specs[:2]
        whole = self._learned_from[columns_in(self._learned_from, self.mean)]
        bare.frame, bare.rows = whole[:0], self.rows.take(slice(0))
        hidden = set(whole.columns) - set(bare.regressor_columns)
        whole = whole.assign(**{n: 1.0 for n in hidden if whole[n].dtype.kind in "fiu"})
        bare._use({k: v for k, v in self._namespace.items() if k in variables(self.mean)})
        try:
            self.learn_again()
            bare = bare._from_few_rows(whole, self._matrices(self._learned_from, False).exog)
        except ValueError:  # Its functions are not defined here, so it cannot be tried.
            bare.learned_from, bare.sums = whole, {}
        tables = [k for k, v in bare._namespace.items() if names.is_table(v, len(whole))]
        if tables and len(bare._learned_from) == len(whole):  # They fit the sample's rows only.
            bare.dropped, bare.learned_from = tables, None
            bare._use({})
        return bare

    def _from_few_rows(self, whole: pd.DataFrame, design: pd.DataFrame) -> "Formulas":
        """This, learned from a row for each level if that gives the same `design`."""
        complete = design.notna().all(axis=1).to_numpy()
        levels = np.sign(design.filter(like="[")).assign(_=complete)
        kept = ~levels.duplicated().to_numpy()
        kept[: complete.argmax() + 1] = True
        for rows in (whole[kept].reset_index(drop=True), whole):
            trial = copy(self)
            trial.learned_from, trial.terms = rows, {}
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

    def _use(self, namespace: dict[str, Any]) -> None:
        self._namespace = namespace
        self.constants = {k: v for k, v in namespace.items() if names.is_constant(v)}
        self.addresses = {**self.addresses, **names.addresses(namespace)}

    def learn(self, namespace: Mapping[str, Any]) -> Matrices:
        """Fix the columns, levels and transforms from the data."""
        frame = self._learned_from
        self._use(names.outside(namespace, variables(self._text), frame))
        texts = [
            terms and f"{self.response} ~ {terms}" for terms in (self.variance, self.multiplier)
        ]
        for text in filter(None, [self.mean, *texts]):
            require_few_levels(text.partition("~")[2], frame, self._namespace)
        with engine_in_use(self.engine):
            model_of = partial(capture, frame=uniquely_labelled(frame), names=self._namespace)
            mean, others = model_of(self.mean), [model_of(text) if text else None for text in texts]
        self.engine = engine_of(mean.specs[1])
        self.specs = [*mean.specs, *(model and model.specs[1] for model in others)]
        endog, exog = mean.matrices
        if unknown := set(self.drop_cols) - set(exog.columns):
            raise ValueError(
                f"drop_cols {brief(sorted(unknown))} are not among {brief(list(exog.columns))}."
            )
        for term, columns in term_columns(self.specs[1]).items():
            if kept := [name for name in columns if name not in self.drop_cols]:
                self.terms[term] = kept
        matrices = self._tidy(
            frame, endog, exog, *(model and model.matrices[1] for model in others)
        )
        if matrices.endog.iloc[-1:].isna().any(axis=None):  # type: ignore[union-attr]
            matrices = self._matrices(frame, True)  # That row's regressors may well be known.
        self.sums, self._own = _sums(matrices), matrices if frame is self.frame else None
        return matrices

    def learn_again(self) -> None:
        """Make sure that the formulas can be evaluated, and still give what they gave."""
        for name in self.dropped:
            raise _outside_table(name, "new rows")
        if self.specs:
            if any(map(_is_users_code, self._namespace.values())):
                self._require_same(_sums(self._matrices(self._learned_from, True)))
            return
        trial = copy(self)
        trial.terms = {}
        try:
            found = names.imported(self.addresses)
            trial.learn({**names.user_namespace(0), **found, **self._namespace})
        except Exception as error:
            raise ValueError(
                f"The formula {self.mean!r} cannot be evaluated again after loading: {error}. "
                "Define the functions that it calls before this call."
            ) from error
        self._require_same(trial.sums)
        vars(self).update(vars(trial), terms=self.terms)

    def _require_same(self, sums: dict[str, Array]) -> None:
        # Where the engine has changed, so have the names of the columns.
        for name in (name for name in self.sums if name in sums):
            if not np.allclose(sums[name], self.sums[name], 0, 1e-9 * self.sums[name][0]):
                raise ValueError(
                    f"The term {name} no longer gives the values that it gave in the fit, so a "
                    "function or variable that it uses has changed. Define it as it was then, or "
                    "fit the model again."
                )

    def evaluate(
        self, table: Table, *, response: bool, continued: bool, variance: bool = True
    ) -> Matrices:
        """The matrices for new data. If they are `continued`, lags reach back into the sample."""
        self.learn_again()
        self.require_no_outside_table("new rows")
        needed = self.frame.columns if response else self.regressor_columns
        if not variance:
            needed = [name for name in needed if name in columns_in(self.frame, self.mean)]
        absent = [name for name in needed if name not in table.data]
        if absent and (response or not continued):
            raise ValueError(
                f"The new data lack the columns {brief(absent)}, which the formula uses."
            )
        frame, _ = self._frame_with(table, continued)
        old = len(frame) - len(table.rows)
        matrices = self._matrices(frame, response, variance, len(table.rows))
        if continued:
            _require_unchanged(self._own_matrices(), matrices, old)
        index = table.rows.labels
        return Matrices(*(m if m is None else m.iloc[old:].set_axis(index) for m in matrices))

    def design_at(self, data: Any) -> pd.DataFrame:
        """The mean's design at any rows. Lags look back in time, into the sample if it is next."""
        table = frame_table(data, self.rows)
        design = partial(self.evaluate, response=False, variance=False)
        if not (len(table.rows) and may_see_other_rows(self.mean.partition("~")[2])):
            return with_rows(design(table, continued=False).exog, table.rows)
        order = np.arange(len(table.rows))
        if table.rows.dates is not None:
            table = table.take(order := np.argsort(table.rows.keys, kind="stable"))
        found = design(table, continued=(is_next := self._is_next(table.rows))).exog
        if len(self.frame) and not is_next:
            # The sample's own first rows must give what they gave, and others what they would
            # give after the sample.
            if table.rows.keys[0] == self.rows.keys[0]:
                if not found.equals(self._own_matrices().exog):
                    self.require_no_hindsight()
            else:
                after = self._matrices(self._frame_with(table, True)[0], False, False).exog
                _require_unchanged([found], [after[-len(found) :]], len(found))
        return with_rows(found.iloc[(back := np.argsort(order))], table.rows.take(back))

    def _is_next(self, new: Rows) -> bool:
        """Whether the new rows have dates that go on from the sample's, with no gap."""
        if new.dates is None or self.rows.dates is None or not len(self.rows):
            return False
        both = joined(self.rows.take(slice(n := self._complete_rows())), new)
        return bool((both.steps[n - 1 :] > 0).all()) and first_gap(both, n) is None

    def _frame_with(self, table: Table, continued: bool) -> tuple[pd.DataFrame, Rows]:
        """The used columns of the new rows. They may follow the sample, in the place of any rows
        that were trimmed from its end and are not before them.
        """
        new, rows = columns_like(self.frame, table.data), table.rows
        if not (continued and len(rows)):
            return new, rows
        count = self._complete_rows()
        is_dated = self.rows.dates is not None and rows.dates is not None
        is_numbered = rows.is_labelled and self.rows.keys.dtype.kind == rows.keys.dtype.kind == "i"
        if is_dated or is_numbered:
            count += int(np.count_nonzero(self.rows.keys[count:] < rows.keys[0]))
        is_comparable = is_dated or rows.has_date_index == self.rows.has_date_index
        rows = joined(self.rows.take(slice(count)), rows if is_comparable else numbered(len(rows)))
        return stacked(self.frame[:count], new, rows.labels), rows

    def require_no_outside_table(self, what: str) -> None:
        for name, value in self._namespace.items():
            if names.has_rows(value, len(self._learned_from)) and np.ndim(value) > 1:
                raise _outside_table(name, what)

    def require_no_hindsight(self, rows: int | None = None) -> None:
        """Refuse a term whose first `rows` values, by default half, depend on the later rows."""
        whole, rows = self._own_matrices(), rows or len(self.frame) // 2
        _require_unchanged(self._matrices(self.frame[:rows], True), whole, rows)

    def _own_matrices(self) -> Matrices:
        if self._own is None:
            self.learn_again()
            self._own = self._matrices(self.frame, True)
        return self._own

    def _complete_rows(self) -> int:
        """The number of rows up to the last one that has no missing value."""
        values = np.hstack([m.to_numpy(float) for m in self._own_matrices() if m is not None])
        return len(values) - int(np.isfinite(values).all(axis=1)[::-1].argmax())

    def _matrices(
        self, frame: pd.DataFrame, response: bool, variance: bool = True, new: int = 0
    ) -> Matrices:
        """The matrices on `frame`, of which the last `new` rows are not the sample's."""
        one = partial(build, frame=uniquely_labelled(frame), names=self._namespace, new=new)
        pairs = zip(self.specs, (response, True, variance, variance), strict=False)
        return self._tidy(
            frame, *(one(spec) if wanted and spec is not None else None for spec, wanted in pairs)
        )

    def _tidy(self, frame: pd.DataFrame, endog: Any, exog: Any, *others: Any) -> Matrices:
        """The matrices on all rows of `frame`, without the columns that are not used."""

        def whole(matrix: Any, drop: list[str]) -> Any:
            if matrix is None:
                return None
            matrix = pd.DataFrame(matrix).drop(columns=drop, errors="ignore")
            return with_all_rows(matrix, uniquely_labelled(frame)).set_axis(frame.index)

        return Matrices(
            whole(endog, []),
            whole(exog, self.drop_cols),
            *(whole(x, ["Intercept"]) for x in others),
        )


def read_formulas(
    formula: str,
    variance: str | None,
    multiplier: str | None,
    data: Any,
    subset: Any,
    drop_cols: Any,
    eval_env: Any,
    missing: str,
    measure: Any,
) -> tuple[Formulas, Matrices, pd.Series | None]:
    """The formulas, ready for new rows, the matrices that they give, and any measure."""
    variance, multiplier = right_side("variance", variance), right_side("multiplier", multiplier)
    check(formula, variance, multiplier)
    frame, text = as_frame(data), f"{formula} + {variance or 0} + {multiplier or 0}"
    outside = names.outside(names.user_namespace(eval_env), variables(text), frame)
    outside = {name: names.used_part(value, name, text) for name, value in outside.items()}
    response = formula.partition("~")[0].strip()
    if response.isidentifier() and response not in [*frame.columns, *outside]:
        raise ValueError(
            f"The data have no column {response!r}, only {brief(list(frame.columns))}. Check the "
            "spelling and any spaces, and sep= if they are from a file."
        )
    frame = names.with_outside_columns(frame, outside)
    if subset is not None:
        if names.has_rows(given := without_polars(measure), len(frame)) and np.ndim(given) == 1:
            measure = measure if isinstance(measure, pd.Series) else pd.Series(given, frame.index)
        frame = names.with_outside_columns(select(frame, subset, missing), outside)
    table, backwards = formula_table(frame, None, measure)
    dropped = [drop_cols] if isinstance(drop_cols, str) else [] if drop_cols is None else drop_cols
    used = used_columns(table.data, text, response)
    formulas = Formulas(
        formula, variance, [str(name) for name in dropped], used, table.rows, multiplier=multiplier
    )
    matrices = formulas.learn(outside)
    y = matrices.endog.to_numpy(float)[:, 0]  # type: ignore[union-attr]
    refuse_returns_of_later_prices(y, table.data)
    if backwards:
        formulas.require_no_outside_table("the rows once they are put in order")
        refuse_backward_returns(y, backwards)
    matrices = Matrices(*(with_rows(matrix, table.rows) for matrix in matrices))
    return formulas, matrices, measure_in(table, getattr(measure, "name", measure))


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


def _require_unchanged(short: Iterable[Any], long: Iterable[Any], rows: int) -> None:
    for first, whole in zip(short, long, strict=True):
        if first is None or whole is None:
            continue
        values = first.to_numpy(float)[:rows]
        gaps = np.abs(values - whole[first.columns].to_numpy(float)[:rows])
        changed = (gaps > 1e-9 * np.abs(np.nan_to_num(values)).max(axis=0, initial=0)).any(axis=0)
        if changed.any():
            raise ValueError(
                f"The term {first.columns[changed][0]} depends on later rows or on all of them, as "
                "x.mean() or x.std() does, so new rows cannot be evaluated as the sample was. Use "
                "a fixed number, center(x), or a statistic of the past such as "
                "I(x.expanding().mean())."
            )
