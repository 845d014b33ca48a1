"""GARCH(p, q) for statsmodels, estimated with any criterion function h."""

from . import datasets, format1
from .comparison import compare
from .criteria.base import HFunction
from .criteria.custom import Custom
from .criteria.efficiency import scale_factor, tau2, tau2_bound
from .criteria.families import GED, Gaussian, Laplace, Logistic, Polynomial, StudentT
from .criteria.skewt import SkewT
from .model import GARCHH
from .order import select_order
from .panel import fit_many
from .process import lyapunov_exponent, simulate
from .results import GARCHHResults
from .rolling import rolling_forecast
from .versions import __version__, show_versions
from .volatility.base import VolatilityModel
from .volatility.models import APARCH

format1.install()

__all__ = [
    "APARCH",
    "GARCHH",
    "GED",
    "Custom",
    "GARCHHResults",
    "Gaussian",
    "HFunction",
    "Laplace",
    "Logistic",
    "Polynomial",
    "SkewT",
    "StudentT",
    "VolatilityModel",
    "__version__",
    "compare",
    "datasets",
    "fit_many",
    "lyapunov_exponent",
    "rolling_forecast",
    "scale_factor",
    "select_order",
    "show_versions",
    "simulate",
    "tau2",
    "tau2_bound",
]
