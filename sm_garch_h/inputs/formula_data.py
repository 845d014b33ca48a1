"""What a formula is evaluated on: the rows and columns of its frame, and names from outside it."""

import re
import sys
from collections import Counter
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from datetime import date, time, timedelta
from importlib import import_module
from numbers import Integral, Number
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..alerts import user_frame
from .periods import WRONG_WAY, newest_first
from .rows import Rows, place
from .table import Table, as_floats, as_pandas, as_text, read_table, without_polars

#: Text that is meant as a number, even if it cannot be read as one, such as "1,5%".
_NUMBER_LIKE = re.compile(r"[\s$€£+-]*\d[\d.,]*(e[+-]?\d+)?\s*[%KMB€]?\s*$")

#: By name: the module to import, and the name of a function in it, or "" for the module itself.
Addresses = dict[str, tuple[str, str]]
_ARRAYS = np.ndarray | pd.Series | pd.Index | pd.DataFrame | pd.Categorical
_SCALARS = Number | str | range | date | time | timedelta | pd.Period | np.generic | None


def as_frame(data: Any) -> pd.DataFrame:
    """A formula's data as a frame with one header row.

    If they had two, a column gets its top name if no other has it, and otherwise all its names.
    """
    if isinstance(frame := as_pandas(data, "data")[0], np.ndarray):
        raise TypeError(f"A formula needs a DataFrame, not {type(data).__name__}.")
    if (frame := pd.DataFrame(frame)).columns.nlevels > 1:
        tops = Counter(names[0] for names in frame.columns)
        frame.columns = [as_text(x[0] if tops[x[0]] == 1 else x) for x in frame.columns]
    return frame


def frame_table(data: Any, like: Rows | None) -> Table:
    """New data for a formula, whose rows are labelled only if the user labelled them."""
    table = read_table(as_frame(data), "data", like)
    is_labelled = isinstance(data, pd.Series | pd.DataFrame) or table.rows.has_date_index
    return table._replace(rows=replace(table.rows, is_labelled=is_labelled))


def oldest_first(table: Table) -> tuple[Table, bool]:
    """The table in the order in which a shift looks back, and whether it had to be reversed."""
    is_reversed = table.rows.is_dated and newest_first(table.rows)
    return table.take(slice(None, None, -1)) if is_reversed else table, is_reversed


def refuse_returns_of_later_prices(y: Array, frame: pd.DataFrame) -> None:
    """Refuse returns that always have the opposite sign to the next change of a positive column.

    The first 100 rows settle that, if over half of them have a change.
    """
    numbers = frame.iloc[:100].select_dtypes("number").to_numpy(float, na_value=np.nan)
    signs = np.sign(np.diff(numbers, axis=0) * y[: len(numbers) - 1, None])
    is_price = ~(numbers <= 0).any(axis=0) & ((signs < 0).sum(axis=0) > 50)
    if (is_price & ~(signs > 0).any(axis=0)).any():
        raise ValueError(f"The returns were computed while the prices ran backwards. {WRONG_WAY}")


def select(frame: pd.DataFrame, subset: Any, missing: str) -> pd.DataFrame:
    """The rows of `subset`, which may leave gaps only under missing="drop"."""
    subset = without_polars(subset(frame) if callable(subset) else subset)
    rows = np.atleast_1d(pd.Series(np.arange(len(frame)), frame.index).loc[subset])
    if not len(rows):
        raise ValueError("subset selects no rows. Check its condition.")
    if missing != "drop" and (jumps := np.abs(np.diff(rows)) != 1).any():
        where = place(frame.index, rows[jumps.argmax()])
        raise ValueError(f"subset leaves a gap after {where}. Pass missing='drop' to close gaps.")
    return frame.iloc[rows]


def usual_dtype(frame: pd.DataFrame, name: str, text: str) -> Any:
    """A dtype for the column that both engines read alike.

    Text is a category, unless it is the response or looks like numbers. Even then it is one if the
    formula, `text`, says so.
    """
    column = _column(frame, name)
    if (kind := column.dtype.kind) in "fiub":
        return np.dtype({"f": float, "b": bool}.get(kind, np.int64))
    if kind not in "OU" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype
    matches = [bool(_NUMBER_LIKE.match(str(value))) for value in column.dropna().iloc[:50]]
    is_number = 2 * sum(matches) > len(matches) or name == text.partition("~")[0].strip()
    as_it_is = re.search(rf"C\(\s*{re.escape(name)}\b|{re.escape(name)}\.(str|dt)\b", text)
    return np.dtype(float if is_number and not as_it_is else object)


def converted(frame: pd.DataFrame, dtypes: dict[str, Any]) -> pd.DataFrame:
    """A copy of those of the columns that the frame has, each in its dtype if nothing is lost."""
    columns = {}
    for name, dtype in dtypes.items():
        if name not in frame:
            continue
        column = _column(frame, name)
        if isinstance(dtype, pd.CategoricalDtype):
            column = column.astype(object)
            if column.dropna().isin(dtype.categories).all():  # The engine refuses other levels.
                column = column.astype(dtype)
        elif dtype.kind in "fiub" and column.dtype != dtype:
            numbers = as_floats(column, f"column {name!r}")
            with np.errstate(invalid="ignore"):
                cast = numbers.astype(dtype)
            column = cast if (cast == numbers).all() else numbers
        elif dtype == np.dtype(object):
            column = column.to_numpy(object, na_value=None)
        elif getattr(dtype, "tz", None) and getattr(column.dtype, "tz", None):
            column = column.dt.tz_convert(dtype.tz)
        columns[name] = pd.Series(column, frame.index, column.dtype, copy=True)
    return pd.DataFrame(columns, frame.index)


def stacked(old: pd.DataFrame, new: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
    """The new rows below the old ones, with NaN in any column that they lack."""
    both = pd.concat([part.reset_index(drop=True) for part in (old, new)], ignore_index=True)
    # With NaN, a column of booleans would become one of objects.
    flags = [name for name in old.columns if name not in new and old[name].dtype.kind == "b"]
    return both.astype(dict.fromkeys(flags, float)).set_axis(labels)


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    if isinstance(column := frame[name], pd.DataFrame):
        raise ValueError(f"The column {name!r} is given twice. Drop or rename one of them.")
    return column


def look_up(wanted: set[str], eval_env: Any) -> dict[str, Any]:
    """Those of the names that are defined `eval_env` frames above the user's call, or in a dict.

    Constants are copied, so that a later change does not reach the model.
    """
    visible: Any = 0 if eval_env is None else getattr(eval_env, "namespace", eval_env)
    if isinstance(depth := visible, Integral):
        frame = user_frame()[0]
        for _ in range(depth):
            frame = frame.f_back or frame
        visible = {} if depth < 0 else {**frame.f_globals, **frame.f_locals}
    found = {name: without_polars(visible[name]) for name in sorted(wanted) if name in visible}
    return {name: deepcopy(x) if is_constant(x) else x for name, x in found.items()}


def used_part(value: Any, name: str, text: str) -> Any:
    """Of a table from which the formula only picks columns, as in df['x'] or df.x, just those."""
    if not (isinstance(value, pd.DataFrame) or type(value) is dict):
        return value
    uses = re.findall(rf"""(?<![\w.]){re.escape(name)}\b(?:\[['"]([^'"]*)['"]\]|\.(\w+))?""", text)
    keys = sorted({quoted or ("" if hasattr(type(value), word) else word) for quoted, word in uses})
    if not (keys and all(key and key in value for key in keys)):
        return value
    return {key: value[key] for key in keys} if type(value) is dict else value[keys]


def with_outside_columns(frame: pd.DataFrame, names: dict[str, Any]) -> pd.DataFrame:
    """Move each variable that has a value for each row from `names` into a copy of the frame."""
    for name, value in list(names.items()):
        if length(value) != len(frame) or np.ndim(value) != 1:
            continue
        if not isinstance(value, pd.Series) or frame.index.isin(value.index).all():
            frame = frame.copy(deep=False)
            frame[name] = names.pop(name)
    return frame


def length(value: Any) -> int:
    """The length of the longest axis of an array, or of anything that a list or a dict holds."""
    if type(value) is dict:
        return max(map(length, value.values()), default=0)
    if type(value) in (list, tuple):
        return max([len(value), *map(length, value)])
    return max(value.shape, default=0) if isinstance(value, _ARRAYS) else 0


def is_constant(value: Any) -> bool:
    """Whether the value can be saved without naming any of the user's code."""
    if type(value) in (list, tuple, set, frozenset):
        return all(map(is_constant, value))
    if type(value) is dict:
        return is_constant(list(value.items()))
    is_numpys = isinstance(value, np.ufunc) and hasattr(np, value.__name__)
    return is_numpys or isinstance(value, _SCALARS | _ARRAYS)


def addresses(names: dict[str, Any]) -> Addresses:
    """Where the modules among `names`, and the functions of modules, can be imported from."""
    found = {}
    for name, value in names.items():
        module, own = getattr(value, "__module__", ""), getattr(value, "__name__", "")
        if isinstance(value, ModuleType):
            found[name] = own, ""
        elif own and module != "__main__" and getattr(sys.modules.get(module), own, None) is value:
            found[name] = module, own
    return found


def imported(saved: Addresses) -> dict[str, Any]:
    """Whatever can still be found at its address."""
    found = {}
    for name, (module, own) in saved.items():
        with suppress(ImportError, AttributeError):
            found[name] = getattr(import_module(module), own) if own else import_module(module)
    return found
