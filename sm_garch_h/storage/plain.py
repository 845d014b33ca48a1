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
from ..hfunctions.custom import Custom, Density, Positive, as_h
from ..hfunctions.skewt import SkewT
from ..inference.rescaling import Rescaling
from ..inputs.formula import Formulas
from ..inputs.options import Options
from ..inputs.sample import Sample
from ..inputs.specification import Specification
from ..models import NAMES
from ..reporting.summary import SummaryData
from ..reporting.tables import Document
from . import labelled

#: For each tag, the function that makes the value from its fields.
_READERS: dict[str, Callable] = {**labelled.READERS, "dict": lambda items: dict(items)}
#: The tag of each of the package's classes.
TAGS: dict[type, str] = {}

_FAMILIES = ("gaussian", "ged", "laplace", "logistic", "polynomial", "t")
_TYPES = {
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
    **{f"{name} h": type(as_h(name)) for name in _FAMILIES},
    "skewed t h": SkewT,
    "adaptive h": Adaptive,
    "log-garch": type(NAMES["loggarch"]),
    **{name: type(model) for name, model in NAMES.items()},
}


def register(types: Mapping[str, type]) -> None:
    """Give classes their permanent tags. One that has several is saved under the first."""
    _READERS.update(types)
    for tag, cls in types.items():
        TAGS.setdefault(cls, tag)


register(_TYPES)


def make(tag: str, /, **fields: Any) -> Any:
    """Today's value with this tag and these fields."""
    return _READERS[tag](**fields)


def to_plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(to_plain, value))
    if type(value) is dict:  # Its keys may be any labels.
        return {"type": "dict", "items": to_plain(list(value.items()))}
    if type(value) in TAGS:
        tag, given = TAGS[type(value)], _fields(value)
    elif described := labelled.describe(value):
        tag, given = described
    else:
        return value
    return {"type": tag, **{name: to_plain(field) for name, field in given.items()}}


def from_plain(value: Any, readers: Mapping[str, Callable]) -> Any:
    """`readers` take the fields of the tags that have changed since the value was saved."""
    if type(value) in (list, tuple):
        return type(value)(from_plain(part, readers) for part in value)
    if type(value) is not dict:
        return value
    given = {name: from_plain(part, readers) for name, part in value.items() if name != "type"}
    return (readers.get(value["type"]) or _READERS[value["type"]])(**given)


def _fields(value: Any) -> dict[str, Any]:
    """The keywords from which the value's class makes it again."""
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return value._asdict() if hasattr(value, "_asdict") else value.arguments()
