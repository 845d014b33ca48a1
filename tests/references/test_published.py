"""Published and independently computed estimates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import DATA, H

from sm_garch_h import GARCHH

WTI = dict(
    iter(pd.read_csv(DATA / "wti_fits.csv", comment="#").groupby(["presample", "p", "q", "h"]))
)


@pytest.mark.parametrize(("presample", "p", "q", "h"), WTI)
def test_wti(oil, presample, p, q, h):
    res = GARCHH(oil["ret"], p=p, q=q, h=H[h], presample=presample).fit()
    for row in WTI[presample, p, q, h].itertuples():
        name = row.quantity.removeprefix("unit_variance_")
        found = getattr(res if name == row.quantity else res.rescale(), name)
        assert_allclose(found, np.array(row.values.split(), float), rtol=5e-7, err_msg=row.quantity)


@pytest.mark.parametrize(
    ("cov_type", "errors"),
    [
        ("oim", [0.00846212, 0.00285271, 0.0265228, 0.0335527]),
        ("opg", [0.00843359, 0.00132298, 0.0139737, 0.0165604]),
        ("robust", [0.00918935, 0.00649319, 0.0535317, 0.0724614]),
    ],
)
def test_fiorentini_calzolari_panattoni_1996(cov_type, errors):
    """The 12-digit estimates are those of Clint Cummins's TSP benchmark."""
    y = pd.read_csv(DATA / "markpound.csv", comment="#")["ret"]
    res = GARCHH(y, trend="c", presample="sample").fit(cov_type=cov_type)
    estimates = [-0.00619040837994, 0.0107613978518, 0.15313406182, 0.805973670305]
    assert_allclose(res.params, estimates, rtol=5e-10)
    assert_allclose(res.llf, -1106.60788104129, rtol=1e-13)
    assert_allclose(res.bse, errors, rtol=1e-5)


def test_tsps_egarch():
    """TSP's benchmark, after Brooks, Burke and Persand (2001). Its errors are from differences."""
    y = pd.read_csv(DATA / "markpound.csv", comment="#")["ret"]
    res = GARCHH(y, vol="egarch", trend="c", presample="sample").fit(cov_type="oim")
    estimates = [-0.01167873487, -0.12633933747, 0.33305592776, -0.03845788444, 0.91265373928]
    assert_allclose(res.params, estimates, rtol=1e-6)
    assert_allclose(res.llf, -1101.6843841, rtol=1e-10)
    assert_allclose(res.bse, [0.00832163, 0.02721345, 0.0387569, 0.01829621, 0.01617808], rtol=1e-3)
