"""The estimate of the DCC parameters."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh

from ..._typing import Array
from ...alerts import brief
from ...estimation.optimize.newton import Settings, maximize
from ...estimation.optimize.space import Space
from .correlations import CONSTANT, Parameters, mean_of_falls
from .likelihood import Form, Likelihood

NOT_CONVERGED = (
    "The DCC model did not converge. Check the series for bad values and near copies, or try h='t' "
    "or the other method."
)
_MAX_PERSISTENCE = 1 - 1e-6
_MIN_DF, _MAX_DF = 2.05, 500.0
#: The starting values of a and b, from a memory of days to one of years.
_STARTS = [(0.05, 0.2), (0.04, 0.8), (0.02, 0.95), (0.007, 0.986), (0.002, 0.997)]
#: A maximum that gains less log-likelihood than this over constant correlation is often local.
_CLEAR_GAIN = 20.0
#: Newton's method ends with a step of a hundredth of a standard error, which leaves far less.
_SETTINGS = Settings(tol=1e-4)
#: A series repeats others if they leave less than this share of its variance unexplained.
_LEAST_OWN_SHARE = 1e-5


class DCCEstimate(NamedTuple):
    """The parameters, and how they came about. It holds no data."""

    form: Form
    #: a, b, any g, and any df.
    params: Array
    #: a + b + δg, where δ is the largest eigenvalue of Q̄⁻¹N̄.
    persistence: float
    #: The log-likelihood of the residuals, or its sum over the pairs.
    llf: float
    pairs: int
    converged: bool
    on_boundary: Array

    @property
    def recursion(self) -> Parameters:
        (a, b), g = self.params[:2], self.params[2] if self.form.asymmetric else 0.0
        return Parameters(a, b, g, self.persistence, self.form.is_centred) if a or g else CONSTANT

    @property
    def half_life(self) -> float:
        if self.persistence > _MAX_PERSISTENCE - 1e-9:
            return math.inf
        return math.log(0.5, self.persistence) if self.persistence else 0.0


def estimate_dcc(likelihood: Likelihood, names: Sequence[Hashable]) -> DCCEstimate:
    z, form, size = likelihood.z, likelihood.form, len(likelihood.form.names)
    if not (spread := z.std(axis=1)).all():
        name = names[spread.argmin()]
        raise ValueError(f"Column {name!r} is constant on the dates that it shares. Leave it out.")
    if message := repeat_message(z, names):
        raise ValueError(message)
    # The persistence is `weights` times the parameters. Below 1, every Q is positive definite.
    starts, weights, lower = np.zeros((len(_STARTS), size)), np.zeros(size), np.zeros(size)
    starts[:, :2], weights[:2] = _STARTS, 1.0
    if form.asymmetric:
        weights[2] = eigvalsh(mean_of_falls(z, form.is_centred), np.cov(z, bias=True))[-1]
    rows, upper = [weights], [_MAX_PERSISTENCE]
    if form.h == "t":
        starts[:, -1], lower[-1] = 0.1, 1 / _MAX_DF
        rows, upper = [weights, np.eye(size)[-1]], [_MAX_PERSISTENCE, 1 / _MIN_DF]
    normals = np.vstack([np.eye(size), np.negative(rows)])
    space = Space(normals, np.append(lower, np.negative(upper)), np.ones(size, bool))

    values = np.array([likelihood.value(start) for start in starts])
    is_peak = (values >= np.r_[-np.inf, values[:-1]]) & (values >= np.r_[values[1:], -np.inf])
    best, *others = np.argsort(-values)
    top = maximize(likelihood, starts[best], space, _SETTINGS)
    if top.value > likelihood.value(top.params * (weights == 0)) + _CLEAR_GAIN:
        others = [at for at in others if is_peak[at]]
    tops = [maximize(likelihood, start, space, _SETTINGS) for start in starts[others]]
    top = max([top, *tops], key=lambda one: one.value)
    params = top.params.copy()
    if not params[0] and not (form.asymmetric and params[2]):  # Then b has no effect.
        params[1] = 0.0
    found = form, swap_df(params, form), float(weights @ params), top.value
    return DCCEstimate(*found, likelihood.pairs, top.converged, space.on_boundary(params))


def swap_df(params: Array, form: Form) -> Array:
    """Turn any df into 1/df, in which the likelihood is far nearer to a parabola, or back."""
    return np.append(params[:-1], 1 / params[-1]) if form.h == "t" else params


def repeat_message(series: Array, names: Sequence[Hashable]) -> str | None:
    """The message about any series that are linear combinations of the others."""
    precision = np.linalg.inv(np.corrcoef(series) + 1e-12 * np.eye(len(series)))
    if repeats := [names[at] for at in np.flatnonzero(precision.diagonal() > 1 / _LEAST_OWN_SHARE)]:
        return (
            f"Each of {brief(repeats)} repeats another column or a mix of them, which spoils a DCC "
            "model. Leave one out, and add its weight to what it repeats."
        )
    return None
