"""Several series that share a model."""

from collections.abc import Hashable, Mapping
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .dates import in_order
from .options import Options, check_keywords
from .specification import Specification, specify


class Panel(NamedTuple):
    frame: pd.DataFrame
    options: Options
    #: The regressors that all series share, as the user gave them.
    exog: Any
    exog_var: Any

    @property
    def columns(self) -> pd.Index:
        return self.frame.columns

    def part(self, positions: range) -> "Panel":
        return self._replace(frame=self.frame.iloc[:, positions.start : positions.stop])

    def specification(self, column: Hashable) -> Specification:
        return specify(self.frame[column], self.exog, self.exog_var, self.options)


def read_panel(frame: Any, keywords: Mapping[str, Any]) -> Panel:
    if not isinstance(frame, pd.DataFrame | dict | np.ndarray):
        raise TypeError("frame must be a DataFrame with a column for each series.")
    frame = pd.DataFrame(frame, copy=True)
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"The column {twice!r} occurs twice. Give each series its own name.")
    options = check_keywords(keywords)
    regressors = [deepcopy(keywords.get(name)) for name in ("exog", "exog_var")]
    if (ordered := in_order(frame)) is not frame:
        tables = (pd.DataFrame(x) if isinstance(x, dict) else x for x in regressors)
        regressors = [x if x is None else x[::-1] for x in tables]
    return Panel(ordered, options, *regressors)
