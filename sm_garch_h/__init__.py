"""GARCH(p, q) for statsmodels, estimated with any criterion function h."""

from . import datasets, format1, format3, moved
from .choice import compare_forecasts
from .comparison import compare
from .hfunctions.base import HFunction
from .hfunctions.custom import Custom
from .hfunctions.efficiency import scale_factor, tau2, tau2_bound
from .hfunctions.families import GED, Gaussian, Laplace, Logistic, Polynomial, StudentT
from .hfunctions.skewt import SkewT
from .model import GARCHH
from .models import APARCH, FIGARCH
from .models.base import VolatilityModel
from .models.states import StateModel
from .order import select_order
from .portfolio.dcc_results import DCCResults
from .portfolio.panel import PanelResults, fit_many
from .process import lyapunov_exponent, simulate
from .ranges import range_variance
from .results import GARCHHResults
from .rolling import rolling_forecast
from .versions import __version__, show_versions

format1.install()
format3.install()
moved.install()

__all__ = [
    "APARCH",
    "FIGARCH",
    "GARCHH",
    "GED",
    "Custom",
    "DCCResults",
    "GARCHHResults",
    "Gaussian",
    "HFunction",
    "Laplace",
    "Logistic",
    "PanelResults",
    "Polynomial",
    "SkewT",
    "StateModel",
    "StudentT",
    "VolatilityModel",
    "__version__",
    "compare",
    "compare_forecasts",
    "datasets",
    "fit_many",
    "lyapunov_exponent",
    "range_variance",
    "rolling_forecast",
    "scale_factor",
    "select_order",
    "show_versions",
    "simulate",
    "tau2",
    "tau2_bound",
]
