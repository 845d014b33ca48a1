"""A name that has moved."""

from ..engine.volatility import Volatility
from .options import Options
from .sample import Sample
from .specification import Specification


def volatility_of(sample: Sample, options: Options) -> Volatility:
    return Specification(sample, options).volatility
