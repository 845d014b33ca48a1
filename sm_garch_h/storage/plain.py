"""The package's values as plain ones, and back.

Plain values are None, numbers, text, dates, NumPy arrays, lists, tuples and dicts. Anything else
is a dict with a permanent tag under the key "type", and its fields by name. A field that is added
later needs a default. What users define, such as their own h, is left to pickle.
"""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from ..engine.filter.presample import Presample
from ..estimation.covariance import Covariance, CovType
from ..estimation.fit import Convergence, Estimate
from ..forecasting.intervals import Outcomes
from ..forecasting.long_run import LongRun
from ..hfunctions.adaptive import Adaptive
from ..hfunctions.custom import Custom, Density, Positive
from ..hfunctions.families import GED, Gaussian, Laplace, Logistic, Polynomial, StudentT
from ..hfunctions.skewt import SkewT
from ..inference.rescaling import Rescaling
from ..inputs.formula import Formulas
from ..inputs.options import Options
from ..inputs.sample import Sample
from ..inputs.specification import Specification
from ..models import (
    APARCH,
    EGARCH,
    FIGARCH,
    GJR,
    NGARCH,
    VGARCH,
    BetaTEGARCH,
    Component,
    LogGARCH,
    Realized,
)
from ..reporting.summary import SummaryData
from ..reporting.tables import Document
from . import labelled

_TYPES: dict[str, type] = {
    "convergence": Convergence,
    "covariance": Covariance,
    "covariance type": CovType,
    "estimate": Estimate,
    "formulas": Formulas,
    "long run": LongRun,
    "options": Options,
    "outcomes": Outcomes,
    "presample": Presample,
    "report": Document,
    "rescaling": Rescaling,
    "sample": Sample,
    "specification": Specification,
    "summary data": SummaryData,
    "custom h": Custom,
    "density h": Density,
    "function h": Positive,
    "gaussian h": Gaussian,
    "ged h": GED,
    "laplace h": Laplace,
    "logistic h": Logistic,
    "polynomial h": Polynomial,
    "t h": StudentT,
    "skewed t h": SkewT,
    "adaptive h": Adaptive,
    "aparch": APARCH,
    "beta-t-egarch": BetaTEGARCH,
    "component": Component,
    "egarch": EGARCH,
    "figarch": FIGARCH,
    "garch": GJR,
    "log-garch": LogGARCH,
    "ngarch": NGARCH,
    "realized": Realized,
    "vgarch": VGARCH,
}
_TAGS = {cls: tag for tag, cls in _TYPES.items()}


def register(types: dict[str, type]) -> None:
    """Give the values of a higher layer their permanent tags."""
    _TYPES.update(types)
    _TAGS.update({cls: tag for tag, cls in types.items()})


def to_plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(to_plain, value))
    if type(value) is dict:  # Its keys may be any labels.
        return {"type": "dict", "items": to_plain(list(value.items()))}
    tag = _TAGS.get(type(value))
    if (found := (tag, _fields(value)) if tag else labelled.describe(value)) is None:
        return value
    return {"type": found[0], **{name: to_plain(field) for name, field in found[1].items()}}


def from_plain(value: Any, readers: Mapping[str, Callable[..., Any]]) -> Any:
    """`readers` take the fields of the tags that have changed since the value was saved."""
    if type(value) in (list, tuple):
        return type(value)(from_plain(part, readers) for part in value)
    if type(value) is not dict:
        return value
    tag = value["type"]
    given = {name: from_plain(part, readers) for name, part in value.items() if name != "type"}
    if tag in readers:
        return readers[tag](**given)
    if tag == "dict":
        return dict(given["items"])
    if tag not in _TYPES:
        return labelled.READERS[tag](**given)
    return _TYPES[tag](**given)


def _fields(value: Any) -> dict[str, Any]:
    """The keywords from which the value's class makes it again."""
    if isinstance(value, tuple):
        return value._asdict()  # type: ignore[attr-defined]
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return value.arguments()
