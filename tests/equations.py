"""Each volatility model written out as a plain loop. It shares no code with the package."""

import math

import numpy as np

from sm_garch_h import VolatilityModel

ROOT = math.sqrt(2 / math.pi)
#: The news from e, w, α, γ and any shared parameter.
NEWS = {
    "garch": lambda e, w, a, g, s: (a + g * (e < 0)) * e * e,
    "aparch": lambda e, w, a, g, s: a * (abs(e) - g * e) ** s,
    "tarch": lambda e, w, a, g, s: a * (abs(e) - g * e),
    "ngarch": lambda e, w, a, g, s: a * (e - g * w**0.5) ** 2,
    "vgarch": lambda e, w, a, g, s: a * (e / w**0.5 - g) ** 2,
    "egarch": lambda e, w, a, g, s: a * (abs(e) / w**0.5 - ROOT) + g * e / w**0.5,
    "loggarch": lambda e, w, a, g, s: a * np.log(e * e) + g * (e < 0),
    "beta-t-egarch": lambda e, w, a, g, s: (a + g * (e < 0)) * e * e / (w + s * e * e),
}
#: Parameters on the unit-variance scale.
TRUTH = {
    "garch": [0.05, 0.05, 0.08, 0.85],
    "aparch": [0.05, 0.1, 0.3, 0.86, 1.4],
    "tarch": [0.05, 0.1, 0.3, 0.87],
    "ngarch": [0.05, 0.08, 0.5, 0.85],
    "vgarch": [0.05, 0.08, 0.4, 0.85],
    "egarch": [0.01, 0.2, -0.08, 0.94],
    "loggarch": [0.03, 0.06, 0.1, 0.88],
    "beta-t-egarch": [-0.12, 0.12, 0.08, 0.94, 0.2],
}
MODELS = list(TRUTH)
SHARED = ("aparch", "beta-t-egarch")
PREMIUM = {"volatility": np.sqrt, "variance": lambda w: w, "log": np.log, None: lambda w: 0.0}


def power(vol, shared):
    return 0 if "egarch" in vol or vol == "loggarch" else {"aparch": shared, "tarch": 1}.get(vol, 2)


def w_of(vol, x, shared):
    return x ** (2 / power(vol, shared)) if power(vol, shared) else np.exp(x)


def x_of(vol, w, shared):
    return w ** (power(vol, shared) / 2) if power(vol, shared) else np.log(w)


def filtered(vol, y, known, params, first_e, first_w, in_mean=None):
    """e and w after the first rows, which are given. `known` is the mean's and x's own terms."""
    e, w, shared = list(first_e), list(first_w), params.get("delta", params.get("kappa"))
    for k in range(len(e), len(y)):
        mean, x = known[0][k], known[1][k]
        for i in range(1, len(first_e) + 1):
            a, g, b, m = (params.get(f"{n}[{i}]", 0.0) for n in ("alpha", "gamma", "beta", "ma"))
            x += NEWS[vol](e[-i], w[-i], a, g, shared) + b * x_of(vol, w[-i], shared)
            mean += m * e[-i]
        w.append(w_of(vol, x, shared))
        e.append(y[k] - mean - params.get("in_mean", 0.0) * PREMIUM[in_mean](w[-1]))
    return np.array(e), np.array(w)


def simulated(vol, eps, theta=None, w=1.0):
    """e and w of a (1,1) model that starts at `w`. Time is the first axis of the innovations."""
    omega, a, g, b, *shared = TRUTH[vol] if theta is None else theta
    shared, e, path = (shared or [None])[0], [], []
    w = w + 0 * eps[0]
    for z in eps:
        path.append(w)
        e.append(z * w**0.5)
        x = omega + NEWS[vol](e[-1], w, a, g, shared) + b * x_of(vol, w, shared)
        w = w_of(vol, x, shared)
    return np.array(e), np.array(path)


def on_scale(vol, theta, d):
    """The parameters under which w is d² times as large."""
    omega, a, g, b, *s = theta
    shift = (1 - b) * 2 * math.log(d)
    if vol in ("aparch", "tarch"):
        factor = d ** power(vol, *s or [1])
        return [omega * factor, a * factor, g, b, *s]
    return {
        "garch": [omega * d**2, a * d**2, g * d**2, b],
        "ngarch": [omega * d**2, a * d**2, g / d, b],
        "vgarch": [omega * d**2, a * d**4, g / d, b],
        "egarch": [omega + shift + a * (d - 1) * ROOT, a * d, g * d, b],
        "loggarch": [omega + shift, a, g, b],
        "beta-t-egarch": [omega + shift, a * d**2, g * d**2, b, *(k * d**2 for k in s)],
    }[vol]


class OwnGJR(VolatilityModel):
    def news(self, e, z, w, alpha, gamma):
        return np.where(e < 0, alpha + gamma, alpha) * np.square(e)

    def space(self, alpha, gamma):
        return [alpha >= 0, gamma >= -alpha]

    def start(self, alpha, variance):
        return {"alpha": alpha, "gamma": 0.0}

    def rescale(self, d, alpha, gamma):
        return {"alpha": alpha * d**2, "gamma": gamma * d**2}
