"""What can be told from the text of a formula, before an engine evaluates it."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..alerts import brief
from .options import MAX_REGRESSORS

_POWER = re.compile(r"([^\W\d]\w*)\s*(?:\*\*|\^)\s*(\d+)")
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`""")
#: A name that is neither an attribute nor the keyword of an argument.
_VARIABLE = re.compile(r"(?<![\w.])[^\W\d]\w*\b(?!\s*=[^=])")
_CALL = re.compile(r"([\w.]+)\s*\(")
_ROW_BY_ROW = {"C", "I", "Q", "Treatment", "Sum", "center", "standardize", "scale", "bs", "abs"}


def right_side(what: str, terms: Any) -> str | None:
    """The terms of a formula without a response, which may start with a tilde."""
    if terms is None:
        return None
    if not isinstance(terms, str) or "~" in (side := terms.strip().removeprefix("~").strip()):
        raise ValueError(f"{what} must be terms such as 'monday + vix2', not {brief(terms)}.")
    return side


def check(formula: Any, variance: str | None, multiplier: str | None) -> None:
    if not (isinstance(formula, str) and formula.partition("~")[0].strip() and "~" in formula):
        raise ValueError(f"formula must be text such as 'ret ~ 1', not {brief(formula)}.")
    for power in _POWER.finditer(f"{variance} + {multiplier}"):
        before = power.string[: power.start()]
        if sum(map(before.count, "({")) == sum(map(before.count, ")}")):
            raise ValueError(
                f"In a formula {power[0]} is just {power[1]}. Write I({power[1]}**{power[2]})."
            )


def variables(text: str) -> set[str]:
    """The names that `text` looks up, among the columns or outside them."""
    quoted = re.findall(r"""Q\(\s*['"]([^'"]*)|`([^`]*)`""", text)
    return {*_VARIABLE.findall(_QUOTED.sub("''", text)), *("".join(pair) for pair in quoted)}


def columns_in(frame: pd.DataFrame, text: str) -> list[str]:
    words, every = variables(text), re.search(r"(^|[~+\s])\.($|[-+\s])", text)
    names = (name for name in frame.columns if isinstance(name, str))
    return [n for n in names if every or n in words or (not n.isidentifier() and _within(n, text))]


def _within(name: str, text: str) -> bool:
    return bool(name.strip() and re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)", text))


def may_see_other_rows(text: str) -> bool:
    """Whether some term calls a function that is not known to work on each row alone."""
    calls = _CALL.findall(_QUOTED.sub("''", text))
    return not all(
        call in _ROW_BY_ROW or isinstance(getattr(np, call.removeprefix("np."), None), np.ufunc)
        for call in calls
    )


def require_few_levels(terms: str, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> None:
    """Refuse a category with too many levels before an engine builds a column for each."""
    for term in _split(terms, "+"):
        count = math.prod(_levels(factor, frame, namespace) for factor in _split(term, ":*/"))
        if count > MAX_REGRESSORS:
            raise ValueError(
                f"The term {term} has {count:,} levels, each with a parameter, and the limit is "
                f"{MAX_REGRESSORS:,}. Group its values. If it holds numbers, convert it with "
                "pd.to_numeric and leave out C(); if it holds dates, they belong in the index."
            )


def _levels(factor: str, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> int:
    if factor.startswith("(") and factor.endswith(")"):
        parts = (_split(term, ":*/") for term in _split(factor[1:-1], "+"))
        return max(math.prod(_levels(f, frame, namespace) for f in part) for part in parts)
    declared = factor.startswith("C(") and factor.endswith(")")
    code = next(_split(factor[2:-1], ",")) if declared else factor
    if (name := code.strip("`")) in frame:
        values = frame[name]
    elif declared or any(frame[n].dtype.kind not in "fiub" for n in columns_in(frame, code)):
        names = {**namespace, **dict(frame.items()), "Q": frame.get, "I": lambda x: x}
        try:
            values = pd.Series(eval(code, names))
        except Exception:  # The engine knows more names, and reports what is really wrong.
            return 1
    else:
        return 1
    if isinstance(values.dtype, pd.CategoricalDtype):
        return len(values.dtype.categories)
    return values.nunique() if declared or values.dtype.kind not in "fiub" else 1


def _split(text: str, marks: str) -> Iterator[str]:
    """The parts between those of `marks` that are outside brackets and quotes."""
    depth = start = 0
    for i, character in enumerate(_QUOTED.sub(lambda match: "_" * len(match[0]), text)):
        depth += (character in "([{") - (character in ")]}")
        if not depth and character in marks:
            yield text[start:i].strip()
            start = i + 1
    yield text[start:].strip()
