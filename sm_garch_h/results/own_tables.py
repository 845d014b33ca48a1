"""Tables that are attributes, and that users may change without changing the results."""

from typing import Any

import pandas as pd

from ..storage import Saved, State


class OwnTables(Saved):
    """Hands out a copy of each Series and DataFrame among its attributes.

    The same copy is handed out again, so that a column added to it stays, until its original
    columns are changed. Methods compute from `_kept`.
    """

    def __getattribute__(self, name: str) -> Any:
        kept = object.__getattribute__(self, name)
        fields = object.__getattribute__(self, "__dict__")
        if name not in fields or not isinstance(kept, pd.Series | pd.DataFrame):
            return kept
        copies = fields.setdefault("_copies", {})
        if name not in copies or not _holds(copies[name], kept):
            copies[name] = kept.copy()
        return copies[name]

    def __getstate__(self) -> State:
        return {name: value for name, value in vars(self).items() if name != "_copies"}

    def _kept(self, name: str) -> Any:
        return vars(self)[name]


def _holds(given: Any, kept: pd.Series | pd.DataFrame) -> bool:
    """Whether a copy still has the original's values, beside any columns that were added."""
    if isinstance(kept, pd.DataFrame):
        given = given.loc[:, given.columns.isin(kept.columns)]
    return bool(given.equals(kept))
