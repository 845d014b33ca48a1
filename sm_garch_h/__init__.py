"""GARCH(p, q) for statsmodels, estimated with any criterion function h."""

from . import datasets, format1
from .criteria.base import HFunction
from .criteria.custom import Custom
from .criteria.efficiency import scale_factor, tau2, tau2_bound
from .criteria.families import GED, Gaussian, Laplace, Logistic, Polynomial, StudentT
from .model import GARCHH
from .order import select_order
from .panel import fit_many
from .process import lyapunov_exponent, simulate
from .results import GARCHHResults
from .rolling import rolling_forecast
from .versions import __version__, show_versions

format1.install()

__all__ = [
    "GARCHH",
    "GED",
    "Custom",
    "GARCHHResults",
    "Gaussian",
    "HFunction",
    "Laplace",
    "Logistic",
    "Polynomial",
    "StudentT",
    "__version__",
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
