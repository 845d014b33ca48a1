"""Models of states: some for the tests alone, and each written out as a plain loop."""

import numpy as np

from sm_garch_h import FIGARCH, StateModel


class HARCH(StateModel):
    states, weighted = ("level", "past"), "past"

    def parameters(self, p, o, q):
        return ["day", "week", "month"]

    def variance(self, level, past):
        return level + past

    def update(self, e):
        return {"past": e**2}

    def weights(self, day, week, month):
        lags = np.arange(1, 23)
        return day * (lags <= 1) + week * (lags <= 5) / 5 + month / 22

    def space(self, day, week, month):
        return [day >= 0, week >= 0, month >= 0]

    def start(self, variance):
        return {"omega": 0.2 * variance, "day": 0.1, "week": 0.3, "month": 0.4}

    def rescale(self, d, **params):
        return {name: value * d**2 for name, value in params.items()}


class TwoLogs(StateModel):
    """Its states move each other and are not linear, and its weighted sum feeds back on itself."""

    states, weighted = ("slow", "fast", "past"), "past"

    def parameters(self, p, o, q):
        return ["a", "b", "c", "g", "decay"]

    def log_variance(self, slow, fast, past):
        return slow + fast + past

    def update(self, z, slow, fast, a, b, c, g):
        return {
            "slow": b * slow + 0.1 * fast,
            "fast": [a * abs(z) + c * fast, g * z],
            "past": a * z,
        }

    def weights(self, decay):
        return -(decay ** np.arange(1, 9))

    def space(self, a, b, c, decay):
        return [a >= 0, b >= 0, b <= 0.999, c >= 0, c <= 0.9, decay >= 0, decay <= 1]

    def start(self, variance):
        return {"omega": 0.1 * np.log(variance), "a": 0.1, "b": 0.9, "c": 0.5, "g": 0, "decay": 0.5}

    def rescale(self, d, omega, a, b, g):
        return {"omega": omega + 2 * (1 - b) * np.log(d), "a": a * d, "g": g * d}


def figarch_weights(phi, d, beta, lags):
    """The recursion of Bollerslev and Mikkelsen (1996)."""
    weights, delta = [d - beta + phi], d
    for i in range(2, lags + 1):
        last, delta = delta, (i - 1 - d) / i * delta
        weights.append(beta * weights[-1] + delta - phi * last)
    return np.array(weights)


# Each generator yields a row's w, and is sent its error and its log measure. Before the sample
# e² and w are v, and the log measure is `first`.


def component(p, v, first):
    down = p.get("gamma.short", 0.0)
    short = (p["alpha.short"] + down / 2) * v / (1 - p["beta.short"])
    long, square, fall = v - short, v, v / 2
    while True:
        long = p["omega"] + p["alpha.long"] * square + p["beta.long"] * long
        short = p["alpha.short"] * square + down * fall + p["beta.short"] * short
        e, _ = yield long + short
        square, fall = e * e, e * e * (e < 0)


def arch(level, weights, v):
    squares = np.full(len(weights), v)
    while True:
        e, _ = yield level + weights @ squares
        squares = np.r_[e * e, squares[:-1]]


def figarch(lags):
    def loop(p, v, first):
        weights = p["amplitude"] * figarch_weights(p["phi[1]"], p["d"], p["beta[1]"], lags)
        return arch(p["omega"] / (1 - p["beta[1]"]), weights, v)

    return loop


def harch(p, v, first):
    weights = sum(np.r_[np.full(n, p[k] / n), np.zeros(22 - n)] for k, n in HORIZONS.items())
    return arch(p["omega"], weights, v)


def two_logs(p, v, first):
    slow, fast, size, zs = np.log(v), 0.0, 1.0, np.zeros(8)
    while True:
        slow, fast = (
            p["omega"] + p["b"] * slow + 0.1 * fast,
            p["a"] * size + p["c"] * fast + p["g"] * zs[1],
        )
        w = np.exp(slow + fast - p["a"] * p["decay"] ** np.arange(1, 9) @ zs)
        e, _ = yield w
        zs = np.r_[e / w**0.5, zs[:-1]]
        size = abs(zs[0])


def expected_log_measure(p, z, w):
    leverage = p["measure.z"] * z + p["measure.z2"] * (z * z - 1)
    return p["measure.const"] + p["measure.slope"] * np.log(w) + leverage


def realized(p, v, first):
    w, last, before = v, first, first
    while True:
        news = p["alpha[1]"] * last + p.get("alpha[2]", 0.0) * before
        w = np.exp(p["omega"] + news + p["beta[1]"] * np.log(w))
        e, log_x = yield w
        last, before = np.where(log_x == log_x, log_x, expected_log_measure(p, e / w**0.5, w)), last


HORIZONS = {"day": 1, "week": 5, "month": 22}
LONG = {"omega": 0.03, "phi[1]": 0.15, "d": 0.45, "beta[1]": 0.5, "amplitude": 1.0}
#: The options of each model, its loop, and parameters on the unit-variance scale.
STATE_MODELS = {
    "component": (
        {"vol": "component", "o": 1},
        component,
        {"omega": 0.004, "alpha.long": 0.02, "beta.long": 0.96, "alpha.short": 0.1}
        | {"gamma.short": 0.08, "beta.short": 0.6},
    ),
    "figarch": ({"vol": "figarch"}, figarch(1000), LONG),
    "short figarch": ({"vol": FIGARCH(40)}, figarch(40), LONG),
    "realized": (
        {"vol": "realized", "p": 2},
        realized,
        {"omega": 0.1, "alpha[1]": 0.35, "alpha[2]": -0.1, "beta[1]": 0.72, "measure.const": -0.4}
        | {"measure.slope": 1.0, "measure.z": -0.07, "measure.z2": 0.07, "measure.sd": 0.45},
    ),
    "harch": ({"vol": HARCH}, harch, {"omega": 0.2, "day": 0.1, "week": 0.3, "month": 0.4}),
    "two logs": (
        {"vol": TwoLogs},
        two_logs,
        {"omega": -0.03, "a": 0.12, "b": 0.9, "c": 0.5, "g": -0.04, "decay": 0.6},
    ),
}


def simulated(name, z, u):
    """y, and the keywords of the model with any measure. `u` has a variance of 1."""
    options, loop, p = STATE_MODELS[name]
    rows = loop(p, 1.0, 0.0)
    w, y, log_x = next(rows), [], []
    for one, noise in zip(z, u, strict=True):
        y.append(one * w**0.5)
        log_x.append(
            expected_log_measure(p, one, w) + p["measure.sd"] * noise if "measure.sd" in p else 0
        )
        w = rows.send((y[-1], log_x[-1]))
    return np.array(y), options | ({"measure": np.exp(log_x)} if "measure.sd" in p else {})
