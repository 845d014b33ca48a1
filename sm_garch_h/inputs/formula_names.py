"""The names that a formula takes from outside its frame, and how they are saved."""

import re
import sys
from collections.abc import Mapping
from copy import deepcopy
from datetime import date, time, timedelta
from importlib import import_module
from numbers import Integral, Number
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ..alerts import brief, user_frame
from .values import without_polars

#: A module, and the name of something in it, or "" for the module itself.
Address = tuple[str, str]


def user_namespace(eval_env: Any) -> Mapping[str, Any]:
    """The names that a formula can see: the caller's, those `eval_env` frames up, or as given."""
    if eval_env is not None and not isinstance(eval_env, Integral):
        namespace = getattr(eval_env, "namespace", eval_env)
        if not hasattr(namespace, "__getitem__") or isinstance(namespace, str):
            raise TypeError(
                f"eval_env must be a number of frames or a dict, not {brief(eval_env)}."
            )
        return namespace
    frame, depth = user_frame()[0], int(eval_env or 0)
    for _ in range(depth):
        if (frame := frame.f_back) is None:
            raise ValueError(f"eval_env={depth} is above the outermost call. Use a smaller one.")
    return {} if depth < 0 else {**frame.f_globals, **frame.f_locals}


def outside(namespace: Mapping[str, Any], wanted: set[str], frame: pd.DataFrame) -> dict[str, Any]:
    """The `wanted` names that are not columns. Constants are copied, so they stay as they are."""
    found = {}
    for name in sorted(wanted - set(frame.columns)):
        try:
            value = without_polars(namespace[name])
        except KeyError:
            continue
        found[name] = deepcopy(value) if is_constant(value) else value
    return found


def with_outside_columns(frame: pd.DataFrame, names: dict[str, Any]) -> pd.DataFrame:
    """Move each variable that has a value for each row into the frame, to travel with its row."""
    for name, value in list(names.items()):
        if isinstance(value, pd.Series) and len(value) == len(frame):
            if not value.index.equals(frame.index):
                if not (value.index.is_unique and frame.index.isin(value.index).all()):
                    continue
                value = value.reindex(frame.index)
            value = value.array
        elif not (has_rows(value, len(frame)) and np.ndim(value) == 1):
            continue
        frame = frame.copy(deep=False)
        frame[name] = value
        del names[name]
    return frame


def used_part(value: Any, name: str, text: str) -> Any:
    """Of a table from which the formula only picks columns, as in df['x'] or df.x, just those."""
    if not (isinstance(value, pd.DataFrame) or type(value) is dict):
        return value
    pick = r"""(?:\[\s*['"]([^'"]*)['"]\s*\]|\.(\w+))?"""
    uses = re.findall(rf"(?<![\w.]){re.escape(name)}\b{pick}", text)
    keys = [quoted or ("" if hasattr(type(value), word) else word) for quoted, word in uses]
    if not (keys and all(key and key in value for key in keys)):
        return value
    keys = list(dict.fromkeys(keys))
    return {key: value[key] for key in keys} if isinstance(value, dict) else value[keys].copy()


def is_table(value: Any, count: int) -> bool:
    """Whether it has at least this many rows, or holds something that has."""
    if type(value) is dict:
        value = list(value.values())
    if type(value) in (list, tuple):
        return len(value) >= count or any(is_table(part, count) for part in value)
    return is_constant(value) and max(getattr(value, "shape", ()), default=0) >= count


def has_rows(value: Any, count: int) -> bool:
    kinds = list, tuple, np.ndarray, pd.Index, pd.Series, pd.DataFrame, pd.Categorical
    return isinstance(value, kinds) and getattr(value, "ndim", 1) > 0 and len(value) == count > 1


def is_constant(value: Any) -> bool:
    """Whether the value can be saved without naming any of the user's code."""
    if type(value) in (list, tuple, set, frozenset):
        return all(map(is_constant, value))
    if type(value) is dict:
        return is_constant(list(value.items()))
    arrays = np.generic, np.ndarray, pd.Series, pd.Index, pd.DataFrame
    plain = Number, str, range, date, time, timedelta, pd.Period
    return value is None or isinstance(value, (*plain, *arrays))


def addresses(names: Mapping[str, Any]) -> dict[str, Address]:
    """Where the modules among `names`, and the functions of modules, can be imported from."""
    found = {}
    for name, value in names.items():
        if isinstance(value, ModuleType):
            found[name] = value.__name__, ""
        elif callable(value):
            module, own = getattr(value, "__module__", "numpy"), getattr(value, "__name__", "")
            if module != "__main__" and getattr(sys.modules.get(module), own, None) is value:
                found[name] = module, own
    return found


def imported(saved: Mapping[str, Address]) -> dict[str, Any]:
    """Whatever can still be found at its address."""
    found = {}
    for name, (module, own) in saved.items():
        try:
            found[name] = getattr(import_module(module), own) if own else import_module(module)
        except (ImportError, AttributeError):
            continue
    return found
