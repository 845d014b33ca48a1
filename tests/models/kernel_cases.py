"""All that the kernel computes, on lengths around its blocks. As a script, it saves the values."""

import sys
import warnings
from dataclasses import replace

import numpy as np

from sm_garch_h import FIGARCH, GARCHH
from sm_garch_h.estimation.criterion import Criterion

LENGTHS = [1, 2, 5, 127, 128, 129, 256, 257, 600]
RNG = np.random.default_rng(0)
Y, X, V = RNG.standard_t(7, 600), RNG.normal(size=(600, 2)), RNG.random(600)
BOTH = {"exog": X, "exog_var": V}
MODELS = [
    {"q": 0},
    {"h": "t", "trend": "c", "o": 1, "presample": 0.8},
    {"h": "polynomial", "p": 2, "q": 2, "o": 1, **BOTH},
    {"h": "ged", "p": 1, "q": 3, "o": 4, "trend": "c", "presample": "truncated"},
    {"h": "t", "vol": "egarch", "p": 2, "ma": [1, 3], "in_mean": "log", **BOTH},
    {"h": "skewt", "vol": "aparch", "q": 2, "presample": "sample", **BOTH},
    {"h": "laplace", "vol": "loggarch", "ma": 1, "trend": "c"},
    {"vol": "beta-t-egarch"},
    {"h": "t", "vol": "realized", "p": 2, "measure": np.where(V < 0.1, np.nan, 0.5 + V), **BOTH},
    {"vol": "component", "o": 1, "presample": "sample", "trend": "c"},
    {"h": "t", "vol": FIGARCH(200), "trend": "c", "ma": 1},
    {"vol": FIGARCH(200), "in_mean": "variance"},
]
SHAPES = {
    "df": 6.0,
    "theta": 5.0,
    "shape": 1.4,
    "nu": 1.4,
    "delta": 1.5,
    "d": 0.4,
    "beta.long": 0.5,
}


def values():
    for options in MODELS:
        model = GARCHH(Y, **options)
        params = np.array([SHAPES.get(name, RNG.uniform(0.05, 0.15)) for name in model.param_names])
        whole = model.data.specification.problem
        whole = replace(whole, rule=whole.presample)
        for n in LENGTHS:
            criterion = Criterion.at(whole.rows(0, n + whole.presample.skip), params)
            yield criterion.total, criterion.filter.forgets(), criterion.g1, criterion.g2
            yield *criterion.derivatives(), *criterion.derivatives(True, whole.two_step)
            yield *criterion.slopes(), criterion.filter.states(np.arange(n + 1), 3)
        res = model.filter(params)
        future = {name: given[:9] for name, given in BOTH.items() if name in options}
        yield [res.simulate(9, paths, "end", 0, **future) for paths in (2, 20)]
        yield (res.stationarity().exponent,)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    np.save(sys.argv[1], np.concatenate([np.ravel(v) for some in values() for v in some]))
