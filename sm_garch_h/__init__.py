"""GARCH(p, q) for statsmodels, estimated with any criterion function h."""

from . import datasets, storage
from .hfunctions.base import HFunction, Shape
from .hfunctions.custom import Custom
from .hfunctions.efficiency import scale_factor, tau2, tau2_bound
from .hfunctions.families import GED, Gaussian, Laplace, Logistic, Polynomial, StudentT
from .hfunctions.skewt import SkewT
from .jobs.compare import compare
from .jobs.order import select_order
from .jobs.ranges import range_variance
from .jobs.rolling.forecast import rolling_forecast
from .jobs.rolling.ranking import compare_forecasts
from .jobs.simulate import lyapunov_exponent, simulate
from .model import GARCHH
from .models import APARCH, FIGARCH
from .models.base import VolatilityModel
from .models.states import StateModel
from .portfolio.panel import DCCResults, PanelResults, fit_many
from .reporting.versions import __version__, show_versions
from .results import GARCHHResults
from .storage import earlier

# Pickle names a class by its module. Every class that users can hold gets this one, whether or not
# it is exported, so that files do not depend on where it is defined.
_BASES = (HFunction, Shape, VolatilityModel, StateModel)
_BUILT_IN = [cls for cls in storage.plain.TAGS if issubclass(cls, _BASES)]
for _cls in (*_BASES, *_BUILT_IN, *storage.KINDS.values()):
    _cls.__module__ = __name__
    globals()[_cls.__name__] = _cls
earlier.install()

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
