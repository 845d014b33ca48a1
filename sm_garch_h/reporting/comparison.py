"""The table of `compare_h`."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..criteria.base import HFunction
from ..criteria.custom import as_h
from ..criteria.efficiency import tau2_at
from ..criteria.laws import SampleLaw
from ..criteria.selection import ranked
from ..estimation.criterion import Criterion


def compare(criterion: Criterion, candidates: Iterable[Any] | None) -> pd.DataFrame:
    if candidates is None:
        best: dict[type, HFunction] = {}
        for h in ranked(criterion.z, criterion.problem.zeros.many, smooth=False):
            best.setdefault(type(h), h)
        candidates = best.values()
    elif isinstance(candidates, str) or not isinstance(candidates, Iterable):
        candidates = [candidates]
    law, rows = SampleLaw(criterion.z), {criterion.h.name: criterion.h}
    for h in map(as_h, candidates):
        if h not in rows.values():
            rows[f"{h.name} ({len(rows)})" if h.name in rows else h.name] = h
    tau2 = pd.Series({name: tau2_at(h, law) for name, h in rows.items()})
    table = pd.DataFrame({"tau2": tau2, "relative_variance": tau2 / tau2.iloc[0]})
    return table.sort_values("tau2").rename_axis("h")
