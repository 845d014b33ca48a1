import os

# The tests run side by side, and draw without a screen.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from sm_garch_h import datasets, simulate


def pytest_collection_modifyitems(items):
    """Among the thousands of samples of a long simulation, some have an outlier by chance."""
    for item in items:
        if item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.filterwarnings("ignore:The residuals have outliers"))


@pytest.fixture(autouse=True)
def close_figures():
    """pandas would draw the next test's plot on a figure that was left open."""
    yield
    pyplot.close("all")


@pytest.fixture
def oil():
    return datasets.load_wti()


@pytest.fixture
def y():
    """1,000 Gaussian GARCH(1,1) returns on business days."""
    path = simulate(0.05, 0.1, 0.85, 1000, rng=0).rename("ret")
    return path.set_axis(pd.bdate_range("2001-01-01", periods=len(path), name="date"))


@pytest.fixture
def frame(y):
    """Those returns plus 0.3 x, with a day of the week and a positive regressor v."""
    rng = np.random.default_rng(1)
    x, v = rng.normal(size=len(y)), rng.exponential(size=len(y))
    return pd.DataFrame({"ret": y + 0.3 * x, "x": x, "v": v, "day": y.index.day_name()})


@pytest.fixture(scope="session")
def indices():
    """Daily returns of two stock indices and of oil, from the prices of their common dates."""
    from arch.data import nasdaq, sp500, wti

    columns = sp500.load()["Adj Close"], nasdaq.load()["Adj Close"], wti.load()["DCOILWTICO"]
    prices = pd.concat(columns, axis=1, keys=["sp500", "nasdaq", "oil"], sort=True).dropna()
    return 100 * np.log(prices).diff().dropna()
