"""A model's formulas, on its sample and on new rows."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..alerts import brief, filtered
from . import formula_data as data
from .formula_engine import Design, Matrices, columns_in, variables
from .measure import measure_in
from .options import REGRESSORS, by_keyword
from .periods import first_gap, joined
from .rows import Rows, numbered
from .sample import refuse_backward_returns
from .table import Table, read_table, with_rows, without_polars


@dataclass(eq=False)
class Formulas:
    """The formulas of a model, and the columns of the data that they use.

    The engine's objects cannot be pickled, so after loading they are learned again when new data
    first need them. Constants are saved, and modules and their functions are imported again. The
    user's other functions, and tables as long as the sample, are looked up where that call is made.
    """

    mean: str
    variance: str | None
    drop_cols: list[str]
    frame: pd.DataFrame
    rows: Rows
    #: The data that fixed the levels and the transforms, if those are not `frame`.
    learned_from: pd.DataFrame | None = None
    #: Nothing reads this, but saved files have it.
    terms: dict[str, list[str]] = field(default_factory=dict)
    #: The values from outside the data, and where modules and functions can be imported from.
    constants: dict[str, Any] = field(default_factory=dict)
    addresses: data.Addresses = field(default_factory=dict)
    #: Checksums of each column that the formulas gave on the data, by its name.
    sums: dict[str, Array] = field(default_factory=dict)
    #: "patsy" or "formulaic", once it is known. They name their columns differently.
    engine: str | None = None
    #: The names of tables from outside the data. They fit only the sample, so they are not saved.
    dropped: list[str] = field(default_factory=list)
    multiplier: str | None = None

    def __post_init__(self) -> None:
        self.response, _, mean = (part.strip() for part in self.mean.partition("~"))
        texts = {"endog": self.response, **by_keyword(mean, self.variance, self.multiplier)}
        #: The text for each of the `Matrices` that the model has.
        self.texts = {what: text for what, text in texts.items() if text}
        self.design: Design | None = None
        self._source = self.frame if self.learned_from is None else self.learned_from

    def __deepcopy__(self, memo: Any) -> "Formulas":
        return self  # Nothing changes it once it is learned.

    def text(self, wanted: Iterable[str] = REGRESSORS) -> str:
        """The terms of the `wanted` matrices in one text, in which to look for names."""
        return " + ".join(self.texts.get(what, "0") for what in wanted)

    def columns(self, wanted: Iterable[str]) -> list[str]:
        """The columns that the `wanted` matrices use."""
        return columns_in(self.frame, self.text(wanted))

    @property
    def has_regressors(self) -> bool:
        return bool(variables(self.text()))

    @property
    def uses_own_past(self) -> bool:
        """Whether a regressor is computed from the values of the series itself."""
        own = set(self.columns(["endog"]))
        return bool(own) and own <= variables(re.sub(r"\w+\.index\b", "", self.text()))

    def learn(self, names: dict[str, Any]) -> Design:
        """Fix the columns, levels and transforms, and note what is needed to do so again."""
        design = Design(self.texts, self._source, names, self.engine, self.drop_cols)
        sums = _checksums(design.learned)
        for name in sums.keys() & self.sums:  # Another engine gives the columns other names.
            if not np.allclose(sums[name], self.sums[name], 0, 1e-9 * sums[name][0]):
                raise ValueError(f"{name} no longer gives the values that it gave")
        self.design, self.engine, self.sums = design, design.engine, sums
        self.addresses = self.addresses | data.addresses(names)
        # A table that is as long as the sample may hold any amount of unused data.
        kept = {name: x for name, x in names.items() if data.length(x) < len(self.frame)}
        self.constants = self.constants | {n: x for n, x in kept.items() if data.is_constant(x)}
        return design

    def checked_design(self) -> Design:
        """The design. It is learned again if it was loaded, or if the user's code may change it."""
        if self.design is None:
            names = data.look_up(variables(self.text(self.texts)) - set(self.frame.columns), 0)
            names |= data.imported(self.addresses) | self.constants
        else:
            names = self.design.names
            if all(data.is_constant(x) or isinstance(x, ModuleType) for x in names.values()):
                return self.design
        try:
            return self.learn(names)
        except Exception as error:
            raise ValueError(
                f"The formula {self.mean!r} cannot be evaluated again: {error}. Define the "
                "functions and tables that it uses as they were in the fit."
            ) from error

    def on(self, table: Table, continued: bool) -> "Formulas":
        """The same design on the rows of `table`, which follow the sample's if `continued`."""
        frame, rows = self._frame_with(table, continued)
        other = replace(self, frame=frame, rows=rows, learned_from=self._source)
        other.design = self.design
        return other

    def without_data(self) -> "Formulas":
        """The mean alone, with as little of its regressors as fixes its levels and transforms."""
        if not len(self.frame):
            return self
        whole = self._source[self.columns(["endog", "exog"])]
        hidden = whole.drop(columns=self.columns(["exog"])).select_dtypes("number")
        whole = whole.assign(**dict.fromkeys(hidden, 1.0))
        used = variables(self.mean)
        # A longer table from outside the data may hold the series, so it goes too.
        tables = {name: x for name, x in self.constants.items() if not isinstance(x, pd.Series)}
        large = [name for name, x in tables.items() if data.length(x) >= len(whole)]
        dropped = sorted(used.intersection(self.dropped + large))
        bare = replace(self, variance=None, multiplier=None, dropped=dropped, sums={})
        bare = replace(bare, frame=whole[:0], rows=self.rows.take(slice(0)), learned_from=None)
        bare.constants = {name: x for name, x in self.constants.items() if name in used - {*large}}
        if dropped:
            return bare
        with suppress(ValueError):  # Nothing can be tried if the user's functions are not defined.
            design = self.checked_design()
            right = design.matrices(self._source, ["exog"])["exog"]
            names = {name: x for name, x in design.names.items() if name in used}
            for rows in (whole[_row_for_each_level(right)].reset_index(drop=True), whole):
                trial = replace(bare, learned_from=rows)
                with suppress(Exception), filtered("ignore"):  # A spline needs more rows, for one.
                    found = trial.learn(names).matrices(whole, ["exog"])["exog"]
                    if list(found) == list(right) and np.allclose(found, right, 1e-12, 0, True):
                        return trial
        return replace(bare, learned_from=whole)

    def evaluate(self, table: Table, wanted: Iterable[str], continued: bool) -> Matrices:
        """Those of the `wanted` matrices that the model has, on new data.

        If the data are `continued` from the sample, lags reach back into it.
        """
        self.require_no_outside_table()
        design, wanted = self.checked_design(), [what for what in wanted if what in self.texts]
        absent = [name for name in self.columns(wanted) if name not in table.data]
        if absent and ("endog" in wanted or not continued):  # A forecast may need only lags.
            raise ValueError(f"The new data lack the columns {brief(absent)} of the formula.")
        frame, _ = self._frame_with(table, continued)
        old = len(frame) - len(table.rows)
        matrices = design.matrices(frame, wanted, len(table.rows))
        if continued:
            _require_unchanged(matrices, self._matrices, old)
        return {what: with_rows(x.iloc[old:], table.rows) for what, x in matrices.items()}

    def design_at(self, exog: Any) -> pd.DataFrame:
        """The mean's design at any rows. Lags look back in time, into the sample if it is next."""
        given = data.frame_table(exog, self.rows)
        order = np.arange(len(given.rows))
        if given.rows.is_dated:
            order = np.argsort(given.rows.keys, kind="stable")
        table = given.take(order)
        found = self.evaluate(table, ["exog"], is_next := self._is_next(table.rows))["exog"]
        # Only a function call can look at other rows.
        if len(self.frame) and len(found) and not is_next and "(" in self.texts["exog"]:
            if table.rows.keys[0] != self.rows.keys[0]:
                # These rows must give what they would give after the sample.
                after = self.evaluate(table, ["exog"], True)
                _require_unchanged({"exog": found}, after, len(found))
            elif not found.equals(self._matrices["exog"]):
                self.require_no_hindsight()
        return with_rows(found.iloc[np.argsort(order)], given.rows)

    def _is_next(self, new: Rows) -> bool:
        """Whether the new rows have dates that go on from the sample's, with no gap."""
        if not (new.is_dated and self.rows.is_dated and len(self.rows) and len(new)):
            return False
        both = joined(self.rows.take(slice(n := self._complete_rows)), new)
        return bool((both.steps[n - 1 :] > 0).all()) and first_gap(both, n) is None

    def _frame_with(self, table: Table, continued: bool) -> tuple[pd.DataFrame, Rows]:
        """The used columns of the new rows, below the sample's if they are `continued`.

        They replace any incomplete rows at the sample's end that are not earlier than they are.
        """
        new, rows = data.converted(table.data, dict(self.frame.dtypes)), table.rows
        if not (continued and len(rows)):
            return new, rows
        count = self._complete_rows
        is_dated = self.rows.is_dated and rows.is_dated
        is_numbered = rows.is_labelled and self.rows.keys.dtype.kind == rows.keys.dtype.kind == "i"
        if is_dated or is_numbered:
            count += int(np.count_nonzero(self.rows.keys[count:] < rows.keys[0]))
        is_comparable = is_dated or rows.has_date_index == self.rows.has_date_index
        rows = joined(self.rows.take(slice(count)), rows if is_comparable else numbered(len(rows)))
        return data.stacked(self.frame[:count], new, rows.labels), rows

    def require_no_outside_table(self) -> None:
        # Files of formats 1 to 4 may have such a table among their constants.
        wide = (name for name, x in self.constants.items() if getattr(x, "ndim", 0) > 1)
        saved = [name for name in wide if len(self.constants[name]) == len(self._source)]
        if tables := self.dropped + saved:
            raise ValueError(
                f"The formula takes {tables[0]!r} from outside the data, so it fits only the rows "
                "as they were given. Put its columns into the data."
            )

    def require_no_hindsight(self, rows: int | None = None) -> None:
        """Refuse a term whose first `rows` values, by default half, depend on the later rows."""
        self.require_no_outside_table()
        rows = rows or len(self.frame) // 2
        early = self.checked_design().matrices(self.frame[:rows], self.texts)
        _require_unchanged(early, self._matrices, rows)

    @cached_property
    def _matrices(self) -> Matrices:
        return self.checked_design().matrices(self.frame, self.texts)

    @cached_property
    def _complete_rows(self) -> int:
        """The number of rows up to the last one that has no missing value."""
        values = np.hstack([x.to_numpy(float) for x in self._matrices.values()])
        return len(values) - int(np.isfinite(values).all(axis=1)[::-1].argmax())


def read_formulas(given: dict[str, Any], missing: str, measure: Any) -> tuple[Formulas, Any]:
    """From the arguments of `from_formula`, the formulas, and their matrices with any measure."""
    formula, drop_cols = given["formula"], given["drop_cols"]
    if not (isinstance(formula, str) and re.match(r"(?s)\s*[^~\s].*~.*\S", formula)):
        raise ValueError(f"formula must be text such as 'ret ~ 1', not {brief(formula)}.")
    variance, multiplier = (_right_side(what, given[what]) for what in ("variance", "multiplier"))
    frame, text = data.as_frame(given["data"]), f"{formula} + {variance or 0} + {multiplier or 0}"
    names = data.look_up(variables(text) - set(frame.columns), given["eval_env"])
    names = {name: data.used_part(x, name, text) for name, x in names.items()}
    response = formula.partition("~")[0].strip()
    if response.isidentifier() and response not in [*frame.columns, *names]:
        raise ValueError(
            f"The data have no column {response!r}, only {brief(list(frame.columns))}. Check the "
            "spelling, and sep= if they are from a file."
        )
    frame = data.with_outside_columns(frame, names)
    if given["subset"] is not None:
        values = without_polars(measure)
        if not isinstance(values, pd.Series) and np.shape(values) == (len(frame),):
            measure = pd.Series(values, frame.index)
        frame = data.with_outside_columns(data.select(frame, given["subset"], missing), names)
    table = read_table(frame, "data")
    measure = measure_in(table, measure)
    table, is_reversed = data.oldest_first(table)
    dtypes = {name: data.usual_dtype(frame, name, text) for name in columns_in(frame, text)}
    unused = [drop_cols] if isinstance(drop_cols, str) else () if drop_cols is None else drop_cols
    used, unused = data.converted(table.data, dtypes), list(map(str, unused))
    formulas = Formulas(formula, variance, unused, used, table.rows, multiplier=multiplier)
    formulas.dropped = [name for name, x in names.items() if data.length(x) == len(used)]
    matrices = {what: with_rows(x, table.rows) for what, x in formulas.learn(names).learned.items()}
    y = matrices["endog"].to_numpy(float)[:, 0]
    data.refuse_returns_of_later_prices(y, table.data)
    if is_reversed:
        formulas.require_no_outside_table()
        refuse_backward_returns(y, is_reversed)
    return formulas, matrices | {"measure": measure}


def _right_side(what: str, terms: Any) -> str | None:
    """The terms of a formula without a response, which may start with a tilde."""
    if terms is None:
        return None
    if not isinstance(terms, str) or "~" in (side := terms.strip().removeprefix("~").strip()):
        raise ValueError(f"{what} must be terms such as 'monday + vix2', not {brief(terms)}.")
    for power in re.finditer(r"([^\W\d]\w*)\s*(?:\*\*|\^)\s*(\d+)", side):
        before = side[: power.start()]
        if sum(map(before.count, "({")) == sum(map(before.count, ")}")):  # It is in no bracket.
            raise ValueError(
                f"In a formula, {power[0]} is just {power[1]}. For a power, write "
                f"I({power[1]}**{power[2]})."
            )
    return side


def _row_for_each_level(design: pd.DataFrame) -> Array:
    """A mask of the first row with each combination of dummies, and of any incomplete first rows.

    Those are the rows that a lag reaches back into.
    """
    is_complete = design.notna().all(axis=1).to_numpy()
    kept = ~np.sign(design.filter(like="[")).assign(_=is_complete).duplicated().to_numpy()
    kept[: is_complete.argmax() + 1] = True
    return kept


def _checksums(matrices: Matrices) -> dict[str, Array]:
    """For each column, its size and a sum that changes if its values change or move."""
    sums: dict[str, Array] = {}
    for matrix in matrices.values():
        values = np.nan_to_num(matrix.to_numpy(float), posinf=0, neginf=0)
        both = np.column_stack([np.abs(values).sum(0), np.sin(np.arange(len(values))) @ values])
        sums.update(zip(matrix.columns, both, strict=True))
    return sums


def _require_unchanged(matrices: Matrices, others: Matrices, rows: int) -> None:
    """Refuse a term that has other values in its first `rows` when it sees other rows."""
    for what, matrix in matrices.items():
        values, other = matrix.to_numpy(float)[:rows], others[what].to_numpy(float)[:rows]
        rounding = 1e-9 * np.abs(np.nan_to_num(values)).max(axis=0, initial=0)
        if (changed := (np.abs(values - other) > rounding).any(axis=0)).any():
            raise ValueError(
                f"The term {matrix.columns[changed][0]} depends on later rows or on all of them, "
                "as x.mean() does. Use a fixed number, center(x), or a statistic of the past."
            )
